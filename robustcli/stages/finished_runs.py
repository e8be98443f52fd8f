"""Which of a design's runs were made before, so that none is paid for twice."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from robustcli.config.study import Study
from robustcli.simulators.runs import Run
from robustcli.stages.context import Context
from robustcli.stages.simulator_identity import journal_name
from robustcli.store.files import replacing
from robustcli.store.journal import Journal


def runs_of(design: pd.DataFrame, factors: Sequence[str]) -> list[Run]:
    columns = (design[name].tolist() for name in ("_run", "_seed", "_replication", *factors))
    return [
        Run(number, dict(zip(factors, values, strict=True)), seed, replication)
        for number, seed, replication, *values in zip(*columns, strict=True)
    ]


def unfinished(study: Study, runs: Sequence[Run], journal: Journal | None) -> list[Run]:
    """The runs still to make, each once."""
    outputs = set(study.config.outputs)
    waiting: dict[tuple[float, ...], Run] = {}
    for run in runs:
        known = journal.find(run.inputs, run.seed, run.replication) if journal else {}
        if not outputs <= known.keys():
            waiting.setdefault((run.seed, run.replication, *run.inputs.values()), run)
    return list(waiting.values())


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
    _restore_journal(context)
    path, origin = journal_paths(context)
    if origin != path:
        with replacing(path) as partial:
            shutil.copyfile(origin, partial)
    return Journal(path)


def _restore_journal(context: Context) -> None:
    """A run directory may have been copied as its parquet files alone."""
    made = context.directory.provenance("simulations")
    if made is None or "journal" not in made.summary:
        return
    path = context.directory.root / "journal" / Path(made.summary["journal"]).name
    if path.exists():
        return
    table, outputs = context.directory.read("simulations"), made.config["outputs"]
    factors = [name for name in table if not name.startswith("_") and name not in outputs]
    results = table[outputs].to_dict("records")
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as partial, Journal(partial) as journal:
        for run, result in zip(runs_of(table, factors), results, strict=True):
            journal.record(run.inputs, run.seed, run.replication, result)
