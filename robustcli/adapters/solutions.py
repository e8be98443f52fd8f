"""Between points of a fitted model and rows of a table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robustcli.adapters.factors import quadrature_of
from robustcli.arrays import Floats
from robustcli.config.study import Study
from robustcli.errors import InputError
from robustcli.estimators.focus import needs_focus
from robustcli.estimators.model import Model
from robustcli.pipeline.context import Context
from robustcli.pipeline.facts import is_refined
from robustcli.problem.expressions import evaluate
from robustcli.problem.problem import Criterion, Problem
from robustcli.runs.tables import coded, factor_columns, matrix
from robustcli.sampling.streams import stream
from robustcli.simulators.identity import is_random
from robustcli.solver.focused import FocusedSolver
from robustcli.solver.solver import Solution, Solver
from robustcli.store.model_file import model_from_frame
from robustcli.surrogates.linked import LinkedResponse


def read_model(context: Context) -> Model:
    study, directory = context.study, context.directory
    try:
        model = model_from_frame(directory.read("model"))
    except InputError as error:
        advice = f"Upgrade robustcli, or run: {context.command('fit', '--force')}"
        raise InputError(f"{directory.path('model')}: {error}.\n{advice}") from error
    # Some distributions load scipy.stats, which is slow.
    return replace(model, quadrature=quadrature_of(study)) if _needs_quadrature(study) else model


def _needs_quadrature(study: Study) -> bool:
    """It changes no result, only whether a statistic can be had at all."""
    plain = all(statistic.measure.needs == "moments" for statistic in study.all_statistics)
    return not plain or study.has_history or study.config.optimize.randomness == "include"


def solver_for(
    study: Study, model: Model, problem: Problem, near_runs: bool = False
) -> Solver | FocusedSolver:
    rng, safety = stream(study.config.seed, "solver"), study.config.optimize.safety
    near_runs &= not any(isinstance(each, LinkedResponse) for each in model.responses)
    if needs_focus(model, problem) and (not near_runs or problem.has_rare_tail):
        return FocusedSolver(model, problem, rng, safety)
    return Solver(model, problem, rng, safety, near_runs)


def keeps_near_runs(context: Context) -> bool:
    """After `refine` with no environment. An LSSVM sees noise even where no run is random."""
    study = context.study
    if not is_refined(study) or study.uncertain_factors:
        return False
    return study.config.fit.metamodel != "lssvm" or is_random(study, context.directory)


def decision_columns(study: Study, model: Model, points: Floats) -> dict[str, Any]:
    # A solver stops a hair short of a bound, which would show 0 as 6e-11.
    ends = np.round(points).clip(0, 1) + 0.0
    points = np.where(np.abs(points - ends) < 1e-10, ends, points)
    columns = factor_columns(study, model.decision_values(points), len(points))
    return {name: columns[name] for name in study.config.decisions}


def points_of(model: Model, frame: pd.DataFrame, study: Study | None = None) -> Floats:
    """Categories need the `study`."""
    names = list(model.decisions)
    return model.box.to_unit(coded(study, frame, names) if study else matrix(frame, names))


def solutions_frame(
    study: Study,
    model: Model,
    solutions: Sequence[Solution],
    extra: Sequence[Any] = (),
    objective: Criterion | None = None,
) -> pd.DataFrame:
    """Decisions, statistics (the study's and `extra`), `_objective` and `_feasible`.

    Several objectives have a column each, and the `objective` that stands in for them.
    """
    points = np.reshape(
        [solution.point for solution in solutions], (len(solutions), len(model.box))
    )
    statistics = list(dict.fromkeys([*study.reported_statistics, *extra]))
    # One point at a time, as the solver saw it: a batch rounds differently, perhaps past a bound.
    symbols = [(each.model or model).symbols(statistics, each.point[None]) for each in solutions]
    columns = decision_columns(study, model, points)
    for statistic in statistics:
        columns[str(statistic)] = np.array([each[statistic][0] for each in symbols])
    for own in study.problem.objectives if study.problem.others else ():
        columns.setdefault(own.column, np.array([evaluate(own.expression, s)[0] for s in symbols]))
    expression = (objective or study.problem.objective).expression
    columns["_objective"] = np.array([evaluate(expression, each)[0] for each in symbols])
    columns["_feasible"] = np.array([solution.feasible for solution in solutions], dtype=bool)
    return pd.DataFrame(columns)
