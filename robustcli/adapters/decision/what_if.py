"""The statistics at other decisions than the optimum, exactly as `predict` gives them.

A page cannot hold the model, so its sliders move between points that are worked out here.
"""

import itertools
import math

import numpy as np
from matplotlib.ticker import MaxNLocator
from scipy import special

from robustcli.adapters.decision.baseline import compared
from robustcli.arrays import Flags, Floats
from robustcli.config.factors import Decision
from robustcli.estimators.model import Model
from robustcli.estimators.rare import RareEstimator, is_resolved
from robustcli.problem.problem import Constraint
from robustcli.report.answer import Answer
from robustcli.report.findings import Findings, WhatIf
from robustcli.runs.tables import coded

# Points in all, by what one costs: moments, other statistics, or tails with a rule for each point.
_CHEAP_POINTS, _POINTS, _RARE_POINTS = 800, 130, 30
_FEWEST_LEVELS, _LEVELS_OF_A_GRID, _MOST_LEVELS = 5, 9, 61
_ROUNDING = 1e-9


def what_if(findings: Findings, model: Model) -> WhatIf:
    """On a whole grid if that is affordable, and else along each decision from the optimum."""
    study, optimum = findings.study, findings.answer.optimum
    shown = {each.expression for each in compared(study)} | {*study.problem.statistics}
    statistics = [each for each in study.reported_statistics if each in shown]
    estimators = list(map(model.estimator, statistics))
    most = _CHEAP_POINTS if all(each.has_cheap_error for each in estimators) else _POINTS
    most = _RARE_POINTS if any(isinstance(each, RareEstimator) for each in estimators) else most
    decisions = [study.config.decisions[name] for name in model.decisions]
    as_shown = Answer(study, findings.summaries).settings(optimum)
    rounded = {n: [own if n in study.categories else float(own)] for n, own in as_shown.items()}
    chosen = coded(study, rounded, list(model.decisions))[0]

    def levels(count: int) -> list[tuple[Floats, int]]:
        count = min(max(count, _FEWEST_LEVELS), _MOST_LEVELS)
        return [_levels(*each, count) for each in zip(decisions, chosen.tolist(), strict=True)]

    axes = levels(max(int(most ** (1 / len(decisions))), _LEVELS_OF_A_GRID))
    is_grid = math.prod(len(values) for values, _ in axes) <= 1.5 * most
    axes = axes if is_grid else levels(min(most // len(decisions), 21))
    start, ranges = tuple(at for _, at in axes), [range(len(values)) for values, _ in axes]
    lines = ((*start[:j], at, *start[j + 1 :]) for j, own in enumerate(ranges) for at in own)
    places = list(itertools.product(*ranges) if is_grid else dict.fromkeys(lines))
    values = [[axes[j][0][at] for j, at in enumerate(place)] for place in places]
    points = model.box.to_unit(np.array(values))
    known, errors = model.symbols(statistics, points), model.standard_errors(statistics, points)
    score = special.ndtri((1 + study.config.bootstrap.confidence) / 2)

    def is_broken(limit: Constraint) -> Flags:
        excess = limit.excess(known)
        # Rounding may have put the optimum a hair past a limit that binds.
        by_rounding = excess[places.index(start)].clip(0) * optimum["_feasible"]
        return np.asarray(~(excess <= by_rounding + _ROUNDING * (abs(limit.bound) or 1)))

    return WhatIf(
        levels={name: own for name, (own, _) in zip(model.decisions, axes, strict=True)},
        start=start,
        places=places,
        values={each: known[each] for each in statistics},
        margins={each: score * errors[each] for each in statistics},
        unresolved={
            each: np.array([each in model.rules and not is_resolved(own) for own in known[each]])
            for each in statistics
        },
        broken={each: is_broken(each) for each in study.problem.constraints},
    )


def _levels(decision: Decision, chosen: float, count: int) -> tuple[Floats, int]:
    """Round values, so that each is what its label says, and the place of the chosen one."""
    axis, (low, high) = decision.axis, decision.bounds
    if axis.count <= count or decision.categories:
        values = axis.at_rank(axis.ranks[0] + np.arange(axis.count))
    elif decision.scale == "log":
        values = np.array([float(f"{each:.3g}") for each in np.geomspace(low, high, count)])
    else:
        values = np.array(MaxNLocator(count, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
    chosen = min(max(chosen, low), high)
    values = axis.nearest(np.append(values.clip(low, high), [low, high]))
    values = np.unique([float(f"{each:.12g}") for each in (*values, chosen)])
    return values, int(np.abs(values - chosen).argmin())
