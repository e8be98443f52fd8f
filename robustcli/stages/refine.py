"""`refine`: further runs, each step's chosen in the light of all before it."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robustcli.adapters import steps
from robustcli.adapters.observations import compressions_to_frame, observe
from robustcli.adapters.sequential import Search, policy_of, reason_to_stop
from robustcli.adapters.spending import spend
from robustcli.pipeline.context import Context, Outcome
from robustcli.pipeline.facts import constraints_on_decisions
from robustcli.runs.finished import finished_runs, joined
from robustcli.runs.maker import RunMaker
from robustcli.runs.tables import describe_failures, read_runs
from robustcli.sequential.state import SearchState
from robustcli.simulators.identity import history_hashes
from robustcli.store.exports import records
from robustcli.store.journal import BROUGHT
from robustcli.store.provenance import hash_json
from robustcli.store.step_log import StepLog


def execute(context: Context) -> Outcome:
    study, first = context.study, read_runs(context, "simulations")
    options = study.config.refine
    assert options is not None
    with RunMaker(context, study.budget) as maker:
        search = (_by_section if study.budget is None else spend)(context, first, maker)
    local, added, trace = search.policy.local, search.runs, search.trace
    tables = {
        "refinements": added,
        "trace": pd.DataFrame(trace, columns=None if trace else ["_step", "_runs"]),
    }
    if len(search.forecasts):
        tables["forecasts"] = search.forecasts
    if options.domain_reduction and search.state.problem == local.problem_text:
        low, high = steps.ends_of(study, search.state)
        domain = pd.DataFrame({"_decision": study.free_decisions, "_low": low, "_high": high})
        domain.loc[domain["_decision"].isin(study.categories), ["_low", "_high"]] = np.nan
        tables["domain"] = domain
    if compressions := local.compressions(search.state):
        tables["compression"] = compressions_to_frame(compressions)
    summary = {
        "runs": len(added),
        "steps": len(trace),
        "stopped": search.stop if context.makes_runs else "results were brought in",
        "journal": maker.journal.path.name,
        "failed": int((added["_status"] != "ok").sum()),
        "last": records(tables["trace"][-1:]),
    }
    if study.budget is not None:
        summary |= {"budget": study.budget, "spent": maker.journal.spent}
    warnings = describe_failures(study, added)
    cost = len(steps.crossed_scenarios(study, first, local.approach)) * study.replications[0]
    if 0 < (options.budget or 0) < cost:
        warnings.append(f"refine.budget allows no step: each new point takes {cost} runs")
    return Outcome(tables, summary, warnings, this_time={"made": maker.made})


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


def _by_section(context: Context, simulations: pd.DataFrame, maker: RunMaker) -> Search:
    """For a study with no `budget`: the logged steps again, and then new ones."""
    study, options = context.study, context.study.config.refine
    assert options is not None
    first, budget = observe(context, simulations)[0], options.budget or 0
    policy, trace, forecasts = policy_of(first, options), list[dict[str, Any]](), []
    runs = joined(first.runs, finished_runs(study, maker.journal, simulations, [BROUGHT]))
    scenarios = steps.crossed_scenarios(study, runs, policy.local.approach)
    cost, end = len(scenarios) * study.replications[0], len(runs) + budget
    state, stop, seconds = policy.local.start(), "the budget is spent", 0.0
    with context.reporter.progress(budget) as advance:
        log = _log(context, maker.journal.path.name)
        while (room := (end - len(runs)) // cost) > 0:
            started = time.monotonic()
            if len(trace) == len(log.steps):
                if not context.makes_runs:
                    break
                maker.expect(min(room, options.batch) * cost)
                step = policy.propose(replace(first, runs=runs).data, state, len(trace))
                if reason := reason_to_stop(step, options, seconds):
                    stop = reason
                    break
                log.append(steps.logged(study, step))
            line = log.steps[len(trace)]
            design = steps.design_of(study, runs, np.array(line["values"])[:room], scenarios)
            made = maker.results(design, False) if context.makes_runs else maker.recorded(design)
            trace.append({"_step": len(trace) + 1, "_runs": len(runs)} | line["trace"])
            runs, state = pd.concat([runs, made], ignore_index=True), SearchState(**line["state"])
            forecasts += steps.forecast_rows(line, made)
            steps.show_best(study, trace, advance)
            for _ in range(len(design)):
                advance()
            seconds += time.monotonic() - started
    added = runs[len(first.runs) :].reset_index(drop=True)
    added = added.drop(columns="_origin", errors="ignore")
    return Search(policy, added, trace, steps.forecasts_frame(forecasts), state, stop)
