"""The mean, std and variance over weighted scenarios, which lie along the last axis."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from robustcli.arrays import Floats
from robustcli.sampling.weighted import Scenarios


@dataclass(frozen=True)
class Reduction:
    value: Callable[[Floats, Scenarios], Floats]
    sensitivity: Callable[[Floats, Scenarios], Floats]  # the derivative by each scenario's value
    is_spread: bool  # never negative, and zero in a world without uncertainty


def _average(values: Floats, weights: Floats) -> Floats:
    """The weights are one row for all values, or a row for each."""
    return np.asarray(values @ weights if weights.ndim == 1 else (values * weights).sum(axis=-1))


def _mean(values: Floats, scenarios: Scenarios) -> Floats:
    # Measuring from the first value keeps a constant exact, and the digits of 1e9 + small.
    return np.asarray(values[..., 0] + _average(values - values[..., :1], scenarios.weights))


def _deviations(values: Floats, scenarios: Scenarios) -> Floats:
    shifted = values - values[..., :1]
    return np.asarray(shifted - _average(shifted, scenarios.weights)[..., None])


def _var(values: Floats, scenarios: Scenarios) -> Floats:
    return scenarios.variance_factor * _average(
        _deviations(values, scenarios) ** 2, scenarios.weights
    )


def _std(values: Floats, scenarios: Scenarios) -> Floats:
    return np.sqrt(_var(values, scenarios))


def _mean_sensitivity(values: Floats, scenarios: Scenarios) -> Floats:
    return np.broadcast_to(scenarios.weights, values.shape)


def _var_sensitivity(values: Floats, scenarios: Scenarios) -> Floats:
    return 2 * scenarios.variance_factor * scenarios.weights * _deviations(values, scenarios)


def _std_sensitivity(values: Floats, scenarios: Scenarios) -> Floats:
    std = _std(values, scenarios)[..., None]
    return _var_sensitivity(values, scenarios) / np.where(std > 0, 2 * std, 1)


REDUCTIONS = {
    "mean": Reduction(_mean, _mean_sensitivity, is_spread=False),
    "std": Reduction(_std, _std_sensitivity, is_spread=True),
    "var": Reduction(_var, _var_sensitivity, is_spread=True),
}


def reduce(kinds: Sequence[str], values: Floats, scenarios: Scenarios) -> Floats:
    """The statistics, along a last axis that replaces the scenarios."""
    return np.stack([REDUCTIONS[kind].value(values, scenarios) for kind in kinds], axis=-1)


def sensitivities(kinds: Sequence[str], values: Floats, scenarios: Scenarios) -> Floats:
    """The derivatives of the statistics, along a new first axis."""
    return np.stack([REDUCTIONS[kind].sensitivity(values, scenarios) for kind in kinds])


def clip_spreads(kinds: Sequence[str], statistics: Floats) -> Floats:
    return np.maximum(statistics, [0 if REDUCTIONS[kind].is_spread else -np.inf for kind in kinds])


def moment(values: Floats, weights: Floats, kind: str) -> tuple[Floats, Floats]:
    """One moment under bare weights, and its derivative by each value."""
    scenarios, reduction = Scenarios(np.empty((0, 0)), weights), REDUCTIONS[kind]
    return reduction.value(values, scenarios), reduction.sensitivity(values, scenarios)
