"""Choosing a logarithm or a logit for an output, and its bounds, by how well it predicts.

Correlation lengths that suit one transform do not suit the next, so each trial needs a fit. The
results' histogram, which needs none, tells whether any is worth trying.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy import optimize

from robustcli.arrays import Floats
from robustcli.latent.links import IDENTITY, Johnson, Warp
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.selection import Hyperparameters
from robustcli.tuning import LatentTuning

# From a transform, and perhaps a start, to the model of the transformed results.
Refit: TypeAlias = Callable[[Johnson, Hyperparameters | None], Kriging]

FEWEST_TIES = 3  # results that stand exactly at one end, and so show a bound that is reached
_ROUND = (0.0, 1.0, -1.0, 100.0)
_MOST_TRIALS = 7


def choose_warp(plain: Kriging, refit: Refit) -> tuple[Warp, Kriging]:
    """The best at leave-one-out, with its model. A transform must clearly beat the `plain` one."""
    y, count = plain.y, len(plain.x)
    ties = max((y == y.min()).sum(), (y == y.max()).sum())
    if count < LatentTuning.fewest_points or ties >= FEWEST_TIES:
        return IDENTITY, plain
    crowded = np.diff(np.quantile(y, [0, 0.1, 0.9, 1])).min()
    if plain.leave_one_out.errors.std() < LatentTuning.sharp_enough * crowded:
        return IDENTITY, plain
    needed = LatentTuning.evidence + LatentTuning.evidence_per_point * count
    to_beat = _left_out_density(plain, IDENTITY)
    for warp in _suggested(y, LatentTuning.evidence + LatentTuning.skew_per_point * count):
        model = refit(warp, None)
        if _left_out_density(model, warp) > to_beat - LatentTuning.hopeless_per_point * count:
            warp, model = _with_best_bounds(warp, model, y, refit)
            # A density favours the crowded end, and a mean or a tail needs the other.
            errors = warp.inverse(model.leave_one_out.predicted) - y
            most = LatentTuning.most_error_growth * np.linalg.norm(plain.leave_one_out.errors)
            if _left_out_density(model, warp) > to_beat + needed and np.linalg.norm(errors) < most:
                return warp, model
            break
    return IDENTITY, plain


def _log_jacobian(warp: Warp, modelled: Floats) -> float:
    """Columns are averaged, as in the likelihood."""
    return -float(np.log(warp.inverse_slope(modelled)).sum(axis=0).mean())


def _left_out_density(model: Kriging, warp: Warp) -> float:
    """Of the results in their own units, so that transforms can be compared."""
    left_out = model.leave_one_out
    sizes = left_out.std * np.sqrt((left_out.standardized**2).mean(axis=0))
    return _log_jacobian(warp, model.y) - float(np.log(sizes.clip(1e-300)).sum(axis=0).mean())


def _histogram_density(y: Floats, warp: Warp) -> float:
    """The same, for a model that knows nothing of the inputs."""
    modelled = warp(y)
    return _log_jacobian(warp, modelled) - len(y) * math.log(modelled.std())


class _End:
    """The bounds that one end of the results may have, by the logarithm of their gap to it."""

    def __init__(self, y: Floats, side: int) -> None:
        distinct = np.unique(side * y)
        self._side, self._last, span = side, float(distinct[-1]), float(np.ptp(distinct))
        widest = span / (LatentTuning.least_bending - 1)
        # Any density has a pole at the last result, so a bound keeps a gap like its neighbours'.
        least = max((self._last - distinct[-min(4, len(distinct))]) / 10, 8 * math.ulp(self._last))
        self.gaps = math.log(min(least, widest / 2)), math.log(widest)
        self.crowding = float((side * y > self._last - widest).mean()) * span / widest
        near = (each for each in _ROUND if 0 < side * each - self._last < widest)
        self.round = min(near, key=lambda each: side * each, default=None)

    def bounded(self, warp: Johnson, bound: float) -> Johnson:
        return replace(warp, high=bound) if self._side > 0 else replace(warp, low=bound)

    def at(self, warp: Johnson, log_gap: float) -> Johnson:
        return self.bounded(warp, self._side * (self._last + math.exp(log_gap)))

    def best(self, warp: Johnson, density: Callable[[Johnson], float]) -> float:
        found = optimize.minimize_scalar(
            lambda gap: -density(self.at(warp, gap)),
            bounds=self.gaps,
            method="bounded",
            options={"xatol": 0.05, "maxiter": _MOST_TRIALS},
        )
        return float(found.x)


def _suggested(y: Floats, needed: float) -> Iterator[Johnson]:
    """Bounds where the results crowd: round ones such as 0 or 1 first, and then others."""

    tamed = y.clip(*np.sort(y, axis=None)[[1, -2]])  # one wild result must not call for a transform

    def density(warp: Warp) -> float:
        return _histogram_density(tamed, warp)

    ends = sorted([_End(y, -1), _End(y, 1)], key=lambda end: -end.crowding)
    tight = rounded = loose = free = Johnson()
    for end in (end for end in ends if end.crowding > 1):
        gap = end.best(tight, density)
        if density(end.at(tight, gap)) < density(IDENTITY if tight == free else tight) + needed:
            break
        tight, loose = end.at(tight, gap), end.at(loose, min(gap + 1, end.gaps[1]))
        rounded = end.at(rounded, gap) if end.round is None else end.bounded(rounded, end.round)
    yield from [rounded] * (rounded != tight) + [loose] * (loose != free)


def _with_best_bounds(
    warp: Johnson, model: Kriging, y: Floats, refit: Refit
) -> tuple[Johnson, Kriging]:
    """They move only on evidence, so that a round one stays if the results allow it."""
    start, best = Hyperparameters(model.kernel, model.stretch, model.noise), warp
    densities = {warp: _left_out_density(model, warp)}
    densities[warp] += LatentTuning.evidence + LatentTuning.evidence_per_point * len(y)

    def density(trial: Johnson) -> float:
        densities[trial] = _left_out_density(refit(trial, start), trial)
        return densities[trial]

    for side, bound in ((-1, warp.low), (1, warp.high)):
        if math.isfinite(bound):
            _End(y, side).best(best, density)
            best = max(densities, key=densities.__getitem__)
    if best == warp:
        return warp, model
    rivals = [refit(best, None), refit(best, start)]
    return best, max(rivals, key=lambda each: _left_out_density(each, best))
