"""`confirm`: fresh runs at the optimum and its neighbours, which owe nothing to the metamodel."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustcli._moved import moved_from
from robustcli.adapters.confirmation import FreshRuns
from robustcli.adapters.decision.baseline import COLUMNS, compared
from robustcli.adapters.factors import allowed_of, decision_box
from robustcli.adapters.solutions import read_model
from robustcli.config.schema import Confirm
from robustcli.config.study import Study
from robustcli.errors import RobustError
from robustcli.estimators.model import Model
from robustcli.inference.confirmation import LimitTest, difference_interval, of_expression
from robustcli.inference.neighbours import with_neighbours
from robustcli.pipeline.context import Context, Outcome
from robustcli.problem.expressions import evaluate, statistics_in
from robustcli.problem.problem import Constraint, Criterion
from robustcli.problem.samples import SampleEstimate
from robustcli.problem.statistics import Statistic
from robustcli.runs.maker import RunMaker
from robustcli.runs.tables import coded, describe, describe_failures, read_runs
from robustcli.simulators.identity import asks_for_seed, is_random
from robustcli.store.exports import records
from robustcli.store.journal import CONFIRM

_ANOTHER_DECISION = {"met": "better", "broken": "worse", "unclear": "unclear"}


def execute(context: Context) -> Outcome:
    study, model = context.study, read_model(context)
    options = study.config.confirm or Confirm()
    optimum = coded(study, context.directory.read("optimum"), study.free_decisions)[0]
    places = with_neighbours(optimum, allowed_of(study, decision_box(study)), options.neighbours)
    if study.baseline is not None:
        places = np.vstack([places, study.baseline])
    is_noisy = any(model.scatters) or is_random(study, context.directory)
    with RunMaker(context) as maker:
        maker.journal.purpose = CONFIRM
        fresh = FreshRuns(study, model, places, options.runs, is_noisy)
        runs = maker.results(fresh.design)
        # It shows only now if the design's runs were made elsewhere.
        if not is_noisy and asks_for_seed(study, maker.journal):
            fresh = FreshRuns(study, model, places, options.runs, True)
            runs = maker.results(fresh.design)
    if (estimates := fresh.estimates(runs, read_runs(context, "simulations"))) is None:
        needed = "it takes over half, and all that are for a worst case or a tail"
        raise RobustError(
            f"too few of the runs at the optimum succeeded: {needed}. {maker.first_failure}"
        )
    today = len(places) - 1 if study.baseline is not None else None
    table = pd.DataFrame(_rows(study, model, fresh, estimates, options, today))
    summary = _verdicts(study, table) | {"runs": len(runs), "confidence": options.confidence}
    summary |= {"failed": int((runs["_status"] != "ok").sum()), "journal": maker.journal.path.name}
    warnings = describe_failures(study, runs) + _warnings(study, table)
    if today in estimates:
        summary["comparison"] = _gains(study, fresh, estimates, today, options.confidence)
    elif today is not None:
        warnings.append("too few of the runs at the baseline succeeded to compare it")
    if fresh.lost and study.problem.constrained_statistics:
        warnings.append("no limit counts as met, since the runs that failed might have broken it")
    tables = {"confirmation": table, "confirmation_runs": runs}
    return Outcome(tables, summary, warnings, this_time={"made": maker.made})


def _rows(
    study: Study,
    model: Model,
    fresh: FreshRuns,
    estimates: dict[int, dict[Statistic, SampleEstimate]],
    options: Confirm,
    today: int | None,
) -> Iterator[dict[str, Any]]:
    """For each decision, a row for each objective, each constraint and each other statistic."""
    objectives, level = study.problem.objectives, 1 - options.confidence
    criteria = [*objectives, *(c for c in study.problem.constraints if statistics_in(c.expression))]
    shown = [s for s in study.reported_statistics if study.uncertain_factors or not s.is_spread]
    criteria += [Criterion(s, str(s)) for s in shown if s not in [c.expression for c in criteria]]
    best = study.symbols_of(fresh.decisions(0))
    at_optimum = {each: of_expression(each.expression, best, estimates[0]) for each in objectives}
    for point, own in estimates.items():
        decisions = fresh.decisions(point)
        predicted = model.symbols(study.reported_statistics, fresh.points[point, None])
        known = study.symbols_of(decisions)
        predicted.update((name, np.asarray(value)) for name, value in known.items())
        for each in criteria:
            found = of_expression(each.expression, known, own)
            lower, upper = found.interval(options.confidence)
            if isinstance(each.expression, Statistic):
                lower, upper = np.clip([lower, upper], *each.expression.bounds).tolist()
            solution = {0: "optimum", today: "baseline"}.get(point, "neighbour")
            row = {"_solution": solution, "_point": point, **decisions}
            row |= {
                "_role": "objective" if each in objectives else "statistic",
                "_function": each.text,
            }
            row |= {"_predicted": evaluate(each.expression, predicted).item()}
            row |= {"_simulated": found.value, "_lower": lower, "_upper": upper}
            row |= {"_p_value": math.nan, "_verdict": "", "_runs_needed": math.nan}
            if isinstance(each, Constraint):
                test = LimitTest(found, each.bound, each.sign, level)
                row |= {"_role": "constraint", "_function": str(each)}
                row |= {"_p_value": test.p_value, "_verdict": test.verdict}
                if fresh.lost and test.verdict != "broken":
                    row |= {"_p_value": 1.0, "_verdict": "unclear", "_runs_needed": math.inf}
                elif test.verdict == "unclear":
                    row["_runs_needed"] = np.ceil(fresh.count * test.times_needed - 1e-6)
            elif each in objectives and point:
                # Bonferroni: with many neighbours, one would otherwise look better by chance.
                tests = 1 if point == today else len(estimates.keys() - {0, today})
                test = LimitTest(found - at_optimum[each], 0, each.sign, level / tests)
                is_told = abs(test.estimate.value) > 0 and (fresh.count > 1 or fresh.is_certain)
                verdict = _ANOTHER_DECISION[test.verdict] if is_told else "unclear"
                row |= {"_p_value": test.p_value, "_verdict": verdict}
            yield row


def _gains(
    study: Study,
    fresh: FreshRuns,
    estimates: dict[int, dict[Statistic, SampleEstimate]],
    today: int,
    confidence: float,
) -> list[dict[str, Any]]:
    """As the rows of `comparison.parquet`. Both decisions met the same scenarios and seeds."""
    rows = []
    for each in compared(study):
        new, old = (
            of_expression(each.expression, study.symbols_of(fresh.decisions(at)), estimates[at])
            for at in (0, today)
        )
        lower, upper = difference_interval(new, old, confidence, fresh.is_certain)
        best, worst = sorted((each.sign * lower, each.sign * upper))
        verdict = "better" if worst < 0 else "worse" if best > 0 else "unclear"
        values = each.column, old.value, new.value, new.value - old.value, lower, upper
        row = dict(zip(COLUMNS, values, strict=True))
        rows.append(row | {"_verdict": verdict * (each in study.problem.objectives)})
    return records(pd.DataFrame(rows))


def _verdicts(study: Study, table: pd.DataFrame) -> dict[str, Any]:
    """A neighbour is better only in all objectives, and not by giving way on a constraint."""
    table = table[table["_solution"] != "baseline"]
    limits = table[table["_role"] == "constraint"]
    at_optimum = limits.groupby("_function")["_p_value"].transform("first").clip(upper=0.5)
    doubtful = limits["_point"][(limits["_verdict"] != "met") & (limits["_p_value"] > at_optimum)]
    aims = table[table["_role"] == "objective"]
    beaten = aims["_point"][aims["_verdict"] != "better"]
    better = aims[~aims["_point"].isin([*doubtful, *beaten])].drop_duplicates("_point")
    better = better.sort_values("_simulated", ascending=study.problem.objective.sign > 0)
    return {
        "optimum": records(table[table["_point"] == 0]),
        "neighbours": int(table["_point"].nunique()) - 1,
        "better_neighbours": records(better[[*study.config.decisions, "_simulated", "_p_value"]]),
    }


def _warnings(study: Study, table: pd.DataFrame) -> list[str]:
    own = table[(table["_point"] == 0) & (table["_verdict"] == "broken")]
    warnings = [
        f"fresh runs at the optimum break {row['_function']}: they give {row['_simulated']:.7g}"
        for row in own.to_dict("records")
    ]
    for better in _verdicts(study, table)["better_neighbours"][:1]:
        place = describe({name: better[name] for name in study.config.decisions})
        warnings.append(f"the neighbour at {place} is significantly better than the optimum")
    return warnings


if not TYPE_CHECKING:
    __getattr__ = moved_from(__name__)
