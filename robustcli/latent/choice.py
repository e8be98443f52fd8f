"""Fitting the hidden surfaces of an output, and choosing its link."""

import math
from dataclasses import dataclass, replace

import numpy as np

from robustcli.arrays import Floats
from robustcli.latent.hinges import find_hinges
from robustcli.latent.inequalities import fit_censored, fit_classifier
from robustcli.latent.links import IDENTITY, Censoring, Kinks, OutputLink, Step, Warp
from robustcli.latent.warping import FEWEST_TIES, choose_warp
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.selection import FitOptions, Hyperparameters, fit_kriging
from robustcli.metamodels.transforms import restored
from robustcli.metamodels.validation import LeaveOneOut
from robustcli.tuning import LatentTuning, SelectionTuning

_FEWEST_ON_A_SIDE = 3
_NEAREST = 10  # runs, which show how sure the model is of where a bound is reached
_MOST_CENSORED = 1500  # runs; each sweep factorizes them all


@dataclass(frozen=True)
class Latent:
    link: OutputLink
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


def choose_latent(
    plain: Kriging, options: FitOptions, is_noisy: bool = False, values: Floats | None = None
) -> Latent:
    """The `plain` model, unless a link clearly does better. Noise hides a kink or a step.

    Kinks are looked for in `values`, the inputs in their own units.
    """
    x, y = plain.x, plain.y
    best = Latent.warped(
        *choose_warp(plain, lambda warp, start: fit_kriging(x, warp(y), options, start=start))
    )
    is_good = best.miss <= LatentTuning.negligible_miss * y.std()
    if is_noisy or is_good or len(x) < LatentTuning.fewest_points:
        return best
    rivals = [fit_latent(x, y, link, options) for link in (_censoring(y), _step(y)) if link]
    better = (each for each in rivals if each.miss < _share_needed(each, y) * best.miss)
    best = min(better, key=lambda each: each.miss, default=best)
    if values is None or best.miss < LatentTuning.miss_for_kinks * y.std():
        return best
    if isinstance(best.link, Step):  # two hinges can mimic it, and would seem sure of its place
        return best
    along = (plain.stretch.scales > 0) & plain.stretch.is_ordered
    kinked = _kinked(x, values[:, along], y, options, best.miss)
    return kinked if kinked and kinked.miss < LatentTuning.share_for_kinks * best.miss else best


def _kinked(
    x: Floats, values: Floats, y: Floats, options: FitOptions, to_beat: float
) -> Latent | None:
    """The hinges were fitted to every run, so the left-out errors of the rest are scaled up."""
    if not 0 < values.shape[1] < SelectionTuning.many_inputs:
        return None
    planes, signs, freedom, miss = find_hinges(values, y)
    if not len(signs) or miss > to_beat:
        return None
    rest = fit_kriging(x, y - planes.clip(0) @ signs, options)
    own, linear = rest.leave_one_out, FitOptions(noise="none", trend=1)
    left_out = LeaveOneOut(y, y - (own.observed - own.predicted) / freedom, own.std / freedom)
    if np.abs(left_out.errors).mean() > LatentTuning.share_for_kinks * to_beat:
        return None
    surfaces = [fit_kriging(x, planes[:, at], linear) for at in np.argsort(-signs)]
    return Latent(Kinks(int((signs > 0).sum())), (rest, *surfaces), left_out)


def _share_needed(rival: Latent, y: Floats) -> float:
    """Runs that crowd along a step are hard to predict for any model, but leave a clear gap."""
    if isinstance(rival.link, Step) and _widest_gap(y)[1] > LatentTuning.clear_gap:
        return 1 / LatentTuning.share_of_miss
    return LatentTuning.share_of_miss


def fit_latent(
    x: Floats,
    y: Floats,
    link: OutputLink,
    options: FitOptions,
    start: Hyperparameters | None = None,
) -> Latent:
    if isinstance(link, Step):
        return _stepped(x, y, link, options)
    if isinstance(link, Censoring) and link != IDENTITY:
        return _censored(x, y, link, options, start)
    assert isinstance(link, Warp)
    return Latent.warped(link, fit_kriging(x, link(y), options, start=start))


def suits(link: OutputLink, y: Floats) -> bool:
    """Whether a link that was chosen for fewer runs can still give these."""
    if isinstance(link, Step):
        return _FEWEST_ON_A_SIDE <= int((y > link.threshold).sum()) <= len(y) - _FEWEST_ON_A_SIDE
    if isinstance(link, Kinks):  # they are found anew
        return False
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
    middle, width = _widest_gap(y)
    return Step(middle) if width > 1 else None


def _widest_gap(y: Floats) -> tuple[float, float]:
    """Its middle, and its width in stds. A few results may lie in it, as a steep step allows."""
    ordered, few = np.sort(y), _FEWEST_ON_A_SIDE
    within = int(LatentTuning.share_in_gap * len(y))
    gaps = ordered[few + within : len(y) + 1 - few] - ordered[few - 1 : len(y) - few - within]
    at = int(np.argmax(gaps)) + few
    lower, upper = ordered[:at], ordered[at + within :]
    spread = max(lower.std(), upper.std(), 1e-100)
    return float(lower[-1] + upper[0]) / 2, float(gaps.max() / spread)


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
    classifier, scores = fit_classifier(x, is_above, options.distances(x.shape[1]))
    branches, predicted, std = [], np.empty((2, len(y))), np.empty((2, len(y)))
    for at, own in enumerate((~is_above, is_above)):
        branches.append(branch := fit_kriging(x[own], y[own], options))
        predicted[at], std[at] = branch.predict(x), branch.standard_error(x)
        predicted[at, own], std[at, own] = branch.leave_one_out.predicted, branch.leave_one_out.std
        predicted[at] = link.ranges[at].inverse(predicted[at])
    taken, runs = (is_above == (scores > 0)).astype(int), np.arange(len(y))
    doubt = np.abs(predicted[1] - predicted[0]) * 0.5 * np.exp(-(scores**2) / 4)
    left_out = LeaveOneOut(y, predicted[taken, runs], np.hypot(std[taken, runs], doubt))
    nearest = np.argsort(np.abs(scores))[: 2 * x.shape[1] + 2]
    width = float(np.median(np.sqrt(classifier.variance(x[nearest]))))
    return Latent(replace(link, width=width), (*branches, classifier), left_out)
