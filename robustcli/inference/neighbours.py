"""The decisions around an optimum that fresh runs compare it with."""

import itertools

import numpy as np

from robustcli.arrays import Floats, distinct_rows
from robustcli.sampling.allowed import Allowed
from robustcli.sampling.axes import Box
from robustcli.tuning import Calibration

_MOST_IN_A_BLOCK = 50


def neighbour_offsets(box: Box, radius: int) -> Floats:
    """In steps, the optimum first: the whole block of integers if it is small, else the axes."""
    steps = range(-radius, radius + 1)
    axes = [step * axis for axis in np.eye(len(box)) for step in steps]
    if len(steps) ** int(box.integers.sum()) <= _MOST_IN_A_BLOCK:
        block = itertools.product(*(steps if whole else [0] for whole in box.integers))
        axes += map(np.array, block)
    offsets = np.vstack([np.zeros((1, len(box))), *axes])
    return offsets[np.sort(distinct_rows(offsets)[0])]


def with_neighbours(optimum: Floats, allowed: Allowed, radius: int) -> Floats:
    """In the decisions' own units. Neighbours beyond a bound or a constraint are left out."""
    box, offsets = allowed.box, neighbour_offsets(allowed.box, radius)
    moved = box.extended(box.to_unit(optimum) + Calibration.neighbour_step * offsets)
    values = np.where(box.integers | (offsets == 0), optimum + offsets, moved)
    unit = box.to_unit(values)
    inside = ((unit >= -1e-12) & (unit <= 1 + 1e-12)).all(axis=1)
    kept = inside & allowed.holds(unit)
    kept[0] = True
    return np.asarray(values[kept])
