"""A user's file as rows of cells, in each way that it might be meant."""

import csv
import io
import itertools
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import pyarrow as pa

from robustcli import limits
from robustcli.errors import InputError
from robustcli.store.parquet import read_parquet
from robustcli.store.reading.workbooks import sheets
from robustcli.store.text import read_bytes, readings

Row: TypeAlias = tuple[int, Sequence[Any]]  # its number in the file, and its cells
_LINE = re.compile(r".*\n|.+")


@dataclass(frozen=True)
class Block(Sequence[Row]):
    """Consecutive rows of one length, kept by column. A million lists take seconds to make."""

    first: int  # its number in the file
    columns: list[list[Any]]

    def __len__(self) -> int:
        return len(self.columns[0])

    def __getitem__(self, index: Any) -> Any:
        at = range(len(self))[index]
        if isinstance(at, range):
            return [self[each] for each in at]
        return self.first + at, [column[at] for column in self.columns]

    def between(self, start: int, end: int) -> "Block":
        if (start, end) == (0, len(self)):
            return self
        return Block(self.first + start, [column[start:end] for column in self.columns])


@dataclass(frozen=True)
class Grid:
    rows: Callable[[], Iterator[Row]]
    delimiter: str = ""
    below: Callable[[int], Block | None] | None = None  # the rows after this one, if regular
    sheet: str | None = None
    is_hidden: bool = False


def grids(path: Path) -> Iterator[Grid]:
    """The content decides the format, whatever the file is called."""
    data = read_bytes(path, limits.TABLE_BYTES)
    if data.startswith(b"PAR1") or path.suffix.lower() == ".parquet":
        yield _parquet(path, data)
    elif data.startswith(b"PK\x03\x04"):
        for sheet in sheets(path, data):
            cells = partial(enumerate, sheet.rows, 1)
            yield Grid(cells, sheet=sheet.name, is_hidden=sheet.is_hidden)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or protected Excel file; save it as .xlsx or CSV")
    else:
        for text in readings(data):
            if records := _json_records(text):
                yield Grid(records.__iter__)
                return
            for delimiter in ";\t,| ":
                rows = partial(_delimited, path, text, delimiter)
                yield Grid(rows, delimiter, partial(_plain_lines, text, delimiter))


def _json_records(text: str) -> list[Row]:
    """A list of objects, as `export` writes it."""
    if not re.match(r"\s*\[\s*\{", text):
        return []
    try:
        records = json.loads(text)
        names = list(dict.fromkeys(name for record in records for name in record))
        return list(enumerate([names, *([each.get(n) for n in names] for each in records)]))
    except (ValueError, TypeError, AttributeError, RecursionError):
        return []


def _delimited(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    lines: Iterator[str] = (line[0] for line in _LINE.finditer(text))  # StringIO would copy it
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}: row {reader.line_num}: {error}") from error


def _plain_lines(text: str, delimiter: str, after: int) -> Block | None:
    """What `_delimited` would read, if splitting is enough: no quotes, padding or uneven rows."""
    lines = text.rstrip("\n").split("\n")[after:]
    joined = delimiter.join(lines)
    if delimiter == " " or '"' in joined or joined.startswith(" ") or f"{delimiter} " in joined:
        return None
    counts = set(map(str.count, lines, itertools.repeat(delimiter)))
    if len(counts) != 1:
        return None
    cells, width = joined.split(delimiter), counts.pop() + 1
    return Block(after + 1, [cells[at::width] for at in range(width)])


def _parquet(path: Path, data: bytes) -> Grid:
    try:
        table = read_parquet(io.BytesIO(data))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path}: not a readable parquet file: {error}") from error

    def rows() -> Iterator[Row]:
        yield 0, table.column_names
        yield from enumerate(zip(*(each.to_pylist() for each in table.columns), strict=True), 1)

    def below(after: int) -> Block:
        return Block(after + 1, [column[after:].to_pylist() for column in table.columns])

    return Grid(rows, below=below)
