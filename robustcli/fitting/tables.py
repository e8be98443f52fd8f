"""Fitting Approach 1 to a table of outputs: rows are decision points, columns scenarios."""

import math
from dataclasses import replace

import numpy as np

from robustcli.arrays import Floats
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.selection import FitOptions, fit_kriging
from robustcli.problem.moments import reduce
from robustcli.sampling.weighted import Integration, Scenarios
from robustcli.surrogates.crossed import CrossedResponse
from robustcli.surrogates.surfaces import DeviationSurface, DirectSurface
from robustcli.tuning import SelectionTuning

MOST_INTERPOLATED_SCENARIOS = 1000
_MOST_ROWS_TO_COMPARE = 200
_ROUNDING = 64 * float(np.finfo(float).eps)


def fill_gaps(table: Floats, scenarios: Floats, options: FitOptions) -> Floats:
    """Predict each NaN from the rest of its row, as a mean over the survivors would be biased."""
    return filled_with_errors(table, scenarios, options)[0]


def filled_with_errors(
    table: Floats, scenarios: Floats, options: FitOptions
) -> tuple[Floats, Floats]:
    """With the standard error of each cell, which is 0 where a run was made."""
    filled, errors = table.copy(), np.zeros(table.shape)
    for row, own in zip(filled, errors, strict=True):
        missing = np.isnan(row)
        if missing.any():
            model = fit_kriging(
                scenarios[~missing], row[~missing], replace(options, engine="native")
            )
            row[missing] = model.predict(scenarios[missing])
            variances = model.relative_variance(scenarios[missing]) + model.noise
            own[missing] = np.sqrt(model.error_variance * variances)
    return filled, errors


def fit_crossed(
    points: Floats,
    table: Floats,
    scenarios: Scenarios,
    integration: Integration,
    options: FitOptions,
    *,
    interpolated: bool = False,
    cell_variances: Floats | None = None,
    mean_variances: Floats | None = None,
) -> CrossedResponse:
    """With `interpolated`, rows are interpolated between the scenarios and then integrated.

    A random simulator's rows are smoothed on the way, which keeps its noise out of the std. The
    variances are those of its cells, and what each row's mean does not share with the other rows.
    """
    helper = FitOptions(
        may_be_random=options.may_be_random, trend=options.trend, categories=options.categories
    )
    across, is_smoothed = None, False
    if len(scenarios) <= MOST_INTERPOLATED_SCENARIOS:
        across = _across(scenarios, table, options.after(points.shape[1]), cell_variances)
        known = cell_variances is not None or options.noise == "estimate"
        is_smoothed = bool(across.noise and across.process_variance.any()) and (
            known or (options.may_be_random and options.noise == "auto")
        )
    interpolated |= is_smoothed
    of_means = options
    if options.noise == "replications":  # known for the means alone; the rest is estimated
        options = replace(options, noise="auto", may_be_random=True)
        helper = replace(helper, may_be_random=True)
    rows, rule = table, scenarios
    if interpolated and across is not None:
        rows, rule = across.predict(integration.fine.values).T, integration.fine
    moments = reduce(["mean", "std"], rows, rule)

    # A statistic that differs between points by rounding alone is constant, not unpredictable.
    noise = _ROUNDING * np.abs(table).max() + (1e-6 * moments[:, 1].max() if interpolated else 0)
    means, stds = (np.full_like(m, np.median(m)) if np.ptp(m) <= noise else m for m in moments.T)

    std: DirectSurface | DeviationSurface = DirectSurface(fit_kriging(points, stds, options))
    if options.kernel == "auto" and np.ptp(stds):
        deviations = np.ascontiguousarray(rows - moments[:, :1])
        rival = DeviationSurface(fit_kriging(points, deviations, options), rule)
        if 1 - rival.leave_one_out.q2 < SelectionTuning.direct_must_win_by * (
            1 - std.leave_one_out.q2
        ):
            std = rival
    return CrossedResponse(
        mean=DirectSurface(fit_kriging(points, means, of_means, variances=mean_variances)),
        std=std,
        along=fit_kriging(points, table, replace(helper, kernel=options.kernel)),
        across=across,
        scenarios=scenarios,
        integration=integration,
        interpolated=interpolated,
        is_smoothed=is_smoothed,
    )


def _across(
    scenarios: Scenarios, table: Floats, options: FitOptions, cell_variances: Floats | None
) -> Kriging:
    rows = table.T[:, :: math.ceil(len(table) / _MOST_ROWS_TO_COMPARE)]
    noise = options.noise if options.noise in ("estimate", "replications") else "auto"
    own = FitOptions(noise=noise, trend=options.trend, categories=options.categories)
    variances = None if cell_variances is None else cell_variances.mean(axis=0)
    return fit_kriging(scenarios.values, rows, own, variances=variances).with_outputs(table.T)
