"""`fit`: metamodels of the runs, and how well they predict."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustcli._moved import moved_from
from robustcli.adapters import fit_warnings
from robustcli.adapters.observations import (
    Observations,
    compressions_from_frame,
    fit_settings,
    observe,
)
from robustcli.adapters.solutions import decision_columns
from robustcli.errors import Exit
from robustcli.estimators.model import Model, model_of
from robustcli.estimators.quadrature import Quadrature
from robustcli.fitting.fitter import Fitter
from robustcli.inference.sensitivity import idle_factors
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.trends import DEGREES
from robustcli.pipeline.context import Context, Outcome
from robustcli.pipeline.facts import is_refined, is_settling, tabulated_statistics
from robustcli.problem.moments import REDUCTIONS
from robustcli.problem.statistics import Statistic
from robustcli.runs.finished import joined
from robustcli.runs.tables import factor_columns, matrix, read_runs
from robustcli.store.model_file import model_to_frame
from robustcli.surrogates.base import FittedOutput, Validated
from robustcli.surrogates.crossed import CrossedResponse
from robustcli.surrogates.two_level import TwoLevelResponse
from robustcli.tuning import WarningThresholds


def execute(context: Context) -> Outcome:
    study = context.study
    observations, warnings = observe(context, _all_runs(context))
    observations = _with_compressions(context, _in_reduced_domain(context, observations))
    surprises = _surprises(context, len(observations.runs))
    fitter = Fitter(observations.data, replace(fit_settings(observations), surprises=surprises))
    fitted = {output: fitter.fit(output) for output in study.config.outputs}
    warnings += fit_warnings.about_failures(observations)
    warnings += fit_warnings.about_layout(observations, fitter.layout, fitter.interpolated)
    warnings += fit_warnings.about_randomness(observations)
    doubts = fit_warnings.about_extrapolation(observations)
    if fitter.approach == 2 or (fitter.interpolated and not study.has_history):
        doubts += fit_warnings.about_coverage(observations)
    for output, each in fitted.items():
        warnings += fit_warnings.about_wild_runs(observations, output, each)
        doubts += fit_warnings.about_models(observations, each)
    # A search leaves its model rough far from the answer, and the verdict tells if that matters.
    warnings += [] if is_settling(study) else doubts

    model = model_of(observations.data, fitted)
    validated = [one for each in fitted.values() for one in each.models]
    missed = _missed(context, validated)
    tables = {
        "model": model_to_frame(model),
        "moments": _moments(observations, model, fitted),
        "validation": pd.concat([_validation(observations, one) for one in validated]),
    }
    summary = {
        "approach": None if study.config.fit.metamodel == "rsm" else fitter.approach,
        "metamodel": study.config.fit.metamodel,
        "models": list(map(_scores, validated)),
        "idle_factors": _idle_factors(observations, model, fitted),
        "missed": missed,
        "doubts": doubts,
        "surprises": surprises,
        "runs": len(observations.runs),
        "is_narrowed": observations.is_narrowed,
    }
    return Outcome(tables, summary, warnings, Exit.POOR_FIT if missed else Exit.DONE)


def _all_runs(context: Context) -> pd.DataFrame:
    runs = read_runs(context, "simulations")
    if not is_refined(context.study):
        return runs
    return joined(runs, context.directory.read("refinements"))


def _surprises(context: Context, runs: int) -> dict[str, float]:
    if not is_refined(context.study) or context.directory.provenance("forecasts") is None:
        return {}
    from robustcli.adapters.steps import surprises_of

    return surprises_of(context.directory.read("forecasts"), runs)


def _in_reduced_domain(context: Context, observations: Observations) -> Observations:
    if not is_refined(context.study) or context.directory.provenance("domain") is None:
        return observations
    ends = observations.box.to_unit(matrix(context.directory.read("domain"), ["_low", "_high"]).T)
    reduced = observations.data.within(np.nan_to_num(ends))  # categories have none, and all stay
    return replace(observations, box=reduced.box, is_narrowed=reduced.is_narrowed)


def _with_compressions(context: Context, observations: Observations) -> Observations:
    if not is_refined(context.study) or context.directory.provenance("compression") is None:
        return observations
    if context.study.config.fit.metamodel == "rsm":
        return observations  # a polynomial of the output itself was asked for
    found = compressions_from_frame(context.directory.read("compression"))
    return replace(observations, compressions=found)


def _moments(
    observations: Observations, model: Model, fitted: dict[str, FittedOutput]
) -> pd.DataFrame:
    """Approach 1 shows what its surfaces were fitted to, and Approach 2 what it predicts."""
    study, points = observations.study, next(iter(fitted.values())).points
    columns = decision_columns(study, model, points)
    for output, each in fitted.items():
        response = (
            each.response.second
            if isinstance(each.response, TwoLevelResponse)
            else model.response(output)
        )
        if isinstance(response, CrossedResponse):
            values = response.observed(list(REDUCTIONS))
        else:
            values = response.values(list(REDUCTIONS), points)
        for kind, column in zip(REDUCTIONS, values.T, strict=True):
            columns[str(Statistic(kind, output))] = column
    if tails := tabulated_statistics(study):
        quadrature = Quadrature(observations.environment, study.config.seed)
        for tail in tails:  # a far one takes a rule for each point, and only a small one is cheap
            own = replace(quadrature, is_rough=tail.is_far)
            columns[str(tail)] = replace(model, quadrature=own).statistics([tail], points)[tail]
    return pd.DataFrame(columns)


def _idle_factors(
    observations: Observations, model: Model, fitted: dict[str, FittedOutput]
) -> dict[str, list[str]]:
    """By output. A poor model cannot tell a factor that does not matter from one that it misses."""
    study, data, found = observations.study, observations.data, {}
    for output, each in fitted.items():
        if len(data.names) > 1 and each.models[0].left_out.q2 >= WarningThresholds.poor_q2:
            surrogate = model.response(output).surrogate(None)
            columns = idle_factors(surrogate, data.decisions[data.ok], data.conditions[data.ok])
            found[output] = study.in_order([data.names[j] for j in columns])
    return {output: names for output, names in found.items() if names}


def _validation(observations: Observations, model: Validated) -> pd.DataFrame:
    study, left_out = observations.study, model.left_out
    if model.rows is None:
        values = dict(
            zip(study.free_decisions, observations.box.anywhere(model.kriging.x).T, strict=True)
        )
        place = pd.DataFrame(factor_columns(study, values, len(model.kriging.x)))
    else:
        place = observations.runs.iloc[model.rows][["_run", *study.factors]].reset_index(drop=True)
    place.insert(0, "_model", model.name)
    return place.assign(
        _observed=left_out.observed,
        _predicted=left_out.predicted,
        _std=left_out.std,
        _standardized=left_out.standardized,
    )


def _scores(model: Validated) -> dict[str, Any]:
    kriging = model.kriging
    scores = {
        "model": model.name,
        "points": len(model.left_out.observed),
        "kernel": "polynomial",
        "noise": False,
        "transform": str(model.link),
        "q2": model.left_out.q2,
        "largest_relative_error": model.left_out.largest_relative_error,
        "largest_error_of_range": model.left_out.largest_error_of_range,
        "largest_standardized_residual": float(np.abs(model.left_out.standardized).max()),
    }
    if isinstance(kriging, Kriging):
        scores["kernel"] = kriging.kernel.name if kriging.stretch.scales.any() else "constant"
        scores["noise"] = bool(kriging.noise and kriging.process_variance.any())
        scores["trend"] = list(DEGREES)[kriging.trend]
        scores["scales"] = kriging.stretch.scales.tolist()
    return scores


def _missed(context: Context, models: list[Validated]) -> list[str]:
    require = context.study.config.fit.require
    place = context.study.issues.place(("fit", "require", "q2"))
    return [
        f"{place}: the model of {model.name} has Q2 = {model.left_out.q2:.6g}, below"
        f" {require.q2:.12g}; add design points, or ask for less"
        for model in models
        if require is not None and not model.left_out.q2 >= require.q2
    ]


if not TYPE_CHECKING:
    __getattr__ = moved_from(__name__)
