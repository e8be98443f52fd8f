"""`pareto`: the optimum for each of a range of thresholds."""

from robustcli.adapters.solutions import keeps_near_runs, read_model, solutions_frame, solver_for
from robustcli.errors import Exit
from robustcli.pipeline.context import Context, Outcome
from robustcli.pipeline.facts import is_refined
from robustcli.store.exports import records


def execute(context: Context) -> Outcome:
    study, model = context.study, read_model(context)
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
    if doubtful := sum(model.is_among_failures(solution.point) for solution in solutions):
        warnings.append(
            f"{doubtful} of the frontier's {len(solutions)} points lie where runs failed"
        )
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
