"""Writing a table for a user, in the format that its extension names."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from robustcli.errors import InputError
from robustcli.store.files import replacing

_FORMULA = re.compile(r"[=@\t\r]|[-+](?![0-9.,]*([eE][-+]?[0-9]+)?$)")


def _defused(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _delimited(separator: str) -> Callable[[pd.DataFrame, Path], None]:
    def write(frame: pd.DataFrame, path: Path) -> None:
        frame.map(_defused).rename(columns=_defused).to_csv(path, sep=separator, index=False)

    return write


def with_nulls(frame: pd.DataFrame) -> pd.DataFrame:
    """Plain Python values, with None for a missing one."""
    return frame.astype(object).where(frame.notna(), None)


def _json(frame: pd.DataFrame, path: Path) -> None:
    path.write_text(json.dumps(with_nulls(frame).to_dict("records"), indent=1, default=str) + "\n")


def _xlsx(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = Workbook()
    for row, values in enumerate([list(frame.columns), *with_nulls(frame).to_numpy().tolist()], 1):
        for column, value in enumerate(values, 1):
            cell = book.active.cell(row, column)
            if isinstance(value, str):
                cell.value, cell.data_type = ILLEGAL_CHARACTERS_RE.sub("", value), "s"
            else:
                cell.value = value
    book.save(path)


_WRITERS: dict[str, Callable[[pd.DataFrame, Path], None]] = {
    ".csv": _delimited(","),
    ".tsv": _delimited("\t"),
    ".json": _json,
    ".xlsx": _xlsx,
    ".parquet": lambda frame, path: frame.to_parquet(path, index=False),
}


def write_table(frame: pd.DataFrame, path: Path) -> None:
    write = _WRITERS.get(path.suffix.lower())
    if write is None:
        raise InputError(f"{path}: the name must end in one of {', '.join(_WRITERS)}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    with replacing(path) as partial:
        write(frame, partial)
