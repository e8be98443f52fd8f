"""`confirm`: fresh runs at the optimum and its neighbours, which owe nothing to the metamodel."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd

from robustcli.arrays import Floats, distinct_rows
from robustcli.config.schema import Confirm
from robustcli.config.study import Study
from robustcli.errors import RobustError
from robustcli.robust.evidence import Sampled
from robustcli.robust.expressions import Expression, evaluate, statistics_in
from robustcli.robust.model import Model
from robustcli.robust.statistics import Statistic
from robustcli.stages.context import Context, Outcome
from robustcli.stages.fresh_runs import FreshRuns
from robustcli.stages.run_maker import RunMaker
from robustcli.stages.run_tables import describe, describe_failures, matrix
from robustcli.stages.solutions import read_model, records
from robustcli.stages.space import allowed_of, decision_box

_CONTINUOUS_STEP = 0.02  # of a decision's range
_MOST_IN_A_BLOCK = 50


def _offsets(study: Study) -> Floats:
    """In steps, the optimum first: the whole block of integers if it is small, else the axes."""
    radius, box = (study.config.confirm or Confirm()).neighbours, decision_box(study)
    steps = range(-radius, radius + 1)
    axes = [step * axis for axis in np.eye(len(box)) for step in steps]
    if len(steps) ** int(box.integers.sum()) <= _MOST_IN_A_BLOCK:
        axes += map(
            np.array, itertools.product(*(steps if whole else [0] for whole in box.integers))
        )
    offsets = np.vstack([np.zeros((1, len(box))), *axes])
    return offsets[np.sort(distinct_rows(offsets)[0])]


def most_runs(study: Study) -> int:
    noisy = study.replications[0] > 1 and study.uncertain_factors
    return len(_offsets(study)) * (study.config.confirm or Confirm()).runs * (2 if noisy else 1)


def _places(study: Study, optimum: Floats) -> Floats:
    """In the decisions' own units. Neighbours beyond a bound or a rule are left out."""
    box, offsets = decision_box(study), _offsets(study)
    moved = box.extended(box.to_unit(optimum) + _CONTINUOUS_STEP * offsets)
    values = np.where(box.integers | (offsets == 0), optimum + offsets, moved)
    unit = box.to_unit(values)
    inside = ((unit >= -1e-12) & (unit <= 1 + 1e-12)).all(axis=1)
    kept = inside & allowed_of(study, box).holds(unit)
    kept[0] = True
    return np.asarray(values[kept])


def execute(context: Context) -> Outcome:
    study, model = context.study, read_model(context)
    options = study.config.confirm or Confirm()
    optimum = context.directory.read("optimum")
    places = _places(study, matrix(optimum, study.free_decisions)[0])
    made = context.directory.provenance("simulations")
    is_random = any(model.scatters) or bool(made and made.summary.get("seeded"))
    fresh = FreshRuns(study, model, places, options.runs, is_random)
    with RunMaker(context) as maker:
        runs = maker.results(fresh.design)
    if (samples := fresh.samples(runs)) is None:
        raise RobustError(f"too few of the runs at the optimum succeeded. {maker.first_failure}")
    table = pd.DataFrame(_rows(study, model, fresh, samples, options))
    summary = _verdicts(study, table) | {"runs": len(runs), "confidence": options.confidence}
    summary |= {"failed": int((runs["_status"] != "ok").sum()), "journal": maker.journal.path.name}
    warnings = describe_failures(study, runs) + _warnings(study, table)
    tables = {"confirmation": table, "confirmation_runs": runs}
    return Outcome(tables, summary, warnings, this_time={"made": maker.made})


def _rows(
    study: Study,
    model: Model,
    fresh: FreshRuns,
    samples: dict[int, dict[Any, Floats]],
    options: Confirm,
) -> list[dict[str, Any]]:
    """For each decision, a row for the objective, each constraint and each other statistic."""
    problem = study.problem
    functions: list[tuple[str, str, Expression]] = [
        ("objective", problem.objective.text, problem.objective.expression)
    ]
    tested = [each for each in problem.constraints if statistics_in(each.expression)]
    functions += [("constraint", str(each), each.expression) for each in tested]
    shown = [s for s in study.reported_statistics if study.uncertain_factors or not s.is_spread]
    functions += [("statistic", str(s), s) for s in shown if s not in [f[2] for f in functions]]
    rows, at_optimum = [], None
    for point, sampled in samples.items():
        predicted = model.symbols(study.reported_statistics, fresh.points[point, None])
        decisions = {name: np.asarray(value) for name, value in fresh.decisions(point).items()}
        for at, (role, text, expression) in enumerate(functions):
            levels = evaluate(expression, decisions | sampled) * np.ones(
                len(next(iter(sampled.values())))
            )
            found = Sampled(float(levels[0]), levels[1:], fresh.freedom)
            row = {
                "_solution": "neighbour" if point else "optimum",
                "_point": point,
                **fresh.decisions(point),
            }
            row |= {
                "_role": role,
                "_function": text,
                "_predicted": evaluate(expression, predicted | decisions).item(),
            }
            lower, upper = found.interval(options.confidence)
            if isinstance(expression, Statistic):
                lower, upper = np.clip([lower, upper], *expression.bounds).tolist()
            row |= {"_simulated": found.value, "_lower": lower, "_upper": upper}
            row |= {"_p_value": math.nan, "_verdict": ""}
            if role == "constraint":
                row |= _test(
                    found,
                    tested[at - 1].bound,
                    tested[at - 1].sign,
                    1 - options.confidence,
                    ("met", "broken"),
                )
            elif role == "objective" and at_optimum is not None:
                # Bonferroni: with many neighbours, one would otherwise look better by chance.
                level = (1 - options.confidence) / (len(samples) - 1)
                row |= _test(
                    found - at_optimum, 0, problem.objective.sign, level, ("better", "worse")
                )
            elif role == "objective":
                at_optimum = found
            rows.append(row)
    return rows


def _test(
    found: Sampled, bound: float, sign: int, level: float, words: tuple[str, str]
) -> dict[str, Any]:
    """One-sided t-tests. The p-value is small when the value is on the good side of the bound."""
    signed = Sampled(sign * found.value, sign * found.resamples, found.freedom)
    p_value = signed.chance_above(sign * bound)
    verdict = words[0] if p_value < level else words[1] if p_value > 1 - level else "unclear"
    if words[0] == "better" and abs(found.value) < 1e-300:
        verdict = "unclear"
    return {"_p_value": p_value, "_verdict": verdict}


def _verdicts(study: Study, table: pd.DataFrame) -> dict[str, Any]:
    """A neighbour is better only if it does not owe its gain to giving way on a constraint."""
    limits = table[table["_role"] == "constraint"]
    at_optimum = limits.groupby("_function")["_p_value"].transform("first").clip(upper=0.5)
    doubtful = limits["_point"][(limits["_verdict"] != "met") & (limits["_p_value"] > at_optimum)]
    better = table[(table["_verdict"] == "better") & ~table["_point"].isin(doubtful)]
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
