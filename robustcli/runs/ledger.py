"""Which of a design's runs were made before, so that none is paid for twice."""

import math
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustcli.config.study import Study, error_name
from robustcli.pipeline.context import Context
from robustcli.pipeline.graph import PROPERTIES, STAGES
from robustcli.runs.reading import StudyReading
from robustcli.runs.tables import with_results
from robustcli.runs.units import ReadingWithUnits
from robustcli.simulators.identity import journal_files
from robustcli.simulators.kinds import kind_of
from robustcli.simulators.runs import NO_RESULT, Batch
from robustcli.store.files import replacing
from robustcli.store.journal import Journal, as_record, one_by_one, records_in, run_keys


def runs_in(design: pd.DataFrame, factors: Sequence[str]) -> Batch:
    """The simulator is given each decision with its implementation error added."""
    inputs = {name: design[name].to_numpy() for name in factors}
    for name in factors:
        if error_name(name) in inputs:
            inputs[name] = inputs[name] + inputs.pop(error_name(name))
    numbers, seeds, replications = (design[n].to_numpy() for n in ("_run", "_seed", "_replication"))
    return Batch(numbers, inputs, seeds, replications)


def final_rows(runs: Batch, journal: Journal) -> list[int]:
    """The runs that are made, and for which a formula has no value."""
    keys = journal.keys_of(runs.inputs, runs.seeds, runs.replications) if journal.final else []
    return [row for row, key in enumerate(keys) if key in journal.final]


def unfinished_rows(study: Study, runs: Batch, journal: Journal | None) -> list[int]:
    """The runs still to make, each once."""
    outputs = set(study.config.outputs)
    columns = runs.inputs, runs.seeds, runs.replications
    known = journal.find_all(*columns) if journal else [None] * len(runs)
    final = set(final_rows(runs, journal)) if journal else ()
    waiting: dict[bytes, int] = {}
    for row, (key, found) in enumerate(zip(run_keys(*columns), known, strict=True)):
        if (found is None or not outputs <= found.keys()) and row not in final:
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
        failed, reported = runs.take(rows), table["_error"].iloc[rows[0]]
        columns = failed.inputs, failed.seeds, failed.replications
        causes = [
            failures.get(key)
            or journal.failures.get(recorded or b"")
            or ["failed", reported if found[row] == {} else NO_RESULT]
            for row, key, recorded in zip(
                rows, run_keys(*columns), journal.keys_of(*columns), strict=True
            )
        ]
        table.loc[table.index[rows], ["_status", "_error"]] = causes
    return table


def reading_of(context: Context) -> StudyReading:
    return ReadingWithUnits(context.study, context.directory.root.absolute() / "work")


def journal_to_read(context: Context, reading: StudyReading | None = None) -> Journal:
    """It writes nothing, so the runs of a journal that is lost are restored in memory alone."""
    reading = reading or reading_of(context)
    journal = Journal(journal_files(context.study, context.directory.root)[1], reading)
    journal.is_kept = False
    if (lost := _lost_journal(context)) is not None and lost[0] == journal.path:
        lost[1](journal)
    elif not journal.path.exists():
        _inherit(context, journal, reading)
    return journal


def open_journal(context: Context, reading: StudyReading | None = None) -> Journal:
    """For a writer, who holds the lock."""
    reading = reading or reading_of(context)
    if (lost := _lost_journal(context)) is not None:
        lost[0].parent.mkdir(exist_ok=True)
        with replacing(lost[0]) as partial, Journal(partial, reading) as journal:
            partial.touch()
            lost[1](journal)
    path, origin = journal_files(context.study, context.directory.root)
    if origin != path:
        with replacing(path) as partial:
            shutil.copyfile(origin, partial)
    elif not path.exists() and _siblings(context):
        with replacing(path) as partial, Journal(partial, reading) as journal:
            partial.touch()
            steps = [steps_file(each) for each in _inherit(context, journal, reading)]
            if logged := b"".join(each.read_bytes() for each in steps[-1:] if each.exists()):
                steps_file(path).write_bytes(logged)
        if not path.stat().st_size:
            path.unlink()
    return Journal(path, reading)


def steps_file(journal: Path) -> Path:
    return journal.with_name(f"steps-{journal.name}")


def _siblings(context: Context) -> list[Path]:
    """The journals whose runs may have left folders, from the shortest."""
    root = context.directory.root
    if not kind_of(context.study).leaves_folders or not (root / "work").is_dir():
        return []
    found = [*root.glob("journal/code-*.jsonl"), *root.glob("journal/version-*.jsonl")]
    return sorted(found, key=lambda path: (path.stat().st_size, path))


def _inherit(context: Context, journal: Journal, reading: StudyReading) -> list[Path]:
    """Another way to read a program's results starts a new journal, from the runs' folders.

    Returns the journals that gave runs, the one that gave most last.
    """
    given = {}
    for path in reversed(_siblings(context)):
        before = journal.spent
        for record in records_in(path):
            for each in one_by_one(record):
                reading.adopt(journal, each)
        given[path] = journal.spent - before
    return sorted(filter(given.get, given), key=given.__getitem__)


def _lost_journal(context: Context) -> tuple[Path, Callable[[Journal], None]] | None:
    """Its path, and what refills it. A run directory may have been copied as its tables alone."""
    directory = context.directory
    made = directory.provenance("simulations")
    if made is None or "journal" not in made.summary:
        return None
    path = context.directory.root / "journal" / Path(made.summary["journal"]).name
    if path.exists():
        return None
    if derived := _derived_settings(made.config):  # the table's outputs hold for these alone
        is_own = path == journal_files(context.study, directory.root)[1]
        if not is_own or derived != _derived_settings(STAGES["simulate"].settings(context.study)):
            return None
    table, outputs = directory.read("simulations"), made.config["outputs"]
    further = directory.provenance("refinements")
    if further and further.summary["journal"] == path.name and further.config["outputs"] == outputs:
        table = pd.concat([table, directory.read("refinements")], ignore_index=True)
    table = table[(table["_status"] == "ok") & (table.get("_origin", "") != "start")]
    runs = runs_in(table, [n for n in table if not n.startswith("_") and n not in outputs])
    columns = runs.inputs, runs.seeds, runs.replications, table[outputs].to_dict("records")
    is_copied = not made.summary.get("seeded")
    if derived:
        return path, lambda journal: journal.record_all(*columns, copied=is_copied)
    return path, lambda journal: journal.append(as_record(*columns, copied=is_copied))


def _derived_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    keys = ("formulas.", "simulator.inputs.", PROPERTIES)
    return {key: value for key, value in settings.items() if key.startswith(keys)}
