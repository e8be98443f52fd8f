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

    def resampled_weights(
        self, rule: QuadratureRule, count: int, rng: np.random.Generator
    ) -> Floats:
        """As (resample, scenario): the rule's weights had each history come out differently.

        Dirichlet weights, the Bayesian bootstrap, never drop an observation altogether.
        """
        weights = np.tile(rule.scenarios.weights, (count, 1))
        for history, rows in zip(histories_of(self.environment), rule.history_rows.T, strict=True):
            if history.observations:
                counts = history.weights * history.observations
                drawn = rng.gamma(counts, size=(count, len(counts)))
                weights *= (drawn / counts.clip(1e-300))[:, rows]
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))
