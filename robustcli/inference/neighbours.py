"""The decisions around an optimum that fresh runs compare it with."""

import itertools

import numpy as np

from robustcli.arrays import Floats, distinct_rows
from robustcli.sampling.allowed import Allowed
from robustcli.sampling.axes import Box
from robustcli.tuning import Calibration

_MOST_IN_A_BLOCK = 50


def neighbour_offsets(box: Box, radius: int, start: Floats | None = None) -> Floats:
    """In steps, the optimum first: the whole block of integers if it is small, else the axes, and
    each category that `start` does not have."""
    steps = range(-radius, radius + 1)
    axes = [step * axis for axis in np.eye(len(box))[~box.unordered] for step in steps]
    integers = box.integers & ~box.unordered
    if len(steps) ** int(integers.sum()) <= _MOST_IN_A_BLOCK:
        block = itertools.product(*(steps if whole else [0] for whole in integers))
        axes += map(np.array, block)
    others = box.other_categories(np.zeros(len(box)) if start is None else start)
    offsets = np.vstack([np.zeros((1, len(box))), *axes, *others[: len(others) * bool(radius)]])
    return offsets[np.sort(distinct_rows(offsets)[0])]


def with_neighbours(optimum: Floats, allowed: Allowed, radius: int) -> Floats:
    """In the decisions' own units. Neighbours beyond a bound or a constraint are left out."""
    box, offsets = allowed.box, neighbour_offsets(allowed.box, radius, optimum)
    moved = box.extended(box.to_unit(optimum) + Calibration.neighbour_step * offsets)
    stepped = box.stepped(np.broadcast_to(optimum, offsets.shape), offsets * box.integers)
    values = np.where(box.integers | (offsets == 0), stepped, moved)
    unit = box.to_unit(values)
    inside = ((unit >= -1e-12) & (unit <= 1 + 1e-12)).all(axis=1)
    if allowed.equalities:  # the other decisions give way
        values[1:] = box.settle(allowed.nearest(unit[1:].clip(0, 1)))
        unit = box.to_unit(values)
    inside &= np.isin(np.arange(len(unit)), distinct_rows(unit)[0])
    kept = inside & allowed.holds(unit)
    kept[0] = True
    return np.asarray(values[kept])
