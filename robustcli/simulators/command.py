"""The `command` simulator: a user's program, run in a folder of its own and never by a shell."""

import contextlib
import hashlib
import itertools
import json
import os
import shlex
import shutil
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from robustcli.errors import InputError
from robustcli.simulators import dakota
from robustcli.simulators.outputs import read_outputs
from robustcli.simulators.runs import Result, Run, Simulator
from robustcli.simulators.templates import Template
from robustcli.store.text import readings

INPUTS, STDOUT, STDERR, FINISHED = "inputs.json", "stdout.log", "stderr.log", ".finished"
_MOST_OUTPUT_BYTES = 32_000_000
_MOST_RETURNED_BYTES = 4_000_000
_LOG_BYTES, _LOG_LINES = 1500, 10


@dataclass(frozen=True)
class Beside:
    """A word that names a file beside the config, perhaps after a prefix such as `--deck=`."""

    path: str
    prefix: str = ""


@dataclass
class CommandSimulator(Simulator):
    folder: Path  # the config's
    work: Path  # holds the runs' folders
    identity: str  # of the program and its inputs, so that another one's folders are not reused
    words: list[Template | Beside]
    templates: dict[str, Template]
    files: dict[str, str]  # name in the run's folder -> path from the config's
    parameters: dict[str, Any]
    outputs: list[str]
    patterns: dict[str, str] = field(default_factory=dict)
    results_file: str | None = None
    stdin: str | None = None
    speaks_dakota: bool = False
    repeat: bool = False  # even where a folder holds a finished run
    _program: list[str] = field(init=False, default_factory=list)

    def load(self) -> None:
        first = self.words[0]
        if isinstance(first, Beside):
            self._program = _launcher((self.folder / first.path).absolute())
        elif not first.fields and os.path.normpath(name := first.text({})) not in self.templates:
            if (found := shutil.which(name) if not name.startswith(".") else None) is None:
                raise InputError(f'there is no program "{name}" beside the config or on the PATH')
            self._program = [os.path.abspath(found)]

    def folder_name(self, run: Run) -> str:
        key = repr((self.identity, sorted(run.inputs.items()), run.seed, run.replication))
        return f"run-{run.number:06d}-{hashlib.sha256(key.encode()).hexdigest()[:10]}"

    def __call__(self, run: Run) -> Result:
        folder = os.path.join(self.work, self.folder_name(run))
        try:
            if os.path.exists(folder):
                # A mended pattern or a further output needs the old files, and no new run.
                done = not self.repeat and os.path.exists(os.path.join(folder, FINISHED))
                if done and (result := self._read(folder)).status == "ok":
                    return result
                spare = (f"{folder}.{attempt}" for attempt in itertools.count(1))
                os.rename(folder, next(name for name in spare if not os.path.exists(name)))
            if code := self._execute(run, folder):
                how = f"exited with code {code}" if code > 0 else f"was ended by signal {-code}"
                return Result("failed", error=f"the program {how}")
            _write(folder, FINISHED, b"")
            return self._read(folder)
        except OSError as error:
            name = os.path.basename(error.filename or "the run's folder")
            return Result("failed", error=f"{name}: {error.strerror or error}")

    def _execute(self, run: Run, folder: str) -> int:
        given = run.inputs | self.parameters
        values = given | {"_seed": run.seed, "_run": run.number, "_replication": run.replication}
        try:
            os.mkdir(folder)
        except FileNotFoundError:
            os.makedirs(folder)
        for name, path in self.files.items():
            os.makedirs(os.path.dirname(target := os.path.join(folder, name)), exist_ok=True)
            shutil.copy(self.folder / path, target)
        _write(folder, INPUTS, json.dumps(values).encode())
        for name, template in self.templates.items():
            _write(folder, name, template.data(values))
        words = [
            word.text(values)
            if isinstance(word, Template)
            else word.prefix + os.path.join(self.folder, word.path)
            for word in self.words
        ]
        if self.speaks_dakota:
            text = dakota.parameters_file(given, self.outputs, run.number)
            _write(folder, dakota.PARAMETERS, text.encode())
            words += [dakota.PARAMETERS, dakota.RESULTS]
        if not self._program and os.path.isfile(own := os.path.join(folder, words[0])):
            words[:1] = _launcher(Path(own))
        stdin = os.path.join(folder, self.stdin) if self.stdin else os.devnull
        # Files, not pipes: megabytes of output cannot block, and they outlive a kill.
        with (
            open(stdin, "rb", buffering=0) as source,
            open(os.path.join(folder, STDOUT), "wb", buffering=0) as out,
            open(os.path.join(folder, STDERR), "wb", buffering=0) as err,
        ):
            words = self._program + words[1:] if self._program else words
            return subprocess.call(words, cwd=folder, stdin=source, stdout=out, stderr=err)

    @property
    def output_file(self) -> str:
        return self.results_file or (dakota.RESULTS if self.speaks_dakota else STDOUT)

    def _read(self, folder: str) -> Result:
        try:
            text = _end_of(os.path.join(folder, self.output_file), _MOST_OUTPUT_BYTES)
        except FileNotFoundError:
            return Result("failed", error=f"the program wrote no {self.output_file}")
        if self.speaks_dakota and not self.patterns:
            return dakota.read_results(text, self.outputs)
        result = read_outputs(text, self.outputs, self.patterns)
        if self.output_file == STDOUT and not text.strip():
            advice = "if it writes a file, name that in simulator.results.file"
            return replace(
                result, error=f"{result.error}, as the program printed nothing; {advice}"
            )
        return result

    def explained(self, run: Run, result: Result) -> Result:
        """A failure with its folder and the end of its log, however the run ended."""
        name = self.folder_name(run)
        lines = [f"{result.error}; its folder is {self.work.name}/{name}"]
        for log in (STDOUT, STDERR):
            with contextlib.suppress(OSError):
                if end := _end_of(str(self.work / name / log), _LOG_BYTES).strip():
                    shown = end.splitlines()[-_LOG_LINES:]
                    lines += [f"  {log} ends:", *(f"    {_printable(line)}" for line in shown)]
        return replace(result, error="\n".join(lines))

    def moved_to(self, folder: Path, work: Path) -> Simulator:
        return replace(self, folder=folder, work=work)

    def take_logs(self, run: Run) -> dict[str, bytes]:
        folder, files = self.work / self.folder_name(run), {}
        for name in {INPUTS, STDOUT, STDERR, self.output_file}:
            with contextlib.suppress(OSError), (folder / name).open("rb") as file:
                file.seek(max((folder / name).stat().st_size - _MOST_RETURNED_BYTES, 0))
                files[name] = file.read()
        shutil.rmtree(folder, ignore_errors=True)  # it would fill the worker's disk
        return files

    def keep_logs(self, run: Run, files: Mapping[str, bytes]) -> None:
        for name, content in files.items():
            (folder := self.work / self.folder_name(run)).mkdir(parents=True, exist_ok=True)
            _write(str(folder), name, content)


def _printable(line: str) -> str:
    return "".join(character if character.isprintable() else " " for character in line)


def _write(folder: str, name: str, data: bytes) -> None:
    path = os.path.join(folder, name)
    if os.path.dirname(name):
        os.makedirs(os.path.dirname(path), exist_ok=True)
    with open(path, "wb") as file:
        file.write(data)


def _end_of(path: str, most: int) -> str:
    with open(path, "rb", buffering=0) as file:
        if (size := os.fstat(file.fileno()).st_size) <= most:
            return next(readings(file.read()))
        file.seek(size - most)
        text = next(readings(file.read()))
    return text.partition("\n")[2] or f"...{text}"  # the first line is cut short


def _launcher(program: Path) -> list[str]:
    """A script may have lost its permission to execute in a zip file or a checkout."""
    with program.open("rb") as file:
        first = file.readline(300)
    if first.startswith(b"#!") and (first.endswith(b"\r\n") or not os.access(program, os.X_OK)):
        return [*shlex.split(os.fsdecode(first[2:])), str(program)]
    if not os.access(program, os.X_OK):
        raise InputError(
            f"{program.name} is not executable; run chmod +x on it, or put its interpreter first"
        )
    return [str(program)]
