"""`simulate`: the design's runs, each from the journal if it was ever made."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustcli._moved import moved_from
from robustcli.config.study import Study
from robustcli.errors import InputError, RobustError
from robustcli.pipeline.context import Context, Outcome
from robustcli.runs.capacity import refuse_too_many
from robustcli.runs.finished import with_other_runs
from robustcli.runs.ledger import final_rows, runs_in
from robustcli.runs.maker import RunMaker
from robustcli.runs.replications import replicated, until_precise
from robustcli.runs.tables import (
    Warn,
    coded,
    describe_failures,
    describe_run,
    read_runs,
    read_users_runs,
)
from robustcli.simulators.identity import asks_for_seed
from robustcli.simulators.kinds import kind_of
from robustcli.simulators.runs import NO_RESULT


def execute(context: Context) -> Outcome:
    study = context.study
    if planned := context.directory.provenance("design"):
        refuse_too_many(study, planned.summary.get("runs"))
    design = read_runs(context, "design")
    if (table := study.config.simulator.table) is not None:
        notes: list[str] = []
        runs = _look_up(study, design, study.file(table), notes.append)
        return Outcome({"simulations": runs}, _counts(runs), notes, this_time={"made": 0})
    if not planned:  # the user's own
        copies = 1 if design["_replication"].any() else study.replications[0]
        refuse_too_many(study, len(design) * copies)
    design = replicated(study, design)
    with RunMaker(context, study.budget) as maker:
        if context.results_from is not None:
            return _import(context, design, context.results_from, maker)
        for warning in kind_of(study).warnings(design):
            context.reporter.warn(warning)
        own, imprecise = until_precise(study, design, maker.results)
        seeded = asks_for_seed(study, maker.journal)
    runs = with_other_runs(context, own, maker.journal)
    summary = _counts(runs) | {"journal": maker.journal.path.name}
    summary |= {"waiting": _counts(own)["failed"], "seeded": seeded}
    if not len(runs):
        cause = f"{maker.journal.spent:,} runs are spent, on other factors than the study has now"
        raise study.error(("budget",), f"{cause}; raise it")
    lacking = (
        final_rows(runs_in(runs, list(study.factors)), maker.journal) if summary["failed"] else []
    )
    failure = maker.first_failure
    if lacking and not failure:  # among the runs from before
        failure = (
            f"{describe_run(study, runs, lacking[0])} failed: {runs['_error'].iloc[lacking[0]]}"
        )
    if summary["failed"] == len(runs):
        raise RobustError(f"all {len(runs):,} runs failed. {failure}")
    if failure:
        context.reporter.warn(failure)
    advice = "`simulate` tries them again"
    if len(lacking) == summary["failed"]:
        advice = "a mended formula will use them, with no new runs"
    warnings = [f"{text}; {advice}" for text in describe_failures(study, runs)]
    return Outcome(
        {"simulations": runs}, summary, warnings + imprecise, this_time={"made": maker.made}
    )


def _counts(runs: pd.DataFrame) -> dict[str, Any]:
    return {"runs": len(runs), "failed": int((runs["_status"] != "ok").sum())}


def _import(context: Context, design: pd.DataFrame, path: Path, maker: RunMaker) -> Outcome:
    from robustcli.runs.imports import import_results

    imported = import_results(context, design, path, maker.journal)
    runs = with_other_runs(context, maker.recorded(design), maker.journal)
    waiting = runs["_error"] == NO_RESULT
    summary = _counts(runs[~waiting]) | {"runs": len(runs), "journal": maker.journal.path.name}
    summary["seeded"] = asks_for_seed(context.study, maker.journal)
    summary["waiting"] = summary["missing"] = int(waiting.sum())
    warnings = describe_failures(context.study, runs[~waiting])
    if waiting.any():
        otherwise = "set simulator.on_failure to skip to go on without them"
        if context.study.config.simulator.on_failure == "skip":
            otherwise = "go on without them"
        warnings.append(
            f"{waiting.sum():,} runs have no result yet: bring more with --from, make them with"
            f" `simulate`, or {otherwise}"
        )
    this_time = {"made": 0, "imported": imported}
    return Outcome({"simulations": runs}, summary, warnings, this_time=this_time)


def _look_up(study: Study, design: pd.DataFrame, path: Path, warn: Warn) -> pd.DataFrame:
    """Each run of the design takes the table's next row with the same factor values."""
    table = read_users_runs(study, path, results=True, warn=warn)

    def keys(frame: pd.DataFrame) -> pd.MultiIndex:
        names = list(study.factors)
        factors = pd.DataFrame(coded(study, frame, names), columns=names)
        repeat = factors.groupby(names).cumcount()
        return pd.MultiIndex.from_frame(factors.assign(_repeat=repeat))

    rows = keys(table).get_indexer(keys(design))
    if (rows < 0).any():
        run = describe_run(study, design, int(np.argmax(rows < 0)))
        raise InputError(f"{path}: has no row for {run} of design.parquet")
    results = table.iloc[rows][[*study.config.outputs, "_status", "_error"]]
    return pd.concat([design, results.set_index(design.index)], axis=1)


if not TYPE_CHECKING:
    __getattr__ = moved_from(__name__)
