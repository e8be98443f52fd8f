"""The opening of the report: what to choose and to expect, how sure that is, and what it costs."""

import math
from dataclasses import dataclass
from typing import Any

from robustcli.problem.expressions import evaluate, statistics_in
from robustcli.problem.problem import Constraint, Criterion
from robustcli.report.digits import with_interval
from robustcli.report.findings import Findings
from robustcli.report.words import (
    criterion_name,
    level_of,
    limit_name,
    listed,
    number,
    percent,
    scale_of,
    span,
    statistic_name,
    within,
)

_MOST_IN_A_SENTENCE = 4
_SURE = 0.9
_WORTH_NAMING = 0.05


@dataclass(frozen=True)
class Recommendation:
    headline: str
    goal: str
    is_sound: bool
    points: list[tuple[str, list[str]]]  # a title, and its sentences
    decisions: list[tuple[str, str, str]]  # if too many for the headline: name, value, range


def _place(findings: Findings, solution: dict[str, Any]) -> str:
    if (count := len(findings.study.config.decisions)) > _MOST_IN_A_SENTENCE:
        return f"the {count} settings below" if solution is findings.optimum else "other settings"
    return listed([f"{name} = {own}" for name, own in findings.answer.settings(solution).items()])


def _ranges(findings: Findings) -> dict[str, str]:
    rows = findings.summaries.get("bootstrap", {}).get("decisions", ())
    found = {row["_decision"]: span(row["_estimate"], row["_lower"], row["_upper"]) for row in rows}
    likely: dict[str, list[str]] = {}
    for row in findings.summaries.get("bootstrap", {}).get("categories", ()):
        if row["_probability"] >= _WORTH_NAMING or row["_decision"] not in likely:
            chance = percent(min(round(row["_probability"], 2), 0.99))
            likely.setdefault(row["_decision"], []).append(f"{row['_category']} ({chance} sure)")
    return found | {name: " or ".join(own) for name, own in likely.items()}


def recommend(findings: Findings) -> Recommendation:
    problem, optimum = findings.study.problem, findings.optimum
    aims = [
        f"the {'lowest' if each.sign > 0 else 'highest'} {criterion_name(each)}"
        for each in problem.objectives
    ]
    goal = f"The goal is {'a balance between ' * bool(problem.others)}{listed(aims)}"
    goal += (
        f", with {listed(list(map(limit_name, problem.constraints)))}."
        if problem.constraints
        else "."
    )
    if optimum is None:
        missed = findings.summaries.get("fit", {}).get("missed")
        headline = (
            "The model is too poor to recommend a decision"
            if missed
            else "There is no recommendation yet"
        )
        return Recommendation(headline, goal, False, [], [])
    place, ranges = _place(findings, optimum), _ranges(findings)
    is_unsettled = findings.verdict.get("_verdict") == "unsettled"
    meets = "seems to meet" if is_unsettled else "meets"
    headline = (
        f"Choose {place}"
        if optimum["_feasible"]
        else f"No decision {meets} the limits; the nearest is {place}"
    )
    points = [
        ("Against what you do today", _gain(findings)),
        ("Against ignoring the uncertainty", _comparison(findings, optimum)),
        ("What to expect", _expectation(findings, optimum)),
        ("How sure this is", _sureness(findings, ranges)),
    ]
    names = list(findings.study.config.decisions)
    settings = findings.answer.settings(optimum)
    decisions = [(name, settings[name], ranges.get(name, "")) for name in names]
    shown = decisions if len(names) > _MOST_IN_A_SENTENCE else []
    return Recommendation(
        headline, goal, optimum["_feasible"], [each for each in points if each[1]], shown
    )


def _intervals(findings: Findings) -> dict[str, dict[str, Any]]:
    rows = findings.summaries.get("bootstrap", {}).get("intervals", ())
    return {row["_statistic"]: row for row in rows if row["_solution"] == "optimum"}


def _margin(findings: Findings, criterion: Criterion) -> float:
    row = _intervals(findings).get(str(criterion.expression))
    return float(row["_upper"] - row["_lower"]) / 2 if row else math.inf


def _limits(findings: Findings) -> list[tuple[Constraint, dict[str, Any]]]:
    found = findings.summaries["optimize"]["constraints"]
    return list(zip(findings.study.problem.constraints, found, strict=True))


def _shown(findings: Findings, criterion: Criterion, value: float | None) -> str:
    if value is None:
        return number(value)
    factor, unit = scale_of(criterion, value)
    return within(factor * value, factor * _margin(findings, criterion)) + unit


def _expectation(findings: Findings, optimum: dict[str, Any]) -> list[str]:
    study, objectives, sentences = findings.study, findings.study.problem.objectives, []
    for each in (each for each in objectives if each.text not in study.config.decisions):
        value = _shown(findings, each, findings.answer.level(each, optimum))
        sentences.append(f"The {criterion_name(each)} is {value}.")
    for constraint, found in _limits(findings):
        value = _shown(findings, constraint, found["value"])
        limit = level_of(constraint, constraint.bound, 7)
        level = f"The {criterion_name(constraint)} is {value}"
        if not found["holds"]:
            sentences.append(f"{level}, which breaks the limit of {limit}.")
            if found["attainable"] is not None:
                best = level_of(constraint, found["attainable"])
                sentences.append(f"The best that can be had is {best}.")
        elif statistics_in(constraint.expression):
            at_limit = number(found["value"]) == number(constraint.bound)
            sentences.append(
                level + (", right at the limit." if at_limit else f", within the limit of {limit}.")
            )
    aimed_at = statistics_in(*(each.expression for each in objectives))
    outputs = {name for each in aimed_at for name in each.outputs}
    usual = [s for s in study.reported_statistics if s.output in outputs]
    shown = [
        s
        for s in usual
        if s not in study.problem.statistics and (study.uncertain_factors or not s.is_spread)
    ]
    return sentences + [
        f"The {statistic_name(s)} is {level_of(s, optimum[str(s)], 4)}." for s in shown
    ]


def _sureness(findings: Findings, ranges: dict[str, str]) -> list[str]:
    study, sentences = findings.study, []
    spans, intervals = {}, _intervals(findings)
    for statistic in study.problem.statistics:
        if row := intervals.get(str(statistic)):
            factor, unit = scale_of(statistic, row["_estimate"])
            ends = (factor * row[key] for key in ("_estimate", "_lower", "_upper"))
            spans[statistic_name(statistic)] = span(*ends) + unit
    if spans:
        parts = [f"the {name} is {text}" for name, text in spans.items()]
        sentences.append(f"With {findings.confidence} confidence, {listed(parts)}.")
    if 0 < len(ranges) <= _MOST_IN_A_SENTENCE:
        sentences.append(f"The truly best {listed([f'{n} is {t}' for n, t in ranges.items()])}.")
    for constraint, found in _limits(findings):
        slight = _margin(findings, constraint) < 1e-4 * abs(constraint.bound)
        if found["holds"] and found.get("probability", 1) < _SURE and not slight:
            sentences.append(
                f"We are only {percent(found['probability'])} sure that the decision truly keeps to"
                f" {limit_name(constraint)}. If that must hold, ask for a safety margin."
            )
    if confirmed := findings.summaries.get("confirm"):
        verdict = (
            "a better decision nearby"
            if confirmed["better_neighbours"]
            else "no better decision nearby"
        )
        if any(row["_verdict"] == "unclear" for row in confirmed["optimum"]):
            verdict += ", and cannot tell whether the limits hold"
        if any(row["_verdict"] == "broken" for row in confirmed["optimum"]):
            verdict = "that a limit is broken"
        sentences.append(f"A check with {confirmed['runs']:,} fresh runs found {verdict}.")
    given = "the simulator" + " and the stated uncertainty" * bool(study.uncertain_factors)
    return sentences + [f"All this takes {given} as right."] * bool(spans)


def _against_history(findings: Findings, summary: dict[str, Any]) -> list[str]:
    (robust, nominal), count = summary["price"], summary["ambiguity"]["observations"]
    price, saving = (
        _change(abs(robust[key] - nominal[key]), nominal[key])
        for key in ("_nominal_objective", "_robust_objective")
    )
    return [
        f"Taking the {count:,} observations as exact would lead to {_place(findings, nominal)}.",
        f"If they are exact, the recommendation is worse than that by {price}.",
        f"If they mislead as far as is plausible, the two differ by {saving}.",
    ]


def _comparison(findings: Findings, optimum: dict[str, Any]) -> list[str]:
    summary, problem = findings.summaries["optimize"], findings.study.problem
    if "ambiguity" in summary and "price" in summary:
        return _against_history(findings, summary)
    if not (classic := summary.get("classic")) or classic["_objective"] is None:
        return []
    opening = "Planning for average conditions would lead to"
    if findings.answer.settings(classic) == findings.answer.settings(optimum):
        return [f"{opening} the same decision, so robustness is free here."]
    sentences = [f"{opening} {_place(findings, classic)}."]
    values: dict[Any, Any] = {each: classic[str(each)] for each in problem.statistics}
    values |= findings.study.symbols_of(classic)
    for constraint in () if classic["_feasible"] else problem.constraints:
        level = float(evaluate(constraint.expression, values))
        if constraint.excess(values) > 0:
            sentences.append(
                f"That breaks a limit: its {criterion_name(constraint)} is"
                f" {level_of(constraint, level)}."
            )
    price = "The recommendation is worse by" if problem.others else "Heeding the limits costs"
    for each in problem.objectives:
        old, new = (findings.answer.level(each, solution) for solution in (classic, optimum))
        if old is not None and new is not None:
            verdict = "The recommendation is better by" if each.sign * (old - new) >= 0 else price
            sentences.append(f"{verdict} {_change(abs(old - new), old)} in {criterion_name(each)}.")
    return sentences


def _gain(findings: Findings) -> list[str]:
    answer, problem = findings.answer, findings.study.problem
    if not (today := answer.of("bootstrap", "baseline")):
        return []
    settings, sentences = answer.baseline_settings(), []
    if len(settings) <= _MOST_IN_A_SENTENCE:
        sentences.append(f"Today you have {listed([f'{n} = {v}' for n, v in settings.items()])}.")
    if broken := [
        limit_name(each) for each in problem.constraints if str(each) in today["_broken"]
    ]:
        sentences.append(f"Today's decision does not keep to {listed(broken)}.")
    for stage, subject in (("bootstrap", "The recommendation"), ("confirm", "In fresh runs it")):
        rows = {row["_statistic"]: row for row in answer.of(stage, "comparison")}
        criteria = answer.criteria[:_MOST_IN_A_SENTENCE] if stage == "bootstrap" else []
        named = {c.column: c for c in (*problem.objectives, *criteria) if c.column in rows}
        if changes := [_difference(findings, each, rows[text]) for text, each in named.items()]:
            level = f"{100 * answer.of(stage, 'confidence'):g}% confidence"
            sentences.append(f"{subject} {listed(changes)}, with {level}.")
    return sentences


def _difference(findings: Findings, criterion: Criterion, row: dict[str, Any]) -> str:
    name, change, ends = (
        criterion_name(criterion),
        row["_difference"],
        (row["_lower"], row["_upper"]),
    )
    if None in (change, *ends) or ends[0] <= 0 <= ends[1]:
        interval = findings.answer.difference(row)[1]
        return f"makes no clear change in the {name}" + f" ({interval})" * (interval != "exact")
    size, interval = with_interval(abs(change), *sorted(map(abs, ends)), grouped=True)
    base = abs(row["_baseline"])
    share = f"{percent(abs(change) / base)}; " if abs(change) < base else ""
    return f"{'lowers' if change < 0 else 'raises'} the {name} by {size} ({share}{interval})"


def _change(size: float, base: float) -> str:
    return number(size, 3) + (f" ({percent(size / abs(base))})" if size < abs(base) else "")
