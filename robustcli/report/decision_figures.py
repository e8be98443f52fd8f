"""Figures for choosing: the trade-off, each decision's effect, and the range of outcomes."""

from typing import Any

import numpy as np

from robustcli.arrays import Floats
from robustcli.config.factors import Decision
from robustcli.problem.expressions import evaluate
from robustcli.problem.measures import is_rare
from robustcli.problem.statistics import Statistic
from robustcli.report.drawing import (
    LIMIT,
    MAIN,
    OTHER,
    QUIET,
    Picture,
    by_decades,
    label,
    legend,
    panels,
    picture,
    within_decades,
)
from robustcli.report.findings import Curve, Findings
from robustcli.report.words import criterion_name, statistic_name

_FEW_SCENARIOS = 40
_BEYOND_LIMIT = 1000.0  # the factor to which a chance is drawn below its limit
_LEAST_SPAN = 0.02  # of a decision's range, so that rounding does not look like a trend


def frontier(findings: Findings) -> list[Picture]:
    study, table = findings.study, findings.tables.get("pareto")
    if table is None or study.trade_off is None or table["_feasible"].sum() < 2:
        return []
    table, varied, objective = (
        table[table["_feasible"]],
        study.trade_off.constraint,
        study.problem.objective,
    )

    def risk(rows: Any) -> Floats:
        symbols: dict[Any, Floats] = {s: np.asarray(rows[str(s)]) for s in study.all_statistics}
        decisions = {name: np.asarray(own) for name, own in study.symbols_of(rows).items()}
        return evaluate(varied.expression, symbols | decisions)

    figure, (panel,) = panels(1, 3.6)
    levels = risk(table)
    is_by_decades = varied.chance is not None and by_decades(panel, "x", levels)
    place = within_decades(levels) if is_by_decades else np.asarray
    panel.plot(
        place(levels),
        table["_objective"],
        "o-",
        color=MAIN,
        markersize=4,
        label="best at each limit",
    )
    if (regions := findings.tables.get("bootstrap")) is not None:
        along = regions[regions["_solution"] == "frontier"].set_index(["_statistic", "_threshold"])
        for expression, other, draw in (
            (varied.expression, table["_objective"], panel.hlines),
            (objective.expression, place(levels), panel.vlines),
        ):
            if isinstance(expression, Statistic):
                own = along.loc[str(expression)].loc[table["_threshold"]]
                ends = own[["_lower", "_upper"]].to_numpy().T
                ends = place(ends) if draw == panel.hlines else ends
                draw(other, *ends, color=MAIN, alpha=0.35, linewidth=2.5)
    summary = findings.summaries.get("optimize", {})
    for key, name, colour, mark in (
        ("classic", "ignoring uncertainty", OTHER, "s"),
        ("optimum", "recommended", LIMIT, "*"),
    ):
        if (row := summary.get(key)) and all(
            row.get(str(s)) is not None for s in study.all_statistics
        ):
            panel.plot(
                place(risk(row)),
                row["_objective"],
                mark,
                color=colour,
                markersize=14 if mark == "*" else 8,
                label=name,
            )
    panel.set(xlabel=label(criterion_name(varied), 80), ylabel=label(criterion_name(objective)))
    legend(figure, panel)
    bars = (
        f" The bars are {findings.confidence} confidence ranges; very narrow ones hide behind"
        " their dots."
    )
    pictures = [
        picture(
            "frontier",
            "Each dot is the best decision for one limit." + bars * (regions is not None),
            figure,
        )
    ]

    figure, axes = panels(len(study.free_decisions), 2.6, sharex=True)
    for panel, name in zip(axes, study.in_order(study.free_decisions), strict=True):
        _draw_choices(panel, table["_threshold"], table[name], study.config.decisions[name])
        if is_by_decades:
            by_decades(panel, "x", levels)
        panel.tick_params("x", labelrotation=45 if len(axes) > 9 else 0)
        (panel.set_title if len(axes) > 3 else panel.set_ylabel)(label(name, 24))
    figure.supxlabel(label(f"limit on the {criterion_name(varied)}", 90), fontsize="medium")
    return [*pictures, picture("frontier-decisions", "What to choose at each limit.", figure)]


def _draw_choices(panel: Any, thresholds: Any, chosen: Any, decision: Decision) -> None:
    if decision.categories:
        names, places = np.unique(chosen, return_inverse=True)
        panel.plot(thresholds, places, "o", color=MAIN, markersize=3)
        panel.set_yticks(range(len(names)), [label(name, 14) for name in names])
        panel.set_ylim(-0.5, len(names) - 0.5)
        return
    panel.plot(thresholds, chosen, "o-", color=MAIN, markersize=3)
    if np.ptp(chosen) < (room := _LEAST_SPAN * np.ptp(decision.bounds) / 2):
        panel.set_ylim(chosen.mean() - room, chosen.mean() + room)
    panel.yaxis.get_major_locator().set_params(integer=decision.whole)


def effects(findings: Findings) -> list[Picture]:
    pictures: list[Picture] = []
    for statistic in findings.study.problem.statistics:
        if curves := findings.curves.get(str(statistic)):
            figure, axes = panels(len(curves), 2.8, sharey=True)
            limits = [
                c.bound for c in findings.study.problem.constraints if c.expression == statistic
            ]
            for panel, curve in zip(axes, curves, strict=True):
                _draw_curve(panel, curve, limits, findings)
            if statistic.measure.is_probability and any(map(is_rare, limits)):
                _around_rare_limit(axes[0], np.concatenate([c.values for c in curves]), limits)
            figure.supylabel(
                label(statistic_name(statistic), 36 if len(curves) < 4 else 60), fontsize="medium"
            )
            legend(figure, axes[0])
            moving = f"{curves[0].decision} moves"
            if len(curves) > 1:
                moving = "one decision moves and the others stay as recommended"
            caption = f"The {statistic_name(statistic)} as {moving}."
            if curves[0].run_values is not None and len(curves) > 1:
                caption += " The runs are shown with the other decisions' effects taken out."
            pictures.append(picture(f"effect-{len(pictures) + 1}", caption, figure))
    return pictures


def _around_rare_limit(panel: Any, chances: Floats, limits: list[float]) -> None:
    least = min(min(each, 1 - each) for each in limits) / _BEYOND_LIMIT
    shown = np.append(chances, limits).clip(least, 1 - least)
    if least > 0 and by_decades(panel, "y", shown):
        panel.set_ylim(shown.min(), shown.max())


def _draw_curve(panel: Any, curve: Curve, limits: list[float], findings: Findings) -> None:
    low, high = curve.values - curve.margins, curve.values + curve.margins
    decision, band = findings.study.config.decisions[curve.decision], f"{findings.confidence} band"
    if names := decision.categories:  # nothing lies between them
        panel.vlines(curve.places, low, high, color=MAIN, alpha=0.3, linewidth=7, label=band)
        panel.plot(curve.places, curve.values, "o", color=MAIN)
        panel.set_xticks(range(len(names)), [label(name, 14) for name in names])
        panel.tick_params("x", labelrotation=90 * (sum(map(len, names)) > 20))
        panel.set_xlim(-0.5, len(names) - 0.5)
    else:
        panel.fill_between(curve.places, low, high, color=MAIN, alpha=0.18, linewidth=0, label=band)
        is_listed = decision.values is not None or decision.step is not None
        marker = "o" if is_listed and len(curve.places) < 20 else ""
        panel.plot(curve.places, curve.values, color=MAIN, marker=marker, markersize=4)
    if curve.run_values is None:
        bottom = np.full(len(curve.run_places), 0.02)
        panel.plot(
            curve.run_places,
            bottom,
            "|",
            color=QUIET,
            transform=panel.get_xaxis_transform(),
            label="runs",
        )
    else:
        size = 4 if len(curve.run_places) < 60 else 1.5
        panel.plot(
            curve.run_places,
            curve.run_values,
            "o",
            color=QUIET,
            markersize=size,
            zorder=1,
            label="runs",
        )
    for limit in limits:
        reach = max(np.ptp(np.append(low, high)), 1e-300)
        if low.min() - 2 * reach < limit < high.max() + 2 * reach:
            panel.axhline(limit, color=LIMIT, linestyle="--", linewidth=1, label="limit")
    if findings.optimum:
        place = findings.optimum[curve.decision]
        place = names.index(place) if names else place
        panel.plot(
            place,
            np.interp(place, curve.places, curve.values),
            "*",
            color=LIMIT,
            markersize=11,
            clip_on=False,
            label="recommended",
        )
    panel.set_xlabel(label(curve.decision, 24))


def outcomes(findings: Findings) -> list[Picture]:
    if not findings.spreads:
        return []
    figure, axes = panels(len(findings.spreads))
    for panel, (output, solutions) in zip(axes, findings.spreads.items(), strict=True):
        for (name, (values, weights)), colour, dashes in zip(
            solutions.items(), (MAIN, OTHER), ("-", "--"), strict=False
        ):
            order = np.argsort(values)
            reached = 100 * np.cumsum(weights[order])
            shown = (reached > 0.1) & (reached < 99.9) | (len(values) < _FEW_SCENARIOS)
            step = max(1, int(shown.sum()) // 300)
            x, y = values[order][shown][::step], reached[shown][::step]
            panel.plot(
                np.append(x[:1], x),
                np.append(y[:1] * (step > 1), y),
                dashes,
                color=colour,
                drawstyle="steps-post" if step == 1 else "default",
                label=name,
            )
        panel.set(xlabel=label(output), ylabel="% of cases at or below", ylim=(0, 101))
        panel.grid(alpha=0.25)
    legend(figure, axes[0])
    caption = (
        "Read up from a value to see how often the outcome stays at or below it. A steeper curve"
        " is a more certain outcome."
    )
    return [picture("outcomes", caption, figure)]
