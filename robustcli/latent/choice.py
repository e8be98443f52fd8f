"""Fitting the hidden surfaces of an output, and choosing its link."""

import math
from dataclasses import dataclass, replace

import numpy as np

from robustcli.arrays import Floats
from robustcli.latent.inequalities import fit_censored, fit_classifier
from robustcli.latent.links import IDENTITY, Censoring, Step, Warp
from robustcli.latent.warping import FEWEST_TIES, choose_warp
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.selection import FitOptions, Hyperparameters, fit_kriging
from robustcli.metamodels.transforms import restored
from robustcli.metamodels.validation import LeaveOneOut
from robustcli.tuning import LatentTuning

_FEWEST_ON_A_SIDE = 3
_NEAREST = 10  # runs, which show how sure the model is of where a bound is reached
_MOST_CENSORED = 1500  # runs; each sweep factorizes them all


@dataclass(frozen=True)
class Latent:
    link: Warp | Step
    surfaces: tuple[Kriging, ...]
    left_out: LeaveOneOut  # in the output's own units

    @classmethod
    def warped(cls, warp: Warp, surface: Kriging) -> "Latent":
        left_out = surface.leave_one_out
        return cls(warp, (surface,), left_out if warp == IDENTITY else restored(warp, left_out))

    @property
    def miss(self) -> float:
        """Absolute errors, since in squares a run on the wrong side of a step outweighs all."""
        return float(np.abs(self.left_out.errors).mean())


def choose_latent(plain: Kriging, options: FitOptions, is_noisy: bool = False) -> Latent:
    """The `plain` model, unless a link clearly does better. Noise hides a kink or a step."""
    x, y = plain.x, plain.y
    best = Latent.warped(
        *choose_warp(plain, lambda warp, start: fit_kriging(x, warp(y), options, start=start))
    )
    is_good = best.miss <= LatentTuning.negligible_miss * y.std()
    if is_noisy or is_good or len(x) < LatentTuning.fewest_points:
        return best
    rivals = [fit_latent(x, y, link, options) for link in (_censoring(y), _step(y)) if link]
    better = (each for each in rivals if each.miss < _share_needed(each, y) * best.miss)
    return min(better, key=lambda each: each.miss, default=best)


def _share_needed(rival: Latent, y: Floats) -> float:
    """Runs that crowd along a step are hard to predict for any model, but leave a clear gap."""
    if isinstance(rival.link, Step):
        lower, upper = y[y < rival.link.threshold], y[y > rival.link.threshold]
        if upper.min() - lower.max() > LatentTuning.clear_gap * max(lower.std(), upper.std()):
            return 1 / LatentTuning.share_of_miss
    return LatentTuning.share_of_miss


def fit_latent(
    x: Floats,
    y: Floats,
    link: Warp | Step,
    options: FitOptions,
    start: Hyperparameters | None = None,
) -> Latent:
    if isinstance(link, Step):
        return _stepped(x, y, link, options)
    if isinstance(link, Censoring) and link != IDENTITY:
        return _censored(x, y, link, options, start)
    return Latent.warped(link, fit_kriging(x, link(y), options, start=start))


def suits(link: Warp | Step, y: Floats) -> bool:
    """Whether a link that was chosen for fewer runs can still give these."""
    if isinstance(link, Step):
        return _FEWEST_ON_A_SIDE <= int((y > link.threshold).sum()) <= len(y) - _FEWEST_ON_A_SIDE
    inside = (y > link.low) & (y < link.high)
    if isinstance(link, Censoring):
        return bool(inside.sum() >= _FEWEST_ON_A_SIDE and (link.inverse(y) == y).all())
    return bool(inside.all())


def _censoring(y: Floats) -> Censoring | None:
    """The ends of the results at which several runs stand exactly."""
    low, high = (
        float(end) if (y == end).sum() >= FEWEST_TIES else side * math.inf
        for end, side in ((y.min(), -1), (y.max(), 1))
    )
    link = Censoring(low, high)
    return link if link != IDENTITY and suits(link, y) and len(y) <= _MOST_CENSORED else None


def _step(y: Floats) -> Step | None:
    """At the widest gap in the results, if that is wide beside their spread on its two sides."""
    ordered = np.sort(y)
    gaps = np.diff(ordered)[_FEWEST_ON_A_SIDE - 1 : 1 - _FEWEST_ON_A_SIDE]
    lower, upper = np.split(ordered, [int(np.argmax(gaps)) + _FEWEST_ON_A_SIDE])
    within = max(lower.std(), upper.std())
    return Step(float(lower[-1] + upper[0]) / 2) if gaps.max() > within else None


def _censored(
    x: Floats, y: Floats, link: Censoring, options: FitOptions, start: Hyperparameters | None
) -> Latent:
    sides = (y >= link.high) * 1.0 - (y <= link.low)
    surface = fit_kriging(x[sides == 0], y[sides == 0], options, start=start)
    if sides.any():
        surface = fit_censored(surface, x, y, sides).model
    own = surface.leave_one_out
    slack = 0 if surface.slack is None else surface.slack * surface.known_variance
    std = np.sqrt(np.maximum(own.std**2 - slack, 1e-12 * own.std**2))
    nearest = np.argsort(
        np.minimum(np.abs(own.predicted - link.low), np.abs(own.predicted - link.high))
    )
    errors = surface.standard_error((x[nearest[:-1]] + x[nearest[1:]])[:_NEAREST] / 2)
    link = replace(link, doubt=float(np.median(errors)))
    return Latent(link, (surface,), LeaveOneOut(y, link.inverse(own.predicted), std))


def _stepped(x: Floats, y: Floats, link: Step, options: FitOptions) -> Latent:
    is_above = y > link.threshold
    classifier, scores = fit_classifier(x, is_above)
    branches, predicted, std = [], np.empty((2, len(y))), np.empty((2, len(y)))
    for at, own in enumerate((~is_above, is_above)):
        branches.append(branch := fit_kriging(x[own], y[own], options))
        predicted[at], std[at] = branch.predict(x), branch.standard_error(x)
        predicted[at, own], std[at, own] = branch.leave_one_out.predicted, branch.leave_one_out.std
    taken, runs = (is_above == (scores > 0)).astype(int), np.arange(len(y))
    doubt = np.abs(predicted[1] - predicted[0]) * 0.5 * np.exp(-(scores**2) / 4)
    left_out = LeaveOneOut(y, predicted[taken, runs], np.hypot(std[taken, runs], doubt))
    nearest = np.argsort(np.abs(scores))[: 2 * x.shape[1] + 2]
    width = float(np.median(np.sqrt(classifier.variance(x[nearest]))))
    return Latent(replace(link, width=width), (*branches, classifier), left_out)
