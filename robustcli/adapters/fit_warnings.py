"""What a user should know about the runs and the fit before trusting an optimum."""

import math

import numpy as np
import pandas as pd

from robustcli.adapters.observations import Observations
from robustcli.config.histories import Listed
from robustcli.config.study import Study
from robustcli.fitting.layouts import Crossed, Scattered
from robustcli.latent.links import Step
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.likelihood import at_shortest_length
from robustcli.metamodels.trends import DEGREES
from robustcli.pipeline.facts import constraints_on_decisions
from robustcli.runs.tables import describe_failures, describe_run
from robustcli.sampling.dependent import DependentEnvironment
from robustcli.simulators.runs import NO_RESULT
from robustcli.surrogates.base import FittedOutput, Validated
from robustcli.tuning import WarningThresholds


def about_failures(observations: Observations) -> list[str]:
    waiting = int((observations.runs["_error"] == NO_RESULT).sum())
    warnings = describe_failures(observations.study, observations.runs)
    return warnings + [f"{waiting:,} runs have no result yet, and were left out"] * bool(waiting)


def about_layout(
    observations: Observations, layout: Crossed | Scattered, interpolated: bool
) -> list[str]:
    if not isinstance(layout, Crossed):
        return []
    warnings = []
    if gaps := int((layout.rows < 0).sum()):
        warnings.append(f"missing results predicted from their points' other runs: {gaps}")
    if len(left_out := layout.left_out_rows):
        first = describe_run(observations.study, observations.runs, int(left_out[0]))
        warnings.append(
            f"decision points left out for lacking most scenarios: {len(left_out)}, such as"
            f" that of {first}; design.approach 2 would use their runs"
        )
    # A history's cells stand for its rows by design, and need no warning.
    if interpolated and not isinstance(observations.environment, DependentEnvironment):
        warnings.append(
            "the scenarios have no weights that give the environment's means and variances,"
            " so the outputs were interpolated between them and integrated over its"
            " distributions; for plain sample statistics, set design.sampling to random"
        )
    return warnings


def about_coverage(observations: Observations) -> list[str]:
    """For a model that is integrated over the distributions, beyond the scenarios that were run."""
    study, runs, ok = observations.study, observations.runs, observations.data.ok
    warnings = []
    for name, factor in zip(study.uncertain_factors, observations.environment.factors, strict=True):
        if name in study.categories:
            warnings += _unrun(study, runs[ok], name)
            continue
        seen = observations.data.values[ok, study.varying_factors.index(name)]
        (values, masses), low, high = factor.atoms, seen.min(), seen.max()
        beyond = masses[(values < low) | (values > high)].sum()
        if beyond > WarningThresholds.uncovered:
            warnings.append(
                f"the runs cover {name} from {low:.6g} to {high:.6g}, and {beyond:.0%} of its"
                " distribution lies outside; the statistics rest on extrapolation"
            )
    return warnings


def _unrun(study: Study, runs: pd.DataFrame, name: str) -> list[str]:
    lacking = ", ".join(sorted({*study.categories[name]} - {*runs[name]}))
    cause = "so the model can only guess it from the others"
    return [f"no run with a result has {name} = {lacking[:200]}, {cause}"] * bool(lacking)


def about_extrapolation(observations: Observations) -> list[str]:
    """Constraints on the decisions may rightly keep the runs from a bound."""
    study, tried = observations.study, observations.data.decisions[observations.data.ok]
    gaps = np.maximum(tried.min(axis=0), 1 - tried.max(axis=0))
    runs = observations.runs[observations.data.ok]
    return [
        f"the runs cover {name} from {runs[name].min():.6g} to {runs[name].max():.6g} only, so the"
        " model extrapolates over the rest of its range"
        for name, gap in zip(study.free_decisions, gaps, strict=True)
        if gap > WarningThresholds.unexplored
        and name not in study.categories
        and not constraints_on_decisions(study)
        and not observations.is_narrowed
    ] + [
        warning
        for name in study.free_decisions
        if name in study.categories and not constraints_on_decisions(study)
        for warning in _unrun(study, runs, name)
    ]


def about_randomness(observations: Observations) -> list[str]:
    if observations.is_seeded and observations.runs["_seed"].nunique() == 1:
        return [
            "all runs share one seed, so the results hold for that random stream alone; set"
            " design.replications to learn how far others differ"
        ]
    return []


def about_output(observations: Observations, output: str, fitted: FittedOutput) -> list[str]:
    return about_wild_runs(observations, output, fitted) + about_models(observations, fitted)


def about_wild_runs(observations: Observations, output: str, fitted: FittedOutput) -> list[str]:
    values = observations.data.outputs[output]
    return [
        f"{describe_run(observations.study, observations.runs, row)} looks wild: {output} is"
        f" {values[row]:.7g}, and the runs around it suggest {expected:.6g}"
        for row, expected in fitted.wild
    ]


def about_models(observations: Observations, fitted: FittedOutput) -> list[str]:
    doubts = [
        _poor(model, observations.is_narrowed) or _kriging_doubt(observations, model)
        for model in fitted.models
    ]
    doubts += [
        _at_bounds(observations, m, m.kriging)
        for m in fitted.models
        if isinstance(m.kriging, Kriging)
    ]
    return list(filter(None, doubts))


def _kriging_doubt(observations: Observations, model: Validated) -> str:
    if not isinstance(kriging := model.kriging, Kriging) or isinstance(model.link, Step):
        return ""
    checks = (_coarse, _rough, _overconfident)
    return next(filter(None, (check(observations, model, kriging) for check in checks)), "")


def _columns(model: Validated) -> list[int]:
    """The factor behind each of its inputs."""
    return list(model.columns or range(model.kriging.x.shape[1]))


def _at_bounds(observations: Observations, model: Validated, kriging: Kriging) -> str:
    """A long correlation length only means a gentle input, so the short end alone is a doubt."""
    names = np.array(observations.study.varying_factors)[_columns(model)]
    at_bound = names[at_shortest_length(kriging.x, kriging.stretch)]
    if len(at_bound) and 1 - model.left_out.q2 > WarningThresholds.visible:
        return (
            f"in the model of {model.name}, the correlation length of {', '.join(at_bound)} is at"
            " its lower bound: the output varies faster than the runs can show"
        )
    if kriging.trend < DEGREES[observations.study.config.fit.trend] and np.ptp(kriging.y):
        return f"the model of {model.name} has too few points for its trend, and takes a lower one"
    return ""


def _overconfident(observations: Observations, model: Validated, kriging: Kriging) -> str:
    size = math.sqrt((model.left_out.standardized**2).mean())
    if size > WarningThresholds.overconfident and 1 - model.left_out.q2 > WarningThresholds.visible:
        return (
            f"the model of {model.name} errs {size:.2g} times as much at left-out points as it"
            " expects to; see _standardized in validation.parquet"
        )
    return ""


def _poor(model: Validated, is_narrowed: bool) -> str:
    left_out, x = model.left_out, model.kriging.x
    if isinstance(model.link, Step):
        return _about_step(model, model.link)
    advice = "there may be a step, a kink or noise that it cannot follow, or too few points"
    if left_out.q2 < WarningThresholds.poor_q2:
        return f"the model of {model.name} is poor (Q2 = {left_out.q2:.3g}): {advice}"
    misses = np.abs(left_out.errors) / (np.ptp(left_out.observed) or np.inf)
    at_edge = ((x == x.min(axis=0)) | (x == x.max(axis=0))).any(axis=1)
    # Far from a reduced domain the model may miss, and is meant to.
    if not is_narrowed and (misses > np.where(at_edge, 2, 1) * WarningThresholds.large_miss).any():
        missed = f"Q2 = {left_out.q2:.3g}, but it misses a point by {misses.max():.0%} of the range"
        return f"the model of {model.name} is poor in places ({missed}): {advice}"
    return ""


def _about_step(model: Validated, step: Step) -> str:
    left_out = model.left_out
    wrong = (left_out.observed > step.threshold) != (left_out.predicted > step.threshold)
    return (
        f"{model.name} has a step across {step.threshold:.3g}, and is modelled on each side of it;"
        f" {wrong.sum()} of {len(wrong)} runs, each left out in turn, are put on the wrong side"
    )


def _coarse(observations: Observations, model: Validated, kriging: Kriging) -> str:
    names = observations.study.varying_factors
    axes = observations.box.axes + observations.environment.box.axes
    for at, (column, values) in enumerate(zip(_columns(model), kriging.x.T, strict=True)):
        levels, axis = len(np.unique(values)), axes[column]
        q2 = kriging.q2_between_levels.get(at, 1.0)
        listed = isinstance(observations.study.factors[names[column]], Listed)
        nothing_between = listed or axis.is_unordered or levels >= axis.count
        flattered = 1 - q2 > max(WarningThresholds.visible, 100 * (1 - model.left_out.q2))
        if not nothing_between and (
            q2 < WarningThresholds.poor_q2 or flattered or levels == 2 < len(values)
        ):
            evidence = f"Q2 = {q2:.3g} with a whole level left out" if levels > 2 else "untested"
            return (
                f"the model of {model.name} may be poor between the {levels} levels of"
                f" {names[column]} ({evidence}); add runs at other values"
            )
    return ""


def _rough(observations: Observations, model: Validated, kriging: Kriging) -> str:
    """Only where `auto` had to reach for noise or the roughest kernel, unasked."""
    options = observations.study.config.fit
    expected = observations.is_seeded or observations.is_replicated or options.metamodel == "lssvm"
    doubt = "a step or a kink that it cannot follow, and the confidence regions may be too narrow"
    noise = math.sqrt(kriging.noise * kriging.process_variance.mean())
    if (
        options.noise == "auto"
        and not expected
        and noise > WarningThresholds.noisy * kriging.y.std()
    ):
        return (
            f"the model of {model.name} takes errors of about {noise:.2g} for noise (if it is, set"
            f" fit.noise to estimate); otherwise there is {doubt}"
        )
    roughest = options.kernel == "auto" and kriging.kernel.name in ("matern32", "power-exponential")
    if roughest and not kriging.noise and 1 - model.left_out.q2 > WarningThresholds.visible:
        error = math.sqrt((model.left_out.errors**2).mean())
        return f"the model of {model.name} errs by about {error:.2g}; there may be {doubt}"
    return ""
