"""`refine`: further runs, each step's chosen in the light of all before it."""

import itertools
import time
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from robustcli.adapters.factors import decision_box
from robustcli.adapters.observations import compressions_to_frame, observe
from robustcli.adapters.sequential import policy_of
from robustcli.arrays import Floats
from robustcli.config.schema import Refine
from robustcli.config.study import Study
from robustcli.pipeline.context import Context, Outcome
from robustcli.pipeline.facts import constraints_on_decisions
from robustcli.runs.maker import RunMaker
from robustcli.runs.tables import (
    describe_failures,
    factor_columns,
    matrix,
    read_runs,
    runs_frame,
)
from robustcli.sequential.policy import Proposal
from robustcli.sequential.state import SearchState
from robustcli.simulators.identity import history_hashes
from robustcli.store.exports import records
from robustcli.store.provenance import hash_json
from robustcli.store.step_log import StepLog


def _log(context: Context, simulator: str) -> StepLog:
    """One per design and simulator. Another problem or budget goes on from the same steps."""
    study = context.study
    keys = study.settings("seed", "decisions", "environment", "correlation", "design")
    identity = [
        simulator,
        keys,
        history_hashes(study),
        sorted(map(str, constraints_on_decisions(study))),
    ]
    log = StepLog(context.directory.root / "journal" / f"refine-{hash_json(identity)[:20]}.jsonl")
    if context.restart_search:
        log.forget()
    return log


def execute(context: Context) -> Outcome:
    study, options = context.study, context.study.config.refine
    assert options is not None
    first = observe(context, read_runs(context, "simulations"))[0]
    policy, runs, trace = policy_of(first, options), first.runs, list[dict[str, Any]]()
    scenarios = _scenarios(study, runs) if policy.local.approach == 1 else np.ones((1, 1))
    cost = len(scenarios) * study.replications[0]
    state, stop, seconds = policy.local.start(), "the budget is spent", 0.0
    with RunMaker(context) as maker, context.reporter.progress(options.budget) as advance:
        log = _log(context, maker.journal.path.name)
        while (room := (options.budget - len(runs) + len(first.runs)) // cost) > 0:
            started = time.monotonic()
            if len(trace) == len(log.steps):
                maker.expect(min(room, options.batch) * cost)
                step = policy.propose(replace(first, runs=runs).data, state, len(trace))
                if reason := _reason_to_stop(step, options, seconds):
                    stop = reason
                    break
                log.append(_logged(study, step))
            logged = log.steps[len(trace)]
            design = _design(study, runs, np.array(logged["values"])[:room], scenarios)
            runs = pd.concat([runs, maker.results(design, progress=False)], ignore_index=True)
            state = SearchState(**logged["state"])
            trace.append(
                {"_step": len(trace) + 1, "_runs": len(runs) - len(design)} | logged["trace"]
            )
            for _ in range(len(design)):
                advance()
            seconds += time.monotonic() - started

    added = runs[len(first.runs) :].reset_index(drop=True)
    tables = {
        "refinements": added,
        "trace": pd.DataFrame(trace, columns=None if trace else ["_step", "_runs"]),
    }
    if options.domain_reduction and state.problem == policy.local.problem_text:
        low, high = _ends(study, state)
        tables["domain"] = pd.DataFrame(
            {"_decision": study.free_decisions, "_low": low, "_high": high}
        )
    if compressions := policy.local.compressions(state):
        tables["compression"] = compressions_to_frame(compressions)
    summary = {
        "runs": len(added),
        "steps": len(trace),
        "stopped": stop,
        "journal": maker.journal.path.name,
    }
    summary |= {
        "failed": int((added["_status"] != "ok").sum()),
        "last": records(tables["trace"][-1:]),
    }
    warnings = describe_failures(study, added)
    if 0 < options.budget < cost:
        warnings.append(f"refine.budget allows no step: each new point takes {cost} runs")
    return Outcome(tables, summary, warnings, this_time={"made": maker.made})


def _reason_to_stop(step: Proposal, options: Refine, seconds: float) -> str:
    if not len(step.values):
        return "no point is left to try"
    if options.seconds and seconds > options.seconds:
        return "the time is up"
    if step.criterion in ("auto", "ei"):
        if step.gain < (options.absolute_improvement or 0):
            return "the expected improvement is below refine.absolute_improvement"
        if step.gain < (options.relative_improvement or 0) * (step.state.first_gain or 0):
            return "the expected improvement is below refine.relative_improvement"
    return ""


def _ends(study: Study, state: SearchState) -> Floats:
    return decision_box(study).settle(np.array(state.box))


def _logged(study: Study, step: Proposal) -> dict[str, Any]:
    columns = factor_columns(
        study, dict(zip(study.free_decisions, step.best[:, None], strict=True)), 1
    )
    trace = {name: columns[name].item() for name in study.config.decisions}
    trace |= {"_objective": step.objective, "_feasible": step.is_feasible}
    trace |= {"_criterion": step.criterion, "_gain": step.gain}
    for name, low, high in zip(study.free_decisions, *_ends(study, step.state), strict=True):
        trace |= {f"low({name})": low, f"high({name})": high}
    return {"values": step.values.tolist(), "trace": trace, "state": asdict(step.state)}


def _scenarios(study: Study, runs: pd.DataFrame) -> Floats:
    """Under Approach 1, a new point meets the same scenarios: their values, and last the weight."""
    unreplicated = runs[runs["_replication"] == runs["_replication"].min()]
    fullest = unreplicated["_point"].value_counts(sort=False).idxmax()
    return matrix(
        unreplicated[unreplicated["_point"] == fullest], [*study.uncertain_factors, "_weight"]
    )


def _design(study: Study, runs: pd.DataFrame, points: Floats, scenarios: Floats) -> pd.DataFrame:
    """Numbered on from `runs`. A point that was run before gets its next replications."""
    names, count = study.varying_factors, study.replications[0]
    crossed = np.hstack(
        [np.repeat(points, len(scenarios), axis=0), np.tile(scenarios, (len(points), 1))]
    )
    new, old = np.repeat(crossed, count, axis=0), matrix(runs, names)
    earlier, width = runs["_replication"].to_numpy(), len(study.free_decisions)
    made = [earlier[(old == row).all(axis=1)].max(initial=-1) + 1 for row in crossed[:, :-1]]

    def numbered(key: str, columns: slice) -> list[int]:
        known = dict(zip(map(tuple, old[:, columns].tolist()), runs[key].tolist(), strict=True))
        following = itertools.count(max(known.values()) + 1)
        places = list(map(tuple, new[:, :-1][:, columns].tolist()))
        known |= {place: next(following) for place in dict.fromkeys(places) if place not in known}
        return [known[place] for place in places]

    return runs_frame(
        study,
        dict(zip(names, new.T, strict=False)),
        _run=runs["_run"].max() + 1 + np.arange(len(new)),
        _point=numbered("_point", slice(width)),
        _scenario=numbered("_scenario", slice(width, None)),
        _replication=np.add.outer(made, np.arange(count)).ravel(),
        _weight=new[:, -1],
    )
