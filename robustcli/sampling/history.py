"""Environments known from observations: their rows, and the cells into which these fall."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from robustcli.arrays import Floats, Ints
from robustcli.sampling.axes import Axis
from robustcli.sampling.distributions import Distribution

FEWEST_PER_CELL = 5
_MOST_CELLS = 50


def default_cells(observations: int) -> int:
    """Moore's rule for chi-square tests. More cells would make the ambiguity set wider."""
    return min(observations // FEWEST_PER_CELL, round(2 * observations**0.4), _MOST_CELLS)


def partition(rows: Floats, counts: Floats, cells: int, fewest: float = 0) -> Ints:
    """Each distinct row's cell. Cells are boxes of about equal count, and never under `fewest`."""
    spreads = np.sqrt(np.diag(np.atleast_2d(np.cov(rows.T, aweights=counts, ddof=0))))
    scaled, labels = rows / np.where(spreads, spreads, 1), np.zeros(len(rows), dtype=np.int64)

    def split(members: Ints, wanted: int) -> None:
        total = counts[members].sum()
        wanted = min(wanted, int(total // fewest) if fewest else len(members))
        for column in np.argsort(-np.ptp(scaled[members], axis=0)) if wanted > 1 else ():
            order = members[np.argsort(rows[members, column], kind="stable")]
            below = np.cumsum(counts[order])[:-1]
            between = np.diff(rows[order, column]) > 0
            allowed = between & (below >= fewest) & (total - below >= fewest)
            if allowed.any():
                off = np.abs(below - total * (wanted // 2) / wanted)
                cut = int(np.argmin(np.where(allowed, off, np.inf)))
                left = int(np.clip(round(wanted * below[cut] / total), 1, wanted - 1))
                split(order[: cut + 1], left)
                split(order[cut + 1 :], wanted - left)
                return
        labels[members] = labels.max() + 1

    split(np.arange(len(rows)), cells)
    return labels - 1


@dataclass(frozen=True)
class History:
    """Factors that were observed together."""

    columns: tuple[int, ...]  # their places among the environment's factors
    rows: Floats  # distinct, in the factors' own units
    weights: Floats  # they sum to 1; a listed value may have none
    cells: Ints  # of each row
    observations: int  # 0 if unknown
    listed: bool  # no other values can occur

    @classmethod
    def of_values(
        cls, column: int, values: Floats, weights: Floats, observations: int
    ) -> "History":
        order = np.argsort(values)
        shares = weights[order] / weights.sum()
        return cls(
            (column,), values[order, None], shares, np.arange(len(values)), observations, True
        )

    @classmethod
    def of_data(cls, columns: tuple[int, ...], data: Floats, cells: int | None) -> "History":
        rows, counts = np.unique(data, axis=0, return_counts=True)
        labels = partition(
            rows, counts.astype(float), cells or default_cells(len(data)), FEWEST_PER_CELL
        )
        return cls(columns, rows, counts / len(data), labels, len(data), False)

    @property
    def cell_count(self) -> int:
        return int(self.cells.max()) + 1

    def _centres(self, labels: Ints) -> tuple[Floats, Floats]:
        weights = np.bincount(labels, self.weights).astype(float)
        sums = np.column_stack([np.bincount(labels, self.weights * c) for c in self.rows.T])
        return sums / weights[:, None], weights

    def representatives(self, count: int = 0) -> tuple[Floats, Floats]:
        """A real row from the middle of each cell, or of `count` finer ones, and their weights."""
        if self.listed or count >= len(self.rows):
            return self.rows, self.weights
        finer = count > self.cell_count
        labels = partition(self.rows, self.weights, count) if finer else self.cells
        centres, weights = self._centres(labels)
        distances = (((self.rows - centres[labels]) / np.ptp(self.rows, axis=0)) ** 2).sum(axis=1)
        order = np.lexsort((distances, labels))
        return self.rows[order[np.unique(labels[order], return_index=True)[1]]], weights

    def condensed(self, count: int) -> tuple[Floats, Floats]:
        """At most `count` weighted points with the rows' means and variances."""
        if self.listed or count >= len(self.rows):
            return self.rows, self.weights
        centres, weights = self._centres(partition(self.rows, self.weights, count))
        mean = self.weights @ self.rows
        wanted, found = self.weights @ (self.rows - mean) ** 2, weights @ (centres - mean) ** 2
        return mean + (centres - mean) * np.sqrt(wanted / np.where(found, found, 1)), weights

    def pick(self, probabilities: Floats) -> Ints:
        """The rows at these cumulative probabilities, taken cell by cell."""
        order = np.argsort(self.cells, kind="stable")
        order = order[self.weights[order] > 0]
        found = np.searchsorted(np.cumsum(self.weights[order]), probabilities)
        return np.asarray(order[np.minimum(found, len(order) - 1)])

    def marginal(self, at: int) -> "Empirical":
        values, groups = np.unique(self.rows[:, at], return_inverse=True)
        return Empirical(
            None, values=values, masses=np.bincount(groups, self.weights).astype(float)
        )


@dataclass(frozen=True)
class Empirical(Distribution):
    """One factor of a history, by itself."""

    values: Floats = field(kw_only=True)
    masses: Floats = field(kw_only=True)

    def at_scores(self, scores: Floats) -> Floats:
        found = np.searchsorted(np.cumsum(self.masses), special.ndtr(scores))
        return np.asarray(self.values[np.minimum(found, len(self.values) - 1)])

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        return self.values, self.masses

    @cached_property
    def axis(self) -> Axis:
        return Axis(float(self.values[0]), float(self.values[-1]))

    def extremes(self) -> tuple[float, float]:
        return self.axis.low, self.axis.high
