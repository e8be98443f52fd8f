"""Space-filling designs."""

import warnings

import numpy as np
from scipy.spatial.distance import cdist

from robustcli.arrays import Floats, distinct_rows
from robustcli.errors import own_warning_filters
from robustcli.sampling.axes import Box, cross
from robustcli.sampling.classical import classical_design
from robustcli.tuning import Placement

CLASSICAL = ("factorial", "ccd", "box-behnken")
_MOST_SPREAD_POINTS = 1000  # beyond this, Sobol points fill the space as well and cost nothing


def sobol(count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    from scipy.stats import qmc  # slow to load, and many studies need none of it

    with own_warning_filters():
        warnings.filterwarnings("ignore", "The balance properties")  # any count will do here
        return np.asarray(qmc.Sobol(dimensions, rng=rng).random(count))


def latin_hypercube(count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    from scipy.stats import qmc

    return np.asarray(qmc.LatinHypercube(dimensions, rng=rng).random(count))


def spread_ranks(count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    """Columns that each order 0 .. count - 1, chosen to keep the rows far apart.

    Swaps lower the Morris-Mitchell energy, the sum of distance^-8 over all pairs. SciPy's own
    optimizer lowers the centred discrepancy, which leaves the corners empty.
    """
    if dimensions == 1:
        return np.arange(count, dtype=float)[:, None]
    if count > _MOST_SPREAD_POINTS:
        return sobol(count, dimensions, rng).argsort(axis=0).argsort(axis=0).astype(float)
    ranks = np.column_stack([rng.permutation(count) for _ in range(dimensions)]).astype(float)
    squared = cdist(ranks, ranks, "sqeuclidean")
    np.fill_diagonal(squared, np.inf)
    for step in range(max(200, 4 * count)):
        row, column = step % count, ranks[:, rng.integers(dimensions)]
        partners = rng.choice(count, min(count, 16), replace=False)
        shift = (column[partners, None] - column) ** 2 - (column[row] - column) ** 2
        shift[:, row] = shift[np.arange(len(partners)), partners] = 0
        mine, theirs = squared[row] + shift, squared[partners] - shift
        gain = _energy(squared[row]) + _energy(squared[partners]) - _energy(mine) - _energy(theirs)
        best = int(np.argmax(gain))
        other = partners[best]
        if gain[best] > 0 and other != row:
            column[[row, other]] = column[[other, row]]
            squared[row] = squared[:, row] = mine[best]
            squared[other] = squared[:, other] = theirs[best]
    return ranks


def _energy(squared_distances: Floats) -> Floats:
    fourth_powers = squared_distances * squared_distances
    return np.asarray((1 / (fourth_powers * fourth_powers)).sum(axis=-1))


def grid_levels(count: int, dimensions: int) -> int:
    """Levels per factor of the largest square grid with at most `count` points."""
    levels = round(count ** (1 / dimensions))
    return int(levels if levels**dimensions <= count else levels - 1)


def unit_design(method: str, count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    """`count` points in the unit box; a grid has fewer if `count` is no whole power."""
    if dimensions == 0:
        return np.empty((1, 0))
    if method in CLASSICAL:
        return classical_design(method, max(grid_levels(count, dimensions), 2), dimensions)
    if method == "sobol":
        return sobol(count, dimensions, rng)
    if method == "grid":
        levels = grid_levels(count, dimensions)
        return cross([np.arange(levels) / (levels - 1)] * dimensions)
    ranks = spread_ranks(count, dimensions, rng)
    if method == "lhs":
        return (ranks + rng.random(ranks.shape)) / count
    even = ranks / (count - 1)
    if dimensions == 1:
        return even
    # Kriging errs most near the faces of the box, where optima often lie: lean towards them.
    return np.asarray(even + Placement.edge_pull * (np.sin(even * np.pi / 2) ** 2 - even))


def decision_points(method: str, count: int, box: Box, rng: np.random.Generator) -> Floats:
    """Distinct decision points in their own units; fewer than `count` only if that is all."""
    if box.size <= count and method not in CLASSICAL:
        return box.every_point()
    unit = box.snap(box.balanced(unit_design(method, count, len(box), rng)))
    unit = unit[np.sort(distinct_rows(unit)[0])]
    if method not in ("grid", *CLASSICAL) and len(unit) < count:
        unit = _fill_gaps(unit, count, box, rng)
    return box.settle(unit)


def _fill_gaps(unit: Floats, count: int, box: Box, rng: np.random.Generator) -> Floats:
    """Replace points that rounding merged by those farthest from the rest."""
    if box.size <= 20 * count:
        spare = box.to_unit(box.every_point())
    else:
        spare = box.snap(rng.random((20 * count, len(box))))
    distance = cdist(spare, unit).min(axis=1)
    while len(unit) < count and distance.max() > 0:
        unit = np.vstack([unit, spare[np.argmax(distance)]])
        distance = np.minimum(distance, cdist(spare, unit[-1:])[:, 0])
    return unit
