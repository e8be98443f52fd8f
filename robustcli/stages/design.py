"""`design`: which runs to make."""

import numpy as np
import pandas as pd

from robustcli.arrays import Floats, distinct_rows
from robustcli.config.study import Study
from robustcli.sampling.axes import Box
from robustcli.sampling.designs import decision_points, unit_design
from robustcli.sampling.streams import stream
from robustcli.stages.context import Context, Outcome
from robustcli.stages.run_tables import read_users_runs, runs_frame
from robustcli.stages.space import decision_box, environment_of


def execute(context: Context) -> Outcome:
    design = build_design(context.study)
    return Outcome({"design": design}, size_of(design), design_warnings(context.study, design))


def size_of(design: pd.DataFrame) -> dict[str, int]:
    points, scenarios = design["_point"].nunique(), design["_scenario"].nunique()
    return {"runs": len(design), "points": points, "scenarios": scenarios}


def build_design(study: Study) -> pd.DataFrame:
    if (table := study.config.simulator.table) is not None:
        return read_users_runs(study, study.file(table), results=False)
    values, weights = _joint(study) if study.is_joint else _crossed(study)
    names = study.varying_factors
    return runs_frame(study, dict(zip(names, values.T, strict=True)), _weight=weights)


def _crossed(study: Study) -> tuple[Floats, Floats]:
    options, seed = study.config.design, study.config.seed
    points = decision_points(
        options.method, study.points, decision_box(study), stream(seed, "points")
    )
    rng = stream(seed, "scenarios")
    scenarios = environment_of(study).scenarios(options.sampling, study.scenarios, rng)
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
        unit = unit_design(options.method, study.points, len(whole), rng)
        decisions, rest = np.hsplit(unit, [len(box)])
        auto = options.sampling == "auto"
        scenarios = environment.spread(rest)[0] if auto else environment.spread_evenly(rest)
        values = np.hstack([box.settle(decisions), scenarios])
        values = values[np.sort(distinct_rows(whole.to_unit(values))[0])]
    return values, np.ones(len(values))


def design_warnings(study: Study, design: pd.DataFrame) -> list[str]:
    if study.config.simulator.table is not None:
        return []
    warnings = []
    points = len(design) if study.is_joint else design["_point"].nunique()
    if study.config.design.method == "grid" and points < study.points:
        warnings.append(f"the grid has {points} points, the most that fit in {study.points}")
    options = study.config.design
    if study.is_joint and options.scenarios and options.sampling == "auto":
        warnings.append(f"Approach 2 ignores design.scenarios: it makes {points} runs in all")
    factors = len(study.uncertain_factors)
    if not study.is_joint and study.scenarios <= factors:
        warnings.append(
            f"{study.scenarios} scenarios cannot tell {factors} environmental factors apart;"
            f" use at least {2 * factors + 1}"
        )
    return warnings
