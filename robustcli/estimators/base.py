"""An estimator: one statistic as a function of the decisions, and how wrong it may be there."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from robustcli.arrays import Floats
from robustcli.problem.statistics import Statistic
from robustcli.surrogates.base import Response, Surrogate, student_scales, thinned
from robustcli.surrogates.linked import LinkedResponse

_MOST_SCENARIOS = 256
_SIGNS = np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]])


@dataclass(frozen=True)
class Linearization:
    """The scenarios on which a statistic rests at one decision, and its derivative by each."""

    conditions: Floats
    weights: Floats

    def thinned(self) -> "Linearization":
        """At most a few hundred scenarios that give about the same weighted sums."""
        return Linearization(*thinned(self.conditions, self.weights, _MOST_SCENARIOS))


@dataclass(frozen=True)
class Resampling:
    """How plausible true values are drawn. What all outputs share follows from `shared_seed`."""

    count: int
    method: str  # auto, percentile or parametric
    rng: np.random.Generator
    shared_seed: int


class Estimator(ABC):
    """Points are decisions in the unit box.

    Unless a subclass has better formulas, the error is that of the surrogate in the scenarios of
    the linearization, passed on by `effect_of_shifts`, and `other_error` beside it.
    """

    statistic: Statistic
    response: Response
    has_cheap_error = False  # a solver can afford it at every point

    @property
    @abstractmethod
    def surrogate(self) -> Surrogate: ...

    @abstractmethod
    def values(self, points: Floats) -> Floats: ...

    @abstractmethod
    def gradient(self, point: Floats) -> tuple[float, Floats]:
        """With the value."""

    @abstractmethod
    def linearization(self, point: Floats) -> Linearization: ...

    def surrogate_root(self, points: Floats) -> Floats:
        """Of the surrogate's error in the scenarios that matter at the first point."""
        around = self.linearization(points[0])
        return self.surrogate.error_root(points, around.conditions, around.weights)

    def effect_of_shifts(self, points: Floats, shifts: Floats) -> Floats:
        """The statistic's change, as (draw, point), if those outputs are off by `shifts`."""
        return shifts

    def other_error(self, point: Floats) -> float:
        """The standard error that further runs would not remove, a history's aside."""
        return 0.0

    def history_effects(self, points: Floats, count: int, seed: int) -> Floats:
        """The change, as (draw, point), had the history been another sample of the same size.

        One seed gives all statistics the same samples.
        """
        return np.zeros((count, len(points)))

    def error_root(self, points: Floats, jointly: bool = True) -> Floats:
        """The part of the error that runs can remove, as A with A A' its covariance.

        It is for points near the first. Unless `jointly`, only the rows' lengths mean anything.
        """
        return self.surrogate_root(points)

    def _errors(self, points: Floats, scores: Floats) -> Floats:
        """As (draw, point), from two standardized errors per draw."""
        columns = []
        for point in points:
            shifts = scores[:, :1] * np.linalg.norm(self.surrogate_root(point[None]))
            effects = self.effect_of_shifts(point[None], shifts)[:, 0]
            columns.append(effects + scores[:, 1] * self.other_error(point))
        return np.column_stack(columns)

    def standard_errors(self, points: Floats) -> Floats:
        return np.asarray(np.sqrt((self._errors(points, _SIGNS) ** 2).mean(axis=0)))

    def draws(self, points: Floats, resampling: Resampling) -> Floats:
        """As (draw, point), for each point by itself."""
        count, rng = resampling.count, resampling.rng
        scales = student_scales(self.response.degrees_of_freedom, count, rng)
        scores = scales[:, None] * rng.standard_normal((count, 2))
        pairs = [(self.values(p[None]), self._errors(p[None], scores)) for p in points]
        values, errors = (np.hstack(each) for each in zip(*pairs, strict=True))
        if isinstance(self.response, LinkedResponse) and self.statistic.is_level:
            return self.response.shifted(values, errors)
        return np.asarray(values + errors)

    def _path_errors(self, points: Floats) -> tuple[Floats, Floats]:
        """A root of the surrogate's errors, and the size of the rest, which all points share."""
        return self.surrogate_root(points), np.full(len(points), self.other_error(points[0]))

    def paths(self, points: Floats, resampling: Resampling) -> Floats:
        """As (draw, point), each draw one plausible function over points near the first."""
        count, rng, (root, rest) = resampling.count, resampling.rng, self._path_errors(points)
        scales = student_scales(self.response.degrees_of_freedom, count, rng)[:, None]
        shifts = scales * (rng.standard_normal((count, root.shape[1])) @ root.T)
        errors = self.effect_of_shifts(points, shifts)
        return self.values(points) + (errors + scales * rng.standard_normal((count, 1)) * rest)
