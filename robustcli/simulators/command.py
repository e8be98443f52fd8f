"""The `command` simulator: a user's program, run in a folder of its own and never by a shell."""

import contextlib
import hashlib
import itertools
import json
import math
import os
import shlex
import shutil
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from robustcli.errors import InputError
from robustcli.simulators import dakota, windows
from robustcli.simulators.results.folder import FINISHED as FINISHED
from robustcli.simulators.results.folder import INPUTS as INPUTS
from robustcli.simulators.results.folder import STDERR as STDERR
from robustcli.simulators.results.folder import STDOUT as STDOUT
from robustcli.simulators.results.folder import ResultFiles, end_of, printable
from robustcli.simulators.results.given import backdate, keep_only_written, may_be_unwritten
from robustcli.simulators.runs import Result, Run, Simulator, doubling
from robustcli.simulators.templates import Template

_MOST_RETURNED_BYTES = 32_000_000  # of a run's files, from another machine
_RETURNED_END_BYTES = 4_000_000  # of a log or a result that is too large for that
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
    later_steps: list[list[Template | Beside]] = field(default_factory=list)
    env: dict[str, Template] = field(default_factory=dict)
    exit_codes: tuple[int, ...] = (0,)
    result_files: ResultFiles | None = None  # in place of `results_file`
    strict: bool = True  # or else `outputs` are names of results, which formulas will judge
    keep: str | None = None
    retry_wait: float = 0.0
    variables: list[str] | None = None  # the order in Dakota's file; by default as given
    _programs: list[list[str]] = field(init=False, default_factory=list)

    @cached_property
    def _steps(self) -> list[list[Template | Beside]]:
        return [self.words, *self.later_steps]

    @cached_property
    def _results(self) -> ResultFiles:
        own = ResultFiles((self.output_file,), speaks_dakota=self.speaks_dakota)
        return self.result_files or own

    @cached_property
    def _given_as_results(self) -> list[str]:
        return list(filter(self._results.includes, [*self.files, *self.templates]))

    def _given_results(self, values: Mapping[str, Any]) -> dict[str, bytes]:
        return {
            name: self.templates[name].data(values)
            if name in self.templates
            else (self.folder / self.files[name]).read_bytes()
            for name in self._given_as_results
        }

    def load(self) -> None:
        self._programs = [self._program(words[0], at > 0) for at, words in enumerate(self._steps)]

    def _program(self, first: Template | Beside, is_later: bool) -> list[str]:
        """Nothing for one that only a run's folder has."""
        if isinstance(first, Beside):
            return _launcher((self.folder / first.path).absolute())
        if first.fields or os.path.normpath(name := first.text({})) in self.templates:
            return []
        path = self.env.get("PATH")
        if (is_later and name.startswith(".")) or (path and path.fields):
            return []  # an earlier step may build it
        found = shutil.which(name, path=path.text({}) if path else None)
        if name.startswith(".") or found is None:
            cause = f'there is no program "{name}" beside the config or on the PATH'
            raise InputError(cause + windows.advice_on(name))
        found = os.path.abspath(found)
        return windows.launcher(Path(found)) if windows.is_windows() else [found]

    def folder_name(self, run: Run) -> str:
        key = repr((self.identity, sorted(run.inputs.items()), run.seed, run.replication))
        return f"run-{run.number:06d}-{hashlib.sha256(key.encode()).hexdigest()[:10]}"

    def __call__(self, run: Run) -> Result:
        folder = os.path.join(self.work, self.folder_name(run))
        try:
            if os.path.exists(folder):
                # A mended pattern or a further output needs the old files, and no new run.
                if not self.repeat and (old := self._finished(folder)) and self._is_whole(old):
                    return old
                _set_aside(folder)
            if cause := self._execute(run, folder):
                return Result("failed", error=cause)
            result = self._read(folder)
            if self.keep and self.strict and result.status == "ok":
                self.tidy(run)
            return result
        except OSError as error:
            return Result("failed", error=_refusal(error))

    def _execute(self, run: Run, folder: str) -> str:
        """Why the run failed, if it did."""
        given = run.inputs | self.parameters
        values = given | {"_seed": run.seed, "_run": run.number, "_replication": run.replication}
        self._prepare(folder, values)
        backdate(folder, old := self._given_results(values))
        env = (
            os.environ | {n: each.text(values) for n, each in self.env.items()}
            if self.env
            else None
        )
        last_words = []
        if self.speaks_dakota:
            ordered = {name: given[name] for name in self.variables or given}
            text = dakota.parameters_file(ordered, self.outputs, run.number)
            _write(folder, dakota.PARAMETERS, text.encode())
            last_words = [dakota.PARAMETERS, dakota.RESULTS]
            env = dakota.environment(env or os.environ, folder, str(self.folder))
        stdin, codes = os.path.join(folder, self.stdin) if self.stdin else os.devnull, []
        # Files, not pipes: megabytes of output cannot block, and they outlive a kill.
        with (
            open(os.path.join(folder, STDOUT), "wb", buffering=0) as out,
            open(os.path.join(folder, STDERR), "wb", buffering=0) as err,
        ):
            for at in range(len(self._steps)):
                try:
                    words = self._command(at, folder, values) + last_words
                    with open(os.devnull if at else stdin, "rb", buffering=0) as source:
                        code = subprocess.call(
                            words, cwd=folder, stdin=source, stdout=out, stderr=err, env=env
                        )
                except (OSError, InputError) as error:
                    cause = _refusal(error) if isinstance(error, OSError) else error
                    return f"{self._label(at, values)} could not start: {cause}"
                if code not in self.exit_codes:
                    how = (
                        f"exited with code {code}" if code >= 0 else f"was ended by signal {-code}"
                    )
                    return f"{self._label(at, values)} {how}"
                codes.append(code)
        keep_only_written(folder, old, self._results.table)
        _write(folder, FINISHED, " ".join(map(str, codes)).encode() if any(codes) else b"")
        return ""

    def _prepare(self, folder: str, values: Mapping[str, Any]) -> None:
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

    def _command(self, step: int, folder: str, values: Mapping[str, Any]) -> list[str]:
        words = [
            word.text(values)
            if isinstance(word, Template)
            else word.prefix + os.path.join(self.folder, word.path)
            for word in self._steps[step]
        ]
        if program := self._programs and self._programs[step]:
            words[:1] = program
        elif os.path.isfile(own := os.path.join(folder, words[0])):
            words[:1] = _launcher(Path(own))
        windows.refuse_code_in(words)
        return words

    def _label(self, step: int, values: Mapping[str, Any]) -> str:
        first = self._steps[step][0]
        name = first.path if isinstance(first, Beside) else first.text(values)
        return f"step {step + 1} ({name})" if self.later_steps else "the program"

    @property
    def output_file(self) -> str:
        return self.results_file or (dakota.RESULTS if self.speaks_dakota else STDOUT)

    def _read(self, folder: str) -> Result:
        return self._results.read(folder, self.outputs, self.patterns, self.strict)

    def _finished(self, folder: str) -> Result | None:
        """The results of a run that ended with exit codes that still count as success."""
        try:
            codes = Path(folder, FINISHED).read_text().split() or ["0"]
            if self._given_as_results:
                values = json.loads(Path(folder, INPUTS).read_bytes())
                if may_be_unwritten(folder, self._given_results(values)):
                    return None
            result = self._read(folder) if {*codes} <= {*map(str, self.exit_codes)} else None
        except (OSError, ValueError, KeyError):  # the program may have changed inputs.json
            return None
        return result if result and result.status == "ok" else None

    def _is_whole(self, result: Result) -> bool:
        series = result.series if isinstance(result.series, Mapping) else {}
        sound = {n for n, each in series.items() if len(each) and all(map(math.isfinite, each))}
        return all(name in result.outputs or name in sound for name in self.outputs)

    @cached_property
    def _folders(self) -> dict[str, str]:
        """By the hash in their names."""
        names = sorted(os.listdir(self.work)) if self.work.is_dir() else []
        done = (name for name in names if os.path.exists(os.path.join(self.work, name, FINISHED)))
        return {name.rpartition("-")[2]: name for name in done}

    def reread(self, run: Run) -> Result | None:
        name = self._folders.get(self.folder_name(run).rpartition("-")[2])
        return self._finished(os.path.join(self.work, name)) if name else None

    def pause(self, attempt: int) -> float:
        return doubling(self.retry_wait, attempt)

    def tidy(self, run: Run) -> None:
        if self.keep != "failed":
            return
        folder = self.work / self.folder_name(run)
        kept = {folder / name for name in (INPUTS, FINISHED, *self._results.present(str(folder)))}
        for path in sorted(set(folder.rglob("*")) - kept, reverse=True):
            with contextlib.suppress(OSError):  # a folder that holds a result stays
                path.rmdir() if path.is_dir() and not path.is_symlink() else path.unlink()

    def explained(self, run: Run, result: Result) -> Result:
        """A failure with its folder and the end of its log, however the run ended."""
        name = self.folder_name(run)
        lines = [f"{result.error}; its folder is {self.work.name}/{name}"]
        for log in (STDOUT, STDERR):
            with contextlib.suppress(OSError):
                if end := end_of(str(self.work / name / log), _LOG_BYTES).strip():
                    shown = end.splitlines()[-_LOG_LINES:]
                    lines += [f"  {log} ends:", *(f"    {printable(line)}" for line in shown)]
        return replace(result, error="\n".join(lines))

    def moved_to(self, folder: Path, work: Path) -> Simulator:
        return replace(self, folder=folder, work=work)

    def take_logs(self, run: Run) -> dict[str, bytes]:
        """The results and logs, and where `keep` is given the rest, as far as there is room."""
        folder, files = self.work / self.folder_name(run), {}
        own, room, is_cut = (
            [INPUTS, *self._results.present(str(folder))],
            _MOST_RETURNED_BYTES,
            False,
        )
        rest = [str(p.relative_to(folder)) for p in sorted(folder.rglob("*"))] if self.keep else []
        for name in dict.fromkeys([*own[::-1], *rest, FINISHED]):
            with contextlib.suppress(OSError), (folder / name).open("rb") as file:
                if (size := (folder / name).stat().st_size) <= room or name == FINISHED:
                    files[name], room = file.read(), room - size
                elif name in own:
                    file.seek(max(size - _RETURNED_END_BYTES, 0))
                    files[name], is_cut = file.read(), True
        shutil.rmtree(folder, ignore_errors=True)  # it would fill the worker's disk
        return {name: data for name, data in files.items() if not (is_cut and name == FINISHED)}

    def keep_logs(self, run: Run, files: Mapping[str, bytes]) -> None:
        folder = self.work / self.folder_name(run)
        if files and folder.exists():
            _set_aside(str(folder))
        for name in sorted(files, key=lambda name: name == FINISHED):
            folder.mkdir(parents=True, exist_ok=True)
            _write(str(folder), name, files[name])


def _set_aside(folder: str) -> None:
    spare = (f"{folder}.{attempt}" for attempt in itertools.count(1))
    os.rename(folder, next(name for name in spare if not os.path.exists(name)))


def _refusal(error: OSError) -> str:
    name = os.path.basename(error.filename or "the run's folder")
    return f"{name}: {error.strerror or error}"


def _write(folder: str, name: str, data: bytes) -> None:
    path = os.path.join(folder, name)
    if os.path.dirname(name):
        os.makedirs(os.path.dirname(path), exist_ok=True)
    with open(path, "wb") as file:
        file.write(data)


def _launcher(program: Path) -> list[str]:
    """A script may have lost its permission to execute in a zip file or a checkout."""
    if windows.is_windows():
        return windows.launcher(program)
    with program.open("rb") as file:
        first = file.readline(300)
    if first.startswith(b"#!") and (first.endswith(b"\r\n") or not os.access(program, os.X_OK)):
        return [*shlex.split(os.fsdecode(first[2:])), str(program)]
    if not os.access(program, os.X_OK):
        raise InputError(
            f"{program.name} is not executable; run chmod +x on it, or put its interpreter first"
        )
    return [str(program)]
