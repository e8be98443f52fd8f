"""A step of `refine` as its runs, as a line of its log, and as rows of its tables."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from robustcli.adapters.factors import decision_box
from robustcli.arrays import Floats
from robustcli.config.study import Study
from robustcli.pipeline.terminal import Progress
from robustcli.report.digits import figure
from robustcli.runs.finished import numbered_after
from robustcli.runs.tables import coded, factor_columns, runs_frame
from robustcli.sequential.forecasts import standardized, surprise
from robustcli.sequential.policy import Proposal
from robustcli.sequential.state import SearchState

FORECASTS = ["_run", "_output", "_predicted", "_lower", "_upper", "_observed", "_standardized"]
_LONGEST_NAME = 30  # of an objective in the line of progress, where its level matters more


def ends_of(study: Study, state: SearchState) -> Floats:
    return decision_box(study).settle(np.array(state.box))


def logged(study: Study, step: Proposal) -> dict[str, Any]:
    columns = factor_columns(
        study, dict(zip(study.free_decisions, step.best[:, None], strict=True)), 1
    )
    trace = {name: columns[name].item(0) for name in study.config.decisions}
    trace |= {name: level for name, level in step.objectives.items() if name not in trace}
    trace |= {"_objective": step.objective, "_feasible": step.is_feasible}
    trace |= {"_criterion": step.criterion, "_gain": step.gain}
    for name, low, high in zip(study.free_decisions, *ends_of(study, step.state), strict=True):
        if name not in study.categories:
            trace |= {f"low({name})": low, f"high({name})": high}
    count = study.replications[0]
    forecasts = {name: np.repeat(own, count, 0).tolist() for name, own in step.forecasts.items()}
    line = {"values": step.values.tolist(), "trace": trace, "state": asdict(step.state)}
    return line | {"forecasts": forecasts, "settled": step.is_settled}


def show_best(study: Study, trace: Sequence[Mapping[str, Any]], progress: object) -> None:
    """A caller's own reporter may have no place for it."""
    if not trace or not isinstance(progress, Progress):
        return
    step, objectives = trace[-1], study.problem.objectives
    levels = {
        each.text: step[each.column if objectives[1:] else "_objective"] for each in objectives
    }
    best = ", ".join(
        f"{name} = " * (len(name) <= _LONGEST_NAME) + figure(level)
        for name, level in levels.items()
    )
    progress.best = best if step["_feasible"] else "none is feasible"


def crossed_scenarios(study: Study, runs: pd.DataFrame, approach: int | None) -> Floats:
    """Under Approach 1, a new point meets the same scenarios: their values, and last the weight."""
    if approach != 1:
        return np.ones((1, 1))
    unreplicated = runs[runs["_replication"] == runs["_replication"].min()]
    fullest = unreplicated["_point"].value_counts(sort=False).idxmax()
    names = [*study.uncertain_factors, "_weight"]
    return coded(study, unreplicated, names)[np.flatnonzero(unreplicated["_point"] == fullest)]


def design_of(study: Study, runs: pd.DataFrame, points: Floats, scenarios: Floats) -> pd.DataFrame:
    """Numbered on from `runs`. A point that was run before gets its next replications."""
    names, count = study.varying_factors, study.replications[0]
    crossed = np.hstack(
        [np.repeat(points, len(scenarios), axis=0), np.tile(scenarios, (len(points), 1))]
    )
    new, old, made = np.repeat(crossed, count, axis=0), coded(study, runs, names), list[int]()
    earlier, places = runs["_replication"].to_numpy(), crossed[:, :-1]
    for at, row in enumerate(places):
        repeats = int((places[:at] == row).all(axis=1).sum())
        made.append(earlier[(old == row).all(axis=1)].max(initial=-1) + 1 + count * repeats)
    design = runs_frame(
        study,
        dict(zip(names, new.T, strict=False)),
        _replication=np.add.outer(made, np.arange(count)).ravel().astype(np.int64),
        _weight=new[:, -1],
    )
    return numbered_after(study, runs, design)


def forecast_rows(line: Mapping[str, Any], runs: pd.DataFrame) -> list[tuple[Any, ...]]:
    """For the runs of a logged step, which may have been cut short."""
    rows: list[tuple[Any, ...]] = []
    for name, own in line.get("forecasts", {}).items():
        if name in runs:
            expected = np.reshape(own, (-1, 3))[runs.index]
            scores = standardized(expected, runs[name].to_numpy(float))
            columns = runs["_run"], [name] * len(runs), *expected.T, runs[name], scores
            rows += [row for row in zip(*columns, strict=True) if np.isfinite(row[-1])]
    return rows


def forecasts_frame(rows: Sequence[tuple[Any, ...]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=FORECASTS)


def surprises_of(forecasts: pd.DataFrame, runs: int) -> dict[str, float]:
    scores = forecasts.groupby("_output", sort=True)["_standardized"]
    return {str(name): surprise(own.to_numpy(), runs) for name, own in scores}
