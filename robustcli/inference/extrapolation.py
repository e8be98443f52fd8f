"""Whether the scenarios on which a statistic rests lie beyond the runs."""

from dataclasses import dataclass

import numpy as np

from robustcli.arrays import Floats
from robustcli.estimators.base import Estimator
from robustcli.estimators.focus import tails_of
from robustcli.estimators.model import Model, surfaces_of
from robustcli.inference.decision_intervals import Resampled
from robustcli.problem.expressions import statistics_in
from robustcli.surrogates.base import Surrogate
from robustcli.surrogates.crossed import ColumnSurrogate, CrossedSurrogate
from robustcli.surrogates.joint import JointSurrogate
from robustcli.surrogates.linked import leaves
from robustcli.surrogates.rsm import RsmResponse
from robustcli.surrogates.summed import SummedSurrogate
from robustcli.tuning import BudgetTuning, WarningThresholds

_MAY_BIND = 0.01  # the share of resamples in which a limit is broken
_NEIGHBOURS = 5


@dataclass(frozen=True)
class Unseen:
    kind: str  # failures near it, few runs, an output that is flat, or a tail beyond the runs
    function: int = 0  # the objective, and then each constraint
    factor: int = 0  # in which a tail lies furthest out


def furthest_beyond(estimator: Estimator, point: Floats) -> int | None:
    """The factor in which they lie furthest out, counting the decisions first. None if they do not.

    They may pass the runs in one factor, or along their own direction through several.
    """
    around, centre = estimator.linearization(point), estimator.response.integration.centre
    parts = leaves(estimator.surrogate, point, around.conditions, around.weights)
    leaf, weights = max(parts, key=lambda part: np.count_nonzero(part[1]))
    if not weights.any():
        return None
    runs, inputs, columns = _inputs(leaf, point, np.vstack([centre, around.conditions]))
    origin, spreads = inputs[0], runs.std(axis=0).clip(1e-300)
    runs, places = (runs - origin) / spreads, (inputs[1:] - origin) / spreads
    shares = np.abs(weights) / np.abs(weights).sum()
    direction = shares @ places
    outside = (places < runs.min(axis=0) - 1e-9) | (places > runs.max(axis=0) + 1e-9)
    beyond = outside.any(axis=1) | (places @ direction > (runs @ direction).max() + 1e-9)
    if shares @ beyond < WarningThresholds.beyond_runs:
        return None
    return columns[int(np.argmax(shares @ places**2))]


def _inputs(leaf: Surrogate, point: Floats, conditions: Floats) -> tuple[Floats, Floats, list[int]]:
    """Of its runs and of these scenarios, and the factor behind each input."""
    every = list(range(len(point) + conditions.shape[1]))
    match leaf:
        case SummedSurrogate():
            return leaf.surface.x, leaf.inputs(point, conditions), list(leaf.sums.columns)
        case JointSurrogate():
            scenarios = leaf.surface.x[:, len(point) :]
        case RsmResponse():
            scenarios = leaf.x[:, len(point) :]
        case CrossedSurrogate():
            scenarios = leaf.across.x
        case _:
            assert isinstance(leaf, ColumnSurrogate)
            scenarios = leaf.scenarios
    return scenarios, conditions, every[len(point) :]


def unseen(found: Resampled) -> Unseen | None:
    """What the answer rests on, though no run has shown it. A model's errors do not cover that."""
    model, contest = found.model, found.contests[0]
    if len(model.failed) and _failures_prevail(model, contest.points[0]):
        return Unseen("failures")
    if any(_has_few_runs(model, name) for name in found.problem.outputs):
        return Unseen("few")
    may_bind = [True, *((contest.levels[:, 0, 1:] > 0).mean(axis=0) > _MAY_BIND)]
    for at, criterion in enumerate(found.problem.criteria):
        for statistic in statistics_in(criterion.expression):
            if any(_is_flat(model, name) for name in statistic.outputs):
                return Unseen("flat", at)
            if not (may_bind[at] and statistic.is_far and tails_of(model, [statistic])):
                continue
            column = furthest_beyond(model.estimator(statistic), contest.points[0])
            if column is not None:
                return Unseen("tail", at, column)
    return None


def _failures_prevail(model: Model, point: Floats) -> bool:
    distances = np.linalg.norm(np.vstack([model.failed, model.explored]) - point, axis=1)
    nearest = np.argsort(distances)[:_NEIGHBOURS]
    is_tried = distances[len(model.failed) :].min() < 1e-6 < distances[: len(model.failed)].min()
    return bool(not is_tried and (nearest < len(model.failed)).mean() > 0.5)


def _has_few_runs(model: Model, output: str) -> bool:
    if (surface := surfaces_of(model).get(output)) is None:
        runs, inputs = len(model.explored), len(model.box)
    else:  # under a step it has the runs of one side only
        runs, inputs = max(len(surface.x), len(model.explored)), surface.x.shape[1]
    is_exhausted = inputs == len(model.box) and runs >= model.box.size
    return runs < BudgetTuning.fewest_per_input * (inputs + 1) and not is_exhausted


def _is_flat(model: Model, output: str) -> bool:
    response = model.response(output)
    conditions = response.integration.coarse.values
    return not np.ptp(response.surrogate(conditions).at(conditions).table(model.explored[:50]))
