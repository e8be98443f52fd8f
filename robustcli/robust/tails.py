"""Reductions over weighted scenarios that look at the whole distribution of an output.

Each takes values as (row, scenario) and weights that broadcast to them. It returns each row's
statistic, and the statistic's derivative by each value.
"""

from typing import TypeAlias

import numpy as np
from scipy import special

from robustcli.arrays import Floats

Reduced: TypeAlias = tuple[Floats, Floats]
# Steps would leave the solver no slope, so a continuous distribution is blurred a little.
_QUANTILE_WINDOW = 0.05  # of the nearer tail's probability, each way
_BANDWIDTH = 0.01  # of the standard deviation


def average_between(values: Floats, weights: Floats, low: float, high: float) -> Reduced:
    """The mean of the quantiles from `low` to `high`. A scenario on a boundary counts in part."""
    is_one_row = values.strides[0] == 0  # broadcast to meet many weightings
    order = np.broadcast_to(np.argsort(values[:1] if is_one_row else values), values.shape)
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
    window = 0 if has_steps else _QUANTILE_WINDOW * min(level, 1 - level)
    return average_between(values, weights, level - window, level + window)


def cvar(values: Floats, weights: Floats, level: float) -> Reduced:
    """The mean of the highest 1 - `level` of the probability."""
    return average_between(values, weights, level, 1.0)


def moment(values: Floats, weights: Floats, kind: str) -> Reduced:
    shifted = values - values[:, :1]
    mean = (shifted * weights).sum(axis=1, keepdims=True)
    if kind == "mean":
        return values[:, 0] + mean[:, 0], np.broadcast_to(weights, values.shape)
    pull = 2 * weights * (shifted - mean)
    variance = 0.5 * (pull * (shifted - mean)).sum(axis=1)
    if kind == "var":
        return variance, pull
    std = np.sqrt(variance)
    return std, pull / np.where(std > 0, 2 * std, 1)[:, None]


def probability(values: Floats, weights: Floats, bound: float, has_steps: bool) -> Reduced:
    """Of a value at or below `bound`."""
    std, std_pull = moment(values, weights, "std")
    steps = (values <= bound + 4 * np.spacing(abs(bound))) * weights
    if has_steps:
        return np.round(steps.sum(axis=1), 12).clip(0, 1), np.zeros(values.shape)
    width = np.where(std > 0, _BANDWIDTH * std, 1)[:, None]
    scores = np.clip((bound - values) / width, -30, 30)
    density = weights * np.exp(-0.5 * scores**2) / (np.sqrt(2 * np.pi) * width)
    pull = -density - _BANDWIDTH * (density * scores).sum(axis=1, keepdims=True) * std_pull
    blurred = (weights * special.ndtr(scores)).sum(axis=1)
    return np.where(std > 0, blurred, steps.sum(axis=1)).clip(0, 1), pull * (std > 0)[:, None]
