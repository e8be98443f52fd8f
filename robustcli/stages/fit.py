"""`fit`: metamodels of the runs, and how well they predict."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robustcli.arrays import distinct_points
from robustcli.errors import Exit
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.trends import DEGREES
from robustcli.robust.compressed_view import CompressedView
from robustcli.robust.crossed import CrossedResponse
from robustcli.robust.model import Model
from robustcli.robust.statistics import REDUCTIONS, Statistic
from robustcli.stages import fit_warnings
from robustcli.stages.compressions import compressions_from_frame
from robustcli.stages.context import Context, Outcome
from robustcli.stages.fitting import FittedOutput, Fitter, Validated
from robustcli.stages.graph import tabulated_statistics
from robustcli.stages.observations import Observations
from robustcli.stages.run_tables import factor_columns, failed_rows, matrix, read_runs
from robustcli.stages.solutions import decision_columns
from robustcli.stages.space import decision_box, environment_of, outlook_of
from robustcli.store.model_file import model_to_frame


def execute(context: Context) -> Outcome:
    study = context.study
    observations, warnings = observe(context, _all_runs(context))
    observations = _with_compressions(context, _in_reduced_domain(context, observations))
    fitter = Fitter(observations)
    fitted = {output: fitter.fit(output) for output in study.config.outputs}
    warnings += fit_warnings.about_failures(observations) + fitter.warnings
    warnings += fit_warnings.about_randomness(observations)
    warnings += fit_warnings.about_extrapolation(observations)
    if fitter.approach == 2 or (fitter.interpolated and not study.has_history):
        warnings += fit_warnings.about_coverage(observations)
    for output, each in fitted.items():
        warnings += fit_warnings.about_output(observations, output, each)

    model = build_model(observations, fitted)
    validated = [one for each in fitted.values() for one in each.models]
    missed = _missed(context, validated)
    tables = {
        "model": model_to_frame(model),
        "moments": _moments(context, model, fitted),
        "validation": pd.concat([_validation(observations, one) for one in validated]),
    }
    summary = {
        "approach": None if study.config.fit.metamodel == "rsm" else fitter.approach,
        "metamodel": study.config.fit.metamodel,
        "models": list(map(_scores, validated)),
        "missed": missed,
    }
    return Outcome(tables, summary, warnings, Exit.POOR_FIT if missed else Exit.DONE)


def _all_runs(context: Context) -> pd.DataFrame:
    runs = read_runs(context, "simulations")
    if context.study.config.refine is None:
        return runs
    return pd.concat([runs, context.directory.read("refinements")], ignore_index=True)


def _in_reduced_domain(context: Context, observations: Observations) -> Observations:
    if context.study.config.refine is None or context.directory.provenance("domain") is None:
        return observations
    ends = observations.box.to_unit(matrix(context.directory.read("domain"), ["_low", "_high"]).T)
    return replace(
        observations,
        box=observations.box.part(ends),
        is_narrowed=bool((np.ptp(ends, axis=0) < 1).any()),
    )


def _with_compressions(context: Context, observations: Observations) -> Observations:
    config = context.study.config
    if config.refine is None or context.directory.provenance("compression") is None:
        return observations
    if config.fit.metamodel == "rsm":  # a polynomial of the output itself was asked for
        return observations
    found = compressions_from_frame(context.directory.read("compression"))
    return replace(observations, compressions=found)


def observe(context: Context, runs: pd.DataFrame) -> tuple[Observations, list[str]]:
    study = context.study
    warnings = []
    for name, value in study.constants.items():
        matching = np.isclose(runs[name], value, rtol=1e-9, atol=0)
        if not matching.all():
            cause = f"the config fixes {name} at {value:.12g}"
            warnings.append(f"{(~matching).sum()} runs were left out, as {cause}")
            runs = runs[matching]
    table = study.config.simulator.table
    ours = context.directory.provenance("simulations")
    source = study.file(table) if table and ours else context.directory.path("simulations")
    label = str(source) + (" (at the values that the config fixes)" if warnings else "")
    seeded = bool(ours and ours.summary.get("seeded"))
    return Observations(
        study, label, runs, decision_box(study), environment_of(study), seeded
    ), warnings


def build_model(observations: Observations, fitted: dict[str, FittedOutput]) -> Model:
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
        failed=distinct_points(observations.decisions[failed_rows(observations.runs)]),
        scatters=tuple(fitted[output].scatter for output in sorted(fitted)),
        compressions=tuple(map(observations.compressions.get, sorted(fitted))),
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
        if isinstance(view := model.views[output], CompressedView):
            mean = Statistic("mean", output)
            columns[str(mean)] = view.values([mean], points)[:, 0]
    if tails := tabulated_statistics(context.study):
        outlook = replace(outlook_of(context.study), includes_noise=False)
        found = replace(model, outlook=outlook).statistics(tails, points)
        columns |= {str(statistic): values for statistic, values in found.items()}
    return pd.DataFrame(columns)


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
        "points": len(kriging.x),
        "kernel": "polynomial",
        "noise": False,
        "q2": model.left_out.q2,
        "largest_relative_error": model.left_out.largest_relative_error,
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
