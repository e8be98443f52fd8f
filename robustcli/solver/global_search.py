"""Global search: score many points, then descend from each that beats its neighbours."""

import numpy as np
from scipy.spatial.distance import cdist

from robustcli.arrays import Floats, distinct_points, in_chunks
from robustcli.sampling.axes import cross
from robustcli.solver.functions import Functions, Goal
from robustcli.solver.local_search import descend

MOST_ENUMERATED, _ROUGHLY_ENUMERATED = 100_000, 3000
# Levels of a grid by the number of decisions, and random points.
_SAMPLE, _ROUGH_SAMPLE = ({1: 501, 2: 31, 3: 9}, 1500), ({1: 101, 2: 17, 3: 5}, 500)
_MOST_KNOWN_POINTS = 500
_TIE = 1e-10  # of the target's scale


class Search:
    """Every point found stays in a pool, so related problems get consistent answers."""

    def __init__(
        self, functions: Functions, known: Floats, rng: np.random.Generator, is_rough: bool = False
    ) -> None:
        self._functions = functions
        box = functions.box
        self._exhaustive = box.size <= (_ROUGHLY_ENUMERATED if is_rough else MOST_ENUMERATED)
        if self._exhaustive:
            self.points = box.to_unit(box.every_point())
        else:
            levels, count = _ROUGH_SAMPLE if is_rough else _SAMPLE
            corners = rng.integers(2, size=(64, len(box))).astype(float)
            grid = cross([np.linspace(0, 1, levels.get(len(box), 1))] * len(box))
            scattered = rng.random((count if len(box) > 2 else 0, len(box)))
            known = np.clip(known[:_MOST_KNOWN_POINTS], 0, 1)
            points = box.snap(np.vstack([known, corners, grid, scattered]))
            self.points = distinct_points(points)
            distances = cdist(self.points, self.points, "sqeuclidean")
            self._neighbours = np.argsort(distances, axis=1)[:, : min(2 * len(box), 10) + 2]
        self.table = in_chunks(functions.values, self.points, 100)
        self.scales = np.array([_spread(column) for column in self.table.T])

    @staticmethod
    def rough_goal(functions: Functions, points: Floats, limits: Floats) -> tuple[Goal, Floats]:
        """The goal of a search that looks at these points alone, and their values."""
        table = functions.values(points)
        return Goal(
            0, limits, np.array([_spread(column) for column in table.T]), functions.hard
        ), table

    def goal(self, target: int, limits: Floats) -> Goal:
        return Goal(target, limits, self.scales, self._functions.hard)

    def solve(self, target: int, limits: Floats, starts: int = 10) -> int:
        """The pool's row for the best point under the limits, or else the least-violating one."""
        goal = self.goal(target, limits)
        if not self._exhaustive:
            order = goal.order(self.table)
            rank = np.argsort(order)
            sampled = np.arange(len(self._neighbours))
            peaks = sampled[rank[sampled] <= rank[self._neighbours].min(axis=1)]
            chosen = dict.fromkeys([order[0], *peaks[np.argsort(rank[peaks])][:starts]])
            for point in descend(self._functions, goal, self.points[list(chosen)]):
                self.add(point)
        return self.best(target, limits)

    def add(self, point: Floats) -> int:
        self.points = np.vstack([self.points, point])
        self.table = np.vstack([self.table, self._functions.values(point[None])])
        return len(self.points) - 1

    def best(self, target: int, limits: Floats, then: int | None = None) -> int:
        """The best row so far; among equally good ones, the lowest in function `then`."""
        goal = self.goal(target, limits)
        first = int(goal.order(self.table)[0])
        if then is None or not self.is_feasible(first, limits):
            return first
        level = self.table[first, target] + _TIE * self.scales[target]
        tied = (self.table[:, target] <= level) & ~goal.violated(self.table).any(axis=1)
        if not tied.any():
            return first
        rows = np.flatnonzero(tied)
        return int(rows[np.lexsort((self.table[rows, target], self.table[rows, then]))[0]])

    def is_feasible(self, row: int, limits: Floats) -> bool:
        return not self.goal(0, limits).violated(self.table[row]).any()


def _spread(values: Floats) -> float:
    """A typical difference, which a few huge values do not distort."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 1.0
    low, high = np.quantile(finite, [0.1, 0.6])
    return float(high - low or np.ptp(finite) or np.abs(finite).max() or 1.0)
