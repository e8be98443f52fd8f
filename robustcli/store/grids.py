"""A user's file as rows of cells, in each way that it might be meant."""

import csv
import io
import itertools
import json
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import pyarrow as pa

from robustcli import limits
from robustcli.errors import InputError, own_warning_filters
from robustcli.store.parquet import read_parquet
from robustcli.store.text import read_bytes, readings

Row: TypeAlias = tuple[int, Sequence[Any]]  # its number in the file, and its cells


@dataclass(frozen=True)
class Grid:
    rows: Callable[[], Iterator[Row]]
    delimiter: str = ""


def grids(path: Path) -> Iterator[Grid]:
    """The content decides the format, whatever the file is called."""
    data = read_bytes(path, limits.TABLE_BYTES)
    if data.startswith(b"PAR1") or path.suffix.lower() == ".parquet":
        yield _parquet(path, data)
    elif data.startswith(b"PK\x03\x04"):
        yield from _sheets(path, data)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or protected Excel file; save it as .xlsx or CSV")
    else:
        for text in readings(data):
            if records := _json_records(text):
                yield Grid(records.__iter__)
                return
            for delimiter in ";\t,| ":
                yield Grid(partial(_delimited, path, text, delimiter), delimiter)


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
    lines: Iterator[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}: row {reader.line_num}: {error}") from error


def _parquet(path: Path, data: bytes) -> Grid:
    try:
        table = read_parquet(io.BytesIO(data))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path}: not a readable parquet file: {error}") from error

    def rows() -> Iterator[Row]:
        cells = zip(*(column.to_pylist() for column in table.columns), strict=True)
        return enumerate(itertools.chain([table.column_names], cells))

    return Grid(rows)


def _sheets(path: Path, data: bytes) -> Iterator[Grid]:
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > limits.TABLE_BYTES:
                raise ValueError(f"unpacks past the limit of {limits.TABLE_BYTES:,} bytes")
        with own_warning_filters():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter
            sheets = []
            for sheet in load_workbook(io.BytesIO(data), read_only=True, data_only=True):
                sheet.reset_dimensions()  # some writers state a wrong size
                sheets.append(list(enumerate(sheet.iter_rows(values_only=True), start=1)))
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
        raise InputError(f"{path}: not a readable xlsx file: {error}") from error
    for rows in sheets:
        yield Grid(rows.__iter__)
