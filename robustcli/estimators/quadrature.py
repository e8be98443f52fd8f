"""Where statistics beyond the moments look at the environment: dense rules, cells and ranges."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustcli._moved import formerly
from robustcli.arrays import Floats
from robustcli.problem.divergences import AmbiguitySet, radius_for
from robustcli.sampling.dense import Cells, QuadratureRule, cells_of, dense_rule, histories_of
from robustcli.sampling.dependent import DependentEnvironment
from robustcli.sampling.environment import Environment
from robustcli.sampling.importance import Mixture, rule_of
from robustcli.sampling.reach import Reach, reach_of, widest_range, within_ball
from robustcli.sampling.streams import stream

_KEPT_DRAWS = 2


@formerly("radius", "frequency_for")
@dataclass(frozen=True)
class Quadrature:
    environment: Environment
    seed: int = 0
    divergence: str = "kl"
    alpha: float = 0.05
    includes_noise: bool = False  # the simulator's own randomness counts as uncertainty
    ball_radius: float | None = None  # `worst_quantile` is the worst case within this ball
    is_rough: bool = False  # fewer scenarios, which are enough to choose the next run

    @cached_property
    def dense(self) -> QuadratureRule:
        return dense_rule(self.environment, False, stream(self.seed, "dense"), self.is_rough)

    @cached_property
    def noisy(self) -> QuadratureRule:
        return dense_rule(self.environment, True, stream(self.seed, "dense"), self.is_rough)

    def with_noises(self, count: int) -> QuadratureRule:
        """The dense rule, with a score for each of `count` independent noises."""
        if count < 2:
            return self.noisy if count else self.dense
        mixture = Mixture.standard(len(self.environment) + count)
        return rule_of(
            self.environment, mixture, len(self.noisy.scenarios), stream(self.seed, "dense")
        )

    @cached_property
    def cells(self) -> Cells:
        assert isinstance(self.environment, DependentEnvironment)
        return cells_of(self.environment, stream(self.seed, "cells"))

    @cached_property
    def reach(self) -> Reach:
        return reach_of(self.environment, stream(self.seed, "reach"))

    @property
    def widest_range(self) -> float:
        return widest_range(self.environment)

    @cached_property
    def ball(self) -> Reach:
        return within_ball(self.reach, self.environment, self.ball_radius or 0.0)

    @cached_property
    def observations(self) -> int:
        """Of the shortest history, which leaves the most in doubt. 0 if there is none."""
        counts = [history.observations for history in histories_of(self.environment)]
        return min(filter(None, counts), default=0)

    @cached_property
    def ambiguity(self) -> AmbiguitySet:
        radius = radius_for(
            self.divergence, self.observations, len(self.cells.observed), self.alpha
        )
        return AmbiguitySet(self.cells, self.divergence, radius)

    @cached_property
    def _resampled(self) -> dict[tuple[int, int, int], tuple[QuadratureRule, Floats]]:
        """The latest draws. Each holds its rule, so that no other can take its `id`."""
        return {}

    def resampled_weights(
        self, rule: QuadratureRule, count: int, rng: np.random.Generator
    ) -> Floats:
        """As (resample, scenario): the rule's weights had each history come out differently.

        Callers ask for the same draws at one point after another, so the result is shared and
        cannot be written to.
        """
        seed = int(rng.integers(2**63))
        key = (id(rule), count, seed)
        if key not in self._resampled:
            if len(self._resampled) >= _KEPT_DRAWS:
                del self._resampled[next(iter(self._resampled))]
            weights = self._bayesian_bootstrap(rule, count, np.random.default_rng(seed))
            weights.flags.writeable = False
            self._resampled[key] = rule, weights
        return self._resampled[key][1]

    def _bayesian_bootstrap(
        self, rule: QuadratureRule, count: int, rng: np.random.Generator
    ) -> Floats:
        """Dirichlet weights, which never drop an observation altogether.

        The rows that one of the rule's stands for share a draw: a sum of gamma variables is one.
        """
        weights = np.tile(rule.scenarios.weights, (count, 1))
        for history, rows in zip(histories_of(self.environment), rule.history_rows.T, strict=True):
            if history.observations:
                distinct, groups = np.unique(rows, return_inverse=True)
                counts = history.stood_for(distinct) * history.observations
                drawn = rng.standard_gamma(counts, size=(count, len(counts)))
                drawn /= counts.clip(1e-300)
                weights *= drawn.take(groups, axis=1)
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))
