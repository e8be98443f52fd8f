"""What every command shares: its options, its study, and how it ends."""

import functools
import json
import os
import shlex
import signal
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from robustcli.errors import InfeasibleError, RobustError, as_robust_errors
from robustcli.pipeline.terminal import Terminal

if TYPE_CHECKING:
    from robustcli.api import Study
    from robustcli.pipeline.context import Context

_SHARED = (
    click.argument("config", type=click.Path(path_type=Path)),
    click.option(
        "-r",
        "--run-dir",
        type=click.Path(path_type=Path),
        metavar="DIR",
        help="The run directory.  [default: runs/<config's stem>]",
    ),
    click.option(
        "--set",
        "overrides",
        multiple=True,
        metavar="KEY=VALUE",
        help="Override a config key; the value is YAML. Repeatable.",
    ),
    click.option(
        "-j", "--jobs", type=click.IntRange(min=1), metavar="N", help="Simulator runs at a time."
    ),
    click.option("--force", is_flag=True, help="Redo the work even if it is up to date."),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else."),
    click.option("-q", "--quiet", is_flag=True, help="No progress or notes."),
    click.option(
        "-v", "--verbose", is_flag=True, help="Show each stage, why it runs, and its time."
    ),
)


@dataclass(frozen=True)
class Invocation:
    context: "Context"
    force: bool
    as_json: bool
    result: dict[str, Any]  # printed at the end under --json
    verbose: bool = False

    @functools.cached_property
    def study(self) -> "Study":
        from robustcli.api import Study

        return Study(lambda: self.context)

    def show(self, text: str) -> None:
        if text and not self.as_json:
            click.echo(text)


class _Interrupted(BaseException):
    """Unwinds the stack, so that workers are stopped and files are closed."""


def _hear_signals() -> list[int]:
    """The signals so far. The first decides the exit code, whatever fails in the unwinding."""
    heard: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        heard.append(number)
        raise _Interrupted

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    # A queue warns of a job's end by the last three. `nohup` ignores the first, and still counts.
    for name in ("SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), interrupt)
    return heard


def _last_words(text: str, err: bool = False) -> None:
    """After a hangup there is no terminal, which must not change the exit code."""
    try:
        click.echo(text, err=err)
    except OSError:  # Python would fail again as it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2 if err else 1)


def _context(
    config: Path,
    run_dir: Path | None,
    overrides: tuple[str, ...],
    jobs: int | None,
    terminal: Terminal,
) -> "Context":
    from robustcli.config.load import load_study
    from robustcli.pipeline.context import Context
    from robustcli.store.run_directory import RunDirectory

    study = load_study(config, overrides)
    if study.config.execution.dask is not None:
        import logging

        logging.disable()  # Dask goes on logging while it shuts down
    words = [str(config), *(("-r", str(run_dir)) if run_dir else ())]
    words += [word for override in overrides for word in ("--set", override)]
    directory = RunDirectory(run_dir or Path("runs", config.stem))
    typed = subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
    return Context(study, directory, terminal, typed, jobs or study.config.execution.jobs)


def study_command(work: Callable[..., int]) -> Callable[..., None]:
    """Give `work` an Invocation and its own options. It returns the exit code."""

    @functools.wraps(work)
    def command(*, force: bool, as_json: bool, quiet: bool, verbose: bool, **options: Any) -> None:
        heard = _hear_signals()
        result: dict[str, Any] = {}
        try:
            shared = {key: options.pop(key) for key in ("config", "run_dir", "overrides", "jobs")}
            is_run = click.get_current_context().command.name == "run"
            terminal = Terminal(quiet, verbose, one_screen=is_run and not (verbose or as_json))
            with as_robust_errors():
                context = _context(terminal=terminal, **shared)
                code = work(Invocation(context, force, as_json, result, verbose), **options)
        except InfeasibleError as error:  # the results have said so
            code = error.exit_code
        except RobustError as error:
            code, result["error"] = error.exit_code, str(error)
        except BaseException:
            if not heard:
                raise
        if heard:
            code = 128 + heard[0]
            result["error"] = "interrupted; finished runs are kept, and the same command resumes"
        say = _last_words if heard else click.echo
        if "error" in result:
            say(result["error"], err=True)
        if as_json:
            say(json.dumps(result | {"exit_code": int(code)}))
        sys.exit(int(code))

    for decorate in reversed(_SHARED):
        command = decorate(command)
    return command
