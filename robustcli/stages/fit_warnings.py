"""What a user should know about the runs and the fit before trusting an optimum."""

import numpy as np

from robustcli.stages.fitting import FittedOutput, Validated
from robustcli.stages.observations import Observations
from robustcli.stages.run_tables import describe_run

_POOR_Q2 = 0.9
_LARGE_MISS = 0.3  # of the range of the observed values
_UNCOVERED = 0.1  # of a factor's probability


def about_failures(observations: Observations) -> list[str]:
    study, runs = observations.study, observations.runs
    failed = runs[~observations.ok]
    if failed.empty:
        return []
    spans = [
        f"{name} {failed[name].min():.6g} to {failed[name].max():.6g}"
        for name in study.free_decisions + study.uncertain_factors
    ]
    return [f"{len(failed)} of {len(runs)} runs failed, within {', '.join(spans)}"]


def about_coverage(observations: Observations) -> list[str]:
    """For a model that is integrated over the distributions, beyond the scenarios that were run."""
    study, runs, ok = observations.study, observations.runs, observations.ok
    warnings = []
    for name, factor in zip(study.uncertain_factors, observations.environment.factors, strict=True):
        low, high = runs[name][ok].min(), runs[name][ok].max()
        values, masses = factor.atoms
        beyond = masses[(values < low) | (values > high)].sum()
        if beyond > _UNCOVERED:
            warnings.append(
                f"the runs cover {name} from {low:.6g} to {high:.6g}, and {beyond:.0%} of its"
                " distribution lies outside; the statistics rest on extrapolation"
            )
    return warnings


def about_output(observations: Observations, output: str, fitted: FittedOutput) -> list[str]:
    values = observations.output(output)
    wild = [
        f"{describe_run(observations.study, observations.runs, row)} looks wild: {output} is"
        f" {values[row]:.7g}, and the runs around it suggest {expected:.6g}"
        for row, expected in fitted.wild
    ]
    return wild + [warning for model in fitted.models if (warning := _about_model(model))]


def _about_model(model: Validated) -> str:
    left_out = model.left_out
    advice = "there may be a step, a kink or noise that it cannot follow, or too few points"
    if left_out.q2 < _POOR_Q2:
        return f"the model of {model.name} is poor (Q2 = {left_out.q2:.3g}): {advice}"
    worst, span = np.abs(left_out.errors).max(), np.ptp(left_out.observed)
    if worst > _LARGE_MISS * span > 0:
        missed = (
            f"Q2 = {left_out.q2:.3g}, but one point is missed by {worst / span:.0%} of the range"
        )
        return f"the model of {model.name} is poor in places ({missed}): {advice}"
    return ""
