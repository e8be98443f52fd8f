"""Getting the results of runs: from the journal if they were ever made, else from the simulator."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
import pandas as pd

from robustcli._moved import formerly
from robustcli.pipeline.context import Context
from robustcli.runs.caller import Caller
from robustcli.runs.ledger import open_journal, runs_in, unfinished_rows
from robustcli.runs.tables import with_results
from robustcli.simulators.runs import NO_RESULT, Batch, Result, Run
from robustcli.store.journal import Journal, run_keys


@formerly("uses_seeds")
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
        runs = runs_in(design, list(study.factors))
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

    def recorded(self, design: pd.DataFrame) -> pd.DataFrame:
        """The design with the outputs that are known."""
        study = self._context.study
        runs = runs_in(design, list(study.factors))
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
