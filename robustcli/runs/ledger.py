"""Which of a design's runs were made before, so that none is paid for twice."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from robustcli.config.study import Study, error_name
from robustcli.pipeline.context import Context
from robustcli.simulators.identity import journal_files
from robustcli.simulators.runs import Batch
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


def open_journal(context: Context) -> Journal:
    """For a writer, who holds the lock."""
    _restore_journal(context, "simulations")
    path, origin = journal_files(context.study, context.directory.root)
    if origin != path:
        with replacing(path) as partial:
            shutil.copyfile(origin, partial)
    return Journal(path)


def _restore_journal(context: Context, artifact: str) -> None:
    """A run directory may have been copied as its parquet files alone."""
    made = context.directory.provenance(artifact)
    if made is None or "journal" not in made.summary:
        return
    path = context.directory.root / "journal" / Path(made.summary["journal"]).name
    if path.exists():
        return
    table, outputs = context.directory.read(artifact), made.config["outputs"]
    table = table[table["_status"] == "ok"]
    runs = runs_in(table, [n for n in table if not n.startswith("_") and n not in outputs])
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as partial, Journal(partial) as journal:
        results = table[outputs].to_dict("records")
        journal.record_all(
            runs.inputs,
            runs.seeds,
            runs.replications,
            results,
            copied=not made.summary.get("seeded"),
        )
