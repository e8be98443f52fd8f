"""`optimize`: the robust solution, beside the classic one that ignores the uncertainty."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from robustcli.adapters import ambiguity
from robustcli.adapters.decision.frontiers import frontier_of
from robustcli.adapters.solutions import keeps_near_runs, read_model, solutions_frame, solver_for
from robustcli.config.study import Study
from robustcli.errors import Exit
from robustcli.estimators.focus import tails_of
from robustcli.estimators.model import Model
from robustcli.inference.extrapolation import furthest_beyond
from robustcli.pipeline.context import Context, Outcome
from robustcli.problem.expressions import evaluate, statistics_in
from robustcli.problem.measures import is_rare
from robustcli.sampling.streams import stream
from robustcli.solver.ball import grow_ball
from robustcli.solver.focused import FocusedSolver
from robustcli.solver.functions import functions_of
from robustcli.solver.kkt import Optimality
from robustcli.solver.safety import chance_met
from robustcli.solver.solver import Solution, Solver
from robustcli.store.exports import records
from robustcli.tuning import WarningThresholds


def execute(context: Context) -> Outcome:
    study, model = context.study, read_model(context)
    tables: dict[str, pd.DataFrame] = {}
    asked, facts = study, dict[str, Any]()
    frame = partial(solutions_frame, asked)
    if study.problem.others:  # from here on, the one objective is the distance from the ideal
        frontier = frontier_of(context, model)
        study, best = replace(study, problem=frontier.scaling.compromise()), frontier.compromise
        solver, frame = solver_for(study, model, study.problem), partial(frontier.frame, asked)
        facts = {"objectives": frontier.summary}
    elif study.config.optimize.ambiguity.method == "ball":
        solve = partial(solver_for, study, problem=study.problem)
        steps = list(grow_ball(model, study.problem, study.config.optimize.ambiguity.step, solve))
        model, solver, best = steps[-1].model, steps[-1].solver, steps[-1].solution
        tables["ball"] = ambiguity.ball_trace(study, steps)
    else:
        solver = solver_for(study, model, study.problem, keeps_near_runs(context))
        best = solver.optimum()
    if not np.isfinite(best.objective):
        key = "minimize" if study.problem.objective.sign > 0 else "maximize"
        raise study.error(("optimize", key), "is undefined wherever the constraints hold")
    optimum = frame(model, [best])
    at_best = best.model or model
    constraints, optimality = _constraints(study, at_best, solver, best), solver.optimality(best)
    classic = _classic(asked, model, solver)
    tables |= {"optimum": optimum, "classic": frame(model, classic)}
    tables["constraints"] = _first_order(study, at_best, best, constraints, optimality)
    tables |= {} if asked.problem.others else ambiguity.price(study, model, best, classic)
    tables |= ambiguity.worst_case(study, model, best)
    for constraint, binds, multiplier in zip(
        constraints, optimality.binding, optimality.multipliers, strict=True
    ):
        constraint |= {"binds": bool(binds), "multiplier": float(multiplier)}
    summary: dict[str, Any] = {
        "objective": study.problem.objective.text,
        **facts,
        "optimum": records(optimum)[0],
        "classic": next(iter(records(tables["classic"])), None),
        "constraints": constraints,
        "kkt": {"holds": optimality.holds and best.feasible, "residual": optimality.residual},
        **{name: records(tables[name]) for name in ("price", "ball") if name in tables},
        **ambiguity.summary(study, model),
    }
    warnings = _doubts(model, best) + _beyond_the_runs(study, at_best, best, optimality)
    warnings += ambiguity.warnings(study, model)
    return Outcome(tables, summary, warnings, Exit.DONE if best.feasible else Exit.INFEASIBLE)


def _classic(study: Study, model: Model, robust: Solver | FocusedSolver) -> list[Solution]:
    """Chosen with the environment at its mean, then judged like any other decision."""
    problem = study.problem.classic()
    if problem is None or not study.uncertain_factors:
        return []
    solver = Solver(model.nominal(), problem, stream(study.config.seed, "solver"))
    return [robust.judge(solver.optimum().point)]


def _constraints(
    study: Study, model: Model, solver: Solver | FocusedSolver, best: Solution
) -> list[dict[str, Any]]:
    values, rows = model.symbols(study.problem.statistics, best.point[None]), []
    for at, constraint in enumerate(study.problem.constraints):
        level = float(evaluate(constraint.expression, values).item())
        slack, is_finite = constraint.sign * (constraint.bound - level), math.isfinite(level)
        rows.append(
            {
                "constraint": str(constraint),
                "expression": constraint.text,
                "relation": constraint.relation,
                "bound": constraint.bound,
                "value": level if is_finite else None,
                "holds": at not in best.broken,
                "attainable": solver.attainable(at) if at in best.broken else None,
                "slack": slack if is_finite else None,
                "probability": chance_met(model, constraint, best.point, slack)
                if is_finite
                else 0.0,
            }
        )
    return rows


def _first_order(
    study: Study,
    model: Model,
    best: Solution,
    constraints: list[dict[str, Any]],
    optimality: Optimality,
) -> pd.DataFrame:
    """A row for the objective and for each constraint, with gradients in the decisions' units."""
    signs = np.array([criterion.sign for criterion in study.problem.criteria])
    slopes = functions_of(model, study.problem).gradients(best.point)[1]
    gradients = signs[:, None] * slopes / model.box.slope(best.point)
    columns: dict[str, Any] = {"_function": [c.text for c in study.problem.criteria]}
    columns["_relation"] = [
        "minimize" if signs[0] > 0 else "maximize",
        *(c["relation"] for c in constraints),
    ]
    for key in ("value", "bound", "slack", "probability"):
        first = best.objective if key == "value" else None
        columns[f"_{key}"] = np.array([first, *(each[key] for each in constraints)], dtype=float)
    columns["_binds"] = [False, *optimality.binding]
    columns["_multiplier"] = [math.nan, *optimality.multipliers]
    columns |= {
        f"gradient({name})": own
        for name, own in zip(model.decisions, gradients.T, strict=True)
        if name not in study.categories
    }
    return pd.DataFrame(columns | {"_norm": np.linalg.norm(gradients, axis=1)})


def _beyond_the_runs(
    study: Study, model: Model, best: Solution, optimality: Optimality
) -> list[str]:
    """For the rare tails that decide the answer."""
    problem, warnings = study.problem, []
    binding = (c for c, binds in zip(problem.constraints, optimality.binding, strict=True) if binds)
    for statistic in statistics_in(problem.objective.expression, *(c.expression for c in binding)):
        if not tails_of(model, [statistic]) or not study.uncertain_factors:
            continue
        level = float(model.statistics([statistic], best.point[None])[statistic][0])
        if not (statistic.is_far or (statistic.measure.is_probability and is_rare(level))):
            continue
        if (column := furthest_beyond(model.estimator(statistic), best.point)) is not None:
            warnings.append(
                f"the cases that decide {statistic} lie beyond the runs, above all in"
                f" {study.varying_factors[column]}, so it rests on extrapolation; under"
                " design.approach 2, refine makes runs there"
            )
    return warnings


def _doubts(model: Model, best: Solution) -> list[str]:
    low, high = model.explored.min(axis=0), model.explored.max(axis=0)
    outside = np.maximum(low - best.point, best.point - high) > WarningThresholds.extrapolation
    for at in np.flatnonzero(model.box.unordered):
        outside[at] = np.abs(model.explored[:, at] - best.point[at]).min() > 1e-9
    doubts = [
        f"the optimum has {name} outside the range of the runs, where the model extrapolates"
        for name in np.array(model.decisions)[outside]
    ]
    if model.is_among_failures(best.point):
        doubts.append("the optimum lies where runs failed; check it with the simulator")
    return doubts
