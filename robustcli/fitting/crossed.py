"""Approach 1: the fit of one output to crossed runs."""

from dataclasses import replace

import numpy as np

from robustcli.arrays import Flags, Floats
from robustcli.fitting.layouts import Crossed
from robustcli.fitting.tables import filled_with_errors, fit_crossed
from robustcli.fitting.task import FitTask
from robustcli.latent.links import Johnson
from robustcli.latent.warping import choose_warp
from robustcli.metamodels.noise import (
    Noise,
    estimated_scatter,
    mean_errors,
)
from robustcli.metamodels.outliers import crossed_suspicion, wild_runs
from robustcli.metamodels.selection import FitOptions, fit_kriging
from robustcli.surrogates.base import FittedOutput, Validated
from robustcli.surrogates.crossed import CrossedResponse


def fit_over_decisions(
    task: FitTask, layout: Crossed, output: str
) -> tuple[FittedOutput, Johnson | None]:
    """With the transform that suits the output better, if any does."""
    noise, cell_variances = _noise(task, layout, output)
    across = replace(task.options.after(len(task.data.box)), noise="auto")
    table, gaps = filled_with_errors(layout.table(output), layout.conditions, across)
    response = fit_crossed(
        layout.points,
        table,
        task.scenarios,
        task.integration,
        noise.options(task.options),
        interpolated=task.interpolated,
        cell_variances=cell_variances,
        mean_variances=noise.variances,
    )
    response, scatter = replace(response, gaps=gaps if gaps.any() else None), noise.scatter
    if scatter is None and response.is_smoothed and response.across is not None:
        scatter = estimated_scatter(response.across, task.data.inputs.shape[1])
    real = layout.rows >= 0
    link = _link(task, response, real) if task.chooses_link(output) else None
    rows, suspicion = (
        layout.rows[real],
        crossed_suspicion(layout.points, layout.conditions, table),
    )
    wild = wild_runs(task.data.inputs[rows], table[real], suspicion[real] * task.is_final)
    named = [(int(rows[at]), expected) for at, expected in wild]
    return FittedOutput(
        response, layout.points, statistic_models(response, output), named, scatter
    ), link


def _noise(task: FitTask, layout: Crossed, output: str) -> tuple[Noise, Floats | None]:
    """Of each point's mean over the scenarios, and the variance of each cell's mean."""
    samples, is_paired = layout.samples(output)
    weights, (points, scenarios, _) = task.scenarios.weights, samples.shape
    if samples.shape[2] == 1 and task.options.noise != "replications":
        return Noise(), None
    x = np.hstack([np.repeat(layout.points, scenarios, 0), np.tile(layout.conditions, (points, 1))])
    noise = task.noise(x, samples.reshape(len(x), -1), False)
    if noise.variances is None or task.options.noise == "none":
        return replace(noise, variances=None), None
    cells = noise.variances.reshape(points, scenarios)
    noise = replace(noise, variances=cells @ weights**2)
    errors = (mean_errors(samples) * weights[:, None]).reshape(points, -1)
    return noise.shared(layout.points, errors) if is_paired else noise, cells


def _link(task: FitTask, plain: CrossedResponse, real: Flags) -> Johnson | None:
    """By how well whole rows are predicted. A filled gap may lie beyond the true bounds."""
    along, given = plain.along, task.options
    options = FitOptions(may_be_random=given.may_be_random, categories=given.categories)
    table = along.y.clip(along.y[real].min(), along.y[real].max())
    link = choose_warp(
        along.with_outputs(table),
        lambda warp, start: fit_kriging(along.x, warp(table), options, start=start),
    )[0]
    return link if isinstance(link, Johnson) else None


def statistic_models(response: CrossedResponse, output: str) -> list[Validated]:
    surfaces = {kind: response.surface(kind) for kind in ("mean", "std")}
    return [
        Validated(f"{kind}({output})", surface.kriging, surface.leave_one_out)
        for kind, surface in surfaces.items()
    ]
