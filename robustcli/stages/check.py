"""`check`: everything that can be known about a study before a run is spent."""

import time
from typing import Any

from robustcli.simulators.runs import Result, Run
from robustcli.stages.context import Context
from robustcli.stages.design import build_design, design_warnings, size_of
from robustcli.stages.finished_runs import journal_paths, runs_of, unfinished
from robustcli.stages.freshness import own_state
from robustcli.stages.graph import STAGES
from robustcli.stages.run_tables import read_runs, read_users_runs
from robustcli.stages.simulate import call_simulator
from robustcli.stages.space import environment_of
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
    runs = runs_of(design, list(study.factors))
    waiting = unfinished(study, runs, Journal(journal_paths(context)[1]))
    summary: dict[str, Any] = size_of(design) | {"to_make": len(waiting), "trial": None}

    def show(run: Run, result: Result) -> None:
        outputs = {name: result.outputs[name] for name in study.config.outputs}
        seconds = time.monotonic() - started
        summary["trial"] = {"inputs": run.inputs, "outputs": outputs, "seconds": seconds}

    started = time.monotonic()
    call_simulator(context, [runs[len(runs) // 2]] if trial else [], show)
    return summary
