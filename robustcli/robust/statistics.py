"""Statistics of an output: each is a reduction over the last axis, the scenarios."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from robustcli.arrays import Floats
from robustcli.sampling.weighted import Scenarios

KINDS = ("mean", "std", "var", "quantile", "cvar", "prob", "worst", "worst_mean", "worst_quantile")
WITH_LEVEL = ("quantile", "cvar", "worst_quantile")
SIDED = ("cvar", "worst", "worst_mean", "worst_quantile")
AMBIGUOUS = ("worst_mean", "worst_quantile")


@dataclass(frozen=True)
class Statistic:
    kind: str
    output: str
    level: float | None = None  # a probability, or the bound in `prob`
    side: int = 1  # whether high (1) or low (-1) is worst; in `prob`, <= (1) or >= (-1)
    shows_side: bool = False  # the study uses both sides, so their names must differ

    def __str__(self) -> str:
        if self.kind == "prob":
            return f"prob({self.output} {'<=' if self.side > 0 else '>='} {self.level:.12g})"
        level = "" if self.level is None else f", {self.level:.12g}"
        return f"{self.kind}({self.output}{level}{', low' * self.shows_side})"

    @property
    def is_spread(self) -> bool:
        return self.kind in REDUCTIONS and REDUCTIONS[self.kind].is_spread

    @property
    def bounds(self) -> tuple[float, float]:
        return (0, 1) if self.kind == "prob" else (0 if self.is_spread else -np.inf, np.inf)


@dataclass(frozen=True)
class Reduction:
    value: Callable[[Floats, Scenarios], Floats]
    sensitivity: Callable[[Floats, Scenarios], Floats]  # the derivative by each scenario's value
    is_spread: bool  # never negative, and zero in a world without uncertainty


def _mean(values: Floats, scenarios: Scenarios) -> Floats:
    # Measuring from the first value keeps a constant exact, and the digits of 1e9 + small.
    return np.asarray(values[..., 0] + (values - values[..., :1]) @ scenarios.weights)


def _deviations(values: Floats, scenarios: Scenarios) -> Floats:
    shifted = values - values[..., :1]
    return np.asarray(shifted - (shifted @ scenarios.weights)[..., None])


def _var(values: Floats, scenarios: Scenarios) -> Floats:
    return scenarios.variance_factor * (_deviations(values, scenarios) ** 2 @ scenarios.weights)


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
