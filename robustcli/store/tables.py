"""The one reader for every table that a user brings: CSV, TSV, xlsx or parquet."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from robustcli.arrays import Floats
from robustcli.errors import InputError
from robustcli.store.grids import Block, Grid, Row, grids
from robustcli.store.numbers import Notation, NumberError, shapes

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS_ABOVE_HEADER = 100
_SUMMARY = re.compile(
    r"((grand )?totals?|totale|sum|summe|somme|gesamt|average|mittelwert):?", re.I
)


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]
    rows: Sequence[Row]
    columns: dict[str, int]  # the position of each name that was asked for and found
    delimiter: str

    def cells(self, position: int) -> list[Any]:
        if isinstance(self.rows, Block):
            return list(self.rows.columns[position])
        return [cells[position] if position < len(cells) else None for _, cells in self.rows]

    def error(self, index: int, name: str, cause: str) -> InputError:
        return InputError(f'{self.path}: row {self.rows[index][0]}, column "{name}": {cause}')

    @cached_property
    def _notation(self) -> Notation:
        columns = map(self.cells, self.columns.values())
        found = (shapes([cell for cell in cells if isinstance(cell, str)]) for cells in columns)
        return Notation.of(set().union(*found), self.delimiter == ";")

    def _at_once(self, cells: list[Any]) -> Floats | None:
        kinds = set(map(type, cells))
        if kinds == {str}:
            return self._notation.plain_numbers(cells)
        return np.array(cells, dtype=float) if kinds <= {int, float} else None

    def numbers(self, name: str, gaps: bool = False) -> Floats:
        """With `gaps`, a cell that is empty or not finite becomes NaN instead of an error."""
        cells = self.cells(self.columns[name])
        if (values := self._at_once(cells)) is not None and np.isfinite(values).all():
            return values
        values = np.empty(len(self.rows))
        for index, cell in enumerate(cells):
            if isinstance(cell, int | float | Decimal) and not isinstance(cell, bool):
                value = float(cell)
            else:
                try:
                    value = math.nan if cell is None else self._notation.number(str(cell))
                except NumberError as error:
                    raise self.error(index, name, str(error)) from error
            if not math.isfinite(value) and not gaps:
                raise self.error(index, name, "needs a number, but is empty or not finite")
            values[index] = value if math.isfinite(value) else math.nan
        return values


def read_table(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """The header is the first row, in any reading of the file, that has all required names."""
    names = [*required, *optional]
    closest: tuple[int, int, list[str]] = (-1, 0, [])
    for grid in grids(path):
        for number, cells in itertools.islice(grid.rows(), _MOST_ROWS_ABOVE_HEADER):
            header = [_text(cell) for cell in cells]
            matches = _match(names, header)
            found = sum(name in matches for name in required)
            if found == len(required) and any(header) and _splits_cleanly(grid, header):
                return _table(path, grid, number, header, matches)
            closest = max(closest, (found, len(header) * (grid.delimiter != " "), header))
    header = [name for name in closest[2] if name]
    if not header:
        raise InputError(f"{path}: the table is empty")
    missing = ", ".join(f'"{name}"' for name in required if name not in _match(names, header))
    cause = f"no column {missing}" if missing else "no header row"
    raise InputError(f"{path}: {cause}; found: {', '.join(header)[:300]}")


def table_of(frame: "pd.DataFrame", required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """A caller's own frame, whose rows go by their index."""
    header, path = list(map(_text, frame.columns)), Path("the frame")
    matches = _match([*required, *optional], header)
    if missing := ", ".join(f'"{name}"' for name in required if name not in matches):
        raise InputError(f"{path}: no column {missing}; found: {', '.join(header)[:300]}")
    rows = [(row[0], row[1:]) for row in frame.itertuples(name=None)]
    return Table(path, header, rows, _positions(str(path), header, matches), "")


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell).replace("\u200b", "").strip()


def _splits_cleanly(grid: Grid, header: list[str]) -> bool:
    """A title that mentions the names is no header of a space-separated table."""
    if grid.delimiter != " ":
        return True
    last = [cells for _, cells in grid.rows() if any(cells)][-1]
    return len(last) == len(header)


def _match(names: Sequence[str], header: list[str]) -> dict[str, list[int]]:
    """An exact match wins, so that `s` and `S` stay apart; else case and spaces are ignored."""

    def loose(text: str) -> str:
        return " ".join(text.split()).casefold().lstrip("'")  # exports guard a formula so

    matches = {}
    for name in names:
        found = [at for at, text in enumerate(header) if text == name] or [
            at for at, text in enumerate(header) if loose(text) == loose(name) and text not in names
        ]
        if found:
            matches[name] = found
    return matches


def _positions(place: str, header: list[str], matches: dict[str, list[int]]) -> dict[str, int]:
    claimed = list(itertools.chain.from_iterable(matches.values()))
    for name, found in matches.items():
        if len(found) > 1 or claimed.count(found[0]) > 1:
            candidates = " and ".join(f'{at + 1} ("{header[at]}")' for at in found)
            raise InputError(
                f'{place}: "{name}" matches ambiguously, column {candidates};'
                " give each column its exact name, once"
            )
    return {name: at[0] for name, at in matches.items()}


def _table(
    path: Path, grid: Grid, header_row: int, header: list[str], matches: dict[str, list[int]]
) -> Table:
    columns = _positions(f"{path}: row {header_row}", header, matches)
    if grid.below and (block := grid.below(header_row)) and _is_all_data(block, header):
        return Table(path, header, block, columns, grid.delimiter)
    rows = []
    for number, cells in grid.rows():
        if number > header_row and 0 < len(cells) <= len(header) and _is_data(cells[0], header):
            rows.append((number, cells))
            continue
        texts = [_text(cell) for cell in cells]
        if number <= header_row or not any(texts) or texts == header:
            continue
        if grid.delimiter and any(texts[len(header) :]):
            raise InputError(
                f"{path}: row {number}: has {len(cells)} cells under {len(header)} column names;"
                " is a comma used both between cells and within numbers?"
            )
        rows.append((number, cells))
    del rows[_summary_start(rows) :]
    if not rows:
        raise InputError(f"{path}: the table has a header and no rows")
    return Table(path, header, rows, columns, grid.delimiter)


def _is_data(first: Any, header: list[str]) -> bool:
    """Most rows show by their first cell that they are neither blank nor the header again."""
    return _text(first) not in ("", header[0])


def _is_all_data(block: Block, header: list[str]) -> bool:
    labels = block.columns[0]
    if len(block.columns) != len(header) or _SUMMARY.fullmatch(_text(labels[-1])):
        return False
    return all(map(_is_data, labels, itertools.repeat(header)))


def _summary_start(rows: list[Row]) -> int:
    """Last rows that are labelled as totals, unless the table uses that label further up."""
    if not rows or not _SUMMARY.fullmatch(_text(rows[-1][1][0])):
        return len(rows)
    labels = [_text(cells[0]) for _, cells in rows]
    end = len(rows)
    while end and _SUMMARY.fullmatch(labels[end - 1]) and labels.count(labels[end - 1]) == 1:
        end -= 1
    return end
