"""`pareto`: the optimum for each of a range of thresholds, or the frontier of the objectives."""

from collections.abc import Sequence

from robustcli.adapters.decision.frontiers import frontier_of
from robustcli.adapters.solutions import keeps_near_runs, read_model, solutions_frame, solver_for
from robustcli.errors import Exit
from robustcli.estimators.model import Model
from robustcli.pipeline.context import Context, Outcome
from robustcli.pipeline.facts import is_refined
from robustcli.solver.solver import Solution
from robustcli.store.exports import records


def execute(context: Context) -> Outcome:
    study, model = context.study, read_model(context)
    if study.problem.others:
        return _of_objectives(context, model)
    trade_off, wanted = study.trade_off, study.config.pareto.thresholds
    assert trade_off is not None
    solver = solver_for(study, model, trade_off.problem, keeps_near_runs(context))
    thresholds, solutions = zip(*solver.frontier(trade_off.varied, wanted), strict=True)
    frontier = solutions_frame(study, model, solutions, trade_off.problem.statistics)
    frontier.insert(0, "_threshold", thresholds)

    varied, feasible = trade_off.constraint, bool(frontier["_feasible"].any())
    warnings = []
    if isinstance(wanted, int) and len(frontier) == 1 and feasible:
        warnings.append(
            f"the frontier is one point: the best solution is also best in {varied.text}"
        )
    warnings += _among_failures(model, solutions)
    if is_refined(study) and context.directory.provenance("domain"):
        warnings.append("the frontier keeps to the domain that refine reduced for the optimum")
    summary = {
        "varied": varied.text,
        "relation": varied.relation,
        "attainable": solver.attainable(trade_off.varied),
        "frontier": records(frontier),
    }
    return Outcome(
        {"pareto": frontier}, summary, warnings, Exit.DONE if feasible else Exit.INFEASIBLE
    )


def _of_objectives(context: Context, model: Model) -> Outcome:
    found = frontier_of(context, model)
    table, is_feasible = (
        found.frame(context.study, model, found.solutions),
        found.compromise.feasible,
    )
    warnings = _among_failures(model, found.solutions)
    if len(table) == 1 and is_feasible:
        warnings.append("the frontier is one point: one decision is best in all objectives")
    summary = {"objectives": found.summary, "frontier": records(table)}
    code = Exit.DONE if is_feasible else Exit.INFEASIBLE
    return Outcome({"pareto": table}, summary, warnings, code)


def _among_failures(model: Model, solutions: Sequence[Solution]) -> list[str]:
    count = sum(model.is_among_failures(solution.point) for solution in solutions)
    return [f"{count} of the frontier's {len(solutions)} points lie where runs failed"] * bool(
        count
    )
