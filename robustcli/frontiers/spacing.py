"""Which points make up a frontier, and a few that cover it evenly."""

from collections.abc import Sequence

import moocore
import numpy as np
from scipy.spatial.distance import cdist

from robustcli.arrays import Floats, Ints
from robustcli.tuning import FrontierTuning

_SAME = 2e-4  # of the ranges
_MOST_EXCHANGES = 3000


def nondominated(levels: Floats) -> Ints:
    return np.flatnonzero(moocore.is_nondominated(levels))


def efficient(levels: Floats, least_ranges: Floats) -> Ints:
    """The rows that are properly efficient: none gives up much for next to nothing.

    Such points would stretch the ranges, and a model's small errors make many of them.
    """
    rows = candidates = nondominated(levels)
    for _ in range(3):
        ranges = np.maximum(np.ptp(levels[rows], axis=0), least_ranges)
        shares = (levels[candidates] - levels[rows].min(axis=0)) / ranges
        total = shares.sum(axis=1, keepdims=True)
        rows = candidates[nondominated(shares + FrontierTuning.least_trade_off * total)]
    return rows


def far_apart(shares: Floats, count: int, first: Sequence[int]) -> Ints:
    """After the `first` rows, always the one farthest from those so far."""
    chosen, gaps = list[int](), np.full(len(shares), np.inf)
    waiting = list(first)
    while len(chosen) < count and gaps.max() > _SAME:
        row = waiting.pop(0) if waiting else int(gaps.argmax())
        if gaps[row] > _SAME:
            chosen.append(row)
            gaps = np.minimum(gaps, np.linalg.norm(shares - shares[row], axis=1))
    return np.array(chosen, dtype=np.int64)


def evenly(shares: Floats, count: int, kept: Sequence[int]) -> Ints:
    """Rows of low Riesz energy, by exchanges. Those that must be `kept` come first."""
    chosen, power = far_apart(shares, count, kept), shares.shape[1]

    def energy_from(rows: Ints) -> Floats:
        return np.asarray(cdist(shares[rows], shares).clip(_SAME / 2) ** -power)

    energies, free = energy_from(chosen), np.flatnonzero(~np.isin(chosen, kept))
    for _ in range(_MOST_EXCHANGES // max(len(free), 1)):
        before, total = chosen.copy(), energies.sum(axis=0)
        for at in free:
            others = total - energies[at]
            if others.min() < (1 - 1e-3) * others[chosen[at]]:
                chosen[at] = others.argmin()
                energies[at] = energy_from(chosen[at : at + 1])[0]
                total = others + energies[at]
        if np.array_equal(before, chosen):
            break
    return chosen
