"""Array types, and two helpers that all the numerics share."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

CHUNK_ELEMENTS = 1_000_000
SAME_POINT_DIGITS = 9


def in_chunks(function: Callable[[Floats], Floats], rows: Floats, width: int) -> Floats:
    """Apply a row-wise function whose work arrays are `width` wide, in bounded memory."""
    size = max(1, CHUNK_ELEMENTS // max(width, 1))
    if len(rows) <= size:
        return function(rows)
    return np.concatenate([function(rows[at : at + size]) for at in range(0, len(rows), size)])


def distinct_rows(points: Floats) -> tuple[Ints, Ints]:
    """Group unit-box points that are the same up to rounding.

    Returns the first row of each group, in sorted order of the points, and each row's group.
    """
    if points.shape[1] == 0:
        return np.zeros(min(len(points), 1), np.int64), np.zeros(len(points), np.int64)
    rounded = np.round(points, SAME_POINT_DIGITS) + 0.0  # adding zero turns -0.0 into 0.0
    order = np.lexsort(rounded.T[::-1])  # several times quicker than `np.unique` over rows
    ordered, group = rounded[order], np.empty(len(order), np.int64)
    is_first = np.ones(len(order), bool)
    is_first[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    group[order] = np.cumsum(is_first) - 1
    return order[is_first], group


def distinct_points(points: Floats) -> Floats:
    """One point of each group of `distinct_rows`."""
    return points[distinct_rows(points)[0]]
