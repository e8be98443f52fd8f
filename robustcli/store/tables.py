"""The one reader for every table that a user brings: CSV, TSV, xlsx or parquet."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from robustcli.arrays import Floats
from robustcli.errors import InputError, suggestion
from robustcli.store.grids import Block, Grid, Row, grids
from robustcli.store.numbers import (
    AmbiguousNumberError,
    Notation,
    NumberError,
    is_number,
    likely_sentinels,
    shapes,
    without_currency,
)
from robustcli.store.reading.headers import Header, find_headers, match, positions, text_of
from robustcli.store.reading.margins import rows_named, trimmed
from robustcli.store.reading.options import Options, hint
from robustcli.store.reading.workbooks import Uncalculated

if TYPE_CHECKING:
    import pandas as pd

_DEFAULTS = Options()


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]
    rows: Sequence[Row]
    columns: dict[str, int]  # the position of each name that was asked for and found
    delimiter: str
    options: Options = _DEFAULTS
    notes: list[str] = field(default_factory=list)  # of what was passed over, as it is read

    def cells(self, position: int) -> list[Any]:
        if isinstance(self.rows, Block):
            return list(self.rows.columns[position])
        return [cells[position] if position < len(cells) else None for _, cells in self.rows]

    def error(self, index: int, name: str, cause: str) -> InputError:
        return InputError(f'{self.path}: row {self.rows[index][0]}, column "{name}": {cause}')

    def note(self, text: str) -> None:
        if (note := f"{self.path}: {text}") not in self.notes:
            self.notes.append(note)

    def only(self, indices: Iterable[int]) -> "Table":
        """Some of its rows. The notes are shared, and the others still show the notation."""
        part = replace(self, rows=[self.rows[index] for index in indices])
        vars(part)["_notation"] = self._notation
        return part

    @cached_property
    def _notation(self) -> Notation:
        if self.options.decimal:
            return Notation.given(self.options.decimal)
        columns = map(self.cells, self.columns.values())
        found = (shapes([cell for cell in cells if isinstance(cell, str)]) for cells in columns)
        amounts = dict(map(without_currency, set().union(*found)))
        # Money seldom has three decimals, so there too 1.234 may be a thousand.
        return Notation.of(amounts, self.delimiter == ";" or any(amounts.values()))

    def _at_once(self, cells: list[Any]) -> Floats | None:
        kinds = set(map(type, cells))
        if kinds == {str}:
            return self._notation.plain_numbers(cells)
        return np.array(cells, dtype=float) if kinds <= {int, float} else None

    def _one_by_one(self, name: str, cells: list[Any]) -> Floats:
        values, currency = np.empty(len(cells)), ""
        for index, cell in enumerate(cells):
            if isinstance(cell, int | float | Decimal) and not isinstance(cell, bool):
                values[index] = float(cell)
                continue
            if isinstance(cell, Uncalculated):
                cause = "its formula was never calculated; open the file in a spreadsheet,"
                raise self.error(index, name, f"{cause} recalculate it and save it")
            amount, sign = without_currency(text := "" if cell is None else str(cell))
            if sign and not is_number(amount):
                amount, sign = text, ""
            if sign and sign != (currency := currency or sign):
                raise self.error(index, name, f"is in {sign}, and the rows above in {currency}")
            try:
                values[index] = self._notation.number(amount)
            except AmbiguousNumberError as error:
                advice = hint(self.path, "decimal", '","')
                raise self.error(index, name, f'{error}, or {advice} or with "."') from error
            except NumberError as error:
                advice = hint(self.path, "missing", f'["{text.strip()[:60]}"]')
                cause = f"{error}; if it stands for no value, {advice}"
                raise self.error(index, name, str(error) if is_number(text) else cause) from error
        if currency:
            self.note(f'passed over the sign {currency} in column "{name}"')
        return values

    def numbers(self, name: str, gaps: bool = False, sentinels: bool = True) -> Floats:
        """With `gaps`, a cell that is empty, not finite or `missing` is NaN instead of an error.

        A number that may stand for a gap gets a note there, or without `sentinels` an error.
        """
        cells, missing = self.cells(self.columns[name]), self.options.missing or ()
        if words := {each.strip().casefold() for each in missing if isinstance(each, str)}:
            cells = [None if text_of(cell).casefold() in words else cell for cell in cells]
        if (values := self._at_once(cells)) is None:
            values = self._one_by_one(name, cells)
        codes = [each for each in missing if not isinstance(each, str)]
        is_gap = ~np.isfinite(values) | np.isin(values, codes)
        if is_gap.any() and not gaps:
            cause = "needs a number, but is empty or not finite"
            raise self.error(int(np.argmax(is_gap)), name, cause)
        values[is_gap] = math.nan
        if gaps and self.options.missing is None and not name.startswith("_"):
            self._doubt_sentinels(name, values, sentinels)
        return values

    def _doubt_sentinels(self, name: str, values: Floats, allowed: bool) -> None:
        if not len(found := np.flatnonzero(likely_sentinels(values))):
            return
        codes = ", ".join(
            repr(each).removesuffix(".0") for each in sorted({*values[found].tolist()})[:5]
        )
        advice = hint(self.path, "missing", f"[{codes}]")
        cause = (
            f"{codes} lies far from the other values; if it stands for no value, {advice},"
            " and if it is real, with missing: []"
        )
        if not allowed:
            raise self.error(int(found[0]), name, cause)
        rows = rows_named([self.rows[index][0] for index in found.tolist()])
        self.note(f'{rows}, column "{name}": {cause}')


def read_table(
    path: Path, required: Sequence[str], optional: Sequence[str] = (), options: Options = _DEFAULTS
) -> Table:
    """The header is the first row, in any reading of the file, that has all required names."""
    chosen = grids(path) if options.sheet is None else _sheet_named(path, options.sheet)
    headers = find_headers(path, chosen, required, optional)
    if len(headers) == 1:
        header, table = headers[0], _table(path, headers[0], options)
    else:
        header, table = _one_of_several(path, headers, options)
    if header.grid.is_hidden and options.sheet is None:
        table.note(f'read the hidden sheet "{header.grid.sheet}", as no other has the table')
    return table


def table_of(frame: "pd.DataFrame", required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """A caller's own frame, whose rows go by their index."""
    header, path = list(map(text_of, frame.columns)), Path("the frame")
    matches = match([*required, *optional], header)
    if missing := ", ".join(f'"{name}"' for name in required if name not in matches):
        raise InputError(f"{path}: no column {missing}; found: {', '.join(header)[:300]}")
    rows = [(row[0], row[1:]) for row in frame.itertuples(name=None)]
    return Table(path, header, rows, positions(str(path), header, matches), "")


def _sheet_named(path: Path, name: str) -> list[Grid]:
    sheets = list(itertools.takewhile(lambda grid: grid.sheet is not None, grids(path)))
    if not sheets:
        raise InputError(f"{path}: `sheet` is for xlsx files, and this is none")
    names = [str(grid.sheet) for grid in sheets]
    for each, grid in zip(names, sheets, strict=True):
        if each.strip().casefold() == name.strip().casefold():
            return [grid]
    raise InputError(f'{path}: no sheet "{name}"{suggestion(name, names)}')


def _one_of_several(path: Path, headers: list[Header], options: Options) -> tuple[Header, Table]:
    """Of the sheets with these columns, the visible one that has most. Two must agree."""
    filled = [each for each in headers if _rows_below(each)] or headers[:1]

    def rank(header: Header) -> tuple[bool, int]:
        return not header.grid.is_hidden, len(header.matches)

    def content(header: Header) -> dict[str, list[Any]]:
        table = Table(path, header.texts, _rows_below(header), {}, "")
        return {name: table.cells(at[0]) for name, at in header.matches.items()}

    first, *rivals = [each for each in filled if rank(each) == max(map(rank, filled))]
    if any(content(each) != content(first) for each in rivals):
        names = " and ".join(f'"{each.grid.sheet}"' for each in (first, *rivals))
        advice = hint(path, "sheet", str(rivals[-1].grid.sheet))
        raise InputError(f"{path}: the sheets {names} each have such a table; to choose, {advice}")
    table = _table(path, first, options)
    if others := [each.grid for each in filled if rank(each) < rank(first)]:
        names = ", ".join(f'"{grid.sheet}"' + " (hidden)" * grid.is_hidden for grid in others)
        table.note(f'read the sheet "{first.grid.sheet}", and passed over {names}')
    return first, table


def _table(path: Path, header: Header, options: Options) -> Table:
    grid, width = header.grid, len(header.texts)
    columns = positions(f"{path}: row {header.row}", header.texts, header.matches)
    rows, notes = trimmed(_rows_below(header), width, columns.values())
    if not rows:
        raise InputError(f"{path}: the table has a header and no rows")
    if grid.delimiter and not isinstance(rows, Block):
        for number, cells in rows:
            if len(cells) > width and any(map(text_of, cells[width:])):
                raise InputError(
                    f"{path}: row {number}: has {len(cells)} cells under {width} column names;"
                    " is a comma used both between cells and within numbers?"
                )
    table = Table(path, header.texts, rows, columns, grid.delimiter, options)
    units = [f'"{header.texts[at]}" as {n}' for n, at in columns.items() if header.has_unit(n)]
    for note in notes + [f"read {', '.join(units)}; units are not converted"] * bool(units):
        table.note(note)
    return table


def _rows_below(header: Header) -> Sequence[Row]:
    """But for those that are blank, or the header again."""
    grid, texts = header.grid, header.texts

    def is_data(first: Any) -> bool:
        """Most rows show it by their first cell."""
        return text_of(first) not in ("", texts[0])

    block = grid.below(header.row) if grid.below else None
    if block and len(block.columns) == len(texts) and all(map(is_data, block.columns[0])):
        return block
    return [
        (number, cells)
        for number, cells in grid.rows()
        if number > header.row and cells
        if is_data(cells[0]) or (any(row := list(map(text_of, cells))) and row != texts)
    ]
