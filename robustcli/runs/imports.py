"""`simulate --from`: results made elsewhere, matched to the design's runs."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from robustcli.arrays import Floats, Ints
from robustcli.config.study import Study
from robustcli.errors import InputError
from robustcli.pipeline.context import Context
from robustcli.runs.ledger import runs_in
from robustcli.runs.tables import (
    coded,
    describe_run,
    read_factor,
    read_trials,
    reported_ok,
    tell_notes,
)
from robustcli.store.journal import Journal
from robustcli.store.numbers import rounding_errors
from robustcli.store.tables import Table

_EXACT = 1e-13
_CANDIDATES = 2


def import_results(context: Context, design: pd.DataFrame, path: Path, journal: Journal) -> int:
    """Journal the table's results, or none if it has a fault. Returns how many were new."""
    study, outputs = context.study, list(context.study.config.outputs)
    optional = [*study.factors, "_run", "_replication", "_seed", "_status"]
    table = read_trials(study, path, outputs, optional)
    values = np.column_stack([table.numbers(name, gaps=True) for name in outputs])
    slack = np.column_stack([rounding_errors(column) for column in values.T])
    usable = np.isfinite(values).all(axis=1) & reported_ok(table)
    runs = runs_in(design, list(study.factors))
    known = journal.find_all(runs.inputs, runs.seeds, runs.replications)
    candidates = (_by_number if "_run" in table.columns else _by_values)(study, table, design)
    tell_notes(table, context.reporter.warn)

    def agrees(row: int, index: int) -> bool:
        old = [(known[row] or {}).get(name, np.nan) for name in outputs]
        return bool((np.abs(old - values[index]) <= slack[index]).all())

    new: dict[int, dict[str, float]] = {}
    taken: set[int] = set()
    for index, rows in enumerate(candidates):
        unclaimed = [int(row) for row in rows if row not in taken]
        empty = [row for row in unclaimed if not set(outputs) <= (known[row] or {}).keys()]
        if not usable[index]:
            new.update({row: {} for row in empty[-1:] if known[row] is None})
        elif same := [row for row in unclaimed or rows if agrees(row, index)]:
            taken.add(same[0])
        elif empty or (unclaimed and context.repeat_runs):
            row = (empty or unclaimed)[0]
            known[row] = new[row] = dict(zip(outputs, values[index].tolist(), strict=True))
            taken.add(row)
        else:
            advice = "give --force to replace it" if unclaimed else "keep one of the two rows"
            cause = f"{describe_run(study, design, int(rows[0]))} already has another result"
            raise InputError(f"{path}: row {table.rows[index][0]}: {cause}; {advice}")
    if new:
        kept = runs.take(list(new))
        journal.record_all(
            kept.inputs, kept.seeds, kept.replications, list(new.values()), copied=True
        )
    return sum(map(bool, new.values()))


def _as_read(study: Study, design: pd.DataFrame, name: str) -> Floats:
    """As `read_factor` gives a column."""
    if name in study.categories:
        return coded(study, design, [name])[:, 0]
    return np.asarray(design[name], dtype=float)


def _slack(study: Study, name: str, given: Floats) -> Floats:
    return np.zeros(len(given)) if name in study.categories else rounding_errors(given)


def _by_number(study: Study, table: Table, design: pd.DataFrame) -> list[Ints]:
    rows = pd.Index(design["_run"].astype(float)).get_indexer(table.numbers("_run"))
    if (rows < 0).any():
        raise table.error(int(np.argmax(rows < 0)), "_run", "the design has no such run")
    # The numbers of an earlier design would attach the results to the wrong runs.
    for name in (name for name in study.factors if name in table.columns):
        given, planned = read_factor(study, table, name), _as_read(study, design, name)[rows]
        if (wrong := np.abs(given - planned) > _slack(study, name, given)).any():
            at = int(np.argmax(wrong))
            value = design[name].iloc[rows[at]]
            shown = value if name in study.categories else f"{value:.12g}"
            cause = f"run {design['_run'].iloc[rows[at]]} has {shown} here"
            raise table.error(at, name, f"{cause}; are these the results of another design?")
    return list(rows[:, None])


def _by_values(study: Study, table: Table, design: pd.DataFrame) -> list[Ints]:
    """For each row, the runs that it may be: one, or the replications of one."""
    if missing := [name for name in study.varying_factors if name not in table.columns]:
        raise InputError(f'{table.path}: needs a column "_run", or else "{missing[0]}"')
    names = [name for name in (*study.factors, "_replication", "_seed") if name in table.columns]
    planned = np.column_stack([_as_read(study, design, name) for name in names])
    points, groups = np.unique(planned, axis=0, return_inverse=True)
    given = np.column_stack([read_factor(study, table, name) for name in names])
    slack: Floats = np.column_stack([_slack(study, n, given[:, at]) for at, n in enumerate(names)])
    scale = np.maximum(slack.max(axis=0), 1e-9 * np.ptp(points, axis=0)).clip(1e-300)
    nearest = KDTree(points / scale).query(given / scale, _CANDIDATES, p=np.inf)[1]
    nearest = np.where(nearest < len(points), nearest, nearest[:, :1])
    gaps = np.abs(points[nearest] - given[:, None])
    fits = (gaps <= slack[:, None]).all(axis=2)
    exact = (gaps[:, 0] <= _EXACT * np.abs(given)).all(axis=1)
    unclear = fits.all(axis=1) & ~exact & (nearest[:, 0] != nearest[:, 1])
    for faulty, cause in (
        (~fits.any(axis=1), "no run of the design has these factor values"),
        (unclear, 'its factor values fit several runs; keep more digits, or the column "_run"'),
    ):
        if faulty.any():
            raise InputError(f"{table.path}: row {table.rows[int(np.argmax(faulty))][0]}: {cause}")
    order = np.argsort(groups.ravel(), kind="stable")
    members = np.split(order, np.cumsum(np.bincount(groups.ravel()))[:-1])
    return [members[point] for point in np.where(fits[:, 0], nearest[:, 0], nearest[:, 1])]
