"""Tables of runs: ours as they are, and a user's brought into the same shape."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustcli.arrays import Flags, Floats, Ints
from robustcli.config.study import Study
from robustcli.pipeline.context import Context
from robustcli.sampling.streams import run_seeds
from robustcli.simulators.runs import NO_RESULT
from robustcli.store.tables import Table, read_table

_TELLING_SPAN = 0.7  # of a factor's range
BOOKKEEPING = ["_run", "_point", "_scenario", "_replication", "_seed", "_weight"]
_MOST_NAMED = 6
_NOT_FINITE = "an output is empty or not finite"


def factor_columns(study: Study, values: Mapping[str, Floats], count: int) -> dict[str, Any]:
    """In the config's order, with whole-number factors as integers."""
    columns: dict[str, Any] = {}
    for name, factor in study.factors.items():
        if name in values or name in study.constants:
            column = values[name] if name in values else np.full(count, study.constants[name])
            whole = factor.whole and np.array_equal(column, np.round(column))
            columns[name] = column.astype(np.int64 if whole else float)
    return columns


def matrix(frame: pd.DataFrame, names: list[str]) -> Floats:
    values = np.empty((len(frame), len(names)))
    for column, name in enumerate(names):  # far quicker than selecting a frame
        values[:, column] = frame[name].to_numpy(dtype=float)
    return values


def seeds_for(study: Study, frame: pd.DataFrame | Mapping[str, Any], replications: Any) -> Ints:
    """With common random numbers, a seed follows from the scenario and the replication alone."""
    common = study.config.design.common_random_numbers
    names = study.uncertain_factors if common else study.varying_factors
    keys = np.column_stack([*(frame[name] for name in names), replications]).astype(float)
    groups = _groups(keys)
    first = keys[np.unique(groups, return_index=True)[1]]
    seeds = np.empty(len(first), dtype=np.int64)
    for replication in np.unique(first[:, -1]):
        rows = first[:, -1] == replication
        seeds[rows] = run_seeds(study.config.seed, first[rows, :-1], int(replication))
    return np.asarray(seeds[groups])


def _groups(values: Floats) -> Ints:
    """Equal rows get one number, in the order of their first appearance."""
    groups = np.zeros(len(values), dtype=np.int64)
    for column in values.T:
        codes, levels = pd.factorize(column + 0.0)
        groups = pd.factorize(groups * len(levels) + codes)[0]
    return groups


def runs_frame(study: Study, values: Mapping[str, Floats], **given: Any) -> pd.DataFrame:
    """A design from its factors' values. Bookkeeping that is not `given` follows from them."""
    count = len(next(iter({**values, **given}.values())))
    frame = factor_columns(study, values, count)

    def groups(names: list[str]) -> Ints:
        return _groups(np.reshape([frame[name] for name in names], (len(names), count)).T)

    replications = given.get("_replication", np.zeros(count, int))
    bookkeeping = {
        "_run": np.arange(count),
        "_point": groups(study.free_decisions),
        "_scenario": groups(study.uncertain_factors),
        "_replication": replications,
        "_seed": seeds_for(study, frame, replications),
        "_weight": np.ones(count),
    }
    return pd.DataFrame(bookkeeping | given | frame)


def with_results(
    design: pd.DataFrame, outputs: Mapping[str, Floats], ok: Any = True
) -> pd.DataFrame:
    """Add outputs. A run counts as failed if one is missing, or if it is not `ok`."""
    complete = np.all([np.isfinite(values) for values in outputs.values()], axis=0)
    results = {
        **outputs,
        "_status": np.array(["failed", "ok"], dtype=object)[(complete & ok).astype(int)],
        "_error": np.array([_NOT_FINITE, ""], dtype=object)[complete.astype(int)],
    }
    return pd.concat([design, pd.DataFrame(results, index=design.index)], axis=1)


def read_users_runs(study: Study, path: Path, results: bool) -> pd.DataFrame:
    outputs = list(study.config.outputs) if results else []
    required = study.varying_factors + outputs
    table = read_table(path, required, [*study.constants, *BOOKKEEPING, "_status"])
    values = {name: table.numbers(name) for name in study.factors if name in table.columns}
    for name in values:
        check_domain(study, table, name, values[name])
    design = runs_frame(study, values, **_usable_bookkeeping(table))
    if not results:
        return design
    found = {name: table.numbers(name, gaps=True) for name in outputs}
    return with_results(design, found, reported_ok(table))


def reported_ok(table: Table) -> Any:
    """False for the rows that the table itself marks as failed."""
    if "_status" not in table.columns:
        return True
    statuses = [str(cell).strip().lower() for cell in table.cells(table.columns["_status"])]
    return ~np.isin(statuses, ["failed", "timeout"])


def _usable_bookkeeping(table: Table) -> dict[str, Any]:
    """Rows added by hand leave gaps and repeats here; such a column is worked out anew."""
    kept: dict[str, Any] = {"_run": np.arange(len(table.rows))}
    for name in ("_run", "_replication", "_seed", "_weight"):
        if name in table.columns:
            values = table.numbers(name, gaps=True)
            repeats = name == "_run" and len(np.unique(values)) < len(values)
            if name == "_weight":
                values = np.nan_to_num(values)
            if (values >= 0).all() and not repeats:
                kept[name] = values if name == "_weight" else values.astype(np.int64)
    return kept


def check_domain(study: Study, table: Table, name: str, values: Floats) -> None:
    """Some factors are modelled by their logarithm or root, which not every number has."""
    factor = study.factors[name]
    scale = getattr(factor, "dist", None) or factor.model_dump()["scale"]
    if scale in ("log", "lognormal"):
        wrong, needed = values <= 0, "above 0"
    else:
        wrong, needed = (values < 0) & (scale in ("gamma", "weibull", "exponential")), "at least 0"
    if wrong.any():
        raise table.error(
            int(np.argmax(wrong)), name, f"must be {needed}, as the factor is {scale}"
        )


def read_runs(context: Context, artifact: str) -> pd.DataFrame:
    """`design` or `simulations`, whoever wrote it."""
    directory = context.directory
    if directory.provenance(artifact) is not None:
        return directory.read(artifact)
    return read_users_runs(context.study, directory.path(artifact), artifact == "simulations")


def describe(values: Mapping[str, Any], most: int | None = _MOST_NAMED) -> str:
    pairs = [f"{name} = {value:.6g}" for name, value in values.items()]
    return ", ".join(pairs[:most] + ["..."] * (len(pairs) > (most or len(pairs))))


def failed_rows(runs: pd.DataFrame) -> Flags:
    """A run that nobody has made yet says nothing about where the simulator fails."""
    failed = np.asarray(runs["_status"] != "ok")
    return failed & np.asarray(runs["_error"] != NO_RESULT) if failed.any() else failed


def describe_failures(study: Study, runs: pd.DataFrame) -> list[str]:
    """How many runs failed and where, or nothing if none did."""
    failed, made = runs[failed_rows(runs)], runs[runs["_error"] != NO_RESULT]
    if failed.empty:
        return []
    spans = [
        f"{name} {failed[name].min():.6g} to {failed[name].max():.6g}"
        for name in study.varying_factors
        if np.ptp(failed[name]) <= _TELLING_SPAN * np.ptp(made[name])
    ]
    place = f"within {', '.join(spans)}" if spans else "all over the ranges"
    return [f"{len(failed)} of {len(made)} runs failed, {place}"]


def describe_run(study: Study, runs: pd.DataFrame, row: int) -> str:
    inputs = {name: runs[name].iloc[row] for name in study.factors if name not in study.constants}
    return f"run {runs['_run'].iloc[row]} ({describe(inputs)})"
