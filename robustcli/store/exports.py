"""Writing a table for a user, in the format that its extension names."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustcli.errors import InputError
from robustcli.store.files import replacing

_SHEET_ROWS = 1_048_576
_FORMULA = re.compile(r"[=@\t\r]|[-+](?![0-9.,]*([eE][-+]?[0-9]+)?$)")


def _defused(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _delimited(separator: str) -> Callable[[pd.DataFrame, Path], None]:
    def write(frame: pd.DataFrame, path: Path) -> None:
        texts = {name: frame[name].map(_defused) for name in frame.select_dtypes(exclude="number")}
        safe = frame.assign(**texts).rename(columns=_defused)
        # Without a byte-order mark, Excel reads letters beyond ASCII in the wrong encoding.
        plain = all(
            str(text).isascii() for part in (frame.columns, *texts.values()) for text in part
        )
        safe.to_csv(path, sep=separator, index=False, encoding="utf-8" if plain else "utf-8-sig")

    return write


def with_nulls(frame: pd.DataFrame) -> pd.DataFrame:
    """Plain Python values, with None for a missing one."""
    return frame.astype(object).where(frame.notna(), None)


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows for JSON, in which a number that is not finite becomes null."""
    finite = _arrays_as_text(frame).replace([np.inf, -np.inf], np.nan)
    return list(with_nulls(finite).to_dict("records"))


def _json(frame: pd.DataFrame, path: Path) -> None:
    path.write_text(json.dumps(records(frame), indent=1, default=str) + "\n")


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


def _arrays_as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """The model's cells hold arrays, which only parquet can."""
    names = [name for name in frame if len(frame) and isinstance(frame[name].iloc[0], np.ndarray)]
    return frame.assign(**{n: [json.dumps(cell.tolist()) for cell in frame[n]] for n in names})


def write_table(frame: pd.DataFrame, path: Path) -> None:
    write = _WRITERS.get(path.suffix.lower())
    if write is None:
        raise InputError(f"{path}: the name must end in one of {', '.join(_WRITERS)}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    if write is _xlsx and len(frame) >= _SHEET_ROWS:
        raise InputError(f"{path}: a sheet holds {_SHEET_ROWS:,} rows at most; write a .csv file")
    if path.suffix.lower() != ".parquet":
        frame = _arrays_as_text(frame)
    with replacing(path) as partial:
        write(frame, partial)
