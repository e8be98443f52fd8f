"""Finding a table's header, and the columns that a study asks for."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from robustcli.errors import InputError
from robustcli.store.grids import Grid

_MOST_ROWS_ABOVE_HEADER = 100
_ROWS_TO_COMPARE = 9  # the last of a table, among which a footer is outnumbered
_UNIT = r"\[[^][]*\]|\((?:[^()]|\([^()]*\))*\)"
_WITH_UNIT = re.compile(rf"(.+?) ?(?:{_UNIT}| (?:/|in) [^\s,;|]+)")


@dataclass(frozen=True)
class Header:
    grid: Grid
    row: int
    texts: list[str]
    matches: dict[str, list[int]]

    def has_unit(self, name: str) -> bool:
        return _loose(self.texts[self.matches[name][0]]) != _loose(name)


def text_of(cell: Any) -> str:
    return "" if cell is None else str(cell).replace("\u200b", "").strip()


def _loose(text: str) -> str:
    return " ".join(text.split()).casefold().lstrip("'")  # exports guard a formula so


def match(names: Sequence[str], header: list[str]) -> dict[str, list[int]]:
    """An exact match wins, so that `s` and `S` stay apart. Next, case and spaces are ignored, and
    last a unit after the name."""
    bare = [
        found[1] if (found := _WITH_UNIT.fullmatch(" ".join(text[:200].split()))) else text
        for text in header
    ]
    matches = {}
    for name, texts in itertools.product(names, (header, bare)):
        free = [(at, text) for at, text in enumerate(texts) if header[at] not in names]
        found_at = (
            [at for at, text in enumerate(header) if text == name]
            or [at for at, text in free if text == name]
            or [at for at, text in free if _loose(text) == _loose(name) and text not in names]
        )
        if found_at and name not in matches:
            matches[name] = found_at
    return matches


def positions(place: str, header: list[str], matches: dict[str, list[int]]) -> dict[str, int]:
    claimed = list(itertools.chain.from_iterable(matches.values()))
    for name, found in matches.items():
        if len(found) > 1 or claimed.count(found[0]) > 1:
            candidates = " and ".join(f'{at + 1} ("{header[at]}")' for at in found)
            raise InputError(
                f'{place}: "{name}" matches ambiguously, column {candidates};'
                " give each column its exact name, once"
            )
    return {name: at[0] for name, at in matches.items()}


def find_headers(
    path: Path, grids: Iterable[Grid], required: Sequence[str], optional: Sequence[str]
) -> list[Header]:
    """The first row that has all required names: in each sheet, or in any reading of a text."""
    names = [*required, *optional]
    found: list[Header] = []
    closest: tuple[int, int, list[str]] = (-1, 0, [])
    with_units = None  # it may be a title, so a row with the bare names comes first
    for grid in grids:
        if with_units and grid.delimiter == " ":  # which would take the units for columns
            break
        plain = None
        for number, cells in itertools.islice(grid.rows(), _MOST_ROWS_ABOVE_HEADER):
            texts = _texts(grid, cells)
            header = Header(grid, number, texts, match(names, texts))
            count = sum(name in header.matches for name in required)
            if count == len(required) and any(texts) and _splits_cleanly(grid, texts):
                if not any(map(header.has_unit, required)):
                    plain = header
                    break
                with_units = with_units or header
            closest = max(closest, (count, len(texts) * (grid.delimiter != " "), texts))
        if grid.sheet is not None:
            found += filter(None, [plain or with_units])
            with_units = None
        elif plain:
            return [plain]
    if found := found or list(filter(None, [with_units])):
        return found
    texts = [name for name in closest[2] if name]
    if not texts:
        raise InputError(f"{path}: the table is empty")
    missing = ", ".join(f'"{name}"' for name in required if name not in match(names, texts))
    cause = f"no column {missing}" if missing else "no header row"
    raise InputError(f"{path}: {cause}; found: {', '.join(texts)[:300]}")


def _texts(grid: Grid, cells: Sequence[Any]) -> list[str]:
    """Between spaces, a unit in brackets belongs to the name before it, unless all are units."""
    texts = list(map(text_of, cells))
    if grid.delimiter != " " or not texts or re.fullmatch(_UNIT, texts[0]):
        return texts
    joined = texts[:1]
    for text in texts[1:]:
        joined += [f"{joined.pop()} {text}" if re.fullmatch(_UNIT, text) else text]
    return texts if joined == texts or _splits_cleanly(grid, texts) else joined


def _splits_cleanly(grid: Grid, header: list[str]) -> bool:
    """A title that mentions the names is no header of a space-separated table."""
    if grid.delimiter != " ":
        return True
    filled = [cells for _, cells in grid.rows() if any(cells)]
    [(usual, _)] = Counter(map(len, reversed(filled[-_ROWS_TO_COMPARE:]))).most_common(1)
    return len(header) == (usual if len(filled) >= _ROWS_TO_COMPARE else len(filled[-1]))
