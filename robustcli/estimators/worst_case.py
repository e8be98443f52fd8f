"""The estimator of an output's worst value over the environment's range."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from robustcli._moved import formerly
from robustcli.arrays import Floats, Ints, in_chunks
from robustcli.estimators.base import Estimator, Linearization
from robustcli.problem.statistics import Statistic
from robustcli.sampling.reach import Reach
from robustcli.surrogates.base import Response, Surrogate

_STARTS = 3
_APART = 0.3  # of the range, between starts
_MOST_STEPS = 80
_LEAST_GAIN = 1e-11  # of the output's spread over the range


_MOST_PLACES, _SAME_PLACE = 16, 0.15


@formerly(focus="linearization", landscape="surrogate")
class WorstCaseEstimator(Estimator):
    def __init__(self, statistic: Statistic, response: Response, reach: Reach) -> None:
        self.statistic, self.response, self.reach = statistic, response, reach
        self._candidates = self.surrogate.at(reach.candidates)

    @cached_property
    def surrogate(self) -> Surrogate:
        return self.response.surrogate(None if self.reach.movable.any() else self.reach.candidates)

    def _worst(self, points: Floats) -> tuple[Floats, Floats]:
        side, loadings = self.statistic.side, self.surrogate.loadings(points)

        def harm(rows: Ints, conditions: Floats) -> tuple[Floats, Floats]:
            values, slopes = self.surrogate.paired(loadings[rows], conditions)
            return side * values, side * slopes

        values, places = maximize_rows(harm, side * self._candidates.table(points), self.reach)
        return side * values, places

    def values(self, points: Floats) -> Floats:
        return in_chunks(lambda rows: self._worst(rows)[0], points, 3 * self._candidates.width)

    def places(self, points: Floats) -> Floats:
        return in_chunks(lambda rows: self._worst(rows)[1], points, 3 * self._candidates.width)

    def gradient(self, point: Floats) -> tuple[float, Floats]:
        """By Danskin's theorem, that of the output in the worst scenario."""
        value, place = self._worst(point[None])
        return float(value[0]), self.surrogate.at(place).pullback(point, np.ones(1))

    def linearization(self, point: Floats) -> Linearization:
        return Linearization(self._worst(point[None])[1], np.ones(1))

    def surrogate_root(self, points: Floats) -> Floats:
        """A worst case jumps between scenarios, and each of those has an error of its own."""
        if len(points) == 1:
            return super().surrogate_root(points)
        places = self.places(points)
        centres, distances = [0], np.abs(places - places[0]).max(axis=1, initial=0)
        groups = np.zeros(len(points), dtype=int)
        while len(centres) < _MOST_PLACES and distances.max() > _SAME_PLACE:
            centres.append(int(np.argmax(distances)))
            own = np.abs(places - places[centres[-1]]).max(axis=1)
            groups[own < distances], distances = len(centres) - 1, np.minimum(own, distances)
        blocks = []
        for group, centre in enumerate(centres):
            root = self.surrogate.error_root(
                points[groups == group], places[centre, None], np.ones(1)
            )
            blocks.append(np.zeros((len(points), root.shape[1])))
            blocks[-1][groups == group] = root
        return np.hstack(blocks)


# From the rows of a table and a scenario for each, to the values there and their gradients.
RowFunctions: TypeAlias = Callable[[Ints, Floats], tuple[Floats, Floats]]


def maximize_rows(functions: RowFunctions, table: Floats, reach: Reach) -> tuple[Floats, Floats]:
    """Each row's highest value and where it is. `table` has their values at the candidates."""
    count = len(table)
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
        lambda rows, places: functions(rows % count, places),
        np.vstack(starts),
        reach,
        np.tile(spreads, _STARTS),
    )
    best = values.reshape(_STARTS, count).argmax(axis=0) * count + np.arange(count)
    return values[best], places[best]


def _climb(
    functions: RowFunctions, places: Floats, reach: Reach, spreads: Floats
) -> tuple[Floats, Floats]:
    """Projected gradient steps with the lengths of Barzilai and Borwein, each row by itself."""
    rows = np.arange(len(places))
    values, slopes = functions(rows, places)
    slopes = slopes * reach.movable
    lengths = 0.05 / np.linalg.norm(slopes, axis=1).clip(1e-100)
    for _ in range(_MOST_STEPS):
        trials = reach.project(places[rows] + lengths[rows, None] * slopes[rows])
        steps = trials - places[rows]
        promising = (steps * slopes[rows]).sum(axis=1) > _LEAST_GAIN * spreads[rows]
        rows, trials, steps = rows[promising], trials[promising], steps[promising]
        if not len(rows):
            break
        found, new_slopes = functions(rows, trials)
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
