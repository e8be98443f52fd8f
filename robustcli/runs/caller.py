"""Calling the simulator: building it, and starting its workers when they are needed."""

import contextlib
import math
import shutil
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from robustcli.config.study import Study
from robustcli.errors import InputError, RobustError
from robustcli.execution.bundle import Bundle
from robustcli.execution.dispatch import dispatch
from robustcli.execution.local import LocalPool
from robustcli.pipeline.context import Context
from robustcli.runs.tables import describe
from robustcli.simulators.files import data_files
from robustcli.simulators.identity import keeps_listed_order, program_identity
from robustcli.simulators.kinds import kind_of
from robustcli.simulators.runs import Result, Run, Simulator
from robustcli.simulators.windows import is_windows

if TYPE_CHECKING:
    from robustcli.execution.cluster import DaskPool

# The size of a vectorized call does not follow the number of jobs, since results must not.
_CALLS, _FEWEST_PER_CALL, _MOST_PER_CALL = 8, 512, 20_000
_MOST_JOBS_ON_WINDOWS = 61  # as in concurrent.futures: a process waits for only so many pipes


def simulator_of(
    study: Study, work: Path, repeat: bool = False, listed_order: bool = False
) -> Simulator:
    return kind_of(study, listed_order).build(work, program_identity(study, listed_order), repeat)


def bundle_of(study: Study, simulator: Simulator) -> Bundle:
    folder = study.path.parent.resolve()
    data = [folder / Path(name).expanduser() for name in data_files(study)]
    return Bundle.of(simulator, folder, [*kind_of(study).shipped_code(), *data])


def _dask_settings(study: Study) -> dict[str, Any]:
    """With the files that they name found from the config's folder."""
    dask = study.config.execution.dask
    settings = dask.model_dump(exclude_none=True) if dask else {}
    if "scheduler_file" in settings:
        settings["scheduler_file"] = str(study.file(settings["scheduler_file"]))
    if isinstance(security := settings.get("security"), dict):
        for key in security:
            if key.endswith(("_file", "_cert", "_key")):
                security[key] = str(study.file(security[key]).absolute())
    return settings


def check_cluster(study: Study) -> None:
    """Raise for settings that cannot work, without submitting a job."""
    if study.config.execution.dask is not None:
        from robustcli.execution.cluster import ClusterError, check_settings

        try:
            check_settings(_dask_settings(study), study.config.execution.threads)
        except ClusterError as error:
            raise study.error(("execution", "dask"), str(error)) from error


class Caller:
    """The simulator and its workers, which start when first needed and stay for further runs."""

    def __init__(self, context: Context, work: Path) -> None:
        self._context, self._options = context, context.study.config.simulator
        listed_order = keeps_listed_order(context.study, context.directory.root)
        self.simulator = simulator_of(context.study, work, context.repeat_runs, listed_order)
        self._kind, self._work = kind_of(context.study), work.absolute()
        self._stack = contextlib.ExitStack()
        self._pool: LocalPool | DaskPool | None = None
        self._is_loaded = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._stack.__exit__(kind, None, None)

    def _new_pool(self, tasks: int) -> "LocalPool | DaskPool":
        study, timeout = self._context.study, self._options.timeout
        execution, jobs = study.config.execution, self._context.jobs
        if execution.dask is None and jobs > _MOST_JOBS_ON_WINDOWS and is_windows():
            cause = f"Windows allows {_MOST_JOBS_ON_WINDOWS} at most; for more, use WSL"
            raise study.error(("execution", "jobs"), cause)
        if execution.dask is None or not tasks:
            return LocalPool(self.simulator, jobs, timeout, execution.threads, ready=tasks or 1)
        from robustcli.execution.cluster import DaskPool

        bundle, settings = bundle_of(study, self.simulator), _dask_settings(study)
        tell = self._context.reporter
        return DaskPool(bundle, settings, jobs, timeout, execution.threads, tell.note, tell.warn)

    def _started(self, tasks: int) -> "LocalPool | DaskPool":
        if self._pool is None:
            self._stack.enter_context(pool := self._new_pool(tasks))
            self._pool = pool
        return self._pool

    def expect(self, tasks: int) -> None:
        """Let local workers load the simulator meanwhile. A cluster is asked for sure work only."""
        if self._context.study.config.execution.dask is None:
            self._started(tasks)

    def _group_size(self, runs: Sequence[Run]) -> int:
        if not self._options.vectorized:
            return 1
        return min(max(math.ceil(len(runs) / _CALLS), _FEWEST_PER_CALL), _MOST_PER_CALL)

    def _groups(self, runs: Sequence[Run]) -> Iterable[Sequence[Run]]:
        if not self._options.vectorized:
            return ([run] for run in runs)
        size = self._group_size(runs)
        return (runs[at : at + size] for at in range(0, len(runs), size))

    def call(
        self,
        runs: Sequence[Run],
        finished: Callable[[Sequence[Run], list[Result]], None],
        keep_going: bool = False,
    ) -> None:
        """Unless `keep_going`, raise for the first failure. With no runs, only load."""
        failures: list[tuple[Run, Result]] = []

        def report(ended: Sequence[Run], results: list[Result]) -> None:
            for at, result in enumerate(results):
                if result.status != "ok":
                    results[at] = self.simulator.explained(ended[at], result)
                    failures.append((ended[at], results[at]))
            finished(ended, results)

        try:
            pool = self._started(len(runs))
            if not self._is_loaded:
                pool.load()
                self._is_loaded = True
            if not isinstance(pool, LocalPool):
                pool.expect(math.ceil(len(runs) / self._group_size(runs)))
            dispatch(pool, self._groups(runs), report, self._options.retries, keep_going)
        except InputError as error:
            key = (
                ("execution", "dask")
                if type(error) is not InputError
                else ("simulator", self._kind.key)
            )
            raise self._context.study.error(key, str(error)) from error
        if failures and not keep_going:
            raise RobustError(self.failure(*min(failures, key=lambda pair: pair[0].number)))

    def failure(self, run: Run, result: Result) -> str:
        work = self._work
        shown = work.relative_to(Path.cwd()) if work.is_relative_to(Path.cwd()) else work
        error = result.error.replace(f"folder is {work.name}/", f"folder is {shown}/")
        inputs = describe(run.inputs, most=None)
        return f"{self._kind.name}: run {run.number} ({inputs}) failed: {error}"


def call_simulator(
    context: Context, runs: Sequence[Run], succeeded: Callable[[Run, Result], None]
) -> None:
    """Make runs that are not kept, and raise if one fails. With none, only load the simulator."""

    def finished(ended: Sequence[Run], results: list[Result]) -> None:
        for run, result in zip(ended, results, strict=True):
            if result.status == "ok":
                succeeded(run, result)

    work = Path(tempfile.mkdtemp(prefix="robustcli-trial-"))
    try:
        with Caller(context, work) as caller:
            caller.call(runs, finished)
        shutil.rmtree(work)
    finally:
        with contextlib.suppress(OSError):
            work.rmdir()  # the folder of a failed run stays, to be looked at
