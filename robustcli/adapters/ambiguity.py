"""What `optimize` says of robustness: its price, the worst-case probabilities, and the ball."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustcli.adapters.solutions import decision_columns, solutions_frame, solver_for
from robustcli.config.study import Study
from robustcli.estimators.model import Model
from robustcli.problem.expressions import evaluate
from robustcli.problem.statistics import Statistic
from robustcli.solver.ball import Step
from robustcli.solver.solver import Solution

_FEWEST_PER_CELL = 5


def _ambiguous(study: Study) -> list[Statistic]:
    return [statistic for statistic in study.problem.statistics if statistic.measure.is_ambiguous]


def price(
    study: Study, model: Model, robust: Solution, classic: Sequence[Solution]
) -> dict[str, pd.DataFrame]:
    """Both solutions by both criteria.

    The nominal one trusts the history's frequencies, or with no such statistic, the environment's
    mean.
    """
    if _ambiguous(study):
        problem, world = study.problem.nominal(), model
        nominal = solver_for(study, world, problem).optimum().point
    elif classic and (certain := study.problem.classic()):
        problem, world, nominal = certain, model.nominal(), classic[0].point
    else:
        return {}
    points = np.array([robust.point, nominal])
    columns = {"_solution": ["robust", "nominal"], **decision_columns(study, model, points)}
    for name, judge, criterion in (("robust", model, study.problem), ("nominal", world, problem)):
        values = judge.symbols(criterion.statistics, points)
        columns[f"_{name}_objective"] = evaluate(criterion.objective.expression, values) * np.ones(
            2
        )
    return {"price": pd.DataFrame(columns)}


def worst_case(study: Study, model: Model, best: Solution) -> dict[str, pd.DataFrame]:
    """For each cell, its observed frequency and its probability in the worst distribution."""
    if not _ambiguous(study) or (quadrature := model.quadrature) is None:
        return {}

    cells, parts = quadrature.cells, []
    centres = cells.averages(quadrature.environment.box.extended(cells.conditions).T)
    for statistic, level in model.statistics(_ambiguous(study), best.point[None]).items():
        surrogate = model.response(statistic.output).surrogate(cells.conditions)
        outputs = surrogate.at(cells.conditions).table(best.point[None])[0]
        harm = statistic.measure.harm(outputs, float(level[0]))
        worst = quadrature.ambiguity.worst_probabilities(harm[None])
        columns = {"_statistic": str(statistic), "_cell": np.arange(len(cells.observed))}
        for name, own in zip(study.uncertain_factors, centres, strict=True):
            names = np.array(study.categories.get(name, ()), dtype=object)
            columns[name] = names[own.round().astype(int)] if len(names) else own
        columns |= {
            "_value": cells.averages(outputs),
            "_observed": cells.observed,
            "_worst": worst[0],
        }
        parts.append(pd.DataFrame(columns))
    return {"worst_case": pd.concat(parts, ignore_index=True)}


def ball_trace(study: Study, steps: Sequence[Step]) -> pd.DataFrame:
    rows = []
    for step in steps:
        solution = solutions_frame(study, step.model, [step.solution])
        for statistic, gamma in step.gammas.items():
            own = {"_statistic": str(statistic), "_cells": step.cells[statistic], "_gamma": gamma}
            rows.append(
                pd.concat(
                    [pd.DataFrame({"_radius": [step.radius]}), solution.assign(**own)], axis=1
                )
            )
    return pd.concat(rows, ignore_index=True)


def summary(study: Study, model: Model) -> dict[str, Any]:
    if not _ambiguous(study) or (quadrature := model.quadrature) is None:
        return {}
    facts = {
        "divergence": quadrature.divergence,
        "radius": quadrature.ambiguity.radius,
        "observations": quadrature.observations,
    }
    return {"ambiguity": facts | {"cells": len(quadrature.cells.observed)}}


def warnings(study: Study, model: Model) -> list[str]:
    quadrature, found = model.quadrature, []
    if study.config.optimize.randomness == "include" and not any(model.scatters):
        found.append(
            "optimize.randomness is include, but the runs show no noise; set design.replications"
        )
    if not _ambiguous(study) or quadrature is None:
        return found
    counts = quadrature.cells.observed * quadrature.observations
    if sparse := int((counts < _FEWEST_PER_CELL - 1e-6).sum()):
        found.append(
            f"{sparse} of {len(counts)} cells have fewer than {_FEWEST_PER_CELL} observations, so"
            " the confidence of the ambiguity set is only approximate"
        )
    for statistic in _ambiguous(study):
        if statistic.level and math.isinf(quadrature.ambiguity.frequency_for(statistic.level)):
            found.append(
                f"{quadrature.observations} observations are too few to vouch for {statistic},"
                " so it is the worst of all cells"
            )
    return found
