"""What the report reads off the model itself: curves, distributions and Sobol indices."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from robustcli.adapters.decision.what_if import what_if
from robustcli.adapters.factors import quadrature_of
from robustcli.adapters.solutions import points_of, read_model
from robustcli.arrays import Floats
from robustcli.config.study import Study
from robustcli.estimators.model import Model
from robustcli.estimators.rare import RareEstimator
from robustcli.inference.sensitivity import shares
from robustcli.pipeline.context import Context
from robustcli.pipeline.facts import is_settling
from robustcli.problem.measures import is_rare
from robustcli.problem.statistics import Statistic
from robustcli.report.findings import LEVELS, Curve, Findings
from robustcli.sampling.dense import QuadratureRule
from robustcli.sampling.streams import stream

SENSITIVITY = ["_output", "_scope", "_factor", "_first", "_total"]
_MOST_RUNS_SHOWN = 150
_MOST_OUTPUTS = 4  # whose distribution is shown along the frontier


def with_model_data(context: Context, findings: Findings) -> Findings:
    study = context.study
    model = read_model(context)
    model = replace(model, quadrature=model.quadrature or quadrature_of(study))
    best = points_of(model, findings.tables["optimum"], study)[0] if findings.optimum else None
    findings = replace(
        findings, tables=findings.tables | {"sensitivity": _sensitivity(study, model, best)}
    )
    if best is None:
        return findings
    model = replace(model, rules=_dense_rules(findings, model))
    curves = {str(each): _curves(findings, model, best, each) for each in study.problem.statistics}
    return replace(
        findings,
        curves=curves,
        spreads=(spreads := _spreads(findings, model, best)),
        what_if=what_if(findings, model) if study.free_decisions else None,
        quantiles=_quantiles(findings, model, best, list(spreads)[:_MOST_OUTPUTS]),
        is_settling=is_settling(study),
    )


def _quantiles(
    findings: Findings, model: Model, best: Floats, outputs: list[str]
) -> dict[str, dict[int | None, Floats]]:
    def at(output: str, point: Floats) -> Floats:
        values, weights = model.distribution(output, point)
        return np.asarray(np.quantile(values, LEVELS, weights=weights, method="inverted_cdf"))

    if "pareto" not in findings.tables:
        return {}
    frontier = points_of(model, findings.tables["pareto"], findings.study)
    points: dict[int | None, Floats] = {None: best, **dict(enumerate(frontier))}
    return {name: {row: at(name, point) for row, point in points.items()} for name in outputs}


def _sensitivity(study: Study, model: Model, best: Floats | None) -> pd.DataFrame:
    assert model.quadrature is not None
    environment, rows = model.quadrature.environment, []
    scopes = {"optimum": best} if best is not None and len(environment) else {}
    for output in model.outputs:
        for scope, point in (scopes | {"all": None}).items() if study.varying_factors else ():
            names = study.varying_factors if point is None else study.uncertain_factors
            rng = stream(study.config.seed, "sobol")
            surrogate, runs = model.response(output).surrogate(None), len(model.explored)
            groups, indices = shares(surrogate, model.box, environment, point, rng, runs)
            labels = (" and ".join(names[j] for j in group) for group in groups)
            rows += [(output, scope, name, *own) for name, own in zip(labels, indices, strict=True)]
    return pd.DataFrame(rows, columns=SENSITIVITY)


def _seen(findings: Findings, model: Model, statistic: Statistic) -> tuple[Floats, Floats | None]:
    """Where runs were made within the box, and how far above the model they put the statistic."""
    table = findings.tables["validation"]
    own = table[table["_model"] == str(statistic)]
    points = points_of(model, own, findings.study) if len(own) else model.explored
    rows = np.flatnonzero(((points > -1e-9) & (points < 1 + 1e-9)).all(axis=1))
    rows = rows[:: 1 + len(rows) // _MOST_RUNS_SHOWN]
    if own.empty or not len(rows):
        return points[rows], None
    return points[rows], own["_observed"].to_numpy()[rows] - model.statistics(
        [statistic], points[rows]
    )[statistic]


def _dense_rules(findings: Findings, model: Model) -> dict[Statistic, QuadratureRule]:
    """For the chances whose far tails would not show, and so need no costly rules of their own."""
    chances = (each for each in findings.study.problem.statistics if each.measure.is_probability)
    return {
        each: own.dense.rule
        for each in chances
        if isinstance(own := model.estimator(each), RareEstimator)
        and not _is_shown_as_rare(findings, each)
    }


def _is_shown_as_rare(findings: Findings, chance: Statistic) -> bool:
    limits = [c.bound for c in findings.study.problem.constraints if c.expression == chance]
    return any(map(is_rare, [*limits, findings.tables["optimum"][str(chance)].iloc[0]]))


def _curves(findings: Findings, model: Model, best: Floats, statistic: Statistic) -> list[Curve]:
    study, box, curves = findings.study, model.box, []
    score = special.ndtri((1 + study.config.bootstrap.confidence) / 2)
    count = 61 if len(box) < 4 else 21

    if isinstance(model.estimator(statistic), RareEstimator) and model.quadrature:
        # Each point may need a rule of its own, and a small one is enough to draw.
        model, count = replace(model, quadrature=replace(model.quadrature, is_rough=True)), 21
    runs, residuals = _seen(findings, model, statistic)
    for name in study.in_order(list(model.decisions)):
        column = model.decisions.index(name)
        steps = np.append(np.linspace(0, 1, count), best[column])
        if levels := box.axes[column].levels:
            steps = box.axes[column].to_unit(np.array(levels)) if len(levels) < 200 else steps
        points = np.tile(best, (len(steps), 1))
        points[:, column] = steps
        points = np.unique(box.snap(points), axis=0)
        places = box.settle(points)[:, column]
        values, errors = (
            ask([statistic], points)[statistic] for ask in (model.statistics, model.standard_errors)
        )
        moved = (
            None
            if residuals is None
            else np.interp(runs[:, column], points[:, column], values) + residuals
        )
        curves.append(
            Curve(name, places, values, score * errors, box.settle(runs)[:, column], moved)
        )
    return curves


def _spreads(
    findings: Findings, model: Model, best: Floats
) -> dict[str, dict[str, tuple[Floats, Floats]]]:
    study, spreads = findings.study, {}
    solutions = {"recommended": best}
    if len(classic := findings.tables["classic"]):
        solutions["ignoring uncertainty"] = points_of(model, classic, study)[0]
    for output in study.problem.outputs:
        found = {name: model.distribution(output, point) for name, point in solutions.items()}
        if len(found["recommended"][1]) > 1:
            spreads[output] = found
    return spreads
