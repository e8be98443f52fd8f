"""`fit`: metamodels of the runs, and how well they predict."""

from typing import Any

import numpy as np
import pandas as pd

from robustcli.arrays import distinct_points
from robustcli.errors import Exit
from robustcli.robust.crossed import CrossedResponse
from robustcli.robust.model import Model
from robustcli.robust.statistics import REDUCTIONS, Statistic
from robustcli.stages import fit_warnings
from robustcli.stages.context import Context, Outcome
from robustcli.stages.fitting import FittedOutput, Fitter, Validated
from robustcli.stages.observations import Observations
from robustcli.stages.run_tables import factor_columns, read_runs
from robustcli.stages.solutions import decision_columns
from robustcli.stages.space import decision_box, environment_of
from robustcli.store.model_file import model_to_frame


def execute(context: Context) -> Outcome:
    study = context.study
    observations, warnings = _observe(context)
    fitter = Fitter(observations)
    fitted = {output: fitter.fit(output) for output in study.config.outputs}
    warnings += fit_warnings.about_failures(observations) + fitter.warnings
    if fitter.approach == 2 or fitter.interpolated:
        warnings += fit_warnings.about_coverage(observations)
    for output, each in fitted.items():
        warnings += fit_warnings.about_output(observations, output, each)

    model = _model(observations, fitted)
    validated = [one for each in fitted.values() for one in each.models]
    missed = _missed(context, validated)
    tables = {
        "model": model_to_frame(model),
        "moments": _moments(context, model, fitted),
        "validation": pd.concat([_validation(observations, one) for one in validated]),
    }
    summary = {
        "approach": fitter.approach,
        "models": list(map(_scores, validated)),
        "missed": missed,
    }
    return Outcome(tables, summary, warnings, Exit.POOR_FIT if missed else Exit.DONE)


def _observe(context: Context) -> tuple[Observations, list[str]]:
    study, runs = context.study, read_runs(context, "simulations")
    warnings = []
    for name, value in study.constants.items():
        matching = np.isclose(runs[name], value, rtol=1e-9, atol=0)
        if not matching.all():
            cause = f"the config fixes {name} at {value:.12g}"
            warnings.append(f"{(~matching).sum()} runs were left out, as {cause}")
            runs = runs[matching]
    table = study.config.simulator.table
    ours = context.directory.provenance("simulations") is not None
    source = study.file(table) if table and ours else context.directory.path("simulations")
    label = str(source) + (" (at the values that the config fixes)" if warnings else "")
    return Observations(study, label, runs, decision_box(study), environment_of(study)), warnings


def _model(observations: Observations, fitted: dict[str, FittedOutput]) -> Model:
    study = observations.study
    fixed = sorted(study.config.decisions.keys() & study.constants.keys())

    return Model(
        decisions=tuple(study.free_decisions),
        box=observations.box,
        fixed_names=tuple(fixed),
        fixed_values=np.array([study.constants[name] for name in fixed]),
        outputs=tuple(sorted(fitted)),
        responses=tuple(fitted[output].response for output in sorted(fitted)),
        explored=distinct_points(observations.decisions[observations.ok]),
        failed=distinct_points(observations.decisions[~observations.ok]),
    )


def _moments(context: Context, model: Model, fitted: dict[str, FittedOutput]) -> pd.DataFrame:
    """Approach 1 shows what its surfaces were fitted to, and Approach 2 what it predicts."""
    points = next(iter(fitted.values())).points
    columns = decision_columns(context.study, model, points)
    for output, each in fitted.items():
        response = getattr(each.response, "second", each.response)
        if isinstance(response, CrossedResponse):
            values = response.observed(list(REDUCTIONS))
        else:
            values = response.values(list(REDUCTIONS), points)
        for kind, column in zip(REDUCTIONS, values.T, strict=True):
            columns[str(Statistic(kind, output))] = column
    return pd.DataFrame(columns)


def _validation(observations: Observations, model: Validated) -> pd.DataFrame:
    study, left_out = observations.study, model.left_out
    if model.rows is None:
        values = dict(
            zip(study.free_decisions, observations.box.settle(model.kriging.x).T, strict=True)
        )
        place = pd.DataFrame(factor_columns(study, values, len(model.kriging.x)))
    else:
        place = observations.runs.iloc[model.rows][["_run", *study.factors]].reset_index(drop=True)
    place.insert(0, "_model", model.name)
    return place.assign(
        _observed=left_out.observed, _predicted=left_out.predicted, _std=left_out.std
    )


def _scores(model: Validated) -> dict[str, Any]:
    kriging = model.kriging
    return {
        "model": model.name,
        "points": len(kriging.x),
        "kernel": kriging.kernel.name if kriging.stretch.scales.any() else "constant",
        "noise": bool(kriging.noise and kriging.process_variance.any()),
        "q2": model.left_out.q2,
        "largest_relative_error": model.left_out.largest_relative_error,
    }


def _missed(context: Context, models: list[Validated]) -> list[str]:
    require = context.study.config.fit.require
    place = context.study.issues.place(("fit", "require", "q2"))
    return [
        f"{place}: the model of {model.name} has Q2 = {model.left_out.q2:.6g}, below"
        f" {require.q2:.12g}; add design points, or ask for less"
        for model in models
        if require is not None and not model.left_out.q2 >= require.q2
    ]
