"""Rows under the header that are not data: units, totals and footers."""

import re
from collections.abc import Collection, Sequence
from typing import Any

from robustcli.store.grids import Block, Row
from robustcli.store.numbers import is_missing, is_number
from robustcli.store.reading.headers import text_of

_MOST_UNIT_ROWS, _MOST_FOOTER_ROWS, _SAMPLE = 3, 30, 100
_TOTAL = r"(grand |sub-?)?totals?|totale|sum|summe|zwischensumme|somme|gesamt"
_SUMMARY = re.compile(rf"({_TOTAL}|average|mittelwert):?", re.I)
# These also name scenarios and levels, so they count only among labels of another kind.
_STATISTIC = re.compile(
    r"(mean|avg|moyenne|median|min(imum)?|max(imum)?|count|n|sd|std|st(d|andard)?\.? ?dev(iation)?"
    r"|var(iance)?)\.?|.*\w ?:",
    re.I,
)
_SUBTOTAL = re.compile(rf"({_TOTAL})\b.*|.*\b({_TOTAL}):?", re.I)
_WORD = re.compile(r"[^\W\d_]")
_NUMBER_IN_TEXT = re.compile(r"(^|\s)[-+.,]*\d(?!/)")  # not as in m3 or 1/s
_MISTYPED_NUMBER = re.compile(r"[-+.,]*\d(?!/)\S*( \S+)?")


def trimmed(
    rows: Sequence[Row], width: int, wanted: Collection[int]
) -> tuple[Sequence[Row], list[str]]:
    """The rows of data, and a note on each kind of row that was passed over."""
    sample = rows[:_SAMPLE]
    numeric = [at for at in wanted if _holds_numbers([_cell(row, at) for row in sample])]
    words = [at for at in wanted if at not in numeric]
    is_numbered = _is_numbered([_label(row) for row in sample])

    def lacks_numbers(row: Row) -> bool:
        is_known = any(
            _cell(row, at) and sum(_cell(row, at) == _cell(each, at) for each in sample) > 1
            for at in words
        )
        return bool(numeric) and not (is_known or any(is_number(_cell(row, at)) for at in numeric))

    def are_units(row: Row) -> bool:
        texts = [text_of(_cell(row, at)) for at in numeric]
        has_units = any(text == "-" or not is_missing(text) for text in texts)
        has_numbers = any(_NUMBER_IN_TEXT.search(text_of(cell)) for cell in row[1])
        return lacks_numbers(row) and has_units and not has_numbers

    def is_footer(row: Row) -> bool:
        label, filled = _label(row), [cell for cell in row[1] if text_of(cell)]
        if _SUMMARY.fullmatch(label) or (is_numbered and _STATISTIC.fullmatch(label)):
            is_category = any(text_of(_cell(row, at)) == label for at in words)
            return not is_category and sum(_label(each) == label for each in rows) == 1
        is_text = _WORD.search(label) or not any(map(str.isalnum, label))
        is_prose = is_text and not (is_missing(label) or _MISTYPED_NUMBER.fullmatch(label))
        is_full = len(row[1]) == width and any(len(text_of(each).split()) < 2 for each in filled)
        return bool(is_prose) and lacks_numbers(row) and (len(filled) == 1 or not is_full)

    start, end = 0, len(rows)
    while start < min(_MOST_UNIT_ROWS, end - 1) and are_units(rows[start]):
        start += 1
    while end > max(start + 1, len(rows) - _MOST_FOOTER_ROWS) and is_footer(rows[end - 1]):
        end -= 1
    data = rows.between(start, end) if isinstance(rows, Block) else rows[start:end]
    subtotals = _subtotals(data) if is_numbered else set()
    passed = {
        "units": rows[:start],
        "a total": [data[index] for index in sorted(subtotals)],
        "a footer": rows[end:],
    }
    if subtotals:
        data = [row for index, row in enumerate(data) if index not in subtotals]
    return data, [_note(kind, some) for kind, some in passed.items() if some]


def _cell(row: Row, at: int) -> Any:
    return row[1][at] if at < len(row[1]) else None


def _label(row: Row) -> str:
    return next(filter(None, map(text_of, row[1])), "")[:200]


def _holds_numbers(cells: list[Any]) -> bool:
    given = [cell for cell in cells if not is_missing(text_of(cell))]
    return 2 * sum(map(is_number, given)) >= len(given) > 0


def _is_numbered(labels: list[str]) -> bool:
    """By days, runs or values. There a word stands out."""
    others = [each for each in labels if not (_SUBTOTAL.match(each) or _STATISTIC.fullmatch(each))]
    return 2 * sum(bool(re.search(r"\d", label)) for label in others) > len(others)


def _subtotals(rows: Sequence[Row]) -> set[int]:
    if isinstance(rows, Block):  # one look at a million labels
        text = "\n".join(cell for cell in rows.columns[0] if isinstance(cell, str)).lower()
        if not any(stem in text for stem in ("total", "sum", "somme", "gesamt")):
            return set()
    labels = enumerate(map(_label, rows))
    found = {at for at, label in labels if label[-1:] and _SUBTOTAL.fullmatch(label)}
    return found if 2 * len(found) < len(rows) else set()


def _note(kind: str, rows: Sequence[Row]) -> str:
    shown = ", ".join(filter(None, map(text_of, rows[0][1])))[:60]
    return f'passed over {rows_named([row[0] for row in rows])} as {kind} ("{shown}")'


def rows_named(numbers: Sequence[int], most: int = 5) -> str:
    more = f" and {len(numbers) - most:,} more" * (len(numbers) > most)
    return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:most]))}{more}"
