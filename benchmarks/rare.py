"""Small probabilities of exact functions, beside OpenTURNS' estimators."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import openturns as ot

from benchmarks.harness import heading, row
from benchmarks.limit_states import LIMIT_STATES, LimitState, estimator_of, standard_normals
from robustcli.problem.statistics import Statistic

CHANCES = (1e-3, 1e-6, 1e-9)
SEEDS = 10
_PEER_SAMPLES = 20_000  # at each level


def ours(state: LimitState, level: float, seed: int) -> tuple[float, float]:
    """With its standard error."""
    statistic, point = Statistic("prob", "y", level, -1), np.zeros(1)
    estimator = estimator_of(statistic, state.function, standard_normals(state.factors), seed)
    return float(estimator.values(point[None])[0]), estimator.other_error(point)


def by_openturns(method: str, state: LimitState, level: float, seed: int) -> float:
    ot.RandomGenerator.SetSeed(seed)
    function = ot.PythonFunction(
        state.factors, 1, func_sample=lambda z: state.function(np.asarray(z))[:, None]
    )
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(state.factors)))
    algorithm = getattr(ot, method)(ot.ThresholdEvent(output, ot.GreaterOrEqual(), level))
    algorithm.setBlockSize(1000)
    algorithm.setMaximumOuterSampling(_PEER_SAMPLES // 1000)
    algorithm.run()
    return float(algorithm.getResult().getProbabilityEstimate())


def _measured(estimate: Callable[..., object], state: LimitState, seeds: int) -> tuple:
    """The estimates over their truths, and the seconds that one takes."""
    levels, started = [state.level(chance) for chance in CHANCES], time.process_time()
    found = [
        np.divide(estimate(state, level, seed), chance)
        for level, chance in zip(levels, CHANCES, strict=True)
        for seed in range(seeds)
    ]
    return np.array(found), (time.process_time() - started) / len(found)


def main() -> None:
    ot.Log.Show(ot.Log.NONE)
    peer = "OpenTURNS' subset simulation: its largest"
    heading(
        "Function", "Factors", "Our largest error", "Within 1.9 errors", peer, "Our time over its"
    )
    for state in LIMIT_STATES:
        found, seconds = _measured(ours, state, SEEDS)
        theirs, their_seconds = _measured(partial(by_openturns, "SubsetSampling"), state, SEEDS)
        errors = np.abs(found[:, 0] - 1)
        held = f"{(errors <= 1.9 * found[:, 1]).sum()} of {len(errors)}"
        worst = (f"{each.max():.1%}" for each in (errors, np.abs(theirs - 1)))
        row(state.name, state.factors, next(worst), held, next(worst), seconds / their_seconds)
