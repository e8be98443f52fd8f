"""What fresh runs say of statistics and constraints, with no metamodel: estimates and t-tests."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from robustcli.arrays import Floats
from robustcli.robust import tails
from robustcli.robust.statistics import REDUCTIONS, Statistic

_RESAMPLES = 400


@dataclass(frozen=True)
class Sampled:
    """An estimate, and resampled ones that show its error. Resamples of one sample are paired."""

    value: float
    resamples: Floats
    freedom: int

    def __sub__(self, other: "Sampled") -> "Sampled":
        return Sampled(self.value - other.value, self.resamples - other.resamples, self.freedom)

    @property
    def error(self) -> float:
        return float(np.sqrt(((self.resamples - self.value) ** 2).mean()))

    def interval(self, confidence: float) -> tuple[float, float]:
        half = self.error * special.stdtrit(self.freedom, (1 + confidence) / 2) if self.error else 0
        return self.value - half, self.value + half

    def chance_above(self, level: float) -> float:
        """One minus the one-sided p-value against the hypothesis that it is at `level`."""
        if self.error <= 1e-13 * max(abs(self.value), abs(level)):
            return float(self.value > level + 1e-12 * abs(level))
        return float(special.stdtr(self.freedom, (self.value - level) / self.error))


def resampling_weights(count: int, rng: np.random.Generator) -> Floats:
    """As (resample, run), after a first row for the sample itself.

    Their covariance is exactly that which makes a mean's error the textbook s / sqrt(n).
    """
    shifts = (
        rng.dirichlet(np.ones(count), max(_RESAMPLES, min(2 * count, 4 * _RESAMPLES))) - 1 / count
    )
    if 1 < count <= len(shifts) // 2:
        left, _, right = np.linalg.svd(shifts, full_matrices=False)
        shifts = (
            left[:, : count - 1]
            @ right[: count - 1]
            * math.sqrt(len(shifts) / (count * (count - 1)))
        )
    return np.vstack([np.full(count, 1 / count), 1 / count + shifts])


def sample_statistic(statistic: Statistic, values: Floats, weights: Floats) -> Floats:
    """For each row of weights. `values` is (scenario, replication): the mean of each row counts,
    and the noise that is left in it is taken out of a variance."""
    count, replications = values.shape
    table, side, level = (
        np.broadcast_to(values.mean(axis=1), weights.shape),
        statistic.side,
        statistic.level or 0,
    )
    if statistic.kind == "mean":
        return tails.moment(table, weights, "mean")[0]
    if statistic.kind in REDUCTIONS:
        variance = tails.moment(table, weights, "var")[0] * count / max(count - 1, 1)
        if replications > 1:
            variance = variance - weights @ values.var(axis=1, ddof=1) / replications
        return np.asarray(variance.clip(0) ** (1 if statistic.kind == "var" else 0.5))
    if statistic.kind == "prob":
        # With no exception in the sample, the error is that of one: it must not claim certainty.
        share = weights @ (side * table[0] <= side * level)
        return np.asarray(
            share if 0 < share[0] < 1 or count == 1 else share + (weights[:, 0] - 1 / count)
        )
    positive = weights.clip(0) / weights.clip(0).sum(axis=1, keepdims=True)
    if statistic.kind == "quantile":
        return tails.quantile(table, positive, level, has_steps=False)[0]
    return side * tails.cvar(side * table, positive, level)[0]
