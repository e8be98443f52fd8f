"""Reading a program's results from the folder of its run."""

import glob
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from robustcli import limits
from robustcli.errors import InputError
from robustcli.simulators import dakota
from robustcli.simulators.outputs import read_outputs, read_results
from robustcli.simulators.results.given import fits
from robustcli.simulators.results.series import matched_series, table_series
from robustcli.simulators.runs import Result
from robustcli.store.series import Series
from robustcli.store.text import readings

INPUTS, STDOUT, STDERR, FINISHED = "inputs.json", "stdout.log", "stderr.log", ".finished"
_MOST_OUTPUT_BYTES = 32_000_000


class _UnreadableError(Exception):
    pass


@dataclass(frozen=True)
class ResultFiles:
    files: tuple[str, ...] = (STDOUT,)  # names, or patterns with `*`
    table: str | None = None
    series: tuple[str, ...] = ()
    fail_on: str | None = None
    speaks_dakota: bool = False

    def present(self, folder: str) -> list[str]:
        """The logs and the results."""
        named = (found for name in self._named for found in _matches(folder, name))
        return list(dict.fromkeys([STDOUT, STDERR, *named]))

    def includes(self, name: str) -> bool:
        return any(fits(name, each) for each in self._named)

    @property
    def _named(self) -> list[str]:
        return [*self.files, *filter(None, [self.table])]

    def read(
        self, folder: str, names: Sequence[str], patterns: Mapping[str, str], strict: bool
    ) -> Result:
        """Unless `strict`, whatever is there; and else a finite number for each of the names."""
        try:
            if self.fail_on is not None:
                self._look_for_failure(folder, self.fail_on)
            text = "\n".join(self._text(folder, name) for name in self.files)
            series, units = matched_series(text, self.series) if self.series else ({}, {})
            if self.table is not None:
                columns, their_units = self._table(folder, self.table, names)
                series, units = series | columns, units | their_units
        except (_UnreadableError, InputError) as error:
            return Result("failed", error=str(error))
        if self.speaks_dakota and not patterns and not series:
            return dakota.read_results(text, names)
        if not strict:
            result = read_results(text, [name for name in names if name not in series], patterns)
            lists = result.series if isinstance(result.series, Series) else Series({})
            units = (result.units or {}) | units
            return replace(result, series=Series({**lists, **series}) or None, units=units)
        result = read_outputs(text, names, patterns)
        if self.files == (STDOUT,) and not text.strip():
            advice = "if it writes a file, name that in simulator.results.file"
            cause = f"{result.error}, as the program printed nothing; {advice}"
            return replace(result, error=cause)
        return result

    def _text(self, folder: str, name: str) -> str:
        texts = []
        for path in _paths(folder, name):
            # Only the last mention of a number counts, but a series must be whole.
            most = limits.RESULT_BYTES if self.series else _MOST_OUTPUT_BYTES
            try:
                if self.series and os.path.getsize(path) > most:
                    raise _UnreadableError(f"{name} is larger than the limit of {most:,} bytes")
                texts.append(end_of(path, most))
            except FileNotFoundError:
                raise _UnreadableError(f"the program wrote no {name}") from None
        return "\n".join(texts)

    def _table(
        self, folder: str, name: str, needed: Sequence[str]
    ) -> tuple[dict[str, object], dict[str, str]]:
        if len(paths := _paths(folder, name)) > 1:
            raise _UnreadableError(f"{name} fits {len(paths)} files, and a table is one")
        if not os.path.exists(paths[0]):
            raise _UnreadableError(f"the program wrote no {name}")
        try:
            return table_series(Path(paths[0]), needed)
        except InputError as error:
            raise _UnreadableError(str(error).removeprefix(folder + os.sep)) from error

    def _look_for_failure(self, folder: str, pattern: str) -> None:
        for name in self.present(folder):
            if not os.path.isfile(path := os.path.join(folder, name)):
                continue
            with open(path, "rb") as file:
                while lines := file.readlines(_MOST_OUTPUT_BYTES):
                    text = next(readings(b"".join(lines)))
                    if match := re.search(pattern, text, re.MULTILINE):
                        start = text.rfind("\n", 0, match.start()) + 1
                        line = printable(text[start : start + 200].partition("\n")[0].strip())
                        raise _UnreadableError(f'{name} matches results.fail_on: "{line}"')


def _matches(folder: str, name: str) -> list[str]:
    """In the order of their numbers, so that `step10` follows `step9`."""
    if "*" not in name:
        return [os.path.normpath(name)]
    found = glob.glob("*".join(map(glob.escape, name.split("*"))), root_dir=folder)
    own = [each for each in found if os.path.isfile(os.path.join(folder, each))]
    return sorted(
        set(own) - {INPUTS, STDOUT, STDERR},
        key=lambda each: (re.sub("[0-9]+", lambda digits: digits[0].zfill(20), each), each),
    )


def _paths(folder: str, name: str) -> list[str]:
    return [os.path.join(folder, each) for each in _matches(folder, name) or [name]]


def printable(line: str) -> str:
    return "".join(character if character.isprintable() else " " for character in line)


def end_of(path: str, most: int) -> str:
    with open(path, "rb", buffering=0) as file:
        if (size := os.fstat(file.fileno()).st_size) <= most:
            return next(readings(file.read()))
        file.seek(size - most)
        text = next(readings(file.read()))
    return text.partition("\n")[2] or f"...{text}"  # the first line is cut short
