"""Bringing one stage up to date."""

import importlib
import time
from dataclasses import dataclass, field, replace
from typing import Any

from robustcli.errors import Exit, InputError
from robustcli.pipeline.context import Context, Outcome
from robustcli.pipeline.freshness import (
    input_hashes,
    own_state,
    require_accepted_fit,
    require_fresh,
    settings_of,
    written_by,
)
from robustcli.pipeline.graph import Stage
from robustcli.pipeline.upgrades import corrections
from robustcli.store.provenance import Provenance


@dataclass(frozen=True)
class Report:
    stage: str
    status: str  # ran, fresh or skipped
    exit_code: int = Exit.DONE
    summary: dict[str, Any] = field(default_factory=dict)


def update(stage: Stage, context: Context, force: bool) -> Report:
    """Run the stage if it is stale. The caller holds the run directory's lock."""
    directory, reporter = context.directory, context.reporter
    state = own_state(stage, context)
    if state.name == "skipped":
        reporter.note(f"{stage.name}: skipped, as {state.reason}")
        return Report(stage.name, "skipped")
    if state.users_file and not force:
        advice = f"To replace it, run: {context.command(stage.name, '--force')}"
        if state.name != "fresh" or context.results_from:
            raise InputError(f"{directory.root}: {state.reason}.\n{advice}")
        directory.touch(stage.writes[0])
        reporter.warn(f"{stage.name}: nothing to do: {state.reason}. {advice}")
        return Report(stage.name, "fresh", summary={"own_file": True})

    if not stage.takes_what_exists:
        require_fresh(stage.inputs(context.study), context)
        if "model" in stage.reads:
            require_accepted_fit(context)
    fresh = state.name == "fresh" and not force and not _has_runs_to_add(stage, context)
    this_time: dict[str, Any] = {}
    cautions = stage.cautions(context.study, directory.root)
    for caution in cautions:
        reporter.warn(caution)
    if fresh:
        for name in written_by(stage, context):
            directory.touch(name)
        reporter.note(f"{stage.name}: up to date, nothing to do")
    else:
        reporter.detail(f"{stage.name}: running, as {state.reason or 'it was asked to'}")
        this_time = _execute(
            stage, replace(context, change=state.reason * (state.name == "stale"))
        ).this_time
    provenance = directory.provenance(stage.writes[0])
    assert provenance is not None
    for file in provenance.summary.get("files", ()):
        (directory.root / file).touch()
    warnings = provenance.summary["warnings"] + corrections(stage, provenance, context)
    for warning in warnings:
        reporter.warn(warning)
    status = "fresh" if fresh else "ran"
    return Report(
        stage.name,
        status,
        provenance.exit_code,
        provenance.summary | this_time | {"warnings": cautions + warnings},
    )


def _has_runs_to_add(stage: Stage, context: Context) -> bool:
    """Failed runs leave a stage fresh, so that `run` settles. Its own command retries them."""
    provenance = context.directory.provenance(stage.writes[0])
    summary = provenance.summary if provenance else {}
    failed = "journal" in summary and bool(summary.get("failed") or summary.get("waiting"))
    return context.results_from is not None or (context.retry_failed and failed)


def _execute(stage: Stage, context: Context) -> Outcome:
    from threadpoolctl import threadpool_limits

    started = time.monotonic()
    # Hashed first: a file edited while the stage runs must leave it stale.
    settings, inputs = settings_of(stage, context), input_hashes(stage, context)
    execute = importlib.import_module(f"robustcli.stages.{stage.name}").execute
    # The rounding of threaded sums depends on the number of threads, and results must not.
    with threadpool_limits(1):
        outcome: Outcome = execute(context)
    summary = outcome.summary | {"warnings": outcome.warnings}
    if extras := [name for name in stage.extras if name in outcome.tables]:
        summary["extras"] = extras
    for name in set(stage.extras) - set(extras):
        context.directory.remove(name)
    provenance = Provenance(stage.name, settings, inputs, summary, int(outcome.exit_code))
    for name in (*stage.writes, *extras):
        if kept := context.directory.write(name, outcome.tables[name], provenance):
            context.reporter.warn(f"the file that stood here is kept as {kept}")
    context.reporter.detail(f"{stage.name}: took {time.monotonic() - started:.2f} s")
    return outcome
