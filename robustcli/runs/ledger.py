"""Which of a design's runs were made before, so that none is paid for twice."""

import math
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from robustcli.config.study import Study, error_name
from robustcli.pipeline.context import Context
from robustcli.runs.tables import with_results
from robustcli.simulators.identity import journal_files
from robustcli.simulators.runs import NO_RESULT, Batch
from robustcli.store.files import replacing
from robustcli.store.journal import Journal, run_keys


def runs_in(design: pd.DataFrame, factors: Sequence[str]) -> Batch:
    """The simulator is given each decision with its implementation error added."""
    inputs = {name: design[name].to_numpy() for name in factors}
    for name in factors:
        if error_name(name) in inputs:
            inputs[name] = inputs[name] + inputs.pop(error_name(name))
    numbers, seeds, replications = (design[n].to_numpy() for n in ("_run", "_seed", "_replication"))
    return Batch(numbers, inputs, seeds, replications)


def unfinished_rows(study: Study, runs: Batch, journal: Journal | None) -> list[int]:
    """The runs still to make, each once."""
    outputs = set(study.config.outputs)
    columns = runs.inputs, runs.seeds, runs.replications
    known = journal.find_all(*columns) if journal else [None] * len(runs)
    waiting: dict[bytes, int] = {}
    for row, (key, found) in enumerate(zip(run_keys(*columns), known, strict=True)):
        if found is None or not outputs <= found.keys():
            waiting.setdefault(key, row)
    return list(waiting.values())


def with_recorded(
    study: Study, design: pd.DataFrame, journal: Journal, failures: Mapping[bytes, list[str]]
) -> pd.DataFrame:
    """The design with the outputs that are known. `failures` adds to those of the journal."""
    runs = runs_in(design, list(study.factors))
    found = journal.find_all(runs.inputs, runs.seeds, runs.replications)
    outputs = {
        name: np.array([each.get(name, math.nan) if each else math.nan for each in found])
        for name in study.config.outputs
    }
    table = with_results(design, outputs)
    if len(rows := np.flatnonzero(table["_status"] != "ok")):
        failed, known = runs.take(rows), {**journal.failures, **failures}
        reported = table["_error"].iloc[rows[0]]
        keys = run_keys(failed.inputs, failed.seeds, failed.replications)
        causes = [
            known.get(key, ["failed", reported if found[row] == {} else NO_RESULT])
            for row, key in zip(rows, keys, strict=True)
        ]
        table.loc[table.index[rows], ["_status", "_error"]] = causes
    return table


def journal_to_read(context: Context) -> Journal:
    """It writes nothing, so the runs of a journal that is lost are restored in memory alone."""
    journal = Journal(journal_files(context.study, context.directory.root)[1])
    if (lost := _lost_journal(context)) is not None and lost[0] == journal.path:
        journal.is_kept = False
        lost[1](journal)
    return journal


def open_journal(context: Context) -> Journal:
    """For a writer, who holds the lock."""
    if (lost := _lost_journal(context)) is not None:
        lost[0].parent.mkdir(exist_ok=True)
        with replacing(lost[0]) as partial, Journal(partial) as journal:
            lost[1](journal)
    path, origin = journal_files(context.study, context.directory.root)
    if origin != path:
        with replacing(path) as partial:
            shutil.copyfile(origin, partial)
    return Journal(path)


def _lost_journal(context: Context) -> tuple[Path, Callable[[Journal], None]] | None:
    """Its path, and what refills it. A run directory may have been copied as its tables alone."""
    directory = context.directory
    made = directory.provenance("simulations")
    if made is None or "journal" not in made.summary:
        return None
    path = context.directory.root / "journal" / Path(made.summary["journal"]).name
    if path.exists():
        return None
    table, outputs = directory.read("simulations"), made.config["outputs"]
    further = directory.provenance("refinements")
    if further and further.summary["journal"] == path.name and further.config["outputs"] == outputs:
        table = pd.concat([table, directory.read("refinements")], ignore_index=True)
    table = table[(table["_status"] == "ok") & (table.get("_origin", "") != "start")]
    runs = runs_in(table, [n for n in table if not n.startswith("_") and n not in outputs])
    columns = runs.inputs, runs.seeds, runs.replications, table[outputs].to_dict("records")
    is_copied = not made.summary.get("seeded")
    return path, lambda journal: journal.record_all(*columns, copied=is_copied)
