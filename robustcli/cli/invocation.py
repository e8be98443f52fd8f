"""What every command shares: its options, its study, and how it ends."""

import functools
import json
import shlex
import signal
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
    click.option("-v", "--verbose", is_flag=True, help="Say why each stage runs, and its time."),
)


@dataclass(frozen=True)
class Invocation:
    context: "Context"
    force: bool
    as_json: bool
    result: dict[str, Any]  # printed at the end under --json

    @functools.cached_property
    def study(self) -> "Study":
        from robustcli.api import Study

        return Study(lambda: self.context)

    def show(self, text: str) -> None:
        if text and not self.as_json:
            click.echo(text)


class _Interrupted(BaseException):
    """Unwinds the stack, so that workers are stopped and files are closed."""


def _interrupt(number: int, frame: object) -> None:
    raise _Interrupted(number)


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
    return Context(
        study, directory, terminal, shlex.join(words), jobs or study.config.execution.jobs
    )


def study_command(work: Callable[..., int]) -> Callable[..., None]:
    """Give `work` an Invocation and its own options. It returns the exit code."""

    @functools.wraps(work)
    def command(*, force: bool, as_json: bool, quiet: bool, verbose: bool, **options: Any) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, _interrupt)
        result: dict[str, Any] = {}
        try:
            shared = {key: options.pop(key) for key in ("config", "run_dir", "overrides", "jobs")}
            with as_robust_errors():
                context = _context(terminal=Terminal(quiet, verbose), **shared)
                code = work(Invocation(context, force, as_json, result), **options)
        except InfeasibleError as error:  # the results have said so
            code = error.exit_code
        except RobustError as error:
            code, result["error"] = error.exit_code, str(error)
        except _Interrupted as stop:
            code = 128 + stop.args[0]
            result["error"] = "interrupted; finished runs are kept, and the same command resumes"
        if "error" in result:
            click.echo(result["error"], err=True)
        if as_json:
            click.echo(json.dumps(result | {"exit_code": int(code)}))
        sys.exit(int(code))

    for decorate in reversed(_SHARED):
        command = decorate(command)
    return command
