"""`optimize`: the robust solution, beside the classic one that ignores the uncertainty."""

from typing import Any

import numpy as np

from robustcli.config.study import Study
from robustcli.errors import Exit
from robustcli.robust.model import Model
from robustcli.robust.solver import Solution, Solver
from robustcli.sampling.streams import stream
from robustcli.stages.context import Context, Outcome
from robustcli.stages.solutions import read_model, records, solutions_frame

_EXTRAPOLATION = 0.1  # of a decision's range


def execute(context: Context) -> Outcome:
    study, model = context.study, read_model(context)
    solver = Solver(model, study.problem, stream(study.config.seed, "solver"))
    best = solver.optimum()
    if not np.isfinite(best.objective):
        key = "minimize" if study.problem.objective.sign > 0 else "maximize"
        raise study.error(("optimize", key), "is undefined wherever the constraints hold")
    optimum = solutions_frame(study, model, [best])
    constraints = _constraints(study, solver, best)
    classic = solutions_frame(study, model, _classic(study, model, solver))
    summary = {
        "objective": study.problem.objective.text,
        "optimum": records(optimum)[0],
        "classic": next(iter(records(classic)), None),
        "constraints": constraints,
    }
    exit_code = Exit.DONE if best.feasible else Exit.INFEASIBLE
    return Outcome(
        {"optimum": optimum, "classic": classic}, summary, _doubts(model, best), exit_code
    )


def _classic(study: Study, model: Model, robust: Solver) -> list[Solution]:
    """Chosen with the environment at its mean, then judged like any other decision."""
    problem = study.problem.classic()
    if problem is None or not study.uncertain_factors:
        return []
    solver = Solver(model.nominal(), problem, stream(study.config.seed, "solver"))
    return [robust.judge(solver.optimum().point)]


def _constraints(study: Study, solver: Solver, best: Solution) -> list[dict[str, Any]]:
    return [
        {
            "constraint": str(constraint),
            "expression": constraint.text,
            "relation": constraint.relation,
            "bound": constraint.bound,
            "value": best.levels[at] if np.isfinite(best.levels[at]) else None,
            "holds": at not in best.broken,
            "attainable": solver.attainable(at) if at in best.broken else None,
        }
        for at, constraint in enumerate(study.problem.constraints)
    ]


def _doubts(model: Model, best: Solution) -> list[str]:
    low, high = model.explored.min(axis=0), model.explored.max(axis=0)
    outside = np.maximum(low - best.point, best.point - high) > _EXTRAPOLATION
    doubts = [
        f"the optimum has {name} outside the range of the runs, where the model extrapolates"
        for name in np.array(model.decisions)[outside]
    ]
    if model.is_among_failures(best.point):
        doubts.append("the optimum lies where runs failed; check it with the simulator")
    return doubts
