"""Joint confidence regions for the statistics at given solutions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from robustcli.arrays import Floats
from robustcli.estimators.base import Resampling
from robustcli.estimators.model import Model
from robustcli.problem.expressions import statistics_in
from robustcli.problem.problem import Problem
from robustcli.problem.statistics import Statistic

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Interval:
    statistic: Statistic
    estimate: float
    lower: float
    upper: float
    violation: float  # the share of draws that break a constraint on this statistic
    draws: Floats


def _stretched(draws: Floats, optimism: float, tail: float) -> Floats:
    """One half of each column, so that its end moves by about `optimism` standard errors."""
    excess = np.sign(optimism) * (draws - np.median(draws, axis=0))
    return np.asarray(draws + excess.clip(0) * optimism / max(-special.ndtri(tail), 1))


def confidence_regions(
    model: Model,
    points: Floats,
    problems: Sequence[Problem],
    estimates: Sequence[Mapping[Statistic, float]],
    *,
    method: str,
    resamples: int,
    confidence: float,
    rng: np.random.Generator,
    optimism: Mapping[Statistic, float] | None = None,
) -> list[list[Interval]]:
    """For each point, an interval per statistic of its problem; together they hold `confidence`.

    By Bonferroni's inequality, k statistics leave (1 - confidence) / 2k in each tail. The side
    that the search for these points has flattered reaches further by its `optimism`.
    """
    statistics = list(dict.fromkeys(s for problem in problems for s in problem.statistics))
    resampling = Resampling(resamples, method, rng, int(rng.integers(2**32)))
    all_draws = model.posterior(statistics, points).sample(resampling)
    for statistic in statistics:
        tail = (1 - confidence) / (2 * len(problems[0].statistics))
        flattered = (optimism or {}).get(statistic, 0.0)
        all_draws[statistic] = _stretched(all_draws[statistic], flattered, tail).clip(
            *statistic.bounds
        )
    regions = []
    for at, problem in enumerate(problems):
        draws = model.symbols([], points[at : at + 1])
        draws.update((statistic, all_draws[statistic][:, at]) for statistic in statistics)
        tail = (1 - confidence) / (2 * max(len(problem.statistics), 1))
        region = []
        for statistic in problem.statistics:
            estimate = estimates[at][statistic]
            lower = float(np.quantile(draws[statistic], tail, method="lower"))
            upper = float(np.quantile(draws[statistic], 1 - tail, method="higher"))
            if method != "percentile":  # the draws centre on the truth, off a biased estimate
                lower, upper = min(lower, estimate), max(upper, estimate)
            broken = np.zeros(resamples, dtype=bool)
            for constraint in problem.constraints:
                if statistic in statistics_in(constraint.expression):
                    broken |= ~(constraint.excess(draws) <= _ROUNDING * abs(constraint.bound))
            violation = float(broken.mean())
            region.append(Interval(statistic, estimate, lower, upper, violation, draws[statistic]))
        regions.append(region)
    return regions
