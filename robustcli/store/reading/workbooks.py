"""The sheets of an xlsx file."""

import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from robustcli import limits
from robustcli.errors import InputError, own_warning_filters

_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
# openpyxl takes this for true where it is absent, so its own reading tells nothing.
_STILL_TO_CALCULATE = re.compile(rb'fullCalcOnLoad="(1|true)"')


class Uncalculated:
    """In place of a formula that a program wrote, and no spreadsheet ever worked out."""

    def __str__(self) -> str:
        return "=..."


@dataclass(frozen=True)
class Sheet:
    name: str
    is_hidden: bool
    rows: list[Any]


def sheets(path: Path, data: bytes) -> list[Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > limits.TABLE_BYTES:
                raise ValueError(f"unpacks past the limit of {limits.TABLE_BYTES:,} bytes")
            parts = [archive.read(name) for name in archive.namelist() if name.endswith(".xml")]
        with own_warning_filters():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter
            stored = _worksheets(data, values=True)
            if any(map(_FORMULA.search, parts)):
                is_pending = any(map(_STILL_TO_CALCULATE.search, parts))
                pairs = zip(stored, _worksheets(data, values=False), strict=True)
                rows = [_checked(values, formulas, is_pending) for values, formulas in pairs]
            else:
                rows = [list(sheet.iter_rows(values_only=True)) for sheet in stored]
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
        raise InputError(f"{path}: not a readable xlsx file: {error}") from error
    return [
        Sheet(sheet.title, sheet.sheet_state != "visible", cells)
        for sheet, cells in zip(stored, rows, strict=True)
    ]


def _worksheets(data: bytes, values: bool) -> list[Any]:
    from openpyxl import load_workbook

    found = list(load_workbook(io.BytesIO(data), read_only=True, data_only=values).worksheets)
    for sheet in found:
        sheet.reset_dimensions()  # some writers state a wrong size
    return found


def _checked(values: Any, formulas: Any, is_pending: bool) -> list[list[Any]]:
    """openpyxl stores no value for a formula. XlsxWriter stores 0, and asks for a calculation."""
    rows, results = [], {}
    for row, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        rows.append([cell.value for cell in row])
        for at, (cell, source) in enumerate(zip(row, written, strict=True)):
            if source.data_type == "f" and cell.data_type == "n":  # empty text is a result
                results[len(rows) - 1, at] = cell.value
    worked_out = {at for (_, at), value in results.items() if value}
    for (index, at), value in results.items():
        if value is None or (is_pending and at not in worked_out):
            rows[index][at] = Uncalculated()
    return rows
