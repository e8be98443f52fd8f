"""`bootstrap`: how far to trust the statistics at the optimum and along the frontier."""

import math

import numpy as np
import pandas as pd

from robustcli.adapters.decision import baseline
from robustcli.adapters.decision.frontiers import as_solved, stored_front, stored_scaling
from robustcli.adapters.solutions import decision_columns, points_of, read_model
from robustcli.adapters.verdict import verdict_of, verdict_on_frontier
from robustcli.arrays import Floats
from robustcli.config.study import Study
from robustcli.errors import Exit
from robustcli.estimators.model import Model
from robustcli.inference.decision_intervals import resampled
from robustcli.inference.regions import confidence_regions
from robustcli.pipeline.context import Context, Outcome
from robustcli.pipeline.facts import budget_of
from robustcli.problem.problem import Problem
from robustcli.sampling.streams import stream
from robustcli.store.exports import records
from robustcli.tuning import WarningThresholds

_NOTABLE_WIDTH = 1e-3


def execute(context: Context) -> Outcome:
    study, model = context.study, read_model(context)
    options, solved = study.config.bootstrap, as_solved(context)
    solutions, problems = _solutions(context)
    points, rng = points_of(model, solutions, study), stream(study.config.seed, "optima")
    others = resampled(model, solved.problem, points[0], options.method, options.resamples, rng)
    regions = confidence_regions(
        model,
        points,
        problems,
        [
            {statistic: row[str(statistic)] for statistic in problem.statistics}
            for row, problem in zip(solutions.to_dict("records"), problems, strict=True)
        ],
        method=options.method,
        resamples=options.resamples,
        confidence=options.confidence,
        rng=stream(study.config.seed, "bootstrap"),
        optimism=others.optimism if options.method == "auto" else None,
    )
    intervals = [interval for region in regions for interval in region]
    labels = ["_solution", "_threshold", *["_point"] * bool(study.problem.others)]
    columns = [*labels, *study.config.decisions]
    rows = solutions.index.repeat(list(map(len, regions)))
    table = solutions.loc[rows, columns].reset_index(drop=True)
    table["_statistic"] = [str(interval.statistic) for interval in intervals]
    for name in ("estimate", "lower", "upper", "violation"):
        table[f"_{name}"] = [getattr(interval, name) for interval in intervals]

    draws = table.loc[table.index.repeat(options.resamples), [*labels, "_statistic"]]
    draws["_resample"] = np.tile(np.arange(options.resamples), len(table))
    draws["_value"] = np.concatenate([interval.draws for interval in intervals])

    breaches = [
        f"the optimum probably breaks its limit on {each.statistic}, which may be anywhere from"
        f" {each.lower:.6g} to {each.upper:.6g}"
        for each in regions[0]
        if solutions["_feasible"][0]
        and each.violation > WarningThresholds.probably
        and each.upper - each.lower > _NOTABLE_WIDTH * abs(each.estimate)
    ]
    warnings = []
    enough = math.ceil(round(2 * max(map(len, regions)) / (1 - options.confidence), 6))
    if options.resamples < enough:
        warnings.append(f"this confidence needs at least {enough} resamples to reach its tails")
    decisions = _decision_intervals(context, model, solutions[:1], others.optima)
    summary = options.model_dump() | {"intervals": records(table), "decisions": records(decisions)}
    tables = {"bootstrap": table, "bootstrap_draws": draws, "bootstrap_decisions": decisions}
    if study.categories.keys() & study.free_decisions:
        tables["bootstrap_categories"] = _category_chances(study, model, others.optima)
        summary["categories"] = records(tables["bootstrap_categories"])
    if options.method != "auto":  # the papers' resampling leaves out most sources of error
        others = resampled(model, solved.problem, points[0], "auto", options.resamples, rng)
    if study.baseline is not None:
        table, summary["baseline"] = baseline.comparison(
            study, model, solutions[:1], others.optimism
        )
        tables["comparison"], summary["comparison"] = table, records(table)
        warnings += baseline.cautions(study)
    fit = context.directory.provenance("model")
    is_feasible = bool(solutions["_feasible"][0])
    if study.problem.others and is_feasible:
        front = stored_scaling(context), *stored_front(context, model)
        verdict = verdict_on_frontier(study, model, *front, fit.summary if fit else {})
    else:
        verdict = verdict_of(solved, model, others, is_feasible, fit.summary if fit else {})
    tables["verdict"] = pd.DataFrame([verdict])
    summary["verdict"], is_settled = records(tables["verdict"])[0], verdict["_verdict"] == "settled"
    if not is_settled:  # a settled answer keeps its limits to within their leeway
        warnings = breaches + warnings
    if budget_of(study) is not None and not is_settled:
        warnings.append(f"the answer is unsettled. {verdict['_reason']}")
    return Outcome(
        tables,
        summary,
        warnings,
        Exit.POOR_FIT if options.require and not is_settled else Exit.DONE,
    )


def _decision_intervals(
    context: Context, model: Model, optimum: pd.DataFrame, optima: Floats
) -> pd.DataFrame:
    """Each decision's own interval at the study's confidence. It always holds the reported one."""
    study, options = context.study, context.study.config.bootstrap
    tail = (1 - options.confidence) / 2
    ends = [
        np.quantile(optima, tail, axis=0, method="lower"),
        np.quantile(optima, 1 - tail, axis=0, method="higher"),
    ]
    rows = [
        (name, (found := float(optimum[name][0])), min(float(low), found), max(float(high), found))
        for name, (low, high) in decision_columns(study, model, np.array(ends)).items()
        if name not in study.categories
    ]
    return pd.DataFrame(rows, columns=["_decision", "_estimate", "_lower", "_upper"])


def _category_chances(study: Study, model: Model, optima: Floats) -> pd.DataFrame:
    """How often each category is the best among the resamples, the likeliest first."""
    rows = [
        (name, category, float((chosen == category).mean()))
        for name, chosen in decision_columns(study, model, optima).items()
        if name in study.categories and name in study.free_decisions
        for category in sorted(study.categories[name], key=lambda own: -(chosen == own).sum())
    ]
    return pd.DataFrame(rows, columns=["_decision", "_category", "_probability"])


def _solutions(context: Context) -> tuple[pd.DataFrame, list[Problem]]:
    """The optimum and the frontier's points, each with the problem that it solves."""
    study, trade_off = context.study, context.study.trade_off
    optimum = context.directory.read("optimum").assign(_solution="optimum", _threshold=math.nan)
    if study.problem.others:  # `_point` is the row of `pareto`
        frontier = context.directory.read("pareto").assign(
            _solution="frontier", _threshold=math.nan
        )
        optimum["_point"], frontier["_point"] = frontier["_objective"].idxmin(), frontier.index
        every = pd.concat([optimum, frontier], ignore_index=True)
        return every, [study.problem] * len(every)
    if trade_off is None:
        return optimum, [study.problem]
    if trade_off.constraint in study.problem.constraints:
        optimum["_threshold"] = trade_off.constraint.bound
    frontier = context.directory.read("pareto").assign(_solution="frontier")
    problems = [trade_off.problem.with_bound(trade_off.varied, t) for t in frontier["_threshold"]]
    return pd.concat([optimum, frontier], ignore_index=True), [study.problem, *problems]
