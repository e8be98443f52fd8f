"""Getting the results of runs: from the journal if they were ever made, else from the simulator."""

import contextlib
import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from robustcli.errors import InputError, RobustError
from robustcli.simulators.command import CommandSimulator
from robustcli.simulators.dispatch import dispatch
from robustcli.simulators.local import LocalPool
from robustcli.simulators.runs import NO_RESULT, Batch, Result, Run
from robustcli.stages.context import Context
from robustcli.stages.finished_runs import batch_of, open_journal, unfinished_rows
from robustcli.stages.run_tables import describe, with_results
from robustcli.stages.simulator_setup import bundle_of, simulator_of
from robustcli.store.journal import Journal, run_keys

if TYPE_CHECKING:
    from robustcli.simulators.cluster import DaskPool

# The size of a vectorized call does not follow the number of jobs, since results must not.
_CALLS, _FEWEST_PER_CALL, _MOST_PER_CALL = 8, 512, 20_000


class Caller:
    """The simulator and its workers, which start when first needed and stay for further runs."""

    def __init__(self, context: Context, work: Path) -> None:
        self._context, self._options = context, context.study.config.simulator
        self.simulator = simulator_of(context.study, work, context.repeat_runs)
        self._key = ("simulator", "python" if self._options.command is None else "command")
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
        if execution.dask is None or not tasks:
            return LocalPool(self.simulator, jobs, timeout, execution.threads, ready=tasks or 1)
        from robustcli.simulators.cluster import DaskPool

        settings = execution.dask.model_dump(exclude_none=True)
        bundle, note = bundle_of(study, self.simulator), self._context.reporter.note
        return DaskPool(bundle, settings, jobs, timeout, execution.threads, note)

    def _started(self, tasks: int) -> "LocalPool | DaskPool":
        if self._pool is None:
            self._pool = self._new_pool(tasks)
            self._stack.enter_context(self._pool)
        return self._pool

    def expect(self, tasks: int) -> None:
        """Let local workers load the simulator meanwhile. A cluster is asked for sure work only."""
        if self._context.study.config.execution.dask is None:
            self._started(tasks)

    def _groups(self, runs: Sequence[Run]) -> Iterable[Sequence[Run]]:
        if not self._options.vectorized:
            return ([run] for run in runs)
        size = min(max(math.ceil(len(runs) / _CALLS), _FEWEST_PER_CALL), _MOST_PER_CALL)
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
                    if isinstance(self.simulator, CommandSimulator):
                        results[at] = self.simulator.explained(ended[at], result)
                    failures.append((ended[at], results[at]))
            finished(ended, results)

        try:
            pool = self._started(len(runs))
            if not self._is_loaded:
                pool.load()
                self._is_loaded = True
            dispatch(pool, self._groups(runs), report, self._options.retries, keep_going)
        except InputError as error:
            key = ("execution", "dask") if type(error) is not InputError else self._key
            raise self._context.study.error(key, str(error)) from error
        if failures and not keep_going:
            raise RobustError(self.failure(*min(failures, key=lambda pair: pair[0].number)))

    def failure(self, run: Run, result: Result) -> str:
        error = result.error
        if isinstance(self.simulator, CommandSimulator):
            work = self.simulator.work
            shown = work.relative_to(Path.cwd()) if work.is_relative_to(Path.cwd()) else work
            error = error.replace(f"folder is {work.name}/", f"folder is {shown}/")
        name = self._options.python or self._options.words[0]
        return f"{name}: run {run.number} ({describe(run.inputs, most=None)}) failed: {error}"


class RunMaker:
    """For a stage that holds the run directory's lock."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._caller = Caller(context, context.directory.root / "work")
        self.journal: Journal = open_journal(context)
        self.made = 0
        self.first_failure = ""
        self._failures: dict[bytes, Result] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: object
    ) -> None:
        try:
            self._caller.__exit__(kind)
        finally:
            self.journal.__exit__(kind, error, None)

    def expect(self, runs: int) -> None:
        self._caller.expect(runs)

    def results(self, design: pd.DataFrame, progress: bool = True) -> pd.DataFrame:
        """The design with its outputs, after making the runs that are missing."""
        context, study = self._context, self._context.study
        runs = batch_of(design, list(study.factors))
        journal = None if context.repeat_runs else self.journal
        waiting = runs.take(unfinished_rows(study, runs, journal))
        if len(waiting):
            shown = context.reporter.progress(len(waiting))
            with shown if progress else contextlib.nullcontext(lambda: None) as advance:
                self._caller.call(
                    waiting,
                    lambda ended, results: self._keep(ended, results, advance),
                    keep_going=study.config.simulator.on_failure == "skip",
                )
            self.made += len(waiting)
        return self.recorded(design)

    def _keep(
        self, runs: Sequence[Run], results: list[Result], advance: Callable[[], None]
    ) -> None:
        good = [at for at, result in enumerate(results) if result.status == "ok"]
        if isinstance(runs, Batch) and len(good) > 1:
            kept = runs.take(good)
            seeds = kept.seeds if results[good[0]].used_seed else None
            outputs = [results[at].outputs for at in good]
            self.journal.record_all(kept.inputs, seeds, kept.replications, outputs)
        else:
            for at in good:
                seed = runs[at].seed if results[at].used_seed else None
                self.journal.record(
                    runs[at].inputs, seed, runs[at].replication, results[at].outputs
                )
        for at, result in enumerate(results):
            advance()
            if result.status != "ok":
                run = runs[at]
                self._failures[run_keys(run.inputs, [run.seed], run.replication)[0]] = result
                self.first_failure = self.first_failure or self._caller.failure(run, result)

    def uses_seeds(self, runs: pd.DataFrame) -> bool:
        """Whether the simulator shows that it is random, by asking for a seed."""
        simulator = self._caller.simulator
        if isinstance(simulator, CommandSimulator):
            texts = [*simulator.words, *simulator.templates.values()]
            return any(f.name == "_seed" for text in texts for f in getattr(text, "fields", ()))
        first = batch_of(runs[runs["_status"] == "ok"][:1], list(self._context.study.factors))
        return any(not self.journal.find(run.inputs, -2, run.replication) for run in first)

    def recorded(self, design: pd.DataFrame) -> pd.DataFrame:
        """The design with the outputs that are known."""
        study = self._context.study
        runs = batch_of(design, list(study.factors))
        found = self.journal.find_all(runs.inputs, runs.seeds, runs.replications)
        outputs = {
            name: np.array([each.get(name, math.nan) if each else math.nan for each in found])
            for name in study.config.outputs
        }
        table = with_results(design, outputs)
        if len(rows := np.flatnonzero(table["_status"] != "ok")):
            failed = runs.take(rows)
            unknown = Result("failed", error=NO_RESULT)
            reported = Result("failed", error=table["_error"].iloc[rows[0]])
            keys = run_keys(failed.inputs, failed.seeds, failed.replications)
            causes = [
                self._failures.get(key, reported if found[row] == {} else unknown)
                for row, key in zip(rows, keys, strict=True)
            ]
            table.loc[table.index[rows], "_status"] = [cause.status for cause in causes]
            table.loc[table.index[rows], "_error"] = [cause.error for cause in causes]
        return table
