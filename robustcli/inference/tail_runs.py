"""Fresh runs for a rare tail, which a random sample does not reach.

They are drawn from the part of the environment that the model finds worst. That can show a tail
to be too heavy, but not that no other part adds to it, so it gives no bound on the good side.
"""

from dataclasses import dataclass, replace

import numpy as np

from robustcli.arrays import Floats
from robustcli.estimators.model import Model
from robustcli.estimators.rare import RareEstimator
from robustcli.inference.confirmation import resampling_weights, sample_of
from robustcli.problem.measures import Measure, Tail, is_rare
from robustcli.problem.problem import Problem, on_margin
from robustcli.problem.samples import SampleEstimate, on_side
from robustcli.problem.statistics import Statistic
from robustcli.problem.tails import cvar

_WIDER = 4  # the part that is sampled, over the tail; a quarter of the runs then fall in the tail


@dataclass(frozen=True)
class TailRuns:
    """At one decision, laid out as one stratum."""

    measure: Measure
    tail: Tail
    conditions: Floats  # (1, run, factor), in the unit box

    @property
    def weights(self) -> Floats:
        return np.array([_WIDER * self.tail.chance])

    def estimate(
        self, results: Floats, seen: SampleEstimate, rng: np.random.Generator
    ) -> SampleEstimate:
        """`seen` is what the random runs gave."""
        share, side = float(self.weights[0]), self.tail.side
        even, weights = (
            np.full(len(results), 1 / len(results)),
            resampling_weights(len(results), rng),
        )
        sample = sample_of(
            results, np.resize(weights, (len(seen.levels), len(results))), (results, even)
        )
        if self.measure.is_probability:
            within, scale, offset = self.measure, share, (1 - share) * (side == self.measure.side)
            side *= -self.measure.side
        else:
            level = 1 - 1 / _WIDER if self.measure.level > 0.5 else 1 / _WIDER
            within, scale, offset = replace(self.measure, level=level), 1.0, 0.0
        found = within.from_sample(sample, None)

        def bounds(tail: float, times: float) -> tuple[float, float]:
            least = side * offset + scale * on_side(found.bounds, side)(tail, times)[0]
            lower, upper = on_side(seen.bounds, side)(tail, times)
            return max(least, lower), max(least, upper)

        levels = max(offset + scale * found.levels, seen.levels, key=lambda own: side * own[0])
        return SampleEstimate.of(levels, found.freedom, on_side(bounds, side))


def rare_tails(problem: Problem) -> dict[Statistic, Statistic]:
    """Each statistic that is about a rare tail, and one whose level says how far out that is."""
    found = {each: each for each in problem.statistics if each.is_far}
    for each in problem.constraints:
        quantile = on_margin(each).expression
        if each.chance and is_rare(each.bound) and isinstance(quantile, Statistic):
            found[each.chance] = quantile
    return found


def tail_runs_of(
    model: Model,
    statistic: Statistic,
    far: Statistic,
    point: Floats,
    count: int,
    rng: np.random.Generator,
) -> TailRuns | None:
    """None if the environment has few enough scenarios to list them."""
    estimator, tail = model.estimator(far), far.measure.far_tail
    if not isinstance(estimator, RareEstimator) or tail is None:
        return None
    own = estimator.at(point)
    harm, weights = tail.side * own.table(point[None]), own.rule.scenarios.weights
    chances = cvar(harm, weights, 1 - _WIDER * tail.chance)[1][0]
    rows = rng.choice(len(chances), count, p=chances / chances.sum())
    if statistic.measure.is_probability:  # from the margin's side to that of the results
        tail = replace(tail, side=tail.side * statistic.measure.side)
    return TailRuns(statistic.measure, tail, own.conditions[None, rows])
