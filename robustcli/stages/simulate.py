"""`simulate`: the design's runs, each from the journal if it was ever made."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustcli.config.study import Study
from robustcli.errors import InputError, RobustError
from robustcli.simulators.local import make_runs
from robustcli.simulators.python import PythonSimulator
from robustcli.simulators.runs import Result, Run
from robustcli.stages.context import Context, Outcome
from robustcli.stages.finished_runs import open_journal, runs_of, unfinished
from robustcli.stages.run_tables import (
    describe,
    describe_run,
    read_runs,
    read_users_runs,
    with_results,
)
from robustcli.stages.simulator_identity import source_of
from robustcli.store.journal import Journal


def execute(context: Context) -> Outcome:
    study, design = context.study, read_runs(context, "design")
    summary: dict[str, Any] = {"runs": len(design)}
    if (table := study.config.simulator.table) is not None:
        runs, made = _look_up(study, design, study.file(table)), 0
    else:
        with open_journal(context) as journal:
            runs, made = _simulate(context, design, journal)
        summary["journal"] = journal.path.name
    summary["failed"] = int((runs["_status"] != "ok").sum())
    return Outcome({"simulations": runs}, summary, this_time={"made": made})


def _look_up(study: Study, design: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Each run of the design takes the table's next row with the same factor values."""
    table = read_users_runs(study, path, results=True)

    def keys(frame: pd.DataFrame) -> pd.MultiIndex:
        factors = frame[list(study.factors)].astype(float)
        repeat = factors.groupby(list(study.factors)).cumcount()
        return pd.MultiIndex.from_frame(factors.assign(_repeat=repeat))

    rows = keys(table).get_indexer(keys(design))
    if (rows < 0).any():
        run = describe_run(study, design, int(np.argmax(rows < 0)))
        raise InputError(f"{path}: has no row for {run} of design.parquet")
    results = table.iloc[rows][[*study.config.outputs, "_status", "_error"]]
    return pd.concat([design, results.set_index(design.index)], axis=1)


def call_simulator(
    context: Context, runs: Sequence[Run], succeeded: Callable[[Run, Result], None]
) -> None:
    """Make the runs, and raise at the first that fails. With none, only load the simulator."""
    study, options = context.study, context.study.config.simulator
    outputs = list(study.config.outputs)
    simulator = PythonSimulator(source_of(study), list(study.factors), options.parameters, outputs)
    failures = []

    def finished(run: Run, result: Result) -> None:
        if result.status == "ok":
            succeeded(run, result)
        else:
            failures.append(f"run {run.number} ({describe(run.inputs)}) failed: {result.error}")

    try:
        make_runs(simulator, runs, finished, context.jobs, options.timeout)
    except InputError as error:
        raise study.error(("simulator", "python"), str(error)) from error
    if failures:
        raise RobustError(f"{options.python}: {failures[0]}")


def _simulate(context: Context, design: pd.DataFrame, journal: Journal) -> tuple[pd.DataFrame, int]:
    study, runs = context.study, runs_of(design, list(context.study.factors))
    waiting = unfinished(study, runs, None if context.repeat_runs else journal)
    if waiting:
        _make(context, waiting, journal)
    found = [journal.find(run.inputs, run.seed, run.replication) for run in runs]
    outputs = {name: np.array([each[name] for each in found]) for name in study.config.outputs}
    return with_results(design, outputs), len(waiting)


def _make(context: Context, runs: list[Run], journal: Journal) -> None:
    with context.reporter.progress(len(runs)) as advance:

        def keep(run: Run, result: Result) -> None:
            seed = run.seed if result.used_seed else None
            journal.record(run.inputs, seed, run.replication, result.outputs)
            advance()

        call_simulator(context, runs, keep)
