"""What `run` prints: the answer, on one screen. The single stages print the rest."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from robustcli.cli.results import broken_limit
from robustcli.cli.text_table import text_table
from robustcli.config.study import Study
from robustcli.pipeline.terminal import WIDTH
from robustcli.problem.problem import Constraint, Criterion
from robustcli.report.answer import Answer, Row
from robustcli.report.digits import figure, signed, with_interval

_LONGEST_NAME = 44
_MOST_ROWS, _FRONTIER_ROWS, _MOST_LINES = 6, 5, 8
_UNBROKEN = "\0"  # holds a name and its value on one line


def screen(study: Study, summaries: Mapping[str, Row]) -> str:
    answer = Answer(study, summaries)
    parts = [
        [*_decision(answer), *_statistics(answer)],
        _verdict(answer),
        _gain(answer) or _against_classic(answer),
        _frontier(answer),
        _confirmation(answer),
        [f"Report: {path}"] if (path := answer.of("report", "report")) else [],
    ]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _wrapped(text: str, indent: str = "", most: int = 3) -> list[str]:
    lines = textwrap.wrap(
        text,
        WIDTH,
        initial_indent=indent,
        subsequent_indent="  ",
        max_lines=most,
        placeholder=" ...",
        break_on_hyphens=False,
    )
    return [line.replace(_UNBROKEN, " ") for line in lines]


def _place(settings: Mapping[str, str]) -> str:
    return ", ".join(f"{n} = {own}".replace(" ", _UNBROKEN) for n, own in settings.items())


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 3]}..."


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """Columns that are empty go, and from the right those that do not fit."""
    if not rows:
        return []
    columns = [list(map(_short, each)) for each in zip(header, *rows, strict=True) if any(each[1:])]
    while True:
        titles, *cells = zip(*columns, strict=True)
        lines = text_table(titles, cells, left=int(not header[0])).splitlines()
        if max(map(len, lines)) <= WIDTH:
            return lines
        columns.pop()


def _decision(answer: Answer) -> list[str]:
    problem, place = answer.study.problem, _place(answer.settings(answer.optimum))
    goals = {
        verb: [each.text for each in problem.objectives if each.sign == sign]
        for verb, sign in (("minimize", 1), ("maximize", -1))
    }
    goal = " and ".join(f"{verb} {', '.join(own)}" for verb, own in goals.items() if own)
    if limits := ", ".join(map(str, problem.constraints)):
        goal += f" subject to {limits}"
    if not answer.optimum["_feasible"]:
        broken = [each for each in answer.of("optimize", "constraints") if not each["holds"]]
        return [
            "No feasible solution; the least-violating one is shown.",
            *(line for each in broken[:2] for line in _wrapped(broken_limit(each), "  ", 2)),
            *_wrapped(f"Nearest: {place}", most=_MOST_LINES),
        ]
    goal = f"the nearest to the ideal point, to {goal}" if problem.others else f"to {goal}"
    return [*_wrapped(f"Optimum: {place}", most=_MOST_LINES), *_wrapped(goal, "  ", 2)]


def _level(answer: Answer, stage: str = "bootstrap") -> str:
    return f"{100 * answer.of(stage, 'confidence', 0):g}%"


def _statistics(answer: Answer) -> list[str]:
    def limits(criterion: Criterion) -> str:
        own = (each for each in answer.study.problem.constraints if each.column == criterion.column)
        return ", ".join(f"{each.relation} {each.bound:.12g}" for each in own)

    rows = [[each.text, *answer.estimate(each), limits(each)] for each in answer.criteria]
    lines = _table(["", "estimate", f"{_level(answer)} interval", "limit"], rows[:_MOST_ROWS])
    more = f"  and {len(rows) - _MOST_ROWS} more, which -v shows"
    return lines + [more] * (len(rows) > _MOST_ROWS)


def _runs(answer: Answer) -> str:
    runs, failed = (
        sum(answer.of(stage, key, 0) for stage in ("simulate", "refine"))
        for key in ("runs", "failed")
    )
    text = f"{answer.of('fit', 'runs', runs):,} runs" + f", of which {failed:,} failed" * bool(
        failed
    )
    if (budget := answer.of("refine", "budget", None)) is not None:
        text += f", with {max(budget - answer.of('refine', 'spent'), 0):,} left in the budget"
    return text


def _verdict(answer: Answer) -> list[str]:
    if not (verdict := answer.of("bootstrap", "verdict")):
        return [f"From {_runs(answer)}. There is no verdict yet; `bootstrap` gives one."]
    words = (line for key in ("_reason", "_advice") for line in _wrapped(verdict[key], "  "))
    return [f"Verdict: {verdict['_verdict']}, from {_runs(answer)}", *words]


def _gain(answer: Answer) -> list[str]:
    if not (today := answer.of("bootstrap", "baseline")):
        return []
    title = f"Against the baseline, {_place(answer.baseline_settings())}"
    if broken := today["_broken"]:
        title = f"Against the baseline, which breaks {', '.join(broken)}"
    criteria = {each.column: each for each in answer.criteria}
    criteria |= {each.column: each for each in answer.study.problem.objectives}
    rows = []
    for row in answer.of("bootstrap", "comparison"):
        if (criterion := criteria.get(row["_statistic"])) is not None:
            difference, interval = answer.difference(row)
            before = answer.like_optimum(criterion, row["_baseline"])
            rows.append([criterion.text, before, signed(difference), interval, _share(row)])
    header = ["", "baseline", "change", f"{_level(answer)} interval", "in percent"]
    return [*_wrapped(title, most=2), *_table(header, rows[:4])]


def _share(row: Row) -> str:
    if not row["_baseline"] or None in (row["_difference"], row["_lower"], row["_upper"]):
        return ""
    scale = 100 / abs(row["_baseline"])
    share, margin = scale * row["_difference"], scale * (row["_upper"] - row["_lower"]) / 2
    text = f"{signed(figure(share, max(margin, 0.03 * abs(share))))}%"
    return text if 1e-4 <= abs(share) < 1e4 else ""


def _against_classic(answer: Answer) -> list[str]:
    if not (classic := answer.of("optimize", "classic")):
        return []
    title = "Against the classic solution, which ignores the uncertainty"
    if (settings := answer.settings(classic)) == answer.settings(answer.optimum):
        return [f"{title}: it is the same."]
    rows = []
    for each in answer.criteria[:4]:
        old, new = (answer.level(each, solution) for solution in (classic, answer.optimum))
        if old is not None and new is not None:
            lower, upper = answer.ends(each) or (0, 0)
            change = figure(new - old, max((upper - lower) / 2, 0.003 * abs(new - old)))
            note = "broken" * (isinstance(each, Constraint) and each.sign * (old - each.bound) > 0)
            rows.append([each.text, answer.like_optimum(each, old), signed(change), note])
    lines = _wrapped(f"{title}: {_place(settings)}", most=2)
    return lines + _table(["", "classic", "change", "its limit"], rows)


def _frontier(answer: Answer) -> list[str]:
    study, frontier = answer.study, answer.frontier
    points = [at for at, row in enumerate(frontier) if row["_feasible"]]
    if len(points) < 1 + bool(study.problem.others):
        return []
    count = min(len(points), _FRONTIER_ROWS)
    shown = [points[round(at * (len(points) - 1) / max(count - 1, 1))] for at in range(count)]
    criteria = list(study.problem.objectives)
    if study.trade_off:
        criteria.insert(0, study.trade_off.constraint)
    else:  # the best in each objective, and then some between
        ends = (_best_in(answer, each, points) for each in criteria)
        shown = sorted(list(dict.fromkeys([*ends, *shown[1:-1], *shown]))[:count])
    names = [n for n in study.in_order(study.free_decisions) if n not in [c.text for c in criteria]]
    rows = [
        [
            *(answer.estimate(each, at)[0] for each in criteria),
            *map(answer.settings(frontier[at]).__getitem__, names),
        ]
        for at in shown
    ]
    title = f"Frontier: {count} of {len(frontier)} points; all are in pareto.parquet"
    return [title, *_table([*(each.text for each in criteria), *names], rows)]


def _best_in(answer: Answer, objective: Criterion, points: list[int]) -> int:
    return min(points, key=lambda at: objective.sign * answer.frontier[at][objective.column])


def _confirmation(answer: Answer) -> list[str]:
    if not (rows := answer.of("confirm", "optimum")):
        return []
    findings = [
        f"{row['_function']} is {_test(row)}" for row in rows if row["_role"] == "constraint"
    ]
    for row in answer.of("confirm", "comparison"):
        if row["_verdict"]:
            difference, interval = answer.difference(row)
            change = f"{row['_statistic']} changes by {signed(difference)} ({interval})"
            findings.append(f"against the baseline, {change}")
    if count := answer.of("confirm", "neighbours"):
        better = len(answer.of("confirm", "better_neighbours"))
        findings.append(f"{better or 'none'} of {count} neighbours did better")
    for row in rows[:1] if not answer.study.problem.others else ():
        value, interval = with_interval(row["_simulated"], row["_lower"], row["_upper"])
        findings.insert(0, f"{row['_function']} is {value} ({interval})")
    title = f"Confirmation by {answer.of('confirm', 'runs'):,} fresh runs"
    return _wrapped(f"{title}, at {_level(answer, 'confirm')}: {'; '.join(findings)}.", most=4)


def _test(row: Mapping[str, Any]) -> str:
    needed = row.get("_runs_needed") if row["_verdict"] == "unclear" else None
    return str(row["_verdict"]) + (
        f" (it takes confirm.runs of about {needed:,.0f})" if needed else ""
    )
