"""Finding wild runs: those that the runs around them contradict."""

import numpy as np

from robustcli.arrays import Floats
from robustcli.metamodels.kernels import KERNELS
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.selection import FitOptions, fit_kriging
from robustcli.metamodels.stretch import Stretch
from robustcli.tuning import WarningThresholds

_FEWEST_RUNS = 8
_NEIGHBOURS = 150
_NEGLIGIBLE = 0.01  # of the output's standard deviation
_MOST_REPORTED = 5


def scattered_suspicion(model: Kriging) -> Floats:
    """Each run's leave-one-out error in standard errors, with its own share of these removed."""
    left_out, count = model.leave_one_out, len(model.x)
    if not model.process_variance:
        return np.zeros(count)
    squared = (left_out.errors / left_out.std) ** 2
    scores = np.sqrt(squared * max(count - 2, 0) / np.maximum(count - squared, 1e-9))
    return np.where(np.abs(left_out.errors) > _NEGLIGIBLE * model.y.std(), scores, 0)


def crossed_suspicion(points: Floats, scenarios: Floats, table: Floats) -> Floats:
    """The same for a crossed table: what is left after predicting along rows and along columns."""

    def solved(x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """y times the precision matrix, plain and with each row in standard errors."""
        if len(x) <= 2:
            return y, y
        model = Kriging(
            x, y, KERNELS["matern52"], Stretch.straight(np.ones(x.shape[1])), noise=1e-6
        )
        return model.coefficients, model.standardized_coefficients

    centred = table - np.median(table)
    plain, scaled = solved(points, centred)
    total = (solved(scenarios, plain.T)[0].T * centred).sum()
    # A run's own part in the total is its squared score, and would hide it in a small table.
    squares = solved(scenarios, scaled.T)[1].T ** 2
    typical = np.maximum(total - squares, 1e-9 * total) / max(table.size - 1, 1)
    return np.asarray(np.sqrt(squares / np.maximum(typical, 1e-300)))


def wild_runs(x: Floats, y: Floats, suspicion: Floats) -> list[tuple[int, float]]:
    """The rows that are wild, each with the value that its neighbours suggest."""
    suspects = [int(row) for row in np.argsort(-suspicion)[:_MOST_REPORTED]]
    suspects = [row for row in suspects if suspicion[row] > WarningThresholds.suspicious]
    trusted = np.setdiff1d(np.arange(len(x)), suspects)
    if len(trusted) < _FEWEST_RUNS - 1:
        return []
    wild = []
    for row in suspects:
        distances = ((x[trusted] - x[row]) ** 2).sum(axis=1)
        near = trusted[np.argsort(distances)[:_NEIGHBOURS]]
        model = fit_kriging(x[near], y[near], FitOptions(may_be_random=True))
        expected = float(model.predict(x[row : row + 1])[0])
        noise = np.sqrt(model.noise * model.error_variance)
        allowed = max(
            WarningThresholds.wild * np.hypot(model.standard_error(x[row : row + 1])[0], noise),
            WarningThresholds.times_worst * np.abs(model.leave_one_out.errors).max(),
            _NEGLIGIBLE * y[trusted].std(),
        )
        # A run that agrees with one of its nearest neighbours stands on a step, not alone.
        closest = np.abs(y[np.argsort(((x - x[row]) ** 2).sum(axis=1))[1:3]] - y[row])
        on_step = (closest < 1e-3 * abs(y[row] - expected)).any()
        if abs(y[row] - expected) > allowed and not on_step:
            wild.append((row, expected))
    return wild
