"""Each stage's summary, as a person reads it."""

import itertools
import math
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeAlias

from robustcli.cli.text_table import cell, text_table
from robustcli.config.study import Study
from robustcli.grammar.formulas import NAME
from robustcli.pipeline.runner import Report

Summary: TypeAlias = dict[str, Any]
_MOST_DECISIONS_ACROSS = 6
_PLAIN_NAME = re.compile(NAME)
_METAMODELS = {"kriging": "Kriging", "rsm": "Response surface", "lssvm": "LSSVM"}


def size(summary: Summary) -> str:
    runs, points, scenarios = (summary[key] for key in ("runs", "points", "scenarios"))
    parts = {
        "points": points,
        "scenarios": scenarios,
        "replications": summary.get("replications", 1),
    }
    shown = [f"{count:,} {name}" for name, count in parts.items() if count > 1]
    crossed = len(shown) > 1 and math.prod(parts.values()) == runs
    return f"{runs:,} runs" + (f" ({' x '.join(shown)})" if crossed else "")


def trial_results(trial: Summary) -> str:
    """All that the simulator gave, so that a user sees what a formula can name."""
    rows = [
        [name if _PLAIN_NAME.fullmatch(name) else f"`{name}`", length]
        for name, length in trial["results"].items()
    ]
    return text_table(["result", "values"], rows)


def _design(study: Study, summary: Summary) -> str:
    known = summary.get("known", 0)
    return f"Design: {size(summary)}" + f", beside {known:,} that are made already" * bool(known)


def _simulate(study: Study, summary: Summary) -> str:
    text = f"Simulations: {summary['runs']:,} runs"
    if study.config.simulator.table is not None:
        text += f" from {study.config.simulator.table}"
    elif "imported" in summary:
        text += f", {summary['imported']:,} results brought in"
    elif summary.get("made", summary["runs"]) < summary["runs"]:
        text += f", {summary['made']:,} of them new"
    counts = {"failed": summary["failed"], "still missing": summary.get("missing")}
    return text + "".join(f", {count:,} {label}" for label, count in counts.items() if count)


def _refine(study: Study, summary: Summary) -> str:
    failed = f", {summary['failed']:,} failed" * bool(summary["failed"])
    made = f"{summary['runs']:,} runs in {summary['steps']:,} steps"
    text = f"Refinements: {made}{failed}; {summary['stopped']}"
    if "imported" in summary:
        text = (
            f"Refinements: {summary['runs']:,} runs{failed}, {summary['imported']:,} brought in now"
        )
    if "spent" in summary:
        text += f"\nBudget: {summary['spent']:,} of {summary['budget']:,} runs spent"
    return text


def _fit(study: Study, summary: Summary) -> str:
    rows = [
        (
            model["model"],
            model["points"],
            model["kernel"] + " + noise" * model["noise"] + _transform(model),
            f"{model['q2']:.6f}",
            _largest_error(model),
        )
        for model in summary["models"]
    ]
    approach = f" (Approach {summary['approach']})" if summary["approach"] else ""
    table = text_table(["model", "points", "kernel", "Q2", "largest error, of the range"], rows)
    name = _METAMODELS[summary.get("metamodel", "kriging")]
    idle = [
        textwrap.fill(
            f"Without effect on {output}: {', '.join(factors)}", 100, subsequent_indent="  "
        )
        for output, factors in summary.get("idle_factors", {}).items()
    ]
    return "\n".join([f"{name}{approach}, validated by leave-one-out", table, *idle])


def _largest_error(model: Summary) -> str:
    share = model.get("largest_error_of_range")  # a stored fit may lack it
    return "-" if share is None else f"{float(format(100 * share, '.2g')):g}%"


def _transform(model: Summary) -> str:
    return "" if model.get("transform", "none") == "none" else f", {model['transform']}"


def _shown(study: Study, row: Summary) -> list[str]:
    """The statistics of a solution; with no uncertainty, a std of 0 is not news."""
    used = {str(statistic) for statistic in study.problem.statistics}
    names = [
        name for name in row if not name.startswith("_") and name not in study.config.decisions
    ]
    return [n for n in names if study.uncertain_factors or n in used or n.startswith("mean(")]


def _optimize(study: Study, summary: Summary) -> str:
    optimum, classic = summary["optimum"], summary["classic"]
    solutions = [optimum, classic] if classic else [optimum]
    labels = {name: name for name in [*study.config.decisions, *_shown(study, optimum)]}
    if summary["objective"] not in labels:
        labels["_objective"] = "objective"
    if summary["constraints"]:
        labels["_feasible"] = "feasible"
    rows = [[label, *(each[name] for each in solutions)] for name, label in labels.items()]
    verb = "minimize" if study.problem.objective.sign > 0 or study.problem.others else "maximize"
    title = f"Optimum: {verb} {summary['objective']}"
    if summary["constraints"]:
        title += " subject to " + ", ".join(each["constraint"] for each in summary["constraints"])
    lines = [title, text_table(["", "robust", "classic"] if classic else ["", "value"], rows)]
    if classic:
        lines.append("  The classic solution takes the environment as fixed at its mean.")
    if not optimum["_feasible"]:
        lines.append("No feasible solution; the least-violating one is shown.")
        lines += [f"  {broken_limit(each)}" for each in summary["constraints"] if not each["holds"]]
    elif "kkt" in summary and summary["constraints"]:
        lines += ["", _first_order(study, summary)]
    if any(_criteria_differ(row) for row in summary.get("price", ())):
        lines += ["", _price(study, summary)]
    if "ball" in summary:
        names = ["_radius", *_decisions_across(study), "_objective", "_cells", "_gamma"]
        rows = [[row[name] for name in names] for row in summary["ball"]]
        lines += ["", "The growing ball", text_table([name.lstrip("_") for name in names], rows)]
    return "\n".join(lines)


def _first_order(study: Study, summary: Summary) -> str:
    rows = [
        [
            each["constraint"],
            0.0 if abs(each["slack"]) < 1e-7 * abs(each["bound"]) else each["slack"],
            _percent(each["probability"]),
            float(f"{each['multiplier']:.4g}") if each["binds"] else None,
        ]
        for each in summary["constraints"]
    ]
    safety = study.config.optimize.safety
    title = "Constraints" + (f", each to hold with probability {safety:g}" if safety else "")
    excuse = "as is usual at a kink, at a step, or after refine"
    verdict = "hold" if summary["kkt"]["holds"] else f"do not hold, {excuse}"
    table = text_table(["", "slack", "P(met)", "multiplier"], rows)
    return f"{title}\n{table}\n  The first-order (KKT) conditions {verdict}."


def _criteria_differ(row: Summary) -> bool:
    pair = (row["_robust_objective"], row["_nominal_objective"])
    return None not in pair and not math.isclose(*pair, rel_tol=1e-5)


def _price(study: Study, summary: Summary) -> str:
    ambiguity = summary.get("ambiguity")
    world = "if the history is exact" if ambiguity else "at the environment's mean"
    labels = {name: name for name in (study.config.decisions if ambiguity else ())}
    labels |= {"_robust_objective": summary["objective"], "_nominal_objective": f"the same {world}"}
    rows = [[label, *(row[name] for row in summary["price"])] for name, label in labels.items()]
    title = "The price of robustness"
    if ambiguity:
        title += (
            f" ({ambiguity['divergence']} within {ambiguity['radius']:.5g}, from"
            f" {ambiguity['observations']:,} observations in {ambiguity['cells']:,} cells)"
        )
    return f"{title}\n{text_table(['', 'robust', 'nominal' if ambiguity else 'classic'], rows)}"


def _attainable(relation: str, expression: str, level: float | None) -> str:
    if level is None:
        return "the other constraints cannot all hold either"
    extreme = "lowest" if relation == "<=" else "highest"
    return f"the {extreme} attainable {expression} is {cell(level)}"


def broken_limit(constraint: Summary) -> str:
    reach = _attainable(constraint["relation"], constraint["expression"], constraint["attainable"])
    return f"{constraint['constraint']} is infeasible: {reach}."


def _decisions_across(study: Study) -> list[str]:
    return list(study.config.decisions)[:_MOST_DECISIONS_ACROSS]


def _pareto(study: Study, summary: Summary) -> str:
    frontier, trade_off = summary["frontier"], study.trade_off
    if trade_off is None:
        names = [*_decisions_across(study), *(each.column for each in study.problem.objectives)]
        names = list(dict.fromkeys(names))
        cells = [[*map(row.get, names), row["_objective"]] for row in frontier]
        title = "Frontier" if frontier[0]["_feasible"] else "No feasible solution; the nearest is"
        return f"{title}\n{text_table([*names, 'distance from the ideal'], cells)}"
    columns = {"_threshold": "T"} | {name: name for name in _decisions_across(study)}
    columns |= {str(statistic): str(statistic) for statistic in trade_off.problem.statistics}
    if study.problem.objective.text not in columns:
        columns["_objective"] = "objective"
    title = f"Frontier: {summary['varied']} {summary['relation']} T"
    if not all(row["_feasible"] for row in frontier):
        columns["_feasible"] = "feasible"
        title += "; " + _attainable(summary["relation"], summary["varied"], summary["attainable"])
    if len(study.config.decisions) > _MOST_DECISIONS_ACROSS:
        title += " (all decisions are in pareto.parquet)"
    rows = [[row[name] for name in columns] for row in frontier]
    return f"{title}\n{text_table(list(columns.values()), rows)}"


def _bootstrap(study: Study, summary: Summary) -> str:
    level = f"{100 * summary['confidence']:g}%"
    by_threshold: dict[float, list[Summary]] = {}
    for row in summary["intervals"]:
        if row["_solution"] == "frontier":
            by_threshold.setdefault(row.get("_point", row["_threshold"]), []).append(row)
    parts = []
    if by_threshold:
        table = _along(_decisions_across(study), by_threshold)
        parts.append(f"Joint {level} confidence regions along the frontier\n{table}")

    own = [row for row in summary["intervals"] if row["_solution"] == "optimum"]
    limited = {str(statistic) for statistic in study.problem.constrained_statistics}
    rows = [
        [row[key] for key in ("_statistic", "_estimate", "_lower", "_upper")]
        + [_percent(row["_violation"]) if row["_statistic"] in limited else "-"]
        for row in own
    ]
    place = ", ".join(f"{name} = {cell(own[0][name])}" for name in study.config.decisions)
    table = text_table(["statistic", "estimate", "lower", "upper", "P(violated)"], rows)
    if any(0.3 < row["_violation"] < 0.7 for row in own):
        table += "\n  Near 50% is usual at a limit that binds; the interval shows by how much."
    place = f", {place}" * (len(study.config.decisions) <= _MOST_DECISIONS_ACROSS)
    parts.append(f"Joint {level} confidence region at the optimum{place}\n{table}")
    if ranges := summary.get("decisions"):
        rows = [list(row.values()) for row in ranges]
        table = text_table(["decision", "estimate", "lower", "upper"], rows)
        parts.append(
            f"Where the true optimum lies, with {level} confidence for each decision\n{table}"
        )
    if likely := [row for row in summary.get("categories", ()) if row["_probability"] >= 0.005]:
        rows = [[r["_decision"], r["_category"], _percent(r["_probability"])] for r in likely]
        table = text_table(["decision", "category", "P(best)"], rows)
        parts.append(f"Which category is truly the best\n{table}")
    if compared := summary.get("comparison"):
        parts.append(f"Against the baseline, with {level} confidence\n{_comparison(compared)}")
    if verdict := summary.get("verdict"):
        lines = (textwrap.wrap(verdict[key], 98) for key in ("_reason", "_advice"))
        parts.append("\n  ".join([f"Verdict: {verdict['_verdict']}", *itertools.chain(*lines)]))
    return "\n\n".join(parts)


def _comparison(rows: list[Summary]) -> str:
    return text_table([key.lstrip("_") for key in rows[0]], [list(row.values()) for row in rows])


def _confirm(study: Study, summary: Summary) -> str:
    keys = ("_function", "_predicted", "_simulated", "_lower", "_upper", "_verdict")
    rows = [[row[key] for key in keys] for row in summary["optimum"]]
    table = text_table(
        ["at the optimum", "predicted", "simulated", "lower", "upper", "verdict"], rows
    )
    for row in (row for row in summary["optimum"] if row["_verdict"] == "unclear"):
        if "_runs_needed" in row:
            table += f"\n  These runs cannot tell whether {row['_function']}: {_to_tell(row)}."
    better, count = summary["better_neighbours"], summary["neighbours"]
    verdict = f"Neighbours that are feasible and significantly better: {len(better)} of {count}"
    if better:
        place = ", ".join(f"{name} = {cell(better[0][name])}" for name in study.config.decisions)
        verdict += f"; the best is {place}, with {cell(better[0]['_simulated'])}"
    level = f"{100 * summary['confidence']:g}%"
    title = f"Confirmation by {summary['runs']:,} fresh runs"
    title += f" at {count + 1} decisions" * bool(count) + f", at {level} confidence"
    text = f"{title}\n{table}" + f"\n  {verdict}." * bool(count)
    if compared := summary.get("comparison"):
        text += f"\n\nAgainst the baseline, on common random numbers\n{_comparison(compared)}"
    return text


def _to_tell(row: Summary) -> str:
    if row["_runs_needed"] is None:
        return "more like them would not either"
    return f"that takes confirm.runs of about {row['_runs_needed']:,.0f}"


def _percent(probability: float) -> str:
    if 0.99 < probability < 1:
        return ">99%"
    return f"{probability:.0%}" if probability >= 0.01 or not probability else "<1%"


def _along(decisions: list[str], by_threshold: dict[float, list[Summary]]) -> str:
    first = next(iter(by_threshold.values()))
    header = [
        "point" if "_point" in first[0] else "T",
        *decisions,
        *(title for row in first for title in (f"{row['_statistic']} from", "to")),
    ]
    rows = [
        [
            threshold,
            *(region[0][name] for name in decisions),
            *(row[end] for row in region for end in ("_lower", "_upper")),
            _percent(max(row["_violation"] for row in region)),
        ]
        for threshold, region in by_threshold.items()
    ]
    return text_table([*header, "P(violated)"], rows)


_RENDERERS: dict[str, Callable[[Study, Summary], str]] = {
    "design": _design,
    "simulate": _simulate,
    "refine": _refine,
    "fit": _fit,
    "optimize": _optimize,
    "pareto": _pareto,
    "bootstrap": _bootstrap,
    "confirm": _confirm,
    "report": lambda study, summary: f"Report: {summary['report']}",
}


def render(study: Study, report: Report) -> str:
    if report.status == "skipped" or report.summary.get("own_file"):
        return ""
    return _RENDERERS[report.stage](study, report.summary)
