"""How the runs lie: scattered over decisions and environment, or as a crossed table."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from robustcli.arrays import Flags, Floats, Ints, distinct_rows
from robustcli.errors import InputError
from robustcli.fitting.repeats import copies_among, origins_of
from robustcli.fitting.tables import MOST_INTERPOLATED_SCENARIOS
from robustcli.sampling.weighted import Scenarios
from robustcli.surrogates.data import Dataset


def _averages(values: Floats, groups: Ints, size: int) -> Floats:
    """The mean of each group, NaN for an empty one. Sorting makes it independent of row order."""
    order = np.argsort(values)
    totals = np.bincount(groups[order], values[order], size)
    counts = np.bincount(groups, minlength=size)
    return np.asarray(totals / np.where(counts, counts, np.nan))


class Scattered:
    """Points over decisions and environment together. Repeated ones are averaged."""

    def __init__(self, data: Dataset) -> None:
        self._data = data
        origins = origins_of(data)
        self._good = np.flatnonzero(data.ok & ~copies_among(data, origins))
        data.require_variation(self._good)
        first, self._groups = distinct_rows(data.inputs[origins[self._good]])
        self.rows = self._good[first]
        self.x, self.values = data.inputs[self.rows], data.values[self.rows]

    def y(self, output: str) -> Floats:
        return _averages(self._data.outputs[output][self._good], self._groups, len(self.x))

    def samples(self, output: str) -> tuple[Floats, bool]:
        if len(self._good) == len(self.x):
            return self.y(output)[:, None], False
        return self._data.samples(output, self._good, self._groups, len(self.x))


class Crossed:
    """Decision points by scenarios. A point that has under half of its results is left out."""

    def __init__(self, data: Dataset) -> None:
        self._data = data
        origins = origins_of(data)
        self._counted = ~copies_among(data, origins)
        order = np.argsort(~self._counted, kind="stable")  # so that no copy stands for its point
        first, groups = distinct_rows(data.decisions[origins[order]])
        point_rows, points = origins[order[first]], groups[np.argsort(order)]
        conditions = data.conditions[origins]
        # Runs added at a point of their own must not bring scenarios that all other points lack.
        scenarios = distinct_rows(conditions)[1]
        tried = np.bincount(np.unique(np.column_stack([points, scenarios]), axis=0)[:, 0])
        self._regular = (2 * tried >= tried.max())[points] & self._counted
        self._ok = data.ok & self._regular
        regular = np.flatnonzero(self._regular)
        self._scenario_of = np.zeros(len(points), dtype=np.int64)
        first, self._scenario_of[regular] = distinct_rows(conditions[regular])
        self._scenario_rows = origins[regular[first]]
        self._shape = len(point_rows), len(first)
        self._cells = points * self._shape[1] + self._scenario_of
        self._all_point_rows = point_rows

    @property
    def is_crossed(self) -> bool:
        # Counted without the table itself, which scattered runs would make enormous.
        filled, scenarios = np.unique(self._cells[self._regular]), self._shape[1]
        points = len(np.unique(filled // scenarios))
        share = self._regular[self._counted].mean()
        return bool(share > 0.5 and 2 * len(filled) > points * scenarios)

    @property
    def left_out_rows(self) -> Ints:
        """A run at each point that is left out."""
        return self._all_point_rows[~self.kept]

    def _counts(self, rows: Flags) -> Ints:
        counts = np.bincount(self._cells[rows], minlength=self._shape[0] * self._shape[1])
        return counts.reshape(self._shape)

    @cached_property
    def kept(self) -> Flags:
        present = (self._counts(self._ok) > 0).sum(axis=1)
        return np.asarray(present >= max(self._shape[1] / 2, 2))

    @cached_property
    def point_rows(self) -> Ints:
        """A run at each kept point."""
        data = self._data
        usable = self._ok & self.kept[self._cells // self._shape[1]]
        data.require_variation(np.flatnonzero(usable))
        return self._all_point_rows[self.kept]

    @property
    def points(self) -> Floats:
        return self._data.decisions[self.point_rows]

    @property
    def conditions(self) -> Floats:
        return self._data.conditions[self._scenario_rows]

    @cached_property
    def rows(self) -> Ints:
        """A successful run in each cell, and -1 in a gap."""
        rows = np.full(self._shape[0] * self._shape[1], -1)
        good = np.flatnonzero(self._ok)
        rows[self._cells[good]] = good
        return np.asarray(rows.reshape(self._shape)[self.kept])

    def table(self, output: str) -> Floats:
        ok, size = self._ok, self._shape[0] * self._shape[1]
        cells = _averages(self._data.outputs[output][ok], self._cells[ok], size)
        return np.asarray(cells.reshape(self._shape)[self.kept])

    def samples(self, output: str) -> tuple[Floats, bool]:
        """As (point, scenario, replication), and whether points share their random numbers."""
        if self._counts(self._ok).max() == 1:
            return self.table(output)[..., None], False
        rows, size = np.flatnonzero(self._ok), self._shape[0] * self._shape[1]
        table, is_paired = self._data.samples(output, rows, self._cells[rows], size)
        return table.reshape(*self._shape, -1)[self.kept], is_paired

    def scenarios(self, fine: Scenarios, sampling: str) -> tuple[Scenarios, bool]:
        """The weighted scenarios, and whether their weights are too rough to take statistics with.

        Under `sampling: auto`, the runs' own weights count only if they give the environment's
        means and variances. A user's table, or ours after an edit, may have none that do.
        """
        data, count = self._data, self._shape[1]
        if not self.kept.any():
            raise InputError(f"{data.source}: no decision point has results in two scenarios")
        if sampling == "auto":
            given = data.weights[self._regular]
            weights = _averages(given, self._scenario_of[self._regular], count)
            natural = data.values[self._scenario_rows, len(data.box) :]
            weighted = Scenarios(natural, weights / (weights.sum() or 1))
            if data.environment.is_represented_by(weighted):
                return Scenarios(self.conditions, weighted.weights), False
            if count <= MOST_INTERPOLATED_SCENARIOS:
                distances, nearest = KDTree(self.conditions).query(fine.values)
                shares = np.bincount(nearest, fine.weights, count).astype(float)
                return Scenarios(self.conditions, shares), bool(distances.max() > 1e-8)
        # A sample of a discrete factor repeats its values; a repeat of every run does not count.
        repeats = np.maximum(np.median(self._counts(self._regular)[self.kept], axis=0), 1).astype(
            int
        )
        repeats //= np.gcd.reduce(repeats)
        return Scenarios(self.conditions, repeats / repeats.sum(), int(repeats.sum())), False
