"""Approach 2, and a study with no environment: the fit of one output to scattered runs."""

import math
from dataclasses import replace

import numpy as np

from robustcli.arrays import Floats, distinct_points
from robustcli.errors import InputError
from robustcli.fitting.layouts import Scattered
from robustcli.fitting.linked import (
    joint_response,
)
from robustcli.fitting.task import FitTask
from robustcli.latent.choice import Latent, choose_latent, fit_latent, suits
from robustcli.latent.likeness import with_likeness
from robustcli.latent.links import IDENTITY, Johnson, Warp
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.local_fit import fit_locally
from robustcli.metamodels.noise import (
    Noise,
    Scatter,
    estimated_scatter,
    fit_scatter,
    residual_scatter,
)
from robustcli.metamodels.outliers import scattered_suspicion, wild_runs
from robustcli.metamodels.regression import Regression
from robustcli.metamodels.selection import fit_kriging
from robustcli.metamodels.transforms import Compression
from robustcli.surrogates.base import FittedOutput, Response, Validated
from robustcli.surrogates.joint import JointResponse
from robustcli.surrogates.rsm import RsmResponse
from robustcli.tuning import Calibration


def fit_jointly(task: FitTask, layout: Scattered, output: str) -> FittedOutput | Johnson:
    """Or just the transform that it found, if noise calls for a correction of the mean."""
    samples, is_paired = layout.samples(output)
    noise = task.noise(layout.x, samples, is_paired and not task.approach)
    latent = _with_likeness(task, _latent(task, layout, output, noise), noise)
    surface, scatter = latent.surfaces[0], noise.scatter
    if scatter is not None and task.sums:  # it is asked over the factors themselves
        unsummed = Scattered(task.data)
        scatter = fit_scatter(unsummed.x, unsummed.samples(output)[0])
    if scatter is None and (task.options.may_be_random or task.options.noise == "estimate"):
        scatter = estimated_scatter(surface, len(task.data.names))
    if scatter is not None and isinstance(latent.link, Johnson):
        return latent.link
    if (surprise := task.settings.surprises.get(output, 1.0)) > 1:
        widened = tuple(replace(each, surprise=surprise) for each in latent.surfaces)
        latent = replace(latent, surfaces=widened)
    if scatter is None and (task.is_final or task.settings.is_settling):
        latent = replace(latent, surfaces=tuple(_rough(task, each) for each in latent.surfaces))
    first = JointResponse(latent.surfaces[0], task.scenarios, task.integration, noise.common)
    response = joint_response(latent, first, task.sums, task.data.environment, task.settings.seed)
    link = latent.link
    is_whole = isinstance(link, Johnson) or link == IDENTITY  # one surface of all results
    suspicion = scattered_suspicion(surface) * is_whole
    fitted = _with_checks(task, layout, output, response, surface, suspicion)
    columns = task.sums.columns if task.sums else None
    checked = replace(fitted.models[0], left_out=latent.left_out, link=link, columns=columns)
    wild = [(row, float(link.value([np.array(level)]))) for row, level in fitted.wild]
    fitted = replace(fitted, models=[checked], wild=wild, scatter=scatter)
    compression = task.data.compressions.get(output)
    if compression is None or not task.is_final:
        return fitted
    return _restored(task, output, fitted, surface, compression)


def _with_likeness(task: FitTask, latent: Latent, noise: Noise) -> Latent:
    link, options = latent.link, noise.options(task.options)
    is_whole = isinstance(link, Johnson) or link == IDENTITY
    if not (options.categories and is_whole and options.kernel == "auto") or task.data.is_narrowed:
        return latent
    assert isinstance(link, Warp)
    variances = noise.variances if link == IDENTITY else None
    return Latent.warped(link, with_likeness(latent.surfaces[0], options, variances))


def _rough(task: FitTask, surface: Kriging) -> Kriging:
    """With no sign of randomness, a noise term is detail that the runs are too few to follow.

    Unlike noise, it is still there at the answer, and need not cancel over the environment.
    """
    share = Calibration.lasting_roughness if task.approach else 1.0
    variance = share * surface.noise * float(surface.process_variance)
    return replace(surface, roughness=math.sqrt(variance)) if variance else surface


def _is_local(task: FitTask, output: str) -> bool:
    """A limit needs its far runs: only they show clearly on which side of the box it lies."""
    is_limited = task.approach is None and output in task.settings.limited
    return task.data.is_narrowed and not is_limited


def _latent(task: FitTask, layout: Scattered, output: str, noise: Noise) -> Latent:
    x, y, options = layout.x, layout.y(output), noise.options(task.options)
    start, link = task.starts.get(output), task.links.get(output, IDENTITY)
    is_noisy = noise.variances is not None or options.noise == "estimate"
    if start is not None and len(start.stretch.scales) != x.shape[1]:
        start = None  # from a release that gave an implementation error its own input
    if start is not None and link != IDENTITY and task.chooses_link(output):
        if suits(link, y) and not is_noisy:
            return fit_latent(x, y, link, options, start)
        start = None
    if is_noisy and _is_local(task, output):
        distances = task.data.distances[layout.rows]
        plain = fit_locally(x, y, options, distances, noise.variances, start)
    else:
        plain = fit_kriging(x, y, options, variances=noise.variances, start=start)
    if start is not None or not task.chooses_link(output):
        return Latent.warped(IDENTITY, plain)
    if is_noisy:  # a logarithm suits noise that grows with the output, and makes it even
        options = replace(options, noise="estimate")
    is_noisy |= task.data.is_random and plain.noise > 0
    return choose_latent(plain, options, is_noisy, layout.values)


def _restored(
    task: FitTask, output: str, fitted: FittedOutput, surface: Kriging, compression: Compression
) -> FittedOutput:
    """All but the surface of a fit to compressed results, in the output's own units."""
    scatter = fitted.scatter
    if scatter is not None:
        samples = Scattered(task.in_own_units).samples(output)[0]
        slopes = compression.inverse_slope(surface.predict(surface.x))
        scatter = fit_scatter(surface.x, samples) or residual_scatter(surface, slopes)
    return replace(
        fitted,
        models=[replace(m, left_out=compression.restored(m.left_out)) for m in fitted.models],
        wild=[(row, float(compression.inverse(np.array(level)))) for row, level in fitted.wild],
        scatter=scatter,
    )


def _with_checks(
    task: FitTask,
    layout: Scattered,
    output: str,
    response: Response,
    model: Kriging | Regression,
    suspicion: Floats,
) -> FittedOutput:
    name = output if task.approach else f"mean({output})"
    wild = wild_runs(model.x, model.y, suspicion) if task.is_final and suspicion.any() else []
    return FittedOutput(
        response,
        distinct_points(task.data.decisions[layout.rows]),
        [Validated(name, model, model.leave_one_out, layout.rows)],
        [(int(layout.rows[at]), expected) for at, expected in wild],
    )


def fit_polynomial(task: FitTask, layout: Scattered, output: str) -> FittedOutput:
    environment, fine = task.data.environment, task.integration.fine
    natural = environment.box.extended(fine.values) - environment.mean
    covariance = natural.T * fine.weights @ natural
    response = RsmResponse(
        layout.x,
        layout.y(output),
        environment.box,
        environment.mean,
        covariance,
        task.integration,
    )
    regression = response.regression
    if not regression.is_determined:
        cause = f"these runs cannot tell the surface's {len(regression.terms.T)} terms apart"
        raise InputError(f"{task.data.source}: {cause}; add design points")
    noise = task.noise(layout.x, layout.samples(output)[0], False)
    if noise.variances is not None:
        response = replace(response, noise=float(noise.variances.mean()))
    elif task.data.is_random and regression.residual_variance:
        response = replace(response, noise=regression.residual_variance)
        noise = Noise(Scatter.constant(response.noise, layout.x.shape[1]))
    suspicion = np.abs(regression.leave_one_out.standardized)
    return replace(
        _with_checks(task, layout, output, response, regression, suspicion), scatter=noise.scatter
    )
