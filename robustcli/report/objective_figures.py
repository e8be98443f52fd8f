"""The frontier of several objectives, as a panel for each pair of them."""

import itertools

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
from robustcli.report.words import criterion_name


def frontier(findings: Findings) -> list[Picture]:
    answer, objectives = findings.answer, findings.study.problem.objectives
    if len(rows := answer.frontier) < 2:
        return []
    pairs = list(itertools.combinations(objectives, 2))
    figure, axes = panels(len(pairs), 3.6 if len(pairs) == 1 else 2.6)
    marks = (
        ("ignoring uncertainty", answer.of("optimize", "classic"), OTHER, "s", 7),
        ("today", answer.of("bootstrap", "baseline"), QUIET, "D", 7),
        ("recommended", findings.optimum, LIMIT, "*", 14),
    )
    for panel, pair in zip(axes, pairs, strict=True):
        x, y = ([row[each.column] for row in rows] for each in pair)
        for each, other, draw in zip(pair, (y, x), (panel.hlines, panel.vlines), strict=True):
            ends = [answer.ends(each, at) for at in range(len(rows))]
            if all(ends):
                draw(other, *zip(*ends, strict=True), color=MAIN, alpha=0.3, linewidth=2)
        panel.plot(x, y, "o", color=MAIN, markersize=4, label="frontier")
        for name, row, colour, mark, size in marks:
            if row and None not in (levels := [answer.level(each, row) for each in pair]):
                panel.plot(*levels, mark, color=colour, markersize=size, label=name)
        panel.set(
            xlabel=label(criterion_name(pair[0]), 30), ylabel=label(criterion_name(pair[1]), 30)
        )
    legend(figure, axes[0])
    caption = "Each dot is a decision that no other beats in all objectives."
    bars = f" The bars are {findings.confidence} confidence ranges." * bool(answer.region())
    return [picture("frontier", caption + bars, figure)]
