"""The estimator of a tail that may be too rare for the dense rule: a rule for each decision."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from robustcli.arrays import Floats
from robustcli.estimators.base import Estimator, Linearization, Resampling
from robustcli.estimators.tails import TailEstimator
from robustcli.problem.measures import Tail
from robustcli.problem.tails import quantile
from robustcli.sampling.dense import QuadratureRule
from robustcli.sampling.importance import BATCHES, Harm, Mixture, adapted, conditions_at, rule_of
from robustcli.sampling.streams import stream
from robustcli.surrogates.base import Surrogate
from robustcli.tuning import RareTuning

_WALKERS, _ROUGH_WALKERS = 4096, 1024
_COUNTS, _ROUGH_COUNT = (4096, 16384, 16384, 32768, 65536), 512


@dataclass(frozen=True)
class Focus:
    """A rare region at one decision, and the mixture that samples it."""

    tail: Tail
    harm: Harm
    mixture: Mixture


def may_be_rare(estimator: TailEstimator) -> bool:
    statistic = estimator.statistic
    return (statistic.measure.is_probability or statistic.is_far) and not estimator.rule.is_exact


def is_resolved(chance: float) -> bool:
    """By the dense rule. That holds a little past the limits that a search meets with it, so that
    what is reported is what the search saw."""
    return min(chance, 1 - chance) > 0.75 * RareTuning.rare


def focus_at(dense: TailEstimator, point: Floats, is_rough: bool = False) -> Focus | None:
    """None where the dense rule is enough."""
    if not may_be_rare(dense):
        return None
    measure, environment = dense.quantity.measure, dense.quadrature.environment
    if (tail := measure.far_tail) is None:
        chance = float(dense.values(point[None])[0])
        if is_resolved(chance):
            return None
        side = -measure.side if chance < 0.5 else measure.side
        tail = Tail(side, RareTuning.least_chance, side * measure.level)
    quantity = dense.quantity
    if quantity.event is not None:  # on one scale at this decision, or the walk may lose a limit
        quantity = replace(quantity, points=point[None])
    surrogate = quantity.surrogate(None)

    def harm(scores: Floats) -> Floats:
        return np.asarray(
            tail.side * surrogate.at(conditions_at(environment, scores)).table(point[None])[0]
        )

    dimensions, rng = (
        len(environment) + len(quantity.scatters),
        stream(dense.quadrature.seed, "walk"),
    )
    # More factors have room for more regions, and chance soon empties one that has few walkers.
    walkers = _ROUGH_WALKERS if is_rough else _WALKERS * min(math.ceil(dimensions / 6), 3)
    return Focus(tail, harm, adapted(harm, dimensions, tail.bound, tail.chance, walkers, rng))


def rough_rule(dense: TailEstimator, focuses: Sequence[Focus | None]) -> QuadratureRule:
    """A small one for a search, which sees the tails at all these decisions."""
    if mixtures := [each.mixture for each in focuses if each]:
        return _rule(dense, Mixture.of(mixtures), int(_ROUGH_COUNT * math.sqrt(len(mixtures))))
    return dense.rule.thinned(2 * _ROUGH_COUNT)


def _rule(dense: TailEstimator, mixture: Mixture, count: int) -> QuadratureRule:
    quadrature = dense.quadrature
    return rule_of(quadrature.environment, mixture, count, stream(quadrature.seed, "rare"))


def _sharpened(focus: Focus, rng: np.random.Generator) -> tuple[Mixture, int]:
    """A mixture, and a number of its scenarios whose batches agree on the tail's probability."""
    mixture = focus.mixture
    for count in _COUNTS[:-1]:
        scores, weights, batches = mixture.sample(count, rng)
        harm, tail = focus.harm(scores), focus.tail
        level = min(tail.bound, quantile(harm[None], weights, 1 - tail.chance, True)[0][0])
        shares = np.bincount(batches, weights * (harm >= level))
        error = shares.std(ddof=1) * math.sqrt(BATCHES)
        if error <= RareTuning.relative_error * shares.sum() or level < tail.bound < math.inf:
            return mixture, count
        if count > _COUNTS[0]:
            mixture = mixture.refitted(scores[harm >= level], weights[harm >= level], rng)
    return mixture, _COUNTS[-1]


class RareEstimator(Estimator):
    """Its values are accurate at every decision, but rough as a function, and slow for a search.

    What is asked for several points near the first is answered with the first one's rule.
    """

    def __init__(self, dense: TailEstimator) -> None:
        self.dense, self.statistic, self.response = dense, dense.statistic, dense.response
        self._rules: dict[bytes, QuadratureRule] = {}
        self._focuses: dict[bytes, Focus | None] = {}
        self._latest = dense  # only one is kept, as its work arrays are large

    def rough_focus(self, point: Floats) -> Focus | None:
        if (key := point.tobytes()) not in self._focuses:
            self._focuses[key] = focus_at(self.dense, point, is_rough=True)
        return self._focuses[key]

    def at(self, point: Floats) -> TailEstimator:
        if (key := point.round(12).tobytes()) not in self._rules:
            focus = focus_at(self.dense, point, is_rough := self.dense.quadrature.is_rough)
            if focus is None:
                return self.dense
            rng = stream(self.dense.quadrature.seed, "pilot")
            sample = (focus.mixture, 2 * _ROUGH_COUNT) if is_rough else _sharpened(focus, rng)
            self._rules[key] = _rule(self.dense, *sample)
        if self._latest.rule is not self._rules[key]:
            self._latest = self.dense.over(self._rules[key])
        return self._latest

    @property
    def surrogate(self) -> Surrogate:
        return self.dense.surrogate

    def values(self, points: Floats) -> Floats:
        found = np.array([self.at(point).values(point[None])[0] for point in points])
        if self.statistic.measure.is_probability:  # past the end of the walk, a figure is chance
            found[found < 1e-3 * RareTuning.least_chance] = 0
        return found

    def gradient(self, point: Floats) -> tuple[float, Floats]:
        return self.at(point).gradient(point)

    def linearization(self, point: Floats) -> Linearization:
        return self.at(point).linearization(point)

    def surrogate_root(self, points: Floats) -> Floats:
        return self.at(points[0]).surrogate_root(points)

    def effect_of_shifts(self, points: Floats, shifts: Floats) -> Floats:
        return self.at(points[0]).effect_of_shifts(points, shifts)

    def other_error(self, point: Floats) -> float:
        return self.at(point).other_error(point)

    def history_effects(self, points: Floats, count: int, seed: int) -> Floats:
        return self.at(points[0]).history_effects(points, count, seed)

    def error_root(self, points: Floats, jointly: bool = True) -> Floats:
        return self.at(points[0]).error_root(points, jointly)

    def paths(self, points: Floats, resampling: Resampling) -> Floats:
        return self.at(points[0]).paths(points, resampling)
