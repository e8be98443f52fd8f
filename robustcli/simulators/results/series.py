"""Finding series: in nested lists and mappings, in a program's text, and in its tables."""

import contextlib
import math
import re
from array import array
from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from robustcli import limits
from robustcli.errors import InputError
from robustcli.simulators.results.numerals import end_of_number, parse_number, whole_number
from robustcli.simulators.results.units import conflicting, unit_after

_MOST_ROWS_ABOVE_HEADER = 100
_LISTS = (list, tuple, deque, array)
_NOT_FINITE = re.compile(r"(?i)[-+]?(nan|inf|infinity)|\*+")


def fields_of(value: Any) -> dict[Any, Any] | None:
    """The parts of a mapping, a named tuple, a DataFrame, a dataclass or a structured array.

    A list of records has a list for each key.
    """
    if isinstance(value, list) and value and all(isinstance(row, Mapping) for row in value):
        return {key: [row.get(key) for row in value] for key in value[0]}
    if hasattr(value, "_asdict"):
        return dict(value._asdict())
    if names := getattr(getattr(value, "dtype", None), "names", None):
        return {name: value[name] for name in names}
    if hasattr(type(value), "__dataclass_fields__"):
        return {name: getattr(value, name) for name in value.__dataclass_fields__}
    if hasattr(value, "columns") and hasattr(value, "iloc"):
        index = {value.index.name: value.index} if value.index.name is not None else {}
        return index | dict(value)
    return dict(value) if isinstance(value, Mapping) else None


def flattened(named: Mapping[Any, Any]) -> list[tuple[str, Any]]:
    """Nested keys join with dots."""
    found: list[tuple[str, Any]] = []
    seen: dict[int, Any] = {}  # objects may refer to each other

    def add(parts: Mapping[Any, Any], prefix: str, above: int) -> None:
        for key, value in parts.items():
            inner = None
            if not isinstance(value, float | int | str):
                with contextlib.suppress(Exception):  # a function may return any object besides
                    inner = fields_of(value)
            if inner is None or above > limits.NESTING or (above and id(value) in seen):
                found.append((f"{prefix}{key}", value))
            else:
                seen[id(value)] = value
                add(inner, f"{prefix}{key}.", above + 1)

    add(named, "", 0)
    return found


def as_series(value: Any) -> Any:
    """A buffer of doubles, or None for anything that is no array or list of numbers."""
    if not isinstance(value, _LISTS) and not getattr(value, "ndim", 0):
        return None
    if isinstance(value, _LISTS):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            return array("d", (math.nan if each is None else each for each in value))
    import numpy as np  # a worker starts twice as fast without it

    with contextlib.suppress(TypeError, ValueError, OverflowError, RuntimeError):
        if (values := np.ma.asarray(value)).dtype.kind in "biufO":
            return np.ma.filled(values.astype(float), np.nan).ravel()
    return None


def matched_series(text: str, patterns: Sequence[str]) -> tuple[dict[str, Any], dict[str, str]]:
    """The series, and their units. Raises InputError if the unit changes within one."""
    found: dict[str, Any] = {}
    words: defaultdict[str, set[str]] = defaultdict(set)
    for pattern in (re.compile(each, re.MULTILINE) for each in patterns):
        own = {name: array("d") for name in pattern.groupindex}
        for match in pattern.finditer(text):
            for name, values in own.items():
                if match[name] is not None:
                    values.append(parse_number(whole := whole_number(match, name)))
                    if values[-1] and math.isfinite(values[-1]):
                        words[name].add(unit_after(text, end_of_number(match, name, whole)))
        found |= own
    for name, seen in words.items():
        if units := conflicting(sorted(seen)):
            raise InputError(f'the series "{name}" has the units "{units[0]}" and "{units[1]}"')
    return found, {name: min(seen) for name, seen in words.items() if len(seen) == 1}


def table_series(path: Path, needed: Collection[str]) -> tuple[dict[str, Any], dict[str, str]]:
    """Each column of numbers, and their units. Raises InputError, also for a `needed` column."""
    from robustcli.store.grids import grids
    from robustcli.store.tables import Table

    best: tuple[list[str], list[str], int, Any] | None = None
    for grid in grids(path):
        if (head := _header(grid.rows())) and (best is None or len(head[0]) > len(best[0])):
            best = *head, grid
            if len(head[0]) > 1:
                break
    if best is None:
        raise InputError(f"{path}: has no row of names with numbers below it")
    header, units, first, grid = best
    rows = [row for row in grid.rows() if row[0] >= first and _is_data(_texts(row[1]), header)]
    if wide := next((row for row in rows if len(_texts(row[1])) > len(header)), None):
        raise InputError(f"{path}: row {wide[0]}: has more cells than there are column names")
    columns = {name: header.index(name) for name in header if name}
    table, found = Table(path, header, rows, columns, grid.delimiter), {}
    for name in columns:
        try:
            if header.count(name) > 1:
                raise InputError(f'{path}: has several columns "{name}"')
            found[name] = table.numbers(name, gaps=True)
        except InputError:
            if name in needed:
                raise
    return found, {name: unit_after(unit, 0) for name, unit in zip(header, units, strict=False)}


def _texts(cells: Sequence[Any]) -> list[str]:
    texts = ["" if cell is None else str(cell).strip() for cell in cells]
    while texts and not texts[-1]:
        texts.pop()
    return texts


def _is_data(texts: list[str], header: list[str]) -> bool:
    return bool(texts) and texts != header and not texts[0].startswith("#")


def _is_number(text: str) -> bool:
    return not math.isnan(parse_number(text.replace(",", "."))) or bool(_NOT_FINITE.fullmatch(text))


def _header(rows: Iterator[tuple[int, Sequence[Any]]]) -> tuple[list[str], list[str], int] | None:
    """The names, any units below them, and the first row of numbers. A title may come before."""
    above: list[list[str]] = []
    for _, (number, cells) in zip(range(_MOST_ROWS_ABOVE_HEADER), rows, strict=False):
        texts = _texts(cells)
        if not texts:
            continue
        if texts[0].startswith("#"):
            texts = [name, *texts[1:]] if (name := texts[0].lstrip("# ")) else texts[1:]
        elif any(map(_is_number, texts)):
            if fitting := [each for each in above if len(each) == len(texts)]:
                has_units = len(fitting) > 1 and _are_units(fitting[-1])
                return fitting[-1 - has_units], fitting[-1] if has_units else [], number
            continue
        above.append(texts)
    return None


def _are_units(texts: list[str]) -> bool:
    return all(text.startswith(("[", "(")) or text in ("", "-") for text in texts)
