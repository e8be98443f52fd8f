"""The report's sections below the recommendation, in the order in which a reader needs them."""

from dataclasses import dataclass, field
from typing import Any

from robustcli.report import decision_figures, evidence_figures, objective_figures
from robustcli.report.drawing import Picture
from robustcli.report.findings import Findings
from robustcli.report.words import (
    criterion_name,
    level_of,
    limit_name,
    number,
    percent,
    span,
    statistic_name,
    within,
)

_MOST_DECISIONS_ACROSS = 5
_MOST_FAILURES = 15
_MOST_POINTS = 12
_VERDICTS = {"met": "met", "broken": "broken", "unclear": "cannot tell"}


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]
    text_columns: tuple[int, ...] = (0,)


@dataclass(frozen=True)
class Section:
    key: str
    title: str
    lead: str = ""
    pictures: list[Picture] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


def sections(findings: Findings) -> list[Section]:
    found = [
        _objectives(findings) if findings.study.problem.others else _trade_off(findings),
        Section("effects", "How each decision matters", "", decision_figures.effects(findings)),
        Section("outcomes", "The range of outcomes", "", decision_figures.outcomes(findings)),
        Section(
            "history", "Allowing for a short history", "", evidence_figures.probabilities(findings)
        ),
        Section("drivers", "What drives the variation", "", evidence_figures.drivers(findings)),
        _confirmation(findings),
        _model(findings),
        Section("search", "How the answer settled", "", evidence_figures.progress(findings)),
        _failures(findings),
    ]
    return [section for section in found if section.pictures or section.tables]


def _objectives(findings: Findings) -> Section:
    study, answer, pictures = findings.study, findings.answer, objective_figures.frontier(findings)
    if not pictures:
        return Section("trade-off", "")
    objectives, points = study.problem.objectives, answer.frontier
    names = list(study.config.decisions)
    names = names if len(names) <= _MOST_DECISIONS_ACROSS else []
    own = min(range(len(points)), key=lambda at: points[at]["_objective"])
    shown = {own, len(points) - 1, *range(0, len(points), 1 + len(points) // _MOST_POINTS)}
    rows = [
        [
            *map(answer.settings(points[at]).__getitem__, names),
            *(answer.estimate(each, at)[0] for each in objectives),
            "recommended" * (at == own),
        ]
        for at in sorted(shown)
    ]
    header = [*names, *(_capital(criterion_name(each)) for each in objectives), ""]
    lead = (
        "No decision is best in every objective. Of these"
        f" {len(points)}, the recommended one lies nearest to the best of each, with each objective"
        " counted in shares of its range."
    )
    return Section("trade-off", "If you chose otherwise", lead, pictures, [Table(header, rows, ())])


def _trade_off(findings: Findings) -> Section:
    study, pictures = findings.study, decision_figures.frontier(findings)
    if not pictures or study.trade_off is None:
        return Section("trade-off", "")
    names = (
        list(study.config.decisions)
        if len(study.config.decisions) <= _MOST_DECISIONS_ACROSS
        else []
    )
    rows, optimum, objective = [], findings.optimum, study.problem.objective
    varied, options = study.trade_off.constraint, findings.summaries["pareto"]["frontier"]
    if optimum and varied in study.problem.constraints:
        options = [row for row in options if row["_threshold"] != varied.bound]
        own = optimum | {"_threshold": varied.bound, "_is_own": True}
        options = sorted([*options, own], key=lambda row: row["_threshold"])
    for row in options:
        change = row["_objective"] - optimum["_objective"] if optimum and row["_feasible"] else None
        cells = [*map(findings.answer.settings(row).__getitem__, names)]
        cells.append(findings.answer.like_optimum(objective, row["_objective"]))
        signed = "" if change is None else f"{'+' * (change > 0)}{number(change, 3)}"
        rows.append(
            [
                level_of(varied, row["_threshold"]),
                *(cells if row["_feasible"] else ["out of reach"] + [""] * len(names)),
                "the limit as set" if row.get("_is_own") else signed,
            ]
        )
    header = ["Limit", *names, _capital(criterion_name(objective)), "Against the recommendation"]
    lead = (
        f"A stricter limit on the {criterion_name(study.trade_off.constraint)} is paid for in"
        f" {criterion_name(objective)}."
    )
    return Section(
        "trade-off", "If the limit were different", lead, pictures, [Table(header, rows, ())]
    )


def _capital(text: str) -> str:
    """Unless it starts with a user's own name, which keeps its spelling."""
    return (
        text[0].upper() + text[1:]
        if text.startswith(("average", "spread", "chance", "worst", "highest", "lowest"))
        else text
    )


def _is_surprising(row: dict[str, Any]) -> bool:
    if None in (row["_predicted"], row["_lower"], row["_upper"]):
        return False
    gap = max(row["_lower"] - row["_predicted"], row["_predicted"] - row["_upper"])
    return bool(gap > 1e-3 * abs(row["_predicted"]))


def _checked(row: dict[str, Any]) -> list[str]:
    """An end that the runs are too few to give is None."""
    found, lower, upper = row["_simulated"], row["_lower"], row["_upper"]
    if lower is None or upper is None:
        known = [
            f"at {word} {number(end)}"
            for word, end in (("least", lower), ("most", upper))
            if end is not None
        ]
        margin, ends = 0.0, "".join(known) or "too few runs"
    else:
        margin, ends = max(upper - found, found - lower), span(found, lower, upper)
    verdict = _VERDICTS.get(row["_verdict"], "")
    if needed := row.get("_runs_needed"):
        verdict += f"; that takes about {number(needed)} runs"
    return [within(row["_predicted"], margin), within(found, margin), ends, verdict]


def _confirmation(findings: Findings) -> Section:
    if not (summary := findings.summaries.get("confirm")):
        return Section("confirmation", "")
    study = findings.study
    names = {str(each): limit_name(each) for each in study.problem.constraints}
    names |= {str(each): statistic_name(each) for each in study.reported_statistics}
    rows = [
        [
            _capital(names.get(row["_function"], row["_function"])),
            *_checked(row),
        ]
        for row in summary["optimum"]
        if row["_simulated"] is not None
    ]
    header = ["", "Predicted", "Simulated", f"{percent(summary['confidence'])} range", "Limit"]
    better = len(summary["better_neighbours"])
    lead = (
        f"The simulator was run {summary['runs']:,} more times, at the recommended decision and at"
        f" {summary['neighbours']} near it."
    )
    lead += f" {better or 'None'} of those did clearly better within the limits." * bool(
        summary["neighbours"]
    )
    if summary["failed"]:
        lead += f" {summary['failed']:,} of the runs failed, and these figures leave them out."
    if any(map(_is_surprising, summary["optimum"])):
        lead += (
            " A prediction lies outside its simulated range. A small gap happens by chance now and"
            " then; a large one means that the model is off here."
        )
    return Section(
        "confirmation", "Checked with fresh runs", lead, [], [Table(header, rows, (0, 4))]
    )


def _quality(model: dict[str, Any]) -> str:
    return (
        "very good"
        if model["q2"] >= 0.99
        else "good"
        if model["q2"] >= 0.9
        else "noisy or poor"
        if model["noise"]
        else "poor"
    )


def _model(findings: Findings) -> Section:
    if not (summary := findings.summaries.get("fit")) or (runs := findings.runs) is None:
        return Section("model", "")
    rows = [
        [m["model"], number(m["points"]), percent(min(max(m["q2"], 0), 1 - 1e-9)), _quality(m)]
        for m in summary["models"]
    ]
    lead = f"The figures above come from a statistical model of {len(runs):,} simulator runs."
    table = Table(["Model of", "Points", "Variation predicted", "Verdict"], rows, (0, 3))
    return Section(
        "model", "How good the model is", lead, evidence_figures.left_out(findings), [table]
    )


def _cause(error: str) -> str:
    """With a program's last words, which end its log."""
    first, *log = error.split("\n")
    return first[:300] + (f". It wrote: {log[-1].strip()[:200]}" if "ends:\n" in error else "")


def _failures(findings: Findings) -> Section:
    if (runs := findings.runs) is None or (failed := runs[runs["_status"] != "ok"]).empty:
        return Section("failures", "")
    names = findings.study.in_order(findings.study.varying_factors)[:_MOST_DECISIONS_ACROSS]
    rows = [
        [
            str(row["_run"]),
            *(number(row[name]) for name in names),
            _cause(str(row["_error"])) or row["_status"],
        ]
        for row in failed[:_MOST_FAILURES].to_dict("records")
    ]
    lead = (
        f"{len(failed):,} of {len(runs):,} runs gave no result. The model knows less where they"
        " lie."
    )
    lead += f" The first {_MOST_FAILURES} are listed." * (len(failed) > _MOST_FAILURES)
    return Section(
        "failures",
        "Failed runs",
        lead,
        [],
        [Table(["Run", *names, "Cause"], rows, (len(names) + 1,))],
    )
