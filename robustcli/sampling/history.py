"""Environments known from observations: their rows, and the cells and strata into which these fall.

Cells have equal counts, as an ambiguity set needs, so a rare extreme shares one with ordinary rows.
Strata are cut by variance instead, and are what scenarios and rules stand for.
"""

import heapq
import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from robustcli.arrays import Flags, Floats, Ints
from robustcli.sampling.axes import Axis
from robustcli.sampling.distributions import Distribution
from robustcli.tuning import Placement

FEWEST_PER_CELL = 5
_MOST_CELLS = 50
_MOST_SAMPLED_STRATA = 256


def default_cells(observations: int) -> int:
    """Moore's rule for chi-square tests. More cells would make the ambiguity set wider."""
    return min(observations // FEWEST_PER_CELL, round(2 * observations**0.4), _MOST_CELLS)


def partition(rows: Floats, counts: Floats, cells: int, fewest: float = 0) -> Ints:
    """Each distinct row's cell. Cells are boxes of about equal count, and never under `fewest`."""
    spreads = np.sqrt(np.diag(np.atleast_2d(np.cov(rows.T, aweights=counts, ddof=0))))
    by_column, spreads = np.ascontiguousarray(rows.T), np.where(spreads, spreads, 1)
    labels, numbers = np.zeros(len(rows), dtype=np.int64), itertools.count()

    def split(members: Ints, wanted: int) -> None:
        total = counts[members].sum()
        wanted = min(wanted, int(total // fewest) if fewest else len(members))
        own = by_column.take(members, axis=1)
        widths = own.max(axis=1) / spreads - own.min(axis=1) / spreads
        for column in np.argsort(-widths) if wanted > 1 else ():
            order = members[np.argsort(own[column], kind="stable")]
            below = np.cumsum(counts[order])[:-1]
            between = np.diff(by_column[column, order]) > 0
            allowed = between & (below >= fewest) & (total - below >= fewest)
            if allowed.any():
                off = np.abs(below - total * (wanted // 2) / wanted)
                cut = int(np.argmin(np.where(allowed, off, np.inf)))
                left = int(np.clip(round(wanted * below[cut] / total), 1, wanted - 1))
                split(order[: cut + 1], left)
                split(order[cut + 1 :], wanted - left)
                return
        labels[members] = next(numbers)

    split(np.arange(len(rows)), cells)
    return labels


def _ordinary_range(values: Floats, counts: Floats, level: float) -> tuple[float, float]:
    """Of sorted, distinct values, without the outliers of Rosner's generalized ESD test.

    Each of the outer quarter is compared with those nearer the median, so none can mask another.
    """
    total = counts.sum()
    offsets = values - values[np.searchsorted(np.cumsum(counts), total / 2)]
    order = np.argsort(np.abs(offsets), kind="stable")
    offsets, counts = offsets[order] / np.abs(offsets).max(), counts[order]
    sizes, sums, squares = (np.cumsum(counts * offsets**power)[:-1] for power in range(3))
    variances = (squares - sums**2 / sizes) / np.maximum(sizes - 1, 1) * (1 + 1 / sizes)
    scores = np.abs(offsets[1:] - sums / sizes) / np.sqrt(variances.clip(1e-300))
    tail = level / (2 * total)
    suspects = np.flatnonzero((sizes >= 0.75 * total) & (scores > -special.ndtri(tail)))
    outliers = suspects[special.stdtr(sizes[suspects] - 1, -scores[suspects]) < tail]
    ordinary = values[order[: outliers[0] + 1]] if len(outliers) else values
    return float(ordinary.min()), float(ordinary.max())


def _grouped(labels: Ints) -> Ints:
    """The rows, label by label. NumPy sorts short integers in linear time."""
    return np.argsort(labels.astype(np.min_scalar_type(labels.max())), kind="stable")


def _count(labels: Ints) -> int:
    return int(labels.max()) + 1


@dataclass(frozen=True)
class History:
    """Factors that were observed together."""

    columns: tuple[int, ...]  # their places among the environment's factors
    rows: Floats  # distinct, in the factors' own units
    weights: Floats  # they sum to 1; a listed value may have none
    cells: Ints  # of each row
    observations: int  # 0 if unknown
    listed: bool  # no other values can occur
    named: Axis | None = None  # if the values are the codes of named scenarios
    has_own_cells: bool = True  # the user gave them, or their number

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
        data = data[np.lexsort(data.T[::-1])]  # several times quicker than `np.unique` over rows
        starts = np.flatnonzero(np.append(True, (data[1:] != data[:-1]).any(axis=1)))
        rows, counts = data[starts], np.diff(starts, append=len(data))
        labels = partition(
            rows, counts.astype(float), cells or default_cells(len(data)), FEWEST_PER_CELL
        )
        shares = counts / len(data)
        return cls(columns, rows, shares, labels, len(data), False, has_own_cells=bool(cells))

    @cached_property
    def cell_count(self) -> int:
        return _count(self.cells)

    @cached_property
    def _marginals(self) -> list["Empirical"]:
        distinct = (np.unique(column, return_inverse=True) for column in self.rows.T)
        return [
            Empirical(None, values=values, masses=np.bincount(groups, self.weights).astype(float))
            for values, groups in distinct
        ]

    def marginal(self, at: int) -> "Empirical":
        own = self._marginals[at]
        return own if self.named is None else replace(own, named=self.named)

    @cached_property
    def _stds(self) -> Floats:
        return np.array([marginal.std or 1.0 for marginal in self._marginals])

    @cached_property
    def _scores(self) -> Floats:
        """As (column, row), in stds from the mean."""
        return np.ascontiguousarray(((self.rows - self.weights @ self.rows) / self._stds).T)

    @cached_property
    def _ordinary(self) -> Floats:
        """The lows and the highs of the values that are not extreme."""
        level = Placement.outlier_level / len(self.columns)
        ranges = [
            _ordinary_range(each.values, each.masses * self.observations, level)
            if self.observations and not self.listed
            else each.extremes()
            for each in self._marginals
        ]
        return np.array(ranges).T

    @cached_property
    def _is_extreme(self) -> Flags:
        """As (column, row)."""
        low, high = self._ordinary
        return np.ascontiguousarray(((self.rows < low) | (self.rows > high)).T)

    @cached_property
    def _ordinary_variances(self) -> Floats:
        """Of the scores without the extremes, which would inflate their own yardstick."""
        pairs = zip(self._scores, self.weights * ~self._is_extreme, strict=True)
        found = np.array([np.cov(scores, aweights=weights, ddof=0) for scores, weights in pairs])
        return np.where(self._ordinary[0] < self._ordinary[1], found, 1.0)

    def _best_cut(self, members: Ints, for_extremes: bool) -> tuple[float, int, float]:
        """The variance within a stratum, or 0 if it needs no cut; and where to cut it."""
        scores, weights = self._scores.take(members, axis=1), self.weights[members]
        means = scores @ weights / weights.sum()
        squares = (scores - means[:, None]) ** 2
        if for_extremes:
            squares *= self._is_extreme.take(members, axis=1)
        variances, low, high = squares @ weights, scores.min(axis=1), scores.max(axis=1)
        if for_extremes:
            much = variances > Placement.hidden_variance * self._ordinary_variances
            far = squares.max(axis=1) > Placement.hidden_distance**2 * self._ordinary_variances
            variances *= much | far
        # A cut at the mean would halve the ordinary rows many times before it freed a lone extreme.
        cuts = means / 2 + (low + high) / 4
        variances *= (low <= cuts) & (cuts < high)
        column = int(np.argmax(variances))
        return float(variances.sum()), column, float(cuts[column])

    def _split(self, labels: Ints, most: int, for_extremes: bool = False) -> Ints:
        """Tree-structured vector quantization: cut the stratum with the most variance, and repeat.

        `for_extremes` counts only the extreme rows' variance, and stops when little is hidden.
        """
        if _count(labels) >= most or (for_extremes and not self._is_extreme.any()):
            return labels
        strata = np.split(_grouped(labels), np.cumsum(np.bincount(labels))[:-1])
        labels = labels.copy()
        waiting: list[tuple[float, int, int, float]] = []

        def consider(label: int) -> None:
            variance, column, cut = self._best_cut(strata[label], for_extremes)
            if variance > 0:
                heapq.heappush(waiting, (-variance, label, column, cut))

        for label in range(len(strata)):
            consider(label)
        while waiting and len(strata) < most:
            _, label, column, cut = heapq.heappop(waiting)
            members = strata[label]
            above = self._scores[column, members] > cut
            labels[members[above]] = len(strata)
            strata[label] = members[~above]
            strata.append(members[above])
            consider(label)
            consider(len(strata) - 1)
        return labels

    @cached_property
    def _design_strata(self) -> Ints:
        most = max(int(Placement.extra_strata * self.cell_count), 4 * len(self.columns))
        return self._split(self.cells, self.cell_count + most, for_extremes=True)

    @cached_property
    def extra_strata(self) -> int:
        """How many scenarios its extremes need, beyond one for each cell. Most histories: 0."""
        return _count(self._design_strata) - self.cell_count

    @cached_property
    def _known_strata(self) -> dict[int, Ints]:
        return {}

    def strata(self, count: int) -> Ints:
        """Each row's stratum, of at most `count`. A listed value is always its own."""
        if self.listed or count >= len(self.rows):
            return np.arange(len(self.rows))
        if count not in self._known_strata:
            labels = self._design_strata
            if count < _count(labels):
                labels = np.zeros(len(self.rows), dtype=np.int64)
                labels = self._split(labels, count - count // 4, for_extremes=True)
            self._known_strata[count] = self._split(labels, count)
        return self._known_strata[count]

    def _centres(self, labels: Ints) -> tuple[Floats, Floats]:
        weights = np.bincount(labels, self.weights).astype(float)
        sums = np.column_stack([np.bincount(labels, self.weights * c) for c in self.rows.T])
        return sums / weights[:, None], weights

    def _middles(self, labels: Ints) -> tuple[Ints, Floats]:
        """The row nearest to each stratum's centre, and the strata's weights."""
        centres, weights = self._centres(labels)
        distances = (((self.rows - centres[labels]) / np.ptp(self.rows, axis=0)) ** 2).sum(axis=1)
        least = np.full(len(weights), np.inf)
        np.minimum.at(least, labels, distances)
        nearest = np.flatnonzero(distances == least[labels])
        return nearest[np.unique(labels[nearest], return_index=True)[1]], weights

    def representatives(self, count: int = 0) -> tuple[Floats, Floats]:
        """A real row from the middle of each cell, or of `count` finer ones, and their weights."""
        if self.listed or count >= len(self.rows):
            return self.rows, self.weights
        even = count - self.extra_strata
        labels = partition(self.rows, self.weights, even) if even > self.cell_count else self.cells
        if self.extra_strata:
            labels = self._split(self._split(labels, count, for_extremes=True), count)
        rows, weights = self._middles(labels)
        return self.rows[rows], weights

    def within_cells(self, count: int) -> tuple[Ints, Floats]:
        """Weighted rows that stand for the cells: `count`, or more if the extremes need them."""
        if self.listed or count >= len(self.rows):
            return np.arange(len(self.rows)), self.weights
        return self._middles(self.strata(max(count, _count(self._design_strata))))

    def condensed(self, count: int) -> tuple[Floats, Floats]:
        """At most `count` weighted points with the rows' means, and their variances.

        The points are moved apart to make up for the variance within the strata. Those of extreme
        rows stay, since they would leave the range of the runs.
        """
        if self.listed or count >= len(self.rows):
            return self.rows, self.weights
        labels = self.strata(count)
        centres, weights = self._centres(labels)
        for values, own, low, high in zip(self.rows.T, centres.T, *self._ordinary, strict=True):
            extreme = np.bincount(labels, self.weights * ((values < low) | (values > high)))
            moves = extreme < weights / 2
            if moves.sum() > 1:
                mean = np.average(own[moves], weights=weights[moves])
                wanted = self.weights * moves[labels] @ (values - mean) ** 2
                found = weights[moves] @ (own[moves] - mean) ** 2
                own[moves] = mean + (own[moves] - mean) * np.sqrt(wanted / (found or 1))
        return centres, weights

    @cached_property
    def _by_cell(self) -> tuple[Ints, Floats]:
        return self._lined_up(self.cells)

    def _lined_up(self, labels: Ints) -> tuple[Ints, Floats]:
        """The rows that can occur, label by label, and their cumulative weights."""
        order = _grouped(labels)
        order = order[self.weights[order] > 0]
        return order, np.cumsum(self.weights[order])

    def pick(self, probabilities: Floats) -> Ints:
        """The rows at these cumulative probabilities, taken cell by cell."""
        order, reached = self._by_cell
        return np.asarray(
            order[np.minimum(np.searchsorted(reached, probabilities), len(order) - 1)]
        )

    def sample(self, keys: Floats, tilt: float) -> tuple[Ints, Ints, Floats]:
        """A stratified sample: a row for each key, its stratum, and the strata's weights.

        The share `tilt` of the sample goes to the strata evenly and by their part in the variance,
        and the rest by their weights. Neighbouring keys get neighbouring rows.
        """
        for_extremes = min((len(keys) + 1) // 2, _count(self._design_strata))
        labels = self.strata(min(max(len(keys) // 4, for_extremes), _MOST_SAMPLED_STRATA))
        if self.listed or _count(labels) == len(self.rows):
            labels = _grouped(self.cells).argsort()
        else:  # in the order of `pick`, which for one column is that of the values
            places = np.bincount(labels, self.weights * _grouped(self.cells).argsort())
            labels = (places / np.bincount(labels, self.weights)).argsort().argsort()[labels]
        weights = np.bincount(labels, self.weights).astype(float)
        variances = np.bincount(labels, self.weights * (self._scores**2).sum(axis=0))
        occurs = weights > 0
        tilted = (occurs / occurs.sum() + variances / (variances.sum() or 1)) / 2
        sizes = _allotted((1 - tilt) * weights + tilt * tilted, len(keys))
        strata = np.repeat(np.arange(len(sizes)), sizes)
        within = (np.cumsum(sizes)[strata] - np.arange(len(keys)) - 0.5) / sizes[strata]
        order, reached = self._lined_up(labels)
        found = np.searchsorted(reached, np.cumsum(weights)[strata] - within * weights[strata])
        ranks = keys.argsort().argsort()
        return order[np.minimum(found, len(order) - 1)][ranks], strata[ranks], weights

    @cached_property
    def _by_stratum(self) -> tuple[Ints, Floats, Floats]:
        """Each row's stratum and its place on the line of all strata, and the strata's edges."""
        labels = self.strata(_MOST_SAMPLED_STRATA)
        order, places = _grouped(labels), np.empty(len(labels))
        places[order] = np.cumsum(self.weights[order]) - self.weights[order] / 2
        return labels, places, np.append(0, np.cumsum(np.bincount(labels, self.weights)))

    def stood_for(self, rows: Ints) -> Floats:
        """For each of these distinct rows, the weight of those in its stratum that are nearest."""
        if self.listed or len(rows) == len(self.rows):
            return self.weights[rows]
        labels, places, edges = self._by_stratum
        order = np.argsort(places[rows])
        strata, own = labels[rows[order]], places[rows[order]]
        between, shared = (own[1:] + own[:-1]) / 2, strata[1:] == strata[:-1]
        low, high = edges[strata], edges[strata + 1]
        low[1:][shared] = high[:-1][shared] = between[shared]
        return np.maximum((high - low)[order.argsort()], self.weights[rows])

    @cached_property
    def _even_places(self) -> KDTree:
        return KDTree((self.rows - self.rows.min(axis=0)) / np.ptp(self.rows, axis=0))

    def nearest(self, unit: Floats) -> Ints:
        """The rows nearest to points of the unit box."""
        return np.asarray(self._even_places.query(unit)[1])

    @cached_property
    def _fair_places(self) -> KDTree:
        """Half of each axis is for the ordinary values, which extremes would squeeze together."""
        low, high = self._ordinary
        whole = (self.rows - self.rows.min(axis=0)) / np.ptp(self.rows, axis=0)
        places = whole + (self.rows.clip(low, high) - low) / np.where(low < high, high - low, 1)
        return KDTree(places / places.max(axis=0), balanced_tree=False)

    def covering(self, unit: Floats) -> Ints:
        """Rows for even points of the unit box, among them one of each stratum of extremes."""
        if not self.extra_strata:
            return self.nearest(unit)
        places, labels = self._fair_places, self._design_strata
        rows, middles = np.asarray(places.query(unit)[1]), self._middles(labels)[0]
        wanted = middles[self._is_extreme[:, middles].any(axis=0)]
        wanted = wanted[np.argsort(-np.abs(self._scores[:, wanted]).max(axis=0))]
        is_taken = np.zeros(len(unit), dtype=bool)
        for row in wanted[: len(unit) // 3]:
            distances = np.linalg.norm(unit - places.data[row], axis=1)
            point = np.lexsort((distances, labels[rows] != labels[row], is_taken))[0]
            is_taken[point] = True
            if labels[rows[point]] != labels[row]:
                rows[point] = row
        return rows


def _allotted(shares: Floats, total: int) -> Ints:
    """Whole numbers with this sum, in about these shares, and if possible none of them 0.

    If there are enough they are even, so that each half of a Sobol sample has every stratum.
    """
    least = (shares > 0).astype(np.int64)
    step = 2 if total % 2 == 0 and total >= 4 * least.sum() else 1
    least *= total >= least.sum()
    reached = np.round(np.cumsum(shares) / shares.sum() * (total // step - least.sum()))
    return np.asarray(step * (least + np.diff(reached, prepend=0).astype(np.int64)))


@dataclass(frozen=True)
class Empirical(Distribution):
    """One factor of a history, by itself."""

    values: Floats = field(kw_only=True)
    masses: Floats = field(kw_only=True)
    named: Axis | None = field(default=None, kw_only=True)

    def at_scores(self, scores: Floats) -> Floats:
        found = np.searchsorted(self._reached, special.ndtr(scores))
        return np.asarray(self.values[np.minimum(found, len(self.values) - 1)])

    @cached_property
    def _reached(self) -> Floats:
        return np.cumsum(self.masses)

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        return self.values, self.masses

    @cached_property
    def axis(self) -> Axis:
        return self.named or Axis(*self.extremes())

    def extremes(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])
