"""Fitting Approach 1 to a table of outputs: rows are decision points, columns scenarios."""

from dataclasses import replace

import numpy as np

from robustcli.arrays import Floats
from robustcli.metamodels.selection import FitOptions, fit_kriging
from robustcli.robust.crossed import CrossedResponse, StatisticSurface
from robustcli.robust.statistics import reduce
from robustcli.sampling.weighted import Integration, Scenarios

MOST_INTERPOLATED_SCENARIOS = 1000
_ROUNDING = 64 * float(np.finfo(float).eps)


def fill_gaps(table: Floats, scenarios: Floats, options: FitOptions) -> Floats:
    """Predict each NaN from the rest of its row, as a mean over the survivors would be biased."""
    filled = table.copy()
    for row in filled:
        missing = np.isnan(row)
        if missing.any():
            model = fit_kriging(scenarios[~missing], row[~missing], options)
            row[missing] = model.predict(scenarios[missing])
    return filled


def fit_crossed(
    points: Floats,
    table: Floats,
    scenarios: Scenarios,
    integration: Integration,
    options: FitOptions,
    *,
    interpolated: bool = False,
    may_square: bool = True,
) -> CrossedResponse:
    """With `interpolated`, rows are interpolated between the scenarios and then integrated."""
    helper = FitOptions(may_be_random=options.may_be_random)
    across = None
    if len(scenarios) <= MOST_INTERPOLATED_SCENARIOS:
        across = fit_kriging(scenarios.values, table.T, helper)
    if interpolated and across is not None:
        moments = reduce(
            ["mean", "std"], across.predict(integration.fine.values).T, integration.fine
        )
    else:
        moments = reduce(["mean", "std"], table, scenarios)

    # A statistic that differs between points by rounding alone is constant, not unpredictable.
    noise = _ROUNDING * np.abs(table).max() + (1e-6 * moments[:, 1].max() if interpolated else 0)
    means, stds = (np.full_like(m, np.median(m)) if np.ptp(m) <= noise else m for m in moments.T)

    spreads = [StatisticSurface("std", fit_kriging(points, stds, options))]
    if may_square:
        # Where the std comes close to zero it has a kink, and the variance is the smooth one.
        spreads.append(StatisticSurface("var", fit_kriging(points, stds**2, options)))
    return CrossedResponse(
        mean=StatisticSurface("mean", fit_kriging(points, means, options)),
        spread=max(spreads, key=lambda surface: surface.leave_one_out("std").q2),
        along=fit_kriging(points, table, replace(helper, kernel=options.kernel)),
        across=across,
        scenarios=scenarios,
        integration=integration,
        interpolated=interpolated,
    )
