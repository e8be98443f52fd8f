"""Runs one by one, and a simulator's identity in parts."""

from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from robustcli.config.study import Study
from robustcli.execution.dispatch import dispatch
from robustcli.execution.local import LocalPool
from robustcli.pipeline.context import Context
from robustcli.runs.ledger import runs_in, unfinished_rows
from robustcli.simulators.identity import journal_files, journal_names
from robustcli.simulators.kinds import kind_of
from robustcli.simulators.runs import Result, Run, Simulator
from robustcli.store.journal import Journal


def runs_of(design: pd.DataFrame, factors: Sequence[str]) -> list[Run]:
    return list(runs_in(design, factors))


def unfinished(study: Study, runs: Sequence[Run], journal: Journal | None) -> list[Run]:
    rows = [
        {"_run": r.number, "_seed": r.seed, "_replication": r.replication} | r.inputs for r in runs
    ]
    if not rows:
        return []
    batch = runs_in(pd.DataFrame(rows), list(runs[0].inputs))
    return [runs[row] for row in unfinished_rows(study, batch, journal)]


def make_runs(
    simulator: Simulator,
    runs: Sequence[Run],
    finished: Callable[[Run, Result], None],
    jobs: int = 1,
    timeout: float | None = None,
) -> None:
    """Report each run as it ends. After a failure, those under way finish and no more start."""
    with LocalPool(simulator, jobs, timeout, ready=max(len(runs), 1)) as pool:
        pool.load()
        dispatch(pool, ([run] for run in runs), lambda ran, results: finished(ran[0], results[0]))


def journal_paths(context: Context) -> tuple[Path, Path]:
    return journal_files(context.study, context.directory.root)


def journal_name(study: Study, version: str | None) -> str:
    return journal_names(study, version)[0]


def code_files(study: Study) -> dict[str, Path]:
    return kind_of(study).code_files()


def placeholder_warnings(study: Study, design: pd.DataFrame) -> list[str]:
    return kind_of(study).warnings(design)
