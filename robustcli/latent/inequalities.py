"""Kriging of runs that only show on which side of a level the surface lies.

Expectation propagation (Minka 2001) replaces each inequality by a noisy value that tells as much.
The result is an ordinary Kriging model.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from robustcli.arrays import Flags, Floats, Ints
from robustcli.metamodels.kernels import KERNELS
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.stretch import Stretch

_DAMPING = 0.6
_MOST_SWEEPS = 40
_SETTLED = 0.03  # the change of a score, at which the sweeps end
_VAGUEST = 1e4  # a stand-in's variance, over that of the prediction which it meets
_SHARPEST = 1e-12  # of the process variance
_MOST_CLASSIFIED = 400
_SCALES = (4.0, 2.0, 1.0, 0.5, 0.2)  # across the diagonal of the runs' range


@dataclass(frozen=True)
class Propagated:
    model: Kriging
    scores: Floats  # of each inequality: by how many standard errors the other runs say it holds

    @property
    def log_density(self) -> float:
        return float(special.log_ndtr(self.scores).sum())


def propagate(start: Kriging, rows: Ints, levels: Floats, sides: Floats) -> Propagated:
    """At `rows`, `sides * (surface - levels) >= 0`. `start` has a known variance, and a slack."""
    model, scores = start, np.full(len(rows), np.inf)
    for _ in range(_MOST_SWEEPS):
        assert model.slack is not None
        left_out, own = model.leave_one_out, model.slack[rows] * model.known_variance
        variances = np.maximum(left_out.std[rows] ** 2 - own, _SHARPEST * model.known_variance)
        means, spreads = left_out.predicted[rows], np.sqrt(variances)
        previous, scores = scores, sides * (means - levels) / spreads
        if np.abs(previous.clip(-3, 3) - scores.clip(-3, 3)).max() < _SETTLED:
            break
        # The moments of a normal that is cut at the level.
        cut = scores.clip(-30, 6)
        hazard = np.sqrt(2 / np.pi) / special.erfcx(-cut / np.sqrt(2))
        removed = (hazard * (hazard + cut)).clip(1 / _VAGUEST, 1 - 1e-4)
        precisions = _DAMPING * removed / (variances * (1 - removed))
        values = means + sides * spreads * (hazard / removed + cut - scores.clip(max=6))
        y, slack, kept = model.y.copy(), model.slack.copy(), (1 - _DAMPING) / own
        y[rows] = (precisions * values + kept * y[rows]) / (precisions + kept)
        slack[rows] = 1 / ((precisions + kept) * model.known_variance)
        model = replace(model, y=y, slack=slack)
    return Propagated(model, scores)


def fit_censored(exact: Kriging, x: Floats, y: Floats, sides: Floats) -> Propagated:
    """`exact` is fitted to the runs whose side is 0. The rest only bound the surface."""
    rows, variance = np.flatnonzero(sides), float(exact.process_variance) or float(y.var())
    guess, bounds = y.copy(), y[rows]
    guess[rows] += sides[rows] * (sides[rows] * (exact.predict(x[rows]) - bounds)).clip(0)
    slack = np.abs(sides) * (exact.relative_variance(x) + _SHARPEST) * len(rows)
    start = replace(exact, x=x, y=guess, known_variance=variance, slack=slack)
    return propagate(start, rows, bounds, sides[rows])


def fit_classifier(
    x: Floats, is_above: Flags, distances: tuple[Floats | None, ...] = ()
) -> tuple[Kriging, Floats]:
    """A surface that is positive where runs lie above a step, and each run's left-out score.

    Its correlation lengths are those that best predict the sides of left-out runs.
    """
    sides, spans = np.where(is_above, 1.0, -1.0), np.ptp(x, axis=0).clip(1e-300)
    rows = _near_the_step(x / spans, is_above)
    every, evenly = np.arange(len(rows)), 1 / (spans * np.sqrt(x.shape[1]))

    def fitted(scales: Floats, start: Kriging) -> Propagated:
        moved = replace(start, stretch=replace(Stretch.straight(scales), distances=distances))
        return propagate(moved, every, np.zeros(len(rows)), sides[rows])

    model = Kriging(
        x[rows],
        sides[rows],
        KERNELS["matern52"],
        Stretch.straight(evenly),
        known_variance=1.0,
        slack=np.ones(len(rows)),
    )
    trials: list[Propagated] = []
    for scale in _SCALES:
        trials.append(fitted(scale * evenly, trials[-1].model if trials else model))
    best = max(trials, key=lambda each: each.log_density)
    for column in range(x.shape[1]) if x.shape[1] > 1 else ():
        scales = best.model.stretch.scales * (np.arange(x.shape[1]) != column)
        if scales.any() and (rival := fitted(scales, best.model)).log_density > best.log_density:
            best = rival
    scores = sides * best.model.predict(x) / np.sqrt(best.model.variance(x)).clip(1e-300)
    scores[rows] = best.scores
    return best.model, scores


def _near_the_step(x: Floats, is_above: Flags) -> Ints:
    """The runs that are nearest to one on the other side. The rest tell little more."""
    ranks = np.empty(len(x))
    for own in (is_above, ~is_above):
        ranks[own] = KDTree(x[~own]).query(x[own])[0].argsort().argsort()
    return np.sort(np.argsort(ranks, kind="stable")[:_MOST_CLASSIFIED])
