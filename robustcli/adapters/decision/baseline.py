"""The optimum against what the user does today."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustcli.adapters.solutions import points_of
from robustcli.arrays import Floats
from robustcli.config.study import Study
from robustcli.estimators.model import Model
from robustcli.inference.comparison import paired
from robustcli.inference.regions import confidence_regions
from robustcli.problem.expressions import Symbol, evaluate
from robustcli.problem.problem import Criterion, Problem
from robustcli.problem.statistics import Statistic
from robustcli.runs.tables import factor_columns
from robustcli.sampling.streams import stream

COLUMNS = ["_statistic", "_baseline", "_optimum", "_difference", "_lower", "_upper"]
_ROUNDING = 1e-12


def baseline_point(study: Study, model: Model) -> Floats | None:
    return None if study.baseline is None else model.box.to_unit(study.baseline[None])[0]


def compared(study: Study) -> list[Criterion]:
    """The objectives, and then the other statistics. With no uncertainty a spread is no news."""
    problem = study.problem
    shown = [
        each
        for each in study.reported_statistics
        if study.uncertain_factors or not each.is_spread or each in problem.statistics
    ]
    others = [s for s in shown if s not in [each.expression for each in problem.objectives]]
    return [*problem.objectives, *(Criterion(each, str(each)) for each in others)]


def comparison(
    study: Study, model: Model, optimum: pd.DataFrame, optimism: Mapping[Statistic, float]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table, and the baseline as a solution. `optimism` is that of the search."""
    today, statistics = baseline_point(study, model), study.reported_statistics
    assert today is not None
    points = np.vstack([points_of(model, optimum, study), today])
    values = _joined([model.symbols(statistics, point[None]) for point in points])
    for statistic in statistics:  # as reported, which may be by a rule of its own
        values[statistic][0] = optimum[str(statistic)].iloc[0]
    draws = values | _draws(study, model, points, values, optimism)
    tail, rows = (1 - study.config.bootstrap.confidence) / 2, []
    is_same = np.allclose(points[0], points[1], rtol=0, atol=_ROUNDING)
    for each in compared(study):
        new, old = evaluate(each.expression, values)
        differences = np.atleast_2d(evaluate(each.expression, draws)) @ [1, -1] * (not is_same)
        lower, upper = np.quantile(differences, [tail, 1 - tail])
        rows.append(
            (each.column, old, new, new - old, min(lower, new - old), max(upper, new - old))
        )
    return pd.DataFrame(rows, columns=COLUMNS), _as_solution(study, values)


def _joined(parts: list[dict[Symbol, Floats]]) -> dict[Symbol, Floats]:
    return {symbol: np.concatenate([part[symbol] for part in parts]) for symbol in parts[0]}


def _draws(
    study: Study,
    model: Model,
    points: Floats,
    values: Mapping[Symbol, Floats],
    optimism: Mapping[Statistic, float],
) -> dict[Symbol, Floats]:
    first, *others = (Criterion(each, str(each)) for each in study.reported_statistics)
    problem, options = Problem(first, (), tuple(others)), study.config.bootstrap
    regions = [
        confidence_regions(
            model,
            points[at : at + 1],
            [problem],
            [{each: float(values[each][at]) for each in problem.statistics}],
            method="auto",
            resamples=options.resamples,
            confidence=options.confidence,
            rng=stream(study.config.seed, f"comparison {at}"),
            optimism=flattered,
        )[0]
        for at, flattered in enumerate((optimism, None))
    ]
    return dict(paired(model, points, *regions).items())


def _as_solution(study: Study, values: Mapping[Symbol, Floats]) -> dict[str, Any]:
    assert study.baseline is not None
    given = dict(zip(study.free_decisions, study.baseline[:, None], strict=True))
    columns = factor_columns(study, given, 1)
    row = {name: columns[name].item(0) for name in study.config.decisions}
    row |= {str(each): float(values[each][1]) for each in study.reported_statistics}
    broken = [
        str(each)
        for each in study.problem.constraints
        if not each.excess(values)[1] <= _ROUNDING * (abs(each.bound) or 1)
    ]
    return row | {"_feasible": not broken, "_broken": broken}


def cautions(study: Study) -> list[str]:
    decisions, given = study.config.decisions, study.config.baseline or {}
    outside = [
        name
        for name, value in given.items()
        if name not in study.categories
        and not decisions[name].bounds[0] <= float(value) <= decisions[name].bounds[1]
    ]
    cause = "so the comparison rests on extrapolation; widen the bounds, or use confirm"
    return [f"the baseline lies outside the bounds of {', '.join(outside)}, {cause}"] * bool(
        outside
    )
