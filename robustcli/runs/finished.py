"""Runs that the design did not ask for: this simulator's earlier ones, and those from elsewhere."""

import itertools
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustcli.config.study import Study, error_name
from robustcli.errors import InputError
from robustcli.pipeline.context import Context
from robustcli.runs.ledger import journal_to_read, runs_in, steps_file, with_recorded
from robustcli.runs.tables import (
    Warn,
    check_domain,
    coded,
    read_factor,
    read_trials,
    reported_ok,
    runs_frame,
    tell_notes,
    with_draws,
    with_results,
)
from robustcli.store.journal import BROUGHT, Journal
from robustcli.store.step_log import StepLog

_LOGGED = ("_replication", "_seed", "_weight")


def steps_of(journal: Journal) -> StepLog:
    """All that a `budget` has asked of this simulator, whatever the config was then."""
    return StepLog(steps_file(journal.path))


def as_logged(study: Study, design: pd.DataFrame) -> dict[str, list[Any]]:
    return {name: design[name].tolist() for name in (*study.factors, *_LOGGED)}


def from_log(study: Study, columns: Mapping[str, list[Any]]) -> pd.DataFrame | None:
    """None for the runs of a study with other factors."""
    if columns.keys() != {*study.factors, *_LOGGED}:
        return None
    logged = pd.DataFrame(columns)
    for name in study.factors:  # a category may be gone, or a factor have become one
        if name in study.categories:
            logged = logged[logged[name].isin(study.categories[name])]
        elif not pd.api.types.is_numeric_dtype(logged[name]):
            return None
    values = {name: logged[name].to_numpy() for name in study.factors}
    runs = _frame(study, values, **{name: logged[name].to_numpy() for name in _LOGGED})
    return runs.set_axis(logged.index)


def _frame(study: Study, columns: Mapping[str, Any], **given: Any) -> pd.DataFrame:
    """From texts and amounts. These stay exact, as the journal knows a run by their sums."""
    values = {
        name: coded(study, columns, [name])[:, 0] if name in study.categories else own.astype(float)
        for name, own in columns.items()
    }
    amounts = {name: values[name] for name in map(error_name, study.relative_errors)}
    return runs_frame(study, with_draws(study, values), **given).assign(**amounts)


def journal_keys(study: Study, journal: Journal, runs: pd.DataFrame) -> list[bytes | None]:
    own = runs_in(runs, list(study.factors))
    return journal.keys_of(own.inputs, own.seeds, own.replications)


def finished_runs(
    study: Study, journal: Journal, beside: pd.DataFrame, purposes: Collection[str] = ("", BROUGHT)
) -> pd.DataFrame:
    """With their results, and numbered on from `beside`, whose own runs are left out."""
    steps = steps_of(journal).steps if "" in purposes else []
    logged = (from_log(study, step["runs"]) for step in steps)
    frames = [each for each in logged if each is not None]
    runs = pd.concat([*frames, _listed(study, journal, purposes)], ignore_index=True)
    seen, firsts = {None, *journal_keys(study, journal, beside)}, dict[bytes | None, int]()
    for row, key in enumerate(journal_keys(study, journal, runs)):
        firsts.setdefault(key, row)
    runs = numbered_after(study, beside, runs.iloc[[firsts[k] for k in firsts if k not in seen]])
    return with_recorded(study, runs, journal, {})


def _listed(study: Study, journal: Journal, purposes: Collection[str]) -> pd.DataFrame:
    columns = journal.listed(study.inputs, purposes, study.categories)
    seeds, replications = (columns.pop(n).astype(np.int64) for n in ("_seed", "_replication"))
    runs = _frame(study, _with_errors(study, columns), _replication=replications)
    return runs.assign(_seed=np.where(seeds < 0, runs["_seed"], seeds))


def _with_errors(study: Study, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """What the simulator was given, as the nearest decision and the error that makes the rest."""
    values = dict(inputs)
    for name, decision in study.config.decisions.items():
        if decision.error is not None:
            given, axis = inputs[name], decision.axis
            nearest = given.clip(*decision.bounds)
            values[name] = axis.at_rank(axis.rank(nearest).round()) if axis.integer else nearest
            fixed = study.constants.get(error_name(name))
            if fixed is not None and name not in study.relative_errors:
                values[name] = given - fixed
            values[error_name(name)] = given - values[name]
    return values


def numbered_after(study: Study, runs: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """A point or a scenario that `runs` has keeps its number."""

    def numbers(key: str, names: list[str]) -> np.ndarray:
        old, places = (list(map(tuple, coded(study, each, names).tolist())) for each in (runs, new))
        known = dict(zip(old, runs[key].tolist(), strict=True))
        following = itertools.count(max(known.values(), default=-1) + 1)
        known |= {place: next(following) for place in dict.fromkeys(places) if place not in known}
        return np.array([known[place] for place in places], dtype=np.int64)

    return new.reset_index(drop=True).assign(
        _run=runs["_run"].to_numpy().max(initial=-1) + 1 + np.arange(len(new)),
        _point=numbers("_point", study.free_decisions),
        _scenario=numbers("_scenario", study.uncertain_factors),
    )


def joined(*tables: pd.DataFrame) -> pd.DataFrame:
    """An empty one must not change the others' types."""
    return pd.concat([each for each in tables if len(each)] or tables[:1], ignore_index=True)


def read_runs_made_elsewhere(study: Study, path: Path, warn: Warn = None) -> pd.DataFrame:
    """At any points. A row with no result has not been run yet, unless its `_status` says so."""
    outputs, errors = list(study.config.outputs), list(study.factors.keys() - {*study.inputs})
    fixed = [n for n in study.inputs if n in study.constants and error_name(n) not in errors]
    needed = [name for name in study.inputs if name not in fixed]
    table = read_trials(study, path, needed + outputs, [*fixed, *errors, "_status"])
    inputs: dict[str, Any] = {
        name: np.full(len(table.rows), study.constants[name]) for name in fixed
    }
    for name in (name for name in study.inputs if name in table.columns):
        inputs[name] = read_factor(study, table, name)
        if error_name(name) in table.columns:
            inputs[name] = inputs[name] + table.numbers(error_name(name))
        else:
            check_domain(study, table, name, inputs[name])
    repeats = pd.DataFrame(inputs).groupby(list(inputs)).cumcount().to_numpy()
    for name, texts in study.categories.items():
        inputs[name] = np.array(texts, dtype=object)[inputs[name].astype(int)]
    design = _frame(study, _with_errors(study, inputs), _replication=repeats)
    results = {name: table.numbers(name, gaps=True) for name in outputs}
    is_blank = np.isnan(list(results.values())).all(axis=0) & reported_ok(table)
    tell_notes(table, warn)
    return with_results(design, results, reported_ok(table))[~is_blank].reset_index(drop=True)


def with_other_runs(context: Context, runs: pd.DataFrame, journal: Journal) -> pd.DataFrame:
    """The design's runs, and those that `budget` and `design.start` add. `_origin` tells which."""
    study, start = context.study, context.study.config.design.start
    if study.budget is None and start is None:
        return runs
    runs = runs.assign(_origin="design")
    if study.budget is not None:
        runs = joined(runs, finished_runs(study, journal, runs).assign(_origin="earlier"))
    if start is not None:
        given = read_runs_made_elsewhere(study, study.file(start), context.reporter.warn)
        runs = joined(runs, numbered_after(study, runs, given).assign(_origin="start"))
    return runs


def warn_of_unused_runs(context: Context, design: pd.DataFrame, change: str) -> None:
    """For a study without a budget, whose `design` is new because of this `change`."""
    study = context.study
    if (
        study.config.simulator.table is not None
        or not (context.directory.root / "journal").exists()
    ):
        return
    try:
        journal = journal_to_read(context)
    except InputError:  # a design needs no simulator
        return
    used = {*journal_keys(study, journal, design)} - {None}
    if (
        unused := len(journal.listed(study.inputs, [""], study.categories)["_seed"]) - len(used)
    ) > 0:
        context.reporter.warn(
            f"{unused:,} finished runs are not in the new design and will go unused, as {change}."
            " With the key `budget`, every run counts"
        )


def bring_in(study: Study, path: Path, journal: Journal, warn: Warn = None) -> int:
    """Journal the table's runs, and say how many were new. Another result is a replication."""
    table, outputs, new = read_runs_made_elsewhere(study, path, warn), list(study.config.outputs), 0
    journal.purpose, seen = BROUGHT, set()
    rows = zip(runs_in(table, list(study.factors)), table.to_dict("records"), strict=True)
    for run, row in rows:
        results = {name: row[name] for name in outputs} if row["_status"] == "ok" else {}
        for replication in itertools.count():
            key = journal.keys_of(run.inputs, [run.seed], replication)[0]
            known = journal.find(run.inputs, run.seed, replication)
            if key is None or (results and not known):
                journal.record(run.inputs, None, replication, results)
                new += 1
            elif key in seen or any(known.get(n) != value for n, value in results.items()):
                continue
            seen.add(journal.keys_of(run.inputs, [run.seed], replication)[0])
            break
    return new
