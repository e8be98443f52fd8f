"""The data of the page's interactive views. Every figure is worded here, so scripts format none."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from robustcli.problem.problem import Criterion
from robustcli.report.answer import Answer, Row
from robustcli.report.digits import with_interval
from robustcli.report.drawing import spans_decades
from robustcli.report.findings import LEVELS, Findings, WhatIf
from robustcli.report.words import criterion_name, limit_name, number, statistic_name
from robustcli.tuning import RareTuning

_MOST_RUNS, _MOST_CELLS = 2000, 20_000
_MOST_CHARTS = 4


def views(findings: Findings) -> dict[str, Any]:
    """By the key of the section that shows each."""
    found = {
        "trade-off": _frontier(findings),
        "effects": _what_if(findings, findings.what_if) if findings.what_if else None,
        "model": _runs(findings),
    }
    return {key: view for key, view in found.items() if view}


def _numbers(values: Iterable[float | None]) -> list[float | None]:
    return [None if v is None or not math.isfinite(v) else float(f"{v:.12g}") for v in values]


def _frontier(findings: Findings) -> dict[str, Any] | None:
    answer, study = findings.answer, findings.study
    rows = [at for at, row in enumerate(answer.frontier) if row["_feasible"]]
    if len(rows) < 2 or findings.optimum is None:
        return None
    criteria = list(study.problem.objectives)
    criteria[:0] = [study.trade_off.constraint] if study.trade_off else []
    solutions = {at: answer.frontier[at] for at in rows}
    points: list[int | None] = [*rows]
    if study.trade_off and answer.optimum["_feasible"] and _has(answer, criteria, answer.optimum):
        points.append(None)

    def solution(point: int | None) -> Row:
        return answer.optimum if point is None else solutions[point]

    points.sort(key=lambda at: criteria[0].sign * (answer.level(criteria[0], solution(at)) or 0))
    own = None if study.trade_off else min(rows, key=lambda at: solutions[at]["_objective"])
    marks = {
        "ignoring uncertainty": answer.of("optimize", "classic"),
        "today": answer.of("bootstrap", "baseline"),
    }
    shown = list({each.column: each for each in (*criteria, *answer.criteria)}.values())
    return {
        "axes": [_axis(answer, each, points, list(map(solution, points))) for each in criteria],
        "recommended": points.index(own) if own in points else None,
        "marks": [
            {"name": name, "levels": _numbers(answer.level(each, row) for each in criteria)}
            for name, row in marks.items()
            if row and _has(answer, criteria, row)
        ],
        "decisions": list(study.config.decisions),
        "statistics": list(map(criterion_name, shown)),
        "points": [
            {
                "settings": list(answer.settings(solution(at)).values()),
                "estimates": [answer.estimate(each, at) for each in shown],
                "quantiles": [_numbers(own[at]) for own in findings.quantiles.values()],
            }
            for at in points
        ],
        "outputs": list(findings.quantiles),
        "percents": _numbers(100 * LEVELS),
    }


def _has(answer: Answer, criteria: list[Criterion], solution: Row) -> bool:
    return all(answer.level(each, solution) is not None for each in criteria)


def _axis(
    answer: Answer, criterion: Criterion, points: list[int | None], solutions: list[Row]
) -> dict[str, Any]:
    levels = [answer.level(criterion, each) for each in solutions]
    ends = [answer.ends(criterion, at) or (None, None) for at in points]
    values = np.array(levels, dtype=float)
    is_log = criterion.chance is not None and spans_decades(values) and 0 < values.min() < 1e-3
    return {
        "name": criterion_name(criterion),
        "levels": _numbers(levels),
        "lower": _numbers(lower for lower, _ in ends),
        "upper": _numbers(upper for _, upper in ends),
        "log": bool(is_log),
    }


def _what_if(findings: Findings, found: WhatIf) -> dict[str, Any]:
    study, names = findings.study, list(found.levels)
    order = [names.index(name) for name in study.in_order(names)]
    decisions = []
    for at in order:
        decision, values = study.config.decisions[names[at]], found.levels[names[at]]
        labels = decision.categories or [f"{each:,.12g}" for each in values]
        kind = "names" if decision.categories else decision.scale
        own = {"name": names[at], "values": values.tolist(), "labels": labels, "kind": kind}
        decisions.append(own | {"start": found.start[at]})
    statistics = []
    for each, values in found.values.items():
        margins, is_chance = found.margins[each], each.measure.is_probability
        lower, upper = ((values + side * margins).clip(*each.bounds) for side in (-1, 1))
        ends = zip(values.tolist(), lower.tolist(), upper.tolist(), strict=True)
        texts = [with_interval(*own, is_chance=is_chance, grouped=True) for own in ends]
        for at in np.flatnonzero(found.unresolved[each]).tolist():
            texts[at] = _near_an_end(values[at], lower[at], upper[at])
        limits = [c.bound for c in study.problem.constraints if c.expression == each]
        statistics.append(
            {
                "name": statistic_name(each),
                "column": str(each),
                "levels": _numbers(values),
                "lower": _numbers(lower),
                "upper": _numbers(upper),
                "texts": texts,
                "limits": limits,
                "log": is_chance and any(0 < limit < 0.01 for limit in limits),
                "is_drawn": each in study.problem.statistics[:_MOST_CHARTS],
            }
        )
    return {
        "decisions": decisions,
        "places": [" ".join(str(place[at]) for at in order) for place in found.places],
        "is_grid": len(found.places) == math.prod(map(len, found.levels.values())),
        "statistics": statistics,
        "limits": [
            {"name": limit_name(each), "broken": np.flatnonzero(own).tolist()}
            for each, own in found.broken.items()
        ],
    }


def _near_an_end(chance: float, lower: float, upper: float) -> tuple[str, str]:
    least, most = RareTuning.rare, 1 - RareTuning.rare
    if chance < 0.5:
        return f"under {least:g}", with_interval(chance, None, max(upper, least))[1]
    return f"over {most:g}", with_interval(chance, min(lower, most), None)[1]


def _runs(findings: Findings) -> dict[str, Any] | None:
    if (runs := findings.runs) is None or "fit" not in findings.summaries:
        return None
    study, good = findings.study, runs[runs["_status"] == "ok"]
    factors = study.in_order(study.varying_factors)
    most = min(_MOST_RUNS, _MOST_CELLS // (1 + len(factors) + len(study.config.outputs)))
    shown = good[:: 1 + (len(good) - 1) // max(most, 1)]
    later = findings.tables.get("refinements", runs[:0])["_run"]
    return {
        "factors": [_column(name, shown[name]) for name in factors]
        + [_column("run", shown["_run"])],
        "outputs": [_column(name, shown[name]) for name in study.config.outputs],
        "is_later": shown["_run"].isin(later).tolist(),
        "note": f"{len(shown):,} of {len(good):,} are shown." * (len(shown) < len(good)),
    }


def _column(name: str, values: pd.Series) -> dict[str, Any]:
    if pd.api.types.is_numeric_dtype(values):
        levels = _numbers(values.to_numpy(float))
        return {"name": name, "levels": levels, "texts": [number(each, 6) for each in levels]}
    codes, names = pd.factorize(values, sort=True)
    return {"name": name, "levels": codes.tolist(), "texts": list(values), "names": list(names)}
