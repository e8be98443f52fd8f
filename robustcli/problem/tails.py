"""Reductions over weighted scenarios that look at the whole distribution of an output.

Each takes values as (row, scenario) and weights that broadcast to them. It returns each row's
statistic, and the statistic's derivative by each value.
"""

from typing import TypeAlias

import numpy as np

from robustcli.arrays import Floats, Ints
from robustcli.tuning import Placement

Reduced: TypeAlias = tuple[Floats, Floats]


def _order(values: Floats, around: float | None = None) -> Ints:
    """Of each row, from the lowest or from the nearest to `around`."""
    rows = values[:1] if values.strides[0] == 0 else values  # one, to meet many weightings
    keys = rows if around is None else np.abs(rows - around)
    return np.broadcast_to(np.argsort(keys), values.shape)


def average_between(values: Floats, weights: Floats, low: float, high: float) -> Reduced:
    """The mean of the quantiles from `low` to `high`. A scenario on a boundary counts in part."""
    order = _order(values)
    own = weights[order] if weights.ndim == 1 else np.take_along_axis(weights, order, axis=1)
    reached = np.cumsum(own, axis=1)
    if low < high:  # only the columns in which some row has a share
        first = int(np.searchsorted(reached.max(axis=0, initial=0)[:-1], low))
        last = int(np.searchsorted(reached.min(axis=0, initial=2), high)) + 1
        order = order[:, first:last]
        shares = np.diff(reached[:, first:last].clip(low, high), axis=1, prepend=low) / (high - low)
    else:
        at = ((reached >= low - 1e-11) & (own > 0)).argmax(axis=1)[:, None]
        order, shares = np.take_along_axis(order, at, axis=1), np.ones(at.shape)
    pull, chosen = np.zeros(values.shape), np.take_along_axis(values, order, axis=1)
    np.put_along_axis(pull, order, shares, axis=1)
    return chosen[:, -1] + ((chosen - chosen[:, -1:]) * shares).sum(axis=1), pull


def quantile(values: Floats, weights: Floats, level: float, has_steps: bool) -> Reduced:
    """The lowest value that is not exceeded with probability `level`."""
    window = 0 if has_steps else Placement.window * min(level, 1 - level)
    return average_between(values, weights, level - window, level + window)


def cvar(values: Floats, weights: Floats, level: float) -> Reduced:
    """The mean of the highest 1 - `level` of the probability."""
    return average_between(values, weights, level, 1.0)


def probability(values: Floats, weights: Floats, bound: float, has_steps: bool) -> Reduced:
    """Of a value at or below `bound`.

    Without steps it is a nearest-neighbour kernel estimate. The kernel spans the same share of the
    nearer tail as a quantile's window, so the output's scale and skew cannot bias it.
    """
    share = ((values <= bound + 4 * np.spacing(abs(bound))) * weights).sum(axis=1).clip(0, 1)
    pull = np.zeros(values.shape)
    if has_steps:
        return np.round(share, 12), pull
    orders, weights = _order(values, bound), np.broadcast_to(weights, values.shape)
    for row in np.flatnonzero((share > 0) & (share < 1)):
        # The mean distance of twice the kernel's probability is about its half-width.
        near = 4 * Placement.window * min(share[row], 1 - share[row])
        reached = np.cumsum(weights[row, orders[row]])
        nearest = orders[row, : np.searchsorted(reached, near) + 1]
        gaps, masses = bound - values[row, nearest], weights[row, nearest]
        width_pull = np.diff(reached[: len(nearest)].clip(max=near), prepend=0) / near
        if (width := width_pull @ np.abs(gaps)) > 4 * np.spacing(abs(bound)):
            scores = (gaps / width).clip(-1, 1)
            share[row] += masses @ (0.5 + 0.75 * scores - 0.25 * scores**3 - (scores >= 0))
            density = masses * 0.75 * (1 - scores**2) / width  # Epanechnikov's kernel
            pull[row, nearest] = (density @ scores) * width_pull * np.sign(gaps) - density
    return share.clip(0, 1), pull
