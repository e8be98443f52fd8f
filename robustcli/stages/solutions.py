"""Between points of a fitted model and rows of a table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robustcli.arrays import Floats
from robustcli.config.study import Study
from robustcli.robust.expressions import evaluate
from robustcli.robust.model import Model
from robustcli.robust.problem import Problem
from robustcli.robust.solver import Solution, Solver
from robustcli.robust.statistics import REDUCTIONS
from robustcli.sampling.streams import stream
from robustcli.stages.context import Context
from robustcli.stages.run_tables import factor_columns, matrix
from robustcli.store.exports import records as records
from robustcli.store.model_file import model_from_frame


def read_model(context: Context) -> Model:
    study, model = context.study, model_from_frame(context.directory.read("model"))
    plain = all(statistic.kind in REDUCTIONS for statistic in study.all_statistics)
    if plain and not study.has_history and study.config.optimize.randomness == "average":
        return model
    from robustcli.stages.space import outlook_of  # scipy.stats is slow to load

    return replace(model, outlook=outlook_of(study))


def solver_for(study: Study, model: Model, problem: Problem, near_runs: bool = False) -> Solver:
    rng = stream(study.config.seed, "solver")
    return Solver(model, problem, rng, study.config.optimize.safety, near_runs)


def keeps_near_runs(context: Context) -> bool:
    """After a search with no environment. An LSSVM sees noise even where no run is random."""
    config, made = context.study.config, context.directory.provenance("simulations")
    is_only_smoothed = config.fit.metamodel == "lssvm" and not (made and made.summary.get("seeded"))
    return bool(config.refine) and not context.study.uncertain_factors and not is_only_smoothed


def decision_columns(study: Study, model: Model, points: Floats) -> dict[str, Any]:
    # A solver stops a hair short of a bound, which would show 0 as 6e-11.
    ends = np.round(points).clip(0, 1) + 0.0
    points = np.where(np.abs(points - ends) < 1e-10, ends, points)
    columns = factor_columns(study, model.decision_values(points), len(points))
    return {name: columns[name] for name in study.config.decisions}


def points_of(model: Model, frame: pd.DataFrame) -> Floats:
    return model.box.to_unit(matrix(frame, list(model.decisions)))


def solutions_frame(
    study: Study, model: Model, solutions: Sequence[Solution], extra: Sequence[Any] = ()
) -> pd.DataFrame:
    """Decisions, statistics (the study's and `extra`), `_objective` and `_feasible`."""
    points = np.reshape(
        [solution.point for solution in solutions], (len(solutions), len(model.box))
    )
    statistics = list(dict.fromkeys([*study.reported_statistics, *extra]))
    # One point at a time, as the solver saw it: a batch rounds differently, perhaps past a bound.
    symbols = [model.symbols(statistics, point[None]) for point in points]
    columns = decision_columns(study, model, points)
    for statistic in statistics:
        columns[str(statistic)] = np.array([each[statistic][0] for each in symbols])
    objective = study.problem.objective.expression
    columns["_objective"] = np.array([evaluate(objective, each)[0] for each in symbols])
    columns["_feasible"] = np.array([solution.feasible for solution in solutions], dtype=bool)
    return pd.DataFrame(columns)
