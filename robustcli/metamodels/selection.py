"""Fitting Kriging to data: which kernel, whether inputs are bent, and whether there is noise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from robustcli.arrays import Floats, Ints
from robustcli.metamodels.kernels import KERNELS
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.likelihood import Likelihood
from robustcli.metamodels.stretch import Stretch

_GOOD_ENOUGH = 1e-8  # of the variance left unpredicted; no other model would do much better
_MOST_SEARCH_POINTS = 1000
_CLOSE = 0.2  # of the usual distance between neighbours
_MOST_SEARCH_COLUMNS = 40
_POINTS_PER_BEND = 6
# Gains in log likelihood that further parameters must bring.
_EVIDENCE_PER_BEND = 1.0
_EVIDENCE_IF_RANDOM = 1.0
_EVIDENCE_IF_DETERMINISTIC = 5.0


@dataclass(frozen=True)
class FitOptions:
    kernel: str = "auto"  # a named one gives the textbook model, with straight inputs
    noise: str = "auto"  # auto, none or estimate
    may_be_random: bool = False


@dataclass(frozen=True)
class _Candidate:
    model: Kriging
    log_likelihood: float

    @property
    def shortfall(self) -> float:
        return 1 - min([self.model.leave_one_out.q2, *self.model.q2_between_levels.values()])


def fit_kriging(x: Floats, y: Floats, options: FitOptions | None = None) -> Kriging:
    """Fit each allowed kernel by maximum likelihood, and keep the best at leave-one-out."""
    options = options or FitOptions()
    names = list(KERNELS) if options.kernel == "auto" else [options.kernel]
    rows = _search_rows(x)
    if not _varying(y[rows]).size or not np.ptp(x[rows], axis=0).any():
        # Nothing to learn from: the mean, and any scatter as noise.
        return Kriging(x, y, KERNELS[names[0]], Stretch.straight(np.zeros(x.shape[1])), noise=1.0)

    def candidates(noisy: bool) -> list[_Candidate]:
        found: list[_Candidate] = []
        for name in names:
            found.append(_fit_one(x[rows], y[rows], name, noisy, may_bend=options.kernel == "auto"))
            latest = found[-1].shortfall
            if latest < _GOOD_ENOUGH or latest > min(each.shortfall for each in found):
                break
        return found

    found = candidates(noisy=options.noise == "estimate")
    if options.noise == "auto" and all(each.shortfall > _GOOD_ENOUGH for each in found):
        evidence = _EVIDENCE_IF_RANDOM if options.may_be_random else _EVIDENCE_IF_DETERMINISTIC
        needed = max(each.log_likelihood for each in found) + evidence
        found = [each for each in candidates(noisy=True) if each.log_likelihood > needed] or found
    best = min(found, key=lambda each: each.shortfall).model
    return best if len(rows) == len(x) else Kriging(x, y, best.kernel, best.stretch, best.noise)


def _search_rows(x: Floats) -> Ints:
    """The points from which the hyperparameters are learnt: well apart, and not too many.

    Points in a tight cluster predict each other down to rounding, and the likelihood rewards
    that with correlation lengths that are far too short elsewhere.
    """
    rows = np.arange(len(x))
    if len(x) > _MOST_SEARCH_POINTS:
        rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_SEARCH_POINTS, replace=False))
    spans = np.ptp(x[rows], axis=0)
    unit = x[rows][:, spans > 0] / spans[spans > 0]
    if not unit.size:
        return rows
    usual_distance = len(unit) ** (-1 / unit.shape[1])
    keep = np.ones(len(rows), dtype=bool)
    for first, second in sorted(KDTree(unit).query_pairs(_CLOSE * usual_distance)):
        keep[second] &= not keep[first]
    return rows[keep] if keep.sum() >= 5 * unit.shape[1] + 5 else rows


def _varying(y: Floats) -> Floats:
    columns = y.reshape(len(y), -1)
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    return columns[:, :: math.ceil(columns.shape[1] / _MOST_SEARCH_COLUMNS) or 1]


def _fit_one(x: Floats, y: Floats, kernel: str, noisy: bool, may_bend: bool) -> _Candidate:
    spans = np.ptp(x, axis=0)
    centre, active = x.min(axis=0) + spans / 2, spans > 0
    likelihood = Likelihood((x - centre)[:, active] / spans[active], _varying(y), KERNELS[kernel])
    found = likelihood.maximize(noisy)
    if may_bend and len(x) >= _POINTS_PER_BEND * active.sum():
        bent = likelihood.climb(found, bend=True)
        if bent.log_likelihood > found.log_likelihood + _EVIDENCE_PER_BEND * active.sum():
            found = bent
    scales, bends = np.zeros((2, len(spans)))
    scales[active] = found.stretch.scales / spans[active]
    bends[active] = found.stretch.bends / spans[active]
    model = Kriging(x, y, KERNELS[kernel], Stretch(centre, scales, bends), found.noise)
    return _Candidate(model, found.log_likelihood)
