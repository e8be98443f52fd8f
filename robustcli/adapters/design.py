"""From a study's `design` section to a table of runs."""

import numpy as np
import pandas as pd

from robustcli.adapters.factors import allowed_of, decision_box, environment_of
from robustcli.arrays import Floats, distinct_rows
from robustcli.config.study import Study
from robustcli.errors import NoDecisionError
from robustcli.pipeline.facts import constraints_on_decisions, table_of_runs
from robustcli.runs.replications import replicated
from robustcli.runs.tables import read_users_runs, runs_frame
from robustcli.sampling.axes import Box
from robustcli.sampling.designs import CLASSICAL, decision_points, unit_design
from robustcli.sampling.streams import stream


def size_of(design: pd.DataFrame) -> dict[str, int]:
    points, scenarios = design["_point"].nunique(), design["_scenario"].nunique()
    size = {"runs": len(design), "points": points, "scenarios": scenarios}
    return size | {"replications": design["_replication"].nunique()}


def build_design(study: Study) -> pd.DataFrame:
    if (table := table_of_runs(study)) is not None:
        return read_users_runs(study, study.file(table), results=False)
    return planned_design(study)


def planned_design(study: Study) -> pd.DataFrame:
    values, weights = _joint(study) if study.is_joint else _crossed(study)
    names = study.varying_factors
    if study.budget is not None:  # other designs must keep the runs that they have made
        values = Box(decision_box(study).axes + environment_of(study).box.axes).with_zeros(values)
    return replicated(
        study, runs_frame(study, dict(zip(names, values.T, strict=True)), _weight=weights)
    )


def _allowed(study: Study, values: Floats, box: Box) -> Floats:
    """The points, with those that break a constraint on the decisions moved to where none does."""
    allowed = allowed_of(study, decision_box(study))
    width = len(allowed.box)
    unit = box.to_unit(values)
    if not constraints_on_decisions(study) or not width or allowed.holds(unit[:, :width]).all():
        return values
    mended = allowed.mend(unit, stream(study.config.seed, "allowed"))
    if not len(mended):
        rules = " and ".join(map(str, constraints_on_decisions(study)))
        cause = f"no decision within the bounds meets {rules}"
        raise NoDecisionError(f"{study.issues.place(('optimize', 'subject_to'))}: {cause}")
    if len(mended) == len(values):  # a point that stays keeps its exact values, and so its runs
        return np.where(mended == unit, values, box.settle(mended))
    return box.settle(mended)


def _crossed(study: Study) -> tuple[Floats, Floats]:
    options, seed = study.config.design, study.config.seed
    points = decision_points(
        options.method, study.points, decision_box(study), stream(seed, "points")
    )
    points, environment = _allowed(study, points, decision_box(study)), environment_of(study)
    usual = options.scenarios is None and options.sampling == "auto"
    count = environment.usual_count(study.scenarios) if usual else study.scenarios
    scenarios = environment.scenarios(options.sampling, count, stream(seed, "scenarios"))
    values = [
        np.repeat(points, len(scenarios), axis=0),
        np.tile(scenarios.values, (len(points), 1)),
    ]
    return np.hstack(values), np.tile(scenarios.weights, len(points))


def _joint(study: Study) -> tuple[Floats, Floats]:
    options, box, environment = study.config.design, decision_box(study), environment_of(study)
    whole = Box(box.axes + environment.box.axes)
    if whole.size <= study.points:
        values = whole.every_point()
    else:
        rng = stream(study.config.seed, "points")
        unit = whole.balanced(unit_design(options.method, study.points, len(whole), rng))
        decisions, rest = np.hsplit(unit, [len(box)])
        auto = options.sampling == "auto" and options.method not in CLASSICAL
        scenarios = environment.spread(rest)[0] if auto else environment.spread_evenly(rest)
        values = np.hstack([box.settle(decisions), scenarios])
    values = _allowed(study, values, whole)
    values = values[np.sort(distinct_rows(whole.to_unit(values))[0])]
    return values, np.ones(len(values))


def design_warnings(study: Study, design: pd.DataFrame) -> list[str]:
    if table_of_runs(study) is not None:
        return []
    warnings = []
    options = study.config.design
    points = len(design) // study.replications[0] if study.is_joint else design["_point"].nunique()
    if options.method in ("grid", "factorial") and points < study.points:
        warnings.append(f"the grid has {points} points, the most that fit in {study.points}")
    elif options.method in CLASSICAL and options.points not in (None, points):
        warnings.append(f"a {options.method} design ignores design.points: it has {points}")
    if study.is_joint and options.scenarios and options.sampling == "auto":
        warnings.append(f"Approach 2 ignores design.scenarios: it makes {points} runs in all")
    factors = len(study.uncertain_factors)
    if not study.is_joint and study.scenarios <= factors and not study.has_history:
        warnings.append(
            f"{study.scenarios} scenarios cannot tell {factors} environmental factors apart;"
            f" use at least {2 * factors + 1}"
        )
    return warnings
