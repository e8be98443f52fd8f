"""The environment as a whole: where to run the simulator in it, and how to average over it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from robustcli.arrays import Floats, distinct_rows
from robustcli.sampling.axes import Box
from robustcli.sampling.cubature import match_moments
from robustcli.sampling.designs import latin_hypercube, sobol, spread_ranks
from robustcli.sampling.distributions import Distribution
from robustcli.sampling.weighted import Integration, Scenarios

_MOMENT_TOLERANCE = 1e-3
# Higher moments lie mostly beyond the range of the runs. Chasing them clumps the scenarios, which
# costs more at a simulator's kink than it gains elsewhere. A fitted surface is smoother.
_DEGREE = 10
_FINE_DEGREE = 12
# With more factors, a few hundred scenarios match too few moments, and miss a std by percents.
_MOST_MATCHED = 12
_SOBOL_POINTS, _BLOCKS = 4096, 8


@dataclass(frozen=True)
class Environment:
    factors: tuple[Distribution, ...]

    def __len__(self) -> int:
        return len(self.factors)

    @property
    def box(self) -> Box:
        return Box(tuple(factor.axis for factor in self.factors))

    @property
    def mean(self) -> Floats:
        return np.array([factor.mean for factor in self.factors])

    def scenarios(self, sampling: str, count: int, rng: np.random.Generator) -> Scenarios:
        """`count` scenarios; `auto` gives fewer where discrete factors repeat themselves."""
        if not self.factors:
            return Integration.certain().fine
        if sampling == "auto":
            return Scenarios(*match_moments(self.factors, *self._start(count, rng), _DEGREE))
        if sampling == "random":
            unit = rng.random((count, len(self)))
        else:
            unit = {"lhs": latin_hypercube, "sobol": sobol}[sampling](count, len(self), rng)
        values = self.at_scores(np.clip(special.ndtri(unit), -8, 8))
        return Scenarios(values, np.full(count, 1 / count), sample_size=count)

    def usual_count(self, count: int) -> int:
        """The number of scenarios when the user names none; `count` is the general default."""
        return count

    def at_scores(self, scores: Floats) -> Floats:
        """The scenarios that rows of independent standard normal scores stand for."""
        columns = [factor.at_scores(scores[:, j]) for j, factor in enumerate(self.factors)]
        return np.reshape(columns, (len(self), len(scores))).T.copy()

    def far_at_scores(self, scores: Floats) -> Floats:
        """The same for a model, which may be asked further out than a simulator."""
        return self.at_scores(scores)

    def nearest_possible(self, values: Floats) -> Floats:
        """Undo the rounding of a trip through the unit box, for factors with only some values."""
        return np.where(self.box.integers, np.round(values), values)

    def from_unit(self, conditions: Floats) -> Floats:
        return self.nearest_possible(self.box.extended(conditions))

    def every_scenario(self) -> Scenarios:
        """Of factors that are all discrete. The weights lack the tails beyond the box."""
        values = self.box.every_point()
        masses = [np.interp(values[:, j], *f.atoms) for j, f in enumerate(self.factors)]
        return Scenarios(values, np.prod([np.ones(len(values)), *masses], axis=0))

    def integration(self, rng: np.random.Generator) -> Integration:
        if not self.factors:
            return Integration.certain()
        if len(self) > _MOST_MATCHED:
            scores = special.ndtri(sobol(_SOBOL_POINTS, len(self), rng).clip(1e-12, 1 - 1e-12))
            fine = self.in_unit(
                Scenarios(self.at_scores(scores), np.full(len(scores), 1 / len(scores)))
            )
            return Integration(
                fine, fine.first(len(fine) // 2), self.box.to_unit(self.mean), _BLOCKS
            )
        count = {1: 96, 2: 256}.get(len(self), 512)
        fine = Scenarios(*match_moments(self.factors, *self._start(count, rng), _FINE_DEGREE))
        coarse = self.scenarios("auto", count // 2, rng)
        return Integration(self.in_unit(fine), self.in_unit(coarse), self.box.to_unit(self.mean))

    def in_unit(self, scenarios: Scenarios) -> Scenarios:
        return replace(scenarios, values=self.box.to_unit(scenarios.values))

    def _start(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        if self.box.size <= count:
            every = self.every_scenario()
            return every.values, every.weights
        offsets = rng.uniform(0.4, 0.6, len(self))
        values, weights = self.spread((spread_ranks(count, len(self), rng) + offsets) / count)
        first, group = distinct_rows(self.box.to_unit(values))
        return values[first], np.bincount(group, weights).astype(float)

    def spread(self, unit: Floats) -> tuple[Floats, Floats]:
        """Turn even points into ones that follow the distribution with fuller tails.

        The exponent is the one that minimizes the mean squared distance to the nearest point
        (Zador's theorem). The weights restore the distribution.
        """
        exponent = len(self) / (len(self) + 2)
        pairs = [factor.widened(unit[:, j], exponent) for j, factor in enumerate(self.factors)]
        weights = np.prod([ratio / ratio.mean() for _, ratio in pairs], axis=0)
        return np.column_stack([values for values, _ in pairs]), weights

    def spread_evenly(self, unit: Floats) -> Floats:
        """Turn even points into even points over each factor's three-sigma range."""
        low, high = np.array([factor.three_sigma_range() for factor in self.factors]).T
        values = low + unit * (high - low)
        return np.asarray(np.where(self.box.integers, np.round(values), values))

    def is_represented_by(self, scenarios: Scenarios) -> bool:
        """Whether weighted scenarios have this environment's means and variances."""
        scores = (scenarios.values - self.mean) / [factor.std for factor in self.factors]
        errors = [scenarios.weights @ scores, scenarios.weights @ scores**2 - 1]
        return bool(np.abs(errors).max() < _MOMENT_TOLERANCE)
