"""Which of a design's runs were made before, so that none is paid for twice."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from robustcli.config.study import Study, error_name
from robustcli.simulators.runs import Batch, Run
from robustcli.stages.context import Context
from robustcli.stages.simulator_identity import journal_name
from robustcli.store.files import replacing
from robustcli.store.journal import Journal, run_keys


def batch_of(design: pd.DataFrame, factors: Sequence[str]) -> Batch:
    """The simulator is given each decision with its implementation error added."""
    inputs = {name: design[name].to_numpy() for name in factors}
    for name in factors:
        if error_name(name) in inputs:
            inputs[name] = inputs[name] + inputs.pop(error_name(name))
    numbers, seeds, replications = (design[n].to_numpy() for n in ("_run", "_seed", "_replication"))
    return Batch(numbers, inputs, seeds, replications)


def runs_of(design: pd.DataFrame, factors: Sequence[str]) -> list[Run]:
    return list(batch_of(design, factors))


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


def unfinished(study: Study, runs: Sequence[Run], journal: Journal | None) -> list[Run]:
    """`unfinished_rows` for runs that are given one by one."""
    rows = [
        {"_run": r.number, "_seed": r.seed, "_replication": r.replication} | r.inputs for r in runs
    ]
    if not rows:
        return []
    batch = batch_of(pd.DataFrame(rows), list(runs[0].inputs))
    return [runs[row] for row in unfinished_rows(study, batch, journal)]


def journal_paths(context: Context) -> tuple[Path, Path]:
    """The simulator's journal, and the one that it starts from.

    They differ when `simulator.version` is first set: the runs of the present code carry over.
    """
    study, folder = context.study, context.directory.root / "journal"
    own = folder / journal_name(study, study.config.simulator.version)
    if own.exists() or any(folder.glob("version-*")):
        return own, own
    unversioned = folder / journal_name(study, None)
    return own, unversioned if unversioned.exists() else own


def open_journal(context: Context) -> Journal:
    """For a writer, who holds the lock."""
    _restore_journal(context, "simulations")
    path, origin = journal_paths(context)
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
    runs = batch_of(table, [n for n in table if not n.startswith("_") and n not in outputs])
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as partial, Journal(partial) as journal:
        results = table[outputs].to_dict("records")
        journal.record_all(runs.inputs, runs.seeds, runs.replications, results)
