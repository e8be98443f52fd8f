"""What the runs leave plausible for some statistics at some decisions: one account of the error."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from robustcli.arrays import Floats
from robustcli.estimators.base import Resampling
from robustcli.estimators.moments import draw_moments
from robustcli.problem.expressions import Symbol
from robustcli.problem.statistics import Statistic

if TYPE_CHECKING:
    from robustcli.estimators.model import Model

_DRAWS_FOR_AN_ERROR = 200


@dataclass(frozen=True)
class Posterior:
    """Each estimator gives the model's error. That of a short history is added here."""

    model: "Model"
    statistics: Sequence[Statistic]
    points: Floats

    @cached_property
    def mean(self) -> dict[Symbol, Floats]:
        """With the decisions, so that any expression can be evaluated."""
        return self.model.symbols(self.statistics, self.points)

    @cached_property
    def std(self) -> dict[Statistic, Floats]:
        errors = self.model.ask(
            self.statistics,
            lambda response, kinds: response.standard_errors(kinds, self.points).T,
            lambda estimator: estimator.standard_errors(self.points),
        )
        for statistic in self.statistics if self._has_history else ():
            spreads = self._history_by_point(statistic, _DRAWS_FOR_AN_ERROR, 0).std(axis=0)
            errors[statistic] = np.hypot(errors[statistic], spreads)
        return errors

    @property
    def freedom(self) -> int:
        """Of Student's distribution, which the errors follow."""
        responses = (self.model.response(name) for each in self.statistics for name in each.outputs)
        return min((response.degrees_of_freedom for response in responses), default=1)

    def root(self, statistic: Statistic, around: Floats, jointly: bool) -> Floats:
        """Of the error that further runs can remove, linearized at the decisions `around`."""
        every = np.vstack([around, self.points])
        return self.model.estimator(statistic).error_root(every, jointly)[1:]

    def sample(self, resampling: Resampling) -> dict[Statistic, Floats]:
        """Plausible true values as (draw, point), for each point by itself."""
        draws = self.model.ask(
            self.statistics,
            lambda response, kinds: np.moveaxis(
                draw_moments(response, kinds, self.points, resampling), -1, 0
            ),
            lambda estimator: estimator.draws(self.points, resampling),
        )
        for each in self.statistics if self._has_history and resampling.method == "auto" else ():
            effects = self._history_by_point(each, resampling.count, resampling.shared_seed)
            draws[each] = draws[each] + effects
        return {statistic: own.clip(*statistic.bounds) for statistic, own in draws.items()}

    def sample_paths(self, resampling: Resampling) -> dict[Statistic, Floats]:
        """As (draw, point), each draw one plausible function over points near the first."""
        paths = {}
        for estimator in map(self.model.estimator, self.statistics):
            own = estimator.paths(self.points, resampling)
            if resampling.method == "auto":
                own += estimator.history_effects(
                    self.points, resampling.count, resampling.shared_seed
                )
            paths[estimator.statistic] = own.clip(*estimator.statistic.bounds)
        return paths

    @property
    def _has_history(self) -> bool:
        return bool(self.model.quadrature and self.model.quadrature.observations)

    def _history_by_point(self, statistic: Statistic, count: int, seed: int) -> Floats:
        """One point at a time affords more resamples than all at once."""
        estimator = self.model.estimator(statistic)
        return np.hstack([estimator.history_effects(p[None], count, seed) for p in self.points])
