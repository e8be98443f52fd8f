"""What differs for a program on Windows."""

import platform
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from robustcli.errors import InputError

_BATCH = (".bat", ".cmd")
PROGRAM_SUFFIXES = (".exe", ".com", *_BATCH)
_SPECIAL_TO_CMD = re.compile(r'[&|<>^%!"\r\n]')


def is_windows() -> bool:
    return platform.system() == "Windows"


def launcher(program: Path) -> list[str]:
    """Windows goes by a file's suffix, and knows no `#!` line."""
    if (suffix := program.suffix.lower()) in PROGRAM_SUFFIXES:
        return [str(program)]
    if suffix == ".py":
        return [sys.executable, str(program)]
    raise InputError(
        f"Windows cannot start {program.name} by itself; put its interpreter first, or use WSL"
    )


def refuse_code_in(words: Sequence[str]) -> None:
    """Windows hands a batch file's words to cmd.exe, which would act on them."""
    is_batch = words[0].lower().endswith(_BATCH) and is_windows()
    if is_batch and (word := next(filter(_SPECIAL_TO_CMD.search, words), None)):
        raise InputError(
            f'a batch file cannot be given "{word}" as text; pass it in a template, or use WSL'
        )


def advice_on(program: str) -> str:
    """For one that was not found."""
    if is_windows():
        return "; a program for Linux needs WSL"
    if drive := re.match(r"([A-Za-z]):[\\/]", program):
        return f"; that is a path of Windows, and under WSL it starts with /mnt/{drive[1].lower()}/"
    return ""
