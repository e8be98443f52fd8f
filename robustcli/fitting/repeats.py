"""Runs that repeat others with fewer digits, as a table that went through a spreadsheet has."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from robustcli.arrays import Flags, Floats, Ints, distinct_rows
from robustcli.surrogates.data import Dataset

_COARSEST_ROUNDING = 5e-6, 5e-7  # at six significant digits, and at six decimals
_MOST_ROUNDING = 1e-2, 1e-3  # of a column's range, for each; more may be a step between levels
_NEIGHBOURS = 4
_STEEPEST = 10.0  # in ranges of an output for each range of an input
_MOST_DRIFT = 1e-4  # of an output's range


def _most_rounding(values: Floats, spans: Floats) -> Floats:
    digits = np.minimum(_COARSEST_ROUNDING[0] * np.abs(values), _MOST_ROUNDING[0] * spans)
    return np.maximum(digits, np.minimum(_COARSEST_ROUNDING[1], _MOST_ROUNDING[1] * spans))


def _agree(left: Floats, right: Floats, spans: Floats) -> Flags:
    """Whether one number is the other with fewer digits. Being close is not enough."""
    gaps, sizes = np.abs(left - right), np.maximum(np.abs(left), np.abs(right))
    slack = 4 * np.spacing(sizes)
    place = 10 ** np.ceil(np.log10(2 * (gaps - slack).clip(1e-300)))
    with np.errstate(over="ignore"):
        ends_there = [np.abs(v - place * np.round(v / place)) <= slack for v in (left, right)]
    is_rounded = np.any(ends_there, axis=0) & (gaps <= _most_rounding(sizes, spans) + slack)
    return np.asarray((gaps <= slack) | is_rounded)


def _fullest(table: Floats, left: Ints, right: Ints) -> Ints:
    """For each row, the one with the most digits among those that these pairs link it to."""
    fullest, linked = np.arange(len(table)), np.union1d(left, right)
    links = coo_array((np.ones(len(left)), (left, right)), shape=(len(table), len(table)))
    groups = connected_components(links, directed=False)[1][linked]
    digits = [sum(len(np.format_float_scientific(v)) for v in row) for row in table[linked]]
    order = np.lexsort((np.negative(digits), groups))
    fullest[linked] = linked[order][np.searchsorted(groups[order], groups)]
    return fullest


def origins_of(data: Dataset) -> Ints:
    """For each run, the run whose factors it repeats with fewer digits, or else itself."""
    first, groups = distinct_rows(data.inputs)
    origins, values = np.arange(len(data)), data.values[first]
    if not values.size:
        return origins
    spans = np.ptp(values, axis=0)
    reach = _most_rounding(np.abs(values).max(axis=0), spans)
    points = values / np.where(reach, reach, 1)
    near = KDTree(points).query(points, _NEIGHBOURS, p=np.inf, distance_upper_bound=1.01)[1]
    left, at = np.nonzero(near < np.arange(len(points))[:, None])
    right = near[left, at]
    is_whole = np.append(data.box.integers, data.environment.box.integers).astype(bool)
    agree = _agree(values[left], values[right], spans)
    same = np.where(is_whole, values[left] == values[right], agree).all(axis=1)
    fullest = _fullest(values, left[same], right[same])[groups]
    return np.where(fullest == groups, origins, first[fullest])


def copies_among(data: Dataset, origins: Ints) -> Flags:
    """The runs that repeat another up to rounding, results and all. They are no replications."""
    copies, rows = np.zeros(len(data), bool), np.flatnonzero(data.ok)
    points = distinct_rows(data.inputs[origins[rows]])[1]
    if not data.outputs or len(np.unique(points)) == len(rows):
        return copies
    results = np.column_stack([values[rows] for values in data.outputs.values()])
    order = np.lexsort((*results.T, data.replications[rows], points))
    rows, results, points = rows[order], results[order], points[order]
    at = np.flatnonzero((np.diff(points) == 0) & (np.diff(data.replications[rows]) == 0))
    spans = np.ptp(results, axis=0)
    # A run made again at the rounded factors moves a little along the output's slope.
    moved = np.abs(data.inputs[rows[at]] - data.inputs[rows[at + 1]]).sum(axis=1, keepdims=True)
    drift = np.minimum(_STEEPEST * moved, _MOST_DRIFT) * spans
    drift += (moved > 0) * _most_rounding(results[at], spans)
    is_near = np.abs(results[at] - results[at + 1]) <= drift
    at = at[(is_near | _agree(results[at], results[at + 1], spans)).all(axis=1)]
    table = np.hstack([data.values[rows], results])
    if (table[at] != table[at + 1]).any():
        copies[rows] = (table != table[_fullest(table, at, at + 1)]).any(axis=1)
    return copies
