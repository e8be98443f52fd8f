"""Files that a run is given under the name of a result. Only what it writes to them counts."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

UNWRITTEN = ".unwritten"  # in a run's folder: holds those that the program left as they were
# In the year 2000. A file's clock is too coarse to tell a copy from a write just after it.
_LONG_AGO = 946_684_800
_ROW_OF_NUMBERS = re.compile(rb'[ \t"]*[-+]?\.?[0-9]')


def backdate(folder: str, given: Mapping[str, bytes]) -> None:
    for name in given:
        os.utime(os.path.join(folder, name), (_LONG_AGO, _LONG_AGO))


def keep_only_written(folder: str, given: Mapping[str, bytes], table: str | None) -> None:
    """After the run. A `table` to which it added rows keeps its header."""
    for name, old in given.items():
        if not (path := Path(folder, name)).is_file():
            continue
        if path.stat().st_mtime == _LONG_AGO:
            (aside := Path(folder, UNWRITTEN, name)).parent.mkdir(parents=True, exist_ok=True)
            path.replace(aside)
        elif old.endswith(b"\n") and (new := path.read_bytes()).startswith(old) and new != old:
            lines = old.splitlines(keepends=True) if table and fits(name, table) else []
            header = b"".join(line for line in lines if not _ROW_OF_NUMBERS.match(line))
            path.write_bytes(header + new[len(old) :])


def may_be_unwritten(folder: str, given: Mapping[str, bytes]) -> bool:
    """For an old folder, whose run may have been made when other files were the results."""
    found = {Path(folder, name): old for name, old in given.items()}
    return any(
        old and path.is_file() and path.read_bytes().startswith(old) for path, old in found.items()
    )


def fits(name: str, pattern: str) -> bool:
    parts = Path(os.path.normpath(pattern)).as_posix().split("*")
    return bool(re.fullmatch("[^/]*".join(map(re.escape, parts)), Path(name).as_posix()))
