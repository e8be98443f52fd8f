"""Tables of runs: ours as they are, and a user's brought into the same shape."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustcli.arrays import Flags, Floats, Ints
from robustcli.config.study import Study, error_name
from robustcli.config.values.tables import table_argument
from robustcli.errors import suggestion
from robustcli.pipeline.context import Context
from robustcli.pipeline.facts import table_of_runs
from robustcli.sampling.streams import run_seeds
from robustcli.simulators.runs import NO_RESULT
from robustcli.store.reading.trials import failed_trials, last_steps
from robustcli.store.tables import Table, read_table

Warn = Callable[[str], None] | None
_TELLING_SPAN = 0.7  # of a factor's range
BOOKKEEPING = ["_run", "_point", "_scenario", "_replication", "_seed", "_weight"]
_MOST_NAMED = 6
_DRAW_DECIMALS = 12  # so that a draw comes back from its amount exactly
_NOT_FINITE = "an output is empty or not finite"


def factor_columns(study: Study, values: Mapping[str, Floats], count: int) -> dict[str, Any]:
    """From the numerics' values, in the config's order: whole-number factors as integers,
    categories as text, and errors as amounts."""
    columns: dict[str, Any] = {}
    for name, factor in study.factors.items():
        if name in values or name in study.constants:
            column = values[name] if name in values else np.full(count, study.constants[name])
            if name in study.categories:
                names = np.array(study.categories[name], dtype=object)
                columns[name] = names[np.round(column).astype(int)]
            else:
                whole = factor.whole and np.array_equal(column, np.round(column))
                columns[name] = column.astype(np.int64 if whole else float)
    for name, form in study.relative_errors.items():
        if name in columns and (error := error_name(name)) in columns:
            columns[error] = form.amounts(columns[name], columns[error].round(_DRAW_DECIMALS))
    return columns


def coded(study: Study, frame: pd.DataFrame | Mapping[str, Any], names: list[str]) -> Floats:
    """The other way, as (row, name). A category that the study lacks is NaN."""
    erring = {error_name(name): name for name in study.relative_errors}
    columns = []
    for name in names:
        if name in study.categories:
            codes = pd.Index(study.categories[name]).get_indexer(frame[name])
            columns.append(np.where(codes < 0, np.nan, codes))
        elif name in erring:
            columns.append(_draws(study, frame, erring[name]))
        else:
            columns.append(np.asarray(frame[name], dtype=float))
    count = len(frame) if isinstance(frame, pd.DataFrame) else len(next(iter(frame.values())))
    return np.column_stack([np.empty((count, 0)), *columns])


def _draws(study: Study, frame: pd.DataFrame | Mapping[str, Any], name: str) -> Floats:
    """A percentage of 0 hides its draw, which another run in the same scenario may show."""
    values, amounts = (np.asarray(frame[each], dtype=float) for each in (name, error_name(name)))
    draws = pd.Series(study.relative_errors[name].draws(values, amounts).round(_DRAW_DECIMALS))
    if draws.isna().any() and "_scenario" in frame:
        draws = draws.fillna(draws.groupby(np.asarray(frame["_scenario"])).transform("first"))
    return np.asarray(draws.fillna(study.constants.get(error_name(name), 0.0)))


def read_factor(study: Study, table: Table, name: str) -> Floats:
    """A column of a user's table, with categories as their codes."""
    if name not in study.categories:
        return table.numbers(name)
    categories = study.categories[name]
    exact = {each: code for code, each in enumerate(categories)}
    loose = {_plain(each): code for each, code in exact.items()}
    loose, codes = loose if len(loose) == len(exact) else {}, np.empty(len(table.rows))
    for row, cell in enumerate(table.cells(table.columns[name])):
        text = "" if cell is None else str(cell).strip()
        if (code := exact.get(text, loose.get(_plain(text)))) is None:
            cause = f'"{text}" is none of its categories' if text else "needs a category"
            raise table.error(row, name, cause + suggestion(text, categories))
        codes[row] = code
    return codes


def _plain(text: str) -> str:
    """People vary the case, a spreadsheet makes 304.0 of 304, and `export` adds apostrophes."""
    try:
        return repr(float(text))
    except ValueError:
        return " ".join(text.removeprefix("'").casefold().split())


def matrix(frame: pd.DataFrame, names: list[str]) -> Floats:
    values = np.empty((len(frame), len(names)))
    for column, name in enumerate(names):  # far quicker than selecting a frame
        values[:, column] = frame[name].to_numpy(dtype=float)
    return values


def seeds_for(study: Study, frame: pd.DataFrame | Mapping[str, Any], replications: Any) -> Ints:
    """With common random numbers, a seed follows from the scenario and the replication alone."""
    common = study.config.design.common_random_numbers
    names = study.uncertain_factors if common else study.varying_factors
    keys = np.column_stack([coded(study, frame, names), replications])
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
        return _groups(np.reshape([values[name] for name in names], (len(names), count)).T)

    replications = given.get("_replication", np.zeros(count, int))
    scenarios = groups(study.uncertain_factors)
    bookkeeping = {
        "_run": np.arange(count),
        "_point": groups(study.free_decisions),
        "_scenario": scenarios,
        "_replication": replications,
        "_seed": seeds_for(study, frame | {"_scenario": scenarios}, replications),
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


def read_trials(study: Study, path: Path, required: list[str], optional: list[str]) -> Table:
    """A row for each run, read with the keys that the config or the command gives for this file."""
    names = filter(None, [table_of_runs(study), study.config.design.start])
    given = [(path, name.options) for name in names if study.file(name) == path]
    path, options = given[0] if given else table_argument(path)
    return last_steps(read_table(path, required, optional, options), list(study.factors))


def tell_notes(table: Table, warn: Warn) -> None:
    if warn:
        for note in table.notes:
            warn(note)


def read_users_runs(study: Study, path: Path, results: bool, warn: Warn = None) -> pd.DataFrame:
    outputs = list(study.config.outputs) if results else []
    required = study.varying_factors + outputs
    table = read_trials(study, path, required, [*study.constants, *BOOKKEEPING, "_status"])
    values = {n: read_factor(study, table, n) for n in study.factors if n in table.columns}
    values |= with_draws(study, values)
    for name in values:
        check_domain(study, table, name, values[name])
    design = runs_frame(study, values, **_usable_bookkeeping(table))
    if not results:
        return design
    found = {name: table.numbers(name, gaps=True) for name in outputs}
    runs = with_results(design, found, reported_ok(table))
    tell_notes(table, warn)
    return runs


def with_draws(study: Study, values: Mapping[str, Floats]) -> dict[str, Floats]:
    """The factors that are given, with the amounts of percentage errors as their draws."""
    known = {**study.constants, **values}
    erring = [name for name in study.relative_errors if error_name(name) in values]
    return {**values, **{error_name(name): _draws(study, known, name) for name in erring}}


def reported_ok(table: Table) -> Any:
    """False for the rows that the table itself marks as failed."""
    return ~failed_trials(table)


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
    pairs = [f"{n} = {v if isinstance(v, str) else format(v, '.6g')}" for n, v in values.items()]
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
        if name not in study.categories
        and np.ptp(failed[name]) <= _TELLING_SPAN * np.ptp(made[name])
    ] + [
        f"{name} {' or '.join(sorted(set(failed[name])))}"
        for name in study.categories
        if failed[name].nunique() <= _TELLING_SPAN * made[name].nunique()
    ]
    place = f"within {', '.join(spans)}" if spans else "all over the ranges"
    return [f"{len(failed)} of {len(made)} runs failed, {place}"]


def describe_run(study: Study, runs: pd.DataFrame, row: int) -> str:
    inputs = {name: runs[name].iloc[row] for name in study.factors if name not in study.constants}
    return f"run {runs['_run'].iloc[row]} ({describe(inputs)})"
