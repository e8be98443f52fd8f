"""Figures for trusting: what drives the output, the model's misses, the search and the history."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import NullLocator

from robustcli.report.drawing import (
    LIMIT,
    MAIN,
    OTHER,
    QUIET,
    Picture,
    label,
    legend,
    panels,
    picture,
)
from robustcli.report.findings import Findings
from robustcli.report.words import criterion_name, number

_MOST_BARS = 12
_MOST_DOTS = 1000
_MOST_DECISIONS = 4
_SCOPES = {"optimum": "at the recommended decision", "all": "over all decisions"}


def drivers(findings: Findings) -> list[Picture]:
    table, pictures = findings.tables.get("sensitivity"), list[Picture]()
    used = findings.study.problem.outputs
    for output, own in () if table is None else ((n, table[table["_output"] == n]) for n in used):
        scopes = [
            (scope, rows)
            for scope, rows in own.groupby("_scope", sort=False)
            if len(rows) > 1 and rows["_total"].any()
        ]
        if not scopes:
            continue
        bars = min(max(len(rows) for _, rows in scopes), _MOST_BARS)
        figure, axes = panels(len(scopes), 1.1 + 0.27 * bars)
        for panel, (scope, rows) in zip(axes, scopes, strict=True):
            top = rows.nlargest(_MOST_BARS, "_total")[::-1]
            places = np.arange(len(top))
            panel.barh(
                places, 100 * top["_total"], color=MAIN, alpha=0.35, label="together with others"
            )
            panel.barh(
                places, 100 * top[["_first", "_total"]].min(axis=1), color=MAIN, label="by itself"
            )
            panel.set_yticks(places, [label(name, 22) for name in top["_factor"]])
            panel.set(
                xlabel=label(
                    f"% of the variation in {output}, {_SCOPES[scope]}",
                    45 if len(scopes) > 1 else 90,
                ),
                xlim=(0, None),
            )
        legend(figure, axes[0])
        most = f" The {_MOST_BARS} largest are shown." * (bars == _MOST_BARS)
        if any(model["noise"] for model in findings.summaries["fit"]["models"]):
            most += " The simulator's own noise is not counted."
        pictures.append(
            picture(
                f"drivers-{len(pictures) + 1}",
                f"Each factor's share in the variation of {output} (Sobol indices).{most}",
                figure,
            )
        )
    return pictures


def left_out(findings: Findings) -> list[Picture]:
    if (table := findings.tables.get("validation")) is None:
        return []
    models = list(table.groupby("_model", sort=False))
    figure, axes = panels(len(models), 3.0)
    for panel, (name, rows) in zip(axes, models, strict=True):
        rows = rows[:: 1 + len(rows) // _MOST_DOTS]
        ends = [rows["_observed"].min(), rows["_observed"].max()]
        panel.plot(ends, ends, color=QUIET, linewidth=1)
        panel.plot(rows["_observed"], rows["_predicted"], "o", color=MAIN, markersize=3, alpha=0.7)
        panel.set(title=label(name, 30), xlabel="simulated", ylabel="predicted")
    caption = (
        "Each point was hidden from the model in turn, and then predicted. The nearer the line,"
        " the better."
    )
    return [picture("leave-one-out", caption, figure)]


def _steps(findings: Findings, trace: pd.DataFrame) -> pd.DataFrame:
    """The last row is the answer itself."""
    if findings.optimum is None or (runs := findings.runs) is None:
        return trace
    final = findings.optimum | {
        "_runs": len(runs),
        "_gain": findings.verdict.get("_regret", np.nan),
    }
    return pd.concat([trace, pd.DataFrame([final])], ignore_index=True)


def progress(findings: Findings) -> list[Picture]:
    if (trace := findings.tables.get("trace")) is None or trace.empty:
        return []
    study, steps, problem = findings.study, _steps(findings, trace), findings.study.problem
    names = [name for name in study.in_order(study.free_decisions) if name not in study.categories]
    ranges = {name: np.ptp(study.config.decisions[name].bounds) for name in names}
    widths = [(trace[f"high({n})"] - trace[f"low({n})"]) / ranges[n] for n in names]
    share = 100 * np.exp(np.log(widths or [[1]]).mean(axis=0))
    curves = {
        criterion_name(each): steps[each.column if problem.others else "_objective"]
        for each in problem.objectives
    }
    curves |= {name: steps[name] for name in names if len(names) <= _MOST_DECISIONS}
    has_regret = findings.is_settling and (steps["_gain"] > 0).any()
    figure, axes = panels(len(curves) + bool(has_regret or share.min() < 99.9), 2.6)
    for panel, (name, values) in zip(axes, curves.items(), strict=False):
        panel.plot(steps["_runs"], values, "o-", color=MAIN, markersize=3)
        panel.set(xlabel="runs made", ylabel=label(name, 28))
    caption = (
        "The answer that the model would have given, as runs were added. It may move either way"
        " while the model learns, and should level off."
    )
    if has_regret:
        _draw_regret(axes[-1], steps, findings.verdict.get("_tolerance"))
        caption += (
            " The last panel bounds what another decision could gain; dashed is the tolerance."
        )
    elif share.min() < 99.9:
        axes[-1].plot(trace["_runs"], share, color=MAIN)
        axes[-1].set(xlabel="runs made", ylabel="% of each range still searched", ylim=(0, 102))
    return [picture("progress", caption, figure)]


def _draw_regret(panel: Any, steps: pd.DataFrame, tolerance: float | None) -> None:
    gains = steps["_gain"].where(steps["_gain"] < 1e90)
    least = 1e-3 * (tolerance or gains.max())
    panel.plot(steps["_runs"], gains.clip(lower=least), "o-", color=MAIN, markersize=3)
    if tolerance:
        panel.axhline(tolerance, color=LIMIT, linestyle="--", linewidth=1)
    panel.set(xlabel="runs made", ylabel="still to gain, at most", yscale="log")
    panel.yaxis.set(major_formatter=lambda value, _: number(value), minor_locator=NullLocator())


def probabilities(findings: Findings) -> list[Picture]:
    if (table := findings.tables.get("worst_case")) is None:
        return []
    factors, groups = (
        findings.study.uncertain_factors,
        list(table.groupby("_statistic", sort=False)),
    )
    figure, axes = panels(len(groups))
    for panel, (name, cells) in zip(axes, groups, strict=True):
        cells = cells.sort_values(factors[0] if len(factors) == 1 else "_value")
        places = np.arange(len(cells))
        for offset, key, colour, text in (
            (-0.2, "_observed", MAIN, "observed"),
            (0.2, "_worst", OTHER, "worst plausible"),
        ):
            panel.bar(places + offset, 100 * cells[key], 0.4, color=colour, label=text)
        step = 1 + len(cells) * len(groups) // 12
        marks = cells[factors[0] if len(factors) == 1 else "_value"][::step]
        panel.set_xticks(places[::step], [label(number(mark, 4), 14) for mark in marks])
        along = factors[0] if len(factors) == 1 else "the outcome in each group of observations"
        panel.set(
            xlabel=label(along, 50), ylabel="% of cases", title=label(name) * (len(groups) > 1)
        )
    legend(figure, axes[0])
    caption = (
        "A short history may understate the bad cases. The recommendation is built for the worst"
        " frequencies that it leaves plausible."
    )
    return [picture("probabilities", caption, figure)]
