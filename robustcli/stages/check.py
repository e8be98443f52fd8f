"""`check`: everything that can be known about a study before a run is spent."""

import time
from typing import Any

from robustcli.adapters.confirmation import most_runs
from robustcli.adapters.design import build_design, design_warnings, size_of
from robustcli.adapters.factors import environment_of
from robustcli.config.study import Study
from robustcli.pipeline.context import Context
from robustcli.pipeline.freshness import own_state
from robustcli.pipeline.graph import STAGES
from robustcli.runs.caller import call_simulator
from robustcli.runs.ledger import runs_in, unfinished_rows
from robustcli.runs.replications import replicated
from robustcli.runs.tables import read_runs, read_users_runs
from robustcli.simulators.identity import journal_files
from robustcli.simulators.kinds import kind_of
from robustcli.simulators.runs import Result, Run
from robustcli.store.journal import Journal


def check(context: Context, trial: bool) -> dict[str, Any]:
    study = context.study
    environment_of(study)  # refuses a distribution that its bounds leave empty
    if own_state(STAGES["simulate"], context).users_file:
        return size_of(read_runs(context, "simulations")) | {"to_make": 0, "trial": None}
    if (table := study.config.simulator.table) is not None:
        rows = read_users_runs(study, study.file(table), results=True)
        return size_of(rows) | {"to_make": 0, "trial": None}

    if own_state(STAGES["design"], context).users_file:
        design = read_runs(context, "design")
    else:
        design = build_design(study)
        for warning in design_warnings(study, design):
            context.reporter.warn(warning)
    for warning in kind_of(study).warnings(design):
        context.reporter.warn(warning)
    _check_cluster(study)
    design = replicated(study, design)
    runs = runs_in(design, list(study.factors))
    waiting = unfinished_rows(study, runs, Journal(journal_files(study, context.directory.root)[1]))
    summary: dict[str, Any] = size_of(design) | {"to_make": len(waiting), "trial": None}
    summary["further"] = _further_runs(study, len(design))

    def show(run: Run, result: Result) -> None:
        outputs = {name: result.outputs[name] for name in study.config.outputs}
        seconds = time.monotonic() - started
        summary["trial"] = {"inputs": run.inputs, "outputs": outputs, "seconds": seconds}

    started = time.monotonic()
    call_simulator(context, [runs[len(runs) // 2]] if trial else [], show)
    return summary


def _check_cluster(study: Study) -> None:
    dask = study.config.execution.dask
    if dask is not None and dask.cluster is not None:
        from robustcli.execution.cluster import ClusterError, queue_cluster

        try:
            queue_cluster(dask.cluster, dask.model_extra or {}).close()
        except ClusterError as error:
            raise study.error(("execution", "dask"), str(error)) from error


def _further_runs(study: Study, runs: int) -> dict[str, int]:
    """The most that each later step may add."""
    config, (fewest, most, _) = study.config, study.replications
    further = {"replications": runs // fewest * (most - fewest)}
    if config.refine:
        further["refine"] = config.refine.budget
    if config.confirm:
        further["confirm"] = most_runs(study)
    return {step: count for step, count in further.items() if count}
