"""The worst value of an output over the environment's range, for many decisions at once."""

import numpy as np

from robustcli.arrays import Floats
from robustcli.robust.landscapes import Landscape
from robustcli.sampling.reach import Reach

_STARTS = 3
_APART = 0.3  # of the range, between starts
_MOST_STEPS = 80
_LEAST_GAIN = 1e-11  # of the output's spread over the range


def highest(
    landscape: Landscape, loadings: Floats, reach: Reach, basis: Floats
) -> tuple[Floats, Floats]:
    """For each row of loadings, the highest value and where it is. `basis` is the candidates'."""
    table, count = loadings @ basis.T, len(loadings)
    if not reach.movable.any():
        return table.max(axis=1), reach.candidates[table.argmax(axis=1)]
    spreads, starts = np.ptp(table, axis=1), []
    for _ in range(_STARTS):
        starts.append(reach.candidates[table.argmax(axis=1)])
        near = np.ones(table.shape, dtype=bool)
        for own, others in zip(starts[-1].T, reach.candidates.T, strict=True):
            near &= np.abs(own[:, None] - others) < _APART
        table[near] = -np.inf
    values, places = _climb(
        landscape,
        np.tile(loadings, (_STARTS, 1)),
        np.vstack(starts),
        reach,
        np.tile(spreads, _STARTS),
    )
    best = values.reshape(_STARTS, count).argmax(axis=0) * count + np.arange(count)
    return values[best], places[best]


def _climb(
    landscape: Landscape, loadings: Floats, places: Floats, reach: Reach, spreads: Floats
) -> tuple[Floats, Floats]:
    """Projected gradient steps with the lengths of Barzilai and Borwein, each row by itself."""
    values, slopes = landscape.paired(loadings, places)
    slopes = slopes * reach.movable
    lengths = 0.05 / np.linalg.norm(slopes, axis=1).clip(1e-100)
    rows = np.arange(len(places))
    for _ in range(_MOST_STEPS):
        trials = reach.project(places[rows] + lengths[rows, None] * slopes[rows])
        steps = trials - places[rows]
        promising = (steps * slopes[rows]).sum(axis=1) > _LEAST_GAIN * spreads[rows]
        rows, trials, steps = rows[promising], trials[promising], steps[promising]
        if not len(rows):
            break
        found, new_slopes = landscape.paired(loadings[rows], trials)
        new_slopes, better = new_slopes * reach.movable, found > values[rows]
        bend = ((slopes[rows] - new_slopes) * steps).sum(axis=1)
        secant = (steps**2).sum(axis=1) / np.where(bend > 0, bend, 1)
        longer = np.where(bend > 0, secant, 4 * lengths[rows])
        lengths[rows] = np.where(better, longer, np.minimum(longer, lengths[rows] / 3))
        moved = rows[better]
        places[moved], values[moved], slopes[moved] = (
            trials[better],
            found[better],
            new_slopes[better],
        )
    return values, places
