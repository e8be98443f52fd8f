"""The frontier of several objectives, as the stages share it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from robustcli.adapters.solutions import points_of, solutions_frame, solver_for
from robustcli.arrays import Floats
from robustcli.config.study import Study
from robustcli.estimators.model import Model
from robustcli.frontiers.scaling import Scaling
from robustcli.frontiers.search import FrontierSearch
from robustcli.pipeline.context import Context
from robustcli.problem.problem import Problem
from robustcli.sampling.streams import stream
from robustcli.solver.solver import Solution


@dataclass(frozen=True)
class Frontier:
    solutions: list[Solution]  # if none is feasible, the least-violating one
    scaling: Scaling

    @property
    def compromise(self) -> Solution:
        return min(self.solutions, key=lambda each: each.objective)

    def frame(self, study: Study, model: Model, solutions: list[Solution]) -> pd.DataFrame:
        objective = self.scaling.compromise().objective
        return solutions_frame(study, model, solutions, objective=objective)

    @property
    def summary(self) -> list[dict[str, Any]]:
        scaling = self.scaling
        rows = zip(scaling.problem.objectives, scaling.ideal, scaling.scales, strict=True)
        return [
            {
                "objective": each.text,
                "direction": "minimize" if each.sign > 0 else "maximize",
                "ideal": float(each.sign * ideal),
                "range": float(scale),
            }
            for each, ideal, scale in rows
        ]


def frontier_of(context: Context, model: Model) -> Frontier:
    """`optimize` chooses from the very points that `pareto` lists."""
    if "frontier" not in context.shared:
        context.shared["frontier"] = _searched(context.study, model)
    found: Frontier = context.shared["frontier"]
    return found


def _searched(study: Study, model: Model) -> Frontier:
    problem, config = study.problem, study.config
    search = FrontierSearch(model, problem, stream(config.seed, "frontier"), config.optimize.safety)
    solutions, scaling = search.frontier(config.pareto.points)
    if not solutions:
        nearest = solver_for(study, model, Problem(problem.objective, problem.constraints))
        solutions = [nearest.optimum()]
        scaling = search.scaling_at(solutions[0])
    if not np.isfinite(scaling.ideal).all():
        raise study.error(("optimize",), "an objective is undefined wherever the constraints hold")
    return Frontier(solutions, scaling)


def stored_scaling(context: Context) -> Scaling:
    """For the stages after `optimize`."""
    problem, made = context.study.problem, context.directory.provenance("optimum")
    assert made is not None
    rows = made.summary["objectives"]
    ideal = [each.sign * row["ideal"] for each, row in zip(problem.objectives, rows, strict=True)]
    return Scaling(problem, np.array(ideal), np.array([row["range"] for row in rows]))


def as_solved(context: Context) -> Study:
    """The study with one objective: that of which `optimum` is the best."""
    study = context.study
    if not study.problem.others:
        return study
    return replace(study, problem=stored_scaling(context).compromise())


def stored_front(context: Context, model: Model) -> tuple[Floats, Floats]:
    """The points of `pareto.parquet`, and their levels."""
    study, table = context.study, context.directory.read("pareto")
    levels = [each.sign * table[each.column].to_numpy(float) for each in study.problem.objectives]
    return points_of(model, table, study), np.column_stack(levels)
