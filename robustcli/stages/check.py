"""`check`: everything that can be known about a study before a run is spent."""

import time
from typing import Any

from robustcli.adapters.confirmation import most_runs
from robustcli.adapters.design import build_design, design_warnings, size_of
from robustcli.adapters.factors import environment_of, history_notes
from robustcli.adapters.top_up import design_within_budget
from robustcli.pipeline.context import Context
from robustcli.pipeline.freshness import own_state, state_of
from robustcli.pipeline.graph import STAGES
from robustcli.runs.caller import call_simulator, check_cluster
from robustcli.runs.capacity import refuse_too_many
from robustcli.runs.finished import read_runs_made_elsewhere, warn_of_unused_runs
from robustcli.runs.ledger import journal_to_read, reading_of, runs_in, unfinished_rows
from robustcli.runs.replications import replicated
from robustcli.runs.tables import read_runs, read_users_runs
from robustcli.runs.units import changing_units
from robustcli.simulators.cautions import cautions
from robustcli.simulators.kinds import kind_of
from robustcli.simulators.runs import Result, Run


def check(context: Context, trial: bool) -> dict[str, Any]:
    study = context.study
    environment_of(study)  # refuses a distribution that its bounds leave empty
    for note in history_notes(study):
        context.reporter.warn(note)
    if own_state(STAGES["simulate"], context).users_file:
        return size_of(read_runs(context, "simulations")) | {"to_make": 0, "trial": None}
    if (table := study.config.simulator.table) is not None:
        rows = read_users_runs(study, study.file(table), results=True, warn=context.reporter.warn)
        return size_of(rows) | {"to_make": 0, "trial": None}

    state = own_state(STAGES["design"], context)
    if not state.users_file:
        refuse_too_many(study)
    if state.users_file or (study.budget is not None and state.name == "fresh"):
        design = read_runs(context, "design")
    elif study.budget is not None:
        design = design_within_budget(context)[0]
    else:
        design = build_design(study)
        for warning in design_warnings(study, design):
            context.reporter.warn(warning)
    for warning in [*kind_of(study).warnings(design), *cautions(study, context.directory.root)]:
        context.reporter.warn(warning)
    check_cluster(study)
    design = replicated(study, design)
    runs, reading = runs_in(design, list(study.factors)), reading_of(context)
    journal = journal_to_read(context, reading)
    reading.refuse_unknown_results()
    waiting = unfinished_rows(study, runs, journal)
    for warning in changing_units(study, journal) + kind_of(study).check_inputs(runs.take(waiting)):
        context.reporter.warn(warning)
    summary: dict[str, Any] = size_of(design) | {"to_make": len(waiting), "trial": None}
    summary["further"] = further = _further_runs(context, len(design))
    if study.budget is not None:
        left = study.budget - journal.spent - len(waiting)
        further["refine"] = max(min(left, further.get("refine", 0)), 0)
        summary |= {"budget": study.budget, "spent": journal.spent}
        summary["further"] = {step: count for step, count in further.items() if count}
        runs = runs or runs_in(build_design(study), list(study.factors))
    elif state.name == "stale":
        warn_of_unused_runs(context, design, state.reason)
    if (start := study.config.design.start) is not None:
        summary["start"] = len(read_runs_made_elsewhere(study, study.file(start)))

    def show(run: Run, result: Result) -> None:
        values = result.outputs if result.values is None else result.values
        lengths = {} if result.series is None else result.series.pack().lengths
        summary["trial"] = {
            "inputs": run.inputs,
            "outputs": {name: values[name] for name in study.config.outputs},
            "results": dict.fromkeys(result.outputs, 1) | lengths,
            "seconds": time.monotonic() - started,
        }

    started = time.monotonic()
    call_simulator(context, [runs[len(runs) // 2]] if trial else [], show)
    return summary


def _further_runs(context: Context, runs: int) -> dict[str, int]:
    """The most that each later step may add. One that is up to date adds none."""
    study = context.study
    config, (fewest, most, _) = study.config, study.replications
    further = {"replications": runs // fewest * (most - fewest)}
    if config.refine:
        further["refine"] = (
            (study.budget or 0) if config.refine.budget is None else config.refine.budget
        )
    if config.confirm:
        further["confirm"] = most_runs(study)
    stages = {step: STAGES.get(step, STAGES["simulate"]) for step in further}
    return {s: n for s, n in further.items() if n and state_of(stages[s], context).name != "fresh"}
