"""Models whose rules stay fixed around some decisions, and so are smooth enough for a search."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from robustcli.arrays import Floats
from robustcli.estimators.model import Model
from robustcli.estimators.rare import RareEstimator, may_be_rare, rough_rule
from robustcli.estimators.tails import TailEstimator
from robustcli.problem.problem import Constraint, Criterion, Problem, on_margin
from robustcli.problem.statistics import Statistic
from robustcli.tuning import RareTuning


def tails_of(model: Model, statistics: Sequence[Statistic]) -> dict[Statistic, TailEstimator]:
    """Over the dense rule, for the statistics that it only approximates."""
    found = (model.estimator(each) for each in statistics if each.measure.needs == "distribution")
    tails = (each.dense if isinstance(each, RareEstimator) else each for each in found)
    return {t.statistic: t for t in tails if isinstance(t, TailEstimator) and not t.rule.is_exact}


def needs_focus(model: Model, problem: Problem) -> bool:
    tails = tails_of(model, problem.statistics).values()
    return any(may_be_rare(each) or each.quantity.is_costly for each in tails)


def around(model: Model, statistics: Sequence[Statistic], point: Floats) -> Model:
    """With the rules that `model` itself takes at `point`."""
    rules = {}
    for statistic, dense in tails_of(model, statistics).items():
        own = model.estimator(statistic)
        rules[statistic] = (own.at(point) if isinstance(own, RareEstimator) else dense).rule
    return replace(model, rules=rules)


def roughly_around(
    model: Model, statistics: Sequence[Statistic], points: Sequence[Floats]
) -> Model:
    """With small rules that see the tails at all these points."""
    rules = {}
    for statistic, dense in tails_of(model, statistics).items():
        own = model.estimator(statistic)
        focuses = list(map(own.rough_focus, points)) if isinstance(own, RareEstimator) else []
        rules[statistic] = rough_rule(dense, focuses)
    return replace(model, rules=rules)


def smoothed(model: Model, problem: Problem, point: Floats) -> Problem:
    """With each chance as a quantile of its margin, which has a slope everywhere.

    For the objective it is the quantile at the level that the chance has at `point`. Its optimum
    has a better level, and a few such steps reach the best.
    """
    objective = problem.objective
    if (chance := objective.chance) is not None:
        level, least = model.statistics([chance], point[None])[chance][0], RareTuning.least_shown
        own = on_margin(
            Constraint(chance, "", objective.sign, float(np.clip(level, least, 1 - least)))
        )
        objective = Criterion(own.expression, objective.text, own.sign)
    return Problem(objective, tuple(map(on_margin, problem.constraints)))


def stand_ins(problem: Problem, smooth: Problem) -> dict[Statistic, Statistic]:
    """For each chance, the quantile that has its place in the smoothed problem."""
    pairs = zip(problem.criteria, smooth.criteria, strict=True)
    return {
        own.chance: other.expression
        for own, other in pairs
        if own.chance and other.chance is None and isinstance(other.expression, Statistic)
    }
