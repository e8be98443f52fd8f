"""Getting the results of runs: from the journal if they were ever made, else from the simulator."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Self

import pandas as pd

from robustcli import limits
from robustcli._moved import formerly
from robustcli.errors import RobustError
from robustcli.pipeline.context import Context
from robustcli.runs.caller import Caller
from robustcli.runs.ledger import (
    final_rows,
    open_journal,
    reading_of,
    runs_in,
    unfinished_rows,
    with_recorded,
)
from robustcli.runs.units import changing_units
from robustcli.simulators.kinds import kind_of
from robustcli.simulators.runs import Batch, Result, Run
from robustcli.store.journal import Journal, run_keys


@formerly("uses_seeds")
class RunMaker:
    """For a stage that holds the run directory's lock."""

    def __init__(self, context: Context, budget: int | None = None) -> None:
        """Within a `budget`, a run that failed has been paid for, and stays failed."""
        self._context, self._budget = context, budget
        self._caller = Caller(context, context.directory.root / "work")
        self._reading = reading_of(context)
        self.journal: Journal = open_journal(context, self._reading)
        if context.repeat_runs:
            self.journal.forget_units()
        self._kind, self._has_warned = kind_of(context.study), False
        self._warned: set[str] = set()
        self._units_seen = 0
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
        if journal is not None:
            self._reading.refuse_unknown_results()
            self._look_at_formulas(runs)
        waiting = self._affordable(runs.take(unfinished_rows(study, runs, journal)))
        self._look_at_units()
        if len(waiting):
            self._warn_once(self._kind.check_inputs(waiting))
            shown = context.reporter.progress(len(waiting))
            with shown if progress else contextlib.nullcontext(lambda: None) as advance:
                self._caller.call(
                    waiting,
                    lambda ended, results: self._keep(ended, results, advance),
                    keep_going=self._skips,
                )
            self.made += len(waiting)
        return self.recorded(design)

    def _warn_once(self, warnings: list[str]) -> None:
        for warning in warnings:
            if (subject := warning.partition(': "')[0]) not in self._warned:
                self._warned.add(subject)
                self._context.reporter.warn(warning)

    def _look_at_units(self) -> None:
        if (count := sum(map(len, self.journal.units.values()))) != self._units_seen:
            self._units_seen = count
            self._warn_once(changing_units(self._context.study, self.journal))

    def _look_at_formulas(self, runs: Batch) -> None:
        """A run for which one has no value stays failed, without being made again."""
        for row in final_rows(runs, self.journal)[:1]:
            run = runs[row]
            key = self.journal.keys_of(run.inputs, [run.seed], run.replication)[0] or b""
            failure = self._caller.failure(
                run, Result("failed", error=self.journal.failures[key][1])
            )
            if not self._skips:
                raise RobustError(failure)
            self.first_failure = self.first_failure or failure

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
        # The results of a run that only a formula failed will serve once that is mended.
        good = [at for at, r in enumerate(results) if r.status == "ok" or r.values is not None]
        has_series = any(results[at].series is not None for at in good)
        if isinstance(runs, Batch) and len(good) > 1 and self._reading.is_plain and not has_series:
            kept = runs.take(good)
            seeds = kept.seeds if results[good[0]].used_seed else None
            outputs = [results[at].outputs for at in good]
            self.journal.record_all(kept.inputs, seeds, kept.replications, outputs)
        else:
            for at in good:
                self._reading.record(self.journal, runs[at], results[at])
        if has_series and not self._has_warned:
            self._warn_of_lost_series(results)
        for at, result in enumerate(results):
            advance()
            if result.status != "ok":
                run = runs[at]
                cause = [result.status, result.error]
                self._failures[run_keys(run.inputs, [run.seed], run.replication)[0]] = cause
                self.first_failure = self.first_failure or self._caller.failure(run, result)
                if self._budget is not None and self._skips and result.values is None:
                    self.journal.record_failure(run.inputs, run.seed, run.replication, cause)
        self._look_at_units()

    def _warn_of_lost_series(self, results: list[Result]) -> None:
        lost = [name for r in results if r.series is not None for name in r.series.pack().dropped]
        if lost:
            most = f"{limits.SERIES_VALUES:,} values"
            cause = f'the series "{lost[0]}" is not kept, as a run may keep {most}'
        elif self.journal.is_full:
            cause = f"no more series are kept, as they fill {limits.SERIES_BYTES:,} bytes"
        else:
            return
        self._context.reporter.warn(f"{cause}; a new formula may then need new runs")
        self._has_warned = True

    def recorded(self, design: pd.DataFrame) -> pd.DataFrame:
        """The design with the outputs that are known."""
        return with_recorded(self._context.study, design, self.journal, self._failures)
