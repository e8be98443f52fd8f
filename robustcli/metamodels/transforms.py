"""Transforms of an output, which a model is fitted to in its place.

A compression draws in the results that lie far from a limit, where only their side of it matters.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import special

from robustcli._moved import formerly
from robustcli.arrays import Floats
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.validation import LeaveOneOut
from robustcli.tuning import SelectionTuning

_MOST_TRIES = 5
_MOST_EXPONENT = 30.0  # far past any result, and short of overflow


class Transform(Protocol):
    """It rises throughout. Calling it gives the values that are modelled."""

    def __call__(self, values: Floats, /) -> Floats: ...

    def inverse(self, modelled: Floats, /) -> Floats: ...

    def inverse_slope(self, modelled: Floats, /) -> Floats: ...


@formerly(undone="inverse", undoing_slope="inverse_slope")
@dataclass(frozen=True)
class Compression:
    """Results from `low` to `high` stay, and those many a `scale` beyond count by their log."""

    low: float
    high: float
    scale: float = math.inf

    def excess(self, values: Floats) -> Floats:
        return np.asarray(values - values.clip(self.low, self.high))

    def __call__(self, values: Floats) -> Floats:
        if math.isinf(self.scale):
            return values
        drawn_in = self.scale * np.arcsinh(self.excess(values) / self.scale)
        return np.asarray(values.clip(self.low, self.high) + drawn_in)

    def _exponents(self, compressed: Floats) -> Floats:
        return (self.excess(compressed) / self.scale).clip(-_MOST_EXPONENT, _MOST_EXPONENT)

    def inverse(self, compressed: Floats) -> Floats:
        if math.isinf(self.scale):
            return compressed
        let_out = self.scale * np.sinh(self._exponents(compressed))
        return np.asarray(compressed.clip(self.low, self.high) + let_out)

    def inverse_slope(self, compressed: Floats) -> Floats:
        return np.cosh(self._exponents(compressed))

    def restored(self, left_out: LeaveOneOut) -> LeaveOneOut:
        return restored(self, left_out)


def restored(transform: Transform, left_out: LeaveOneOut) -> LeaveOneOut:
    """In the results' own units, with the same standardized residuals.

    Predictions stop at the results' range, since undoing multiplies any overshoot.
    """
    observed = transform.inverse(left_out.observed)
    predicted = transform.inverse(left_out.predicted).clip(observed.min(), observed.max())
    with np.errstate(divide="ignore", invalid="ignore"):
        std = (observed - predicted) / left_out.standardized
    at_the_result = left_out.std * transform.inverse_slope(left_out.observed)
    return LeaveOneOut(
        observed, predicted, np.where((std > 0) & np.isfinite(std), std, at_the_result)
    )


def choose_compression(limits: Compression, fit: Callable[[Compression], Kriging]) -> Compression:
    """The scale at which `fit` best predicts the results near the limits; none, if in doubt."""
    best = replace(limits, scale=math.inf)
    model = fit(best)
    excess = best.excess(model.y)
    if not (excess.any() and model.leave_one_out.std.all()):
        return best
    needed = _censored_score(best, model, excess) + SelectionTuning.evidence_to_compress
    scale = SelectionTuning.first_scale * math.sqrt(np.mean(excess**2))
    for _ in range(_MOST_TRIES):
        model = fit(rival := replace(limits, scale=scale))
        score = _censored_score(rival, model, excess)
        noise = math.sqrt(np.median(model.noise_ratios) * model.process_variance)
        least = SelectionTuning.fewest_noise_stds * noise
        if noise and abs(_shift_of_mean(rival, model)) > SelectionTuning.most_shift * noise:
            break
        if score > needed and scale > 0.8 * least:
            best, needed = rival, score
        if scale < 1.25 * least or not score > needed - 3 * SelectionTuning.evidence_to_compress:
            break
        scale = max(scale / 3, least)
    return best


def _shift_of_mean(compression: Compression, model: Kriging) -> float:
    """At the limit, from the compression of skewed noise, such as that of a rare event."""
    distances = np.abs(compression.excess(model.leave_one_out.predicted))
    noise = (model.y - model.predict(model.x))[
        distances <= np.quantile(distances, SelectionTuning.near_share)
    ]
    return float(Compression(0, 0, compression.scale).inverse(noise - noise.mean()).mean())


def _censored_score(compression: Compression, model: Kriging, excess: Floats) -> float:
    """The log likelihood at leave-one-out, where a far result only says on which side it lies.

    Scoring the near results alone would favour a model that predicts the limit everywhere.
    """
    left_out, reach = model.leave_one_out, np.quantile(np.abs(excess), SelectionTuning.near_share)
    low, high = compression(np.array([compression.low - reach, compression.high + reach]))
    stretching = np.hypot(1, excess / compression.scale)
    near = -np.log(left_out.std * stretching) - left_out.standardized**2 / 2
    beyond = np.where(excess < 0, low - left_out.predicted, left_out.predicted - high)
    far = special.log_ndtr(beyond / left_out.std)
    return float(np.where(np.abs(excess) <= reach, near, far).sum())
