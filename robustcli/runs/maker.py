"""Getting the results of runs: from the journal if they were ever made, else from the simulator."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Self

import pandas as pd

from robustcli._moved import formerly
from robustcli.pipeline.context import Context
from robustcli.runs.caller import Caller
from robustcli.runs.ledger import open_journal, runs_in, unfinished_rows, with_recorded
from robustcli.simulators.runs import Batch, Result, Run
from robustcli.store.journal import Journal, run_keys


@formerly("uses_seeds")
class RunMaker:
    """For a stage that holds the run directory's lock."""

    def __init__(self, context: Context, budget: int | None = None) -> None:
        """Within a `budget`, a run that failed has been paid for, and stays failed."""
        self._context, self._budget = context, budget
        self._caller = Caller(context, context.directory.root / "work")
        self.journal: Journal = open_journal(context)
        self.made = 0
        self.first_failure = ""
        self._failures: dict[bytes, list[str]] = {}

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
        runs = runs_in(design, list(study.factors))
        journal = None if context.repeat_runs else self.journal
        waiting = self._affordable(runs.take(unfinished_rows(study, runs, journal)))
        if len(waiting):
            shown = context.reporter.progress(len(waiting))
            with shown if progress else contextlib.nullcontext(lambda: None) as advance:
                self._caller.call(
                    waiting,
                    lambda ended, results: self._keep(ended, results, advance),
                    keep_going=self._skips,
                )
            self.made += len(waiting)
        return self.recorded(design)

    @property
    def room(self) -> float:
        return math.inf if self._budget is None else max(self._budget - self.journal.spent, 0)

    def _affordable(self, runs: Batch) -> Batch:
        if self._budget is None or not len(runs):
            return runs
        found = self.journal.find_all(runs.inputs, runs.seeds, runs.replications)
        new = [row for row, outputs in enumerate(found) if outputs != {}]
        if len(new) > self.room:
            spent = f"{self.journal.spent:,} of the budget of {self._budget:,} runs are spent"
            raise self._context.study.error(
                ("budget",), f"{spent}, and {len(new):,} more are asked"
            )
        again = [row for row, outputs in enumerate(found) if outputs == {}]
        retries = self._context.retry_failed or not self._skips
        return runs.take((new + again * retries)[: int(self.room)])

    @property
    def _skips(self) -> bool:
        return self._context.study.config.simulator.on_failure == "skip"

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
                cause = [result.status, result.error]
                self._failures[run_keys(run.inputs, [run.seed], run.replication)[0]] = cause
                self.first_failure = self.first_failure or self._caller.failure(run, result)
                if self._budget is not None and self._skips:
                    self.journal.record_failure(run.inputs, run.seed, run.replication, cause)

    def recorded(self, design: pd.DataFrame) -> pd.DataFrame:
        """The design with the outputs that are known."""
        return with_recorded(self._context.study, design, self.journal, self._failures)
