"""A table of runs as other tools write it: with a status, or a row for each time step."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from robustcli.arrays import Flags
from robustcli.errors import InputError
from robustcli.store.reading.headers import text_of
from robustcli.store.reading.margins import rows_named
from robustcli.store.tables import Table

_OF_A_RUN = r"((run|trial|job|case|sim|simulation|solver|experiment) ?)"
_STATUS = re.compile(rf"{_OF_A_RUN}?(status|state|outcome|result)")
_SUCCESS = re.compile(r"(is )?(success(ful)?|succeeded|converged|completed?|finished)")
_DOUBTFUL = re.compile(r"(is )?(ok|valid|fail(ed|ure)?|error|crashed)|(exit|return) ?(code|status)")
_RUN = re.compile(rf"({_OF_A_RUN}|(rep|replication|iteration) ?)(id|number|no|nr)?|id|seed")
_STEP = re.compile(r"(time ?)?steps?|ticks?|epoch")
_TIME = re.compile(r"(sim )?time( \w+)?|t|day|week|month|year|period|iter(ation)?")
_WENT_WRONG = re.compile(
    r"fail(ed|ure)?|errors?|errored|crash(ed)?|time(d )?out|abort(ed)?|abandoned|killed|cancell?ed"
    r"|pruned|diverged|not converged|incomplete|running|pending|waiting|early stopped"
)
_NO, _YES = ("false", "no", "n", "0", "0 0"), ("true", "yes", "y", "1", "1 0")


def _words(cell: Any) -> str:
    return " ".join(re.findall(r"[^\W_]+", text_of(cell).casefold()))


def _others(table: Table, pattern: re.Pattern[str]) -> list[int]:
    """Columns of this kind, unless the study has them as factors or outputs."""
    used = {at for name, at in table.columns.items() if not name.startswith("_")}
    names = enumerate(map(_words, table.header))
    return [at for at, name in names if at not in used and pattern.fullmatch(name)]


def failed_trials(table: Table) -> Flags:
    """The rows that the table itself marks as failed."""
    failed = np.zeros(len(table.rows), bool)
    statuses, successes = _others(table, _STATUS), _others(table, _SUCCESS)
    for at in (*statuses, *successes, *_others(table, _DOUBTFUL)):
        cells, name = table.cells(at), table.header[at]
        values = {cell: _words(cell) for cell in set(map(text_of, cells))}
        is_ours = at == table.columns.get("_status")
        # "Pass" and "fail" judge a design, whose numbers are real and must not be left out.
        judges = not is_ours and any(each.startswith("pass") for each in values.values())
        wrong: set[str] = set()
        if at in successes:
            wrong = {cell for cell, words in values.items() if words in _NO}
        elif at in statuses and not judges:
            wrong = {cell for cell, words in values.items() if _WENT_WRONG.fullmatch(words)}
        marked = np.array([text_of(cell) in wrong for cell in cells])
        failed |= marked
        if wrong and not is_ours:
            rows = rows_named([table.rows[index][0] for index in np.flatnonzero(marked).tolist()])
            table.note(f'column "{name}" marks {rows} as failed ({", ".join(sorted(wrong))})')
        elif not is_ours and len(values) > 1 and _may_mark_failures(set(values.values())):
            table.note(
                f'column "{name}" is passed over; if it marks runs that failed, empty their'
                ' outputs, or add a column "_status" of ok and failed'
            )
    return failed


def _may_mark_failures(values: set[str]) -> bool:
    are_codes = all(each in ("", *_NO, *_YES) or each.isdecimal() for each in values)
    return (are_codes and len(values) < 6) or any(map(_WENT_WRONG.search, values))


def last_steps(table: Table, factors: Sequence[str]) -> Table:
    """Where each run has a row for every time step, only its last."""
    runs, steps = _others(table, _RUN), _others(table, _STEP)
    for step in steps + _others(table, _TIME):
        keys = [at for at in runs if at != step]
        keys += [table.columns[name] for name in factors if name in table.columns]
        if not keys or not (groups := _series(table, keys, step)):
            continue
        name = table.header[step]
        if step in steps or set(runs) - {step}:
            table.note(
                f"its {len(table.rows):,} rows are {len(groups):,} runs, with a row for each"
                f' "{name}"; the last of each is used. If all rows are runs, remove that column'
            )
            return table.only(sorted(groups))
        table.note(
            f'rows with the same factors differ in "{name}", and are taken for replications;'
            ' if they are steps of one run, add a column "run"'
        )
    return table


def _series(table: Table, keys: list[int], step: int) -> list[int]:
    """The last row of each run, if all runs count their steps from the same start."""
    try:
        times = replace(table, columns={"step": step}, notes=[]).numbers("step").tolist()
    except InputError:
        return []
    rows: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for index, key in enumerate(zip(*(map(text_of, table.cells(at)) for at in keys), strict=True)):
        rows[key].append(index)
    first = min(times)
    series = [[times[index] for index in each] for each in rows.values()]
    if any(min(each) != first for each in series) or all(max(each) == first for each in series):
        return []
    lasts = []
    for indices, each in zip(rows.values(), series, strict=True):
        if each.count(first) == 1:
            lasts.append(indices[each.index(max(each))])
        else:  # replications with no number of their own
            if each != sorted(each):  # one after the other
                ends = [later == first for later in [*each[1:], first]]
            else:
                ends = [time == each[-1] for time in each]
            lasts += [index for index, is_end in zip(indices, ends, strict=True) if is_end]
    return lasts
