"""`suggest`: the runs most worth making next, for someone who makes them elsewhere."""

from dataclasses import replace

import pandas as pd

from robustcli.adapters.design import planned_design
from robustcli.adapters.observations import is_modelled, observe
from robustcli.adapters.sequential import policy_of
from robustcli.adapters.steps import crossed_scenarios, design_of
from robustcli.adapters.top_up import missing
from robustcli.config.schema import Refine
from robustcli.config.study import Study
from robustcli.pipeline.context import Context
from robustcli.pipeline.freshness import own_state
from robustcli.pipeline.graph import STAGES
from robustcli.runs.finished import (
    finished_runs,
    joined,
    numbered_after,
    read_runs_made_elsewhere,
)
from robustcli.runs.ledger import journal_to_read, runs_in
from robustcli.runs.tables import read_runs, read_users_runs, with_results


def suggest(context: Context, count: int) -> pd.DataFrame:
    """A column for each input of the simulator, with any implementation error added."""
    if not context.study.free_decisions:
        raise context.study.error(("decisions",), "all are constant, so there is none to choose")
    context = replace(context, study=_jointly(context.study))
    study, planned = context.study, planned_design(context.study)
    known = _known(context, planned)
    usable = int(((known["_status"] == "ok") & is_modelled(study, known)).sum())
    if 2 * usable < len(planned):  # too few to trust a model with the choice
        design = missing(
            study,
            planned_design(_with_points(study, max(usable + count, len(planned)))),
            known,
            count,
        )
    else:
        observations = observe(context, known)[0]
        options = Refine.model_construct(batch=count)
        policy = policy_of(observations, options, settles=study.config.design.approach != 1)
        step = policy.propose(observations.data, policy.local.start(), 0)
        scenarios = crossed_scenarios(study, known, policy.local.approach)
        design = design_of(study, known, step.values, scenarios)[:count]
    if len(design) < count:
        context.reporter.warn(f"only {len(design):,} runs are left that could teach anything")
    spent = len(known) - int((known.get("_origin") == "start").sum() if "_origin" in known else 0)
    if (budget := study.config.budget) is not None and spent + len(design) > budget:
        context.reporter.warn(
            f"with the {spent:,} runs so far, these pass the budget of {budget:,}"
        )
    return pd.DataFrame(runs_in(design, list(study.factors)).inputs)


def _changed(study: Study, **design: object) -> Study:
    changed = study.config.design.model_copy(update=design)
    return replace(study, config=study.config.model_copy(update={"design": changed}))


def _jointly(study: Study) -> Study:
    """Single runs at any points suit Approach 2, unless the study insists on the other."""
    study = _changed(study, approach=study.config.design.approach or 2, replications=None)
    return (
        study
        if study.config.design.points
        else _with_points(study, min(study.points, study.first_size))
    )


def _with_points(study: Study, points: int) -> Study:
    return _changed(study, points=points)


def _known(context: Context, planned: pd.DataFrame) -> pd.DataFrame:
    study, (table, start) = (
        context.study,
        (context.study.config.simulator.table, context.study.config.design.start),
    )
    runs = with_results(
        planned[:0], {name: planned["_weight"].to_numpy()[:0] for name in study.config.outputs}
    )
    if table is not None:
        if study.file(table).exists():
            return read_users_runs(
                study, study.file(table), results=True, warn=context.reporter.warn
            )
        context.reporter.warn(f"there is no file {study.file(table)} yet, so no run is known")
        return runs
    if own_state(STAGES["simulate"], context).users_file:
        runs = read_runs(context, "simulations")
    runs = joined(runs, finished_runs(study, journal_to_read(context), runs))
    if start is not None:
        given = read_runs_made_elsewhere(study, study.file(start)).assign(_origin="start")
        runs = joined(runs, numbered_after(study, runs, given))
    return runs
