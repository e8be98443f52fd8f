"""Links: how the values of hidden surfaces make an output."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
from scipy import special

from robustcli.arrays import Floats

_FURTHEST = 200.0  # on a logarithmic scale: far past any result, and its square is still finite


class Link(Protocol):
    """It works element by element, on an array for each surface."""

    def value(self, parts: Sequence[Floats]) -> Floats: ...

    def slopes(self, parts: Sequence[Floats]) -> list[Floats]: ...

    def exposures(self, parts: Sequence[Floats]) -> list[Floats]:
        """The slopes, averaged over what the surfaces may truly be."""
        return self.slopes(parts)

    def shown(self, parts: Sequence[Floats], errors: Sequence[Floats]) -> list[Floats]:
        """The share of each surface's variance that a run should remove where it is made."""
        return [np.ones(len(part)) for part in parts]


def _shown_by_sign(scores: Floats) -> Floats:
    """Of a normal's variance, if all that is learnt is its side of a level so far from its mean."""
    scores = scores.clip(-30, 30)
    logs = special.log_ndtr(scores) + special.log_ndtr(-scores)
    return np.asarray(np.exp(-(scores**2) - logs) / (2 * np.pi))


@dataclass(frozen=True)
class Warp(Link, ABC):
    """A `Transform` as the link of one surface, whose output stays from `low` to `high`."""

    low: float = -math.inf
    high: float = math.inf

    @abstractmethod
    def __call__(self, values: Floats) -> Floats: ...

    @abstractmethod
    def inverse(self, modelled: Floats) -> Floats: ...

    @abstractmethod
    def inverse_slope(self, modelled: Floats) -> Floats: ...

    def value(self, parts: Sequence[Floats]) -> Floats:
        return self.inverse(parts[0])

    def slopes(self, parts: Sequence[Floats]) -> list[Floats]:
        return [self.inverse_slope(parts[0])]

    def level_for(self, bound: float, side: int) -> float:
        """The surface is on `side` of it just where the output is on that side of `bound`."""
        if bound < self.low or (bound == self.low and side < 0):
            return -math.inf
        if bound > self.high or (bound == self.high and side > 0):
            return math.inf
        return float(self(np.array(bound)))


@dataclass(frozen=True)
class Johnson(Warp):
    """The logarithm of the distance from one bound, or the logit between two (Johnson 1949)."""

    def __call__(self, values: Floats) -> Floats:
        least = math.exp(-_FURTHEST)
        above = np.log(np.maximum(values - self.low, least)) if math.isfinite(self.low) else 0
        below = np.log(np.maximum(self.high - values, least)) if math.isfinite(self.high) else 0
        return np.asarray(above - below)

    def inverse(self, modelled: Floats) -> Floats:
        if math.isinf(self.high):
            return self.low + self.inverse_slope(modelled)
        if math.isinf(self.low):
            return self.high - self.inverse_slope(modelled)
        return np.asarray(self.low + (self.high - self.low) * special.expit(modelled))

    def inverse_slope(self, modelled: Floats) -> Floats:
        modelled = np.clip(modelled, -_FURTHEST, _FURTHEST)
        if math.isinf(width := self.high - self.low):
            return np.exp(modelled if math.isinf(self.high) else -modelled)
        return np.asarray(width * special.expit(modelled) * special.expit(-modelled))

    def __str__(self) -> str:
        return "log" if math.isinf(self.high - self.low) else "logit"


@dataclass(frozen=True)
class Censoring(Warp):
    """The surface goes on beyond the bounds, where the output stops (Tobin 1958)."""

    doubt: float = 0.0  # a typical standard error of the surface at a bound

    def __call__(self, values: Floats) -> Floats:
        return values

    def inverse(self, modelled: Floats) -> Floats:
        return np.clip(modelled, self.low, self.high)

    def inverse_slope(self, modelled: Floats) -> Floats:
        return ((modelled > self.low) & (modelled < self.high)).astype(float)

    def exposures(self, parts: Sequence[Floats]) -> list[Floats]:
        if not self.doubt:
            return self.slopes(parts)
        below, above = (
            special.ndtr((end - parts[0]) / self.doubt) for end in (self.low, self.high)
        )
        return [np.where(above - below > 1e-3, above - below, 0)]

    def shown(self, parts: Sequence[Floats], errors: Sequence[Floats]) -> list[Floats]:
        low, high = ((end - parts[0]) / errors[0] for end in (self.low, self.high))
        inside = special.ndtr(high) - special.ndtr(low)
        return [inside + (1 - inside) * (_shown_by_sign(low) + _shown_by_sign(high)).clip(max=1)]

    def __str__(self) -> str:
        return "censored" if math.isfinite(self.low) or math.isfinite(self.high) else "none"


IDENTITY = Censoring()


@dataclass(frozen=True)
class Step(Link):
    """Its parts are the output below the step, that above it, and one whose sign tells the side.

    The step is a ramp of half-width `width` in the last, so that a search has a slope to follow.
    """

    threshold: float  # the results above it lie on the upper side
    width: float = 0.0

    @property
    def ranges(self) -> tuple[Censoring, Censoring]:
        """Of the two sides. Far from its own runs, a side's surface may stray anywhere."""
        return Censoring(high=self.threshold), Censoring(low=self.threshold)

    def _across(self, side: Floats) -> Floats:
        return np.clip(side / self.width, -1, 1)

    def _share(self, side: Floats) -> Floats:
        across = self._across(side)
        return 0.5 + across * (0.75 - 0.25 * across * across)

    def value(self, parts: Sequence[Floats]) -> Floats:
        lower, upper = (own.inverse(part) for own, part in zip(self.ranges, parts, strict=False))
        return lower + (upper - lower) * self._share(parts[2])

    def slopes(self, parts: Sequence[Floats]) -> list[Floats]:
        (below, above), (lower, upper, side) = self.ranges, parts
        share, ramp = self._share(side), 0.75 * (1 - self._across(side) ** 2) / self.width
        jump = above.inverse(upper) - below.inverse(lower)
        return [
            (1 - share) * below.inverse_slope(lower),
            share * above.inverse_slope(upper),
            jump * ramp,
        ]

    def shown(self, parts: Sequence[Floats], errors: Sequence[Floats]) -> list[Floats]:
        scores = parts[2] / errors[2]
        return [special.ndtr(-scores), special.ndtr(scores), _shown_by_sign(scores)]

    def __str__(self) -> str:
        return "step"


@dataclass(frozen=True)
class Kinks(Link):
    """A smooth part, plus the positive parts of the next `convex` ones, less those of the rest."""

    convex: int

    def slopes(self, parts: Sequence[Floats]) -> list[Floats]:
        signs = (1.0 if at < self.convex else -1.0 for at in range(len(parts) - 1))
        sides = [np.where(each > 0, sign, 0.0) for sign, each in zip(signs, parts[1:], strict=True)]
        return [np.ones(np.shape(parts[0])), *sides]

    def value(self, parts: Sequence[Floats]) -> Floats:
        bent = [np.maximum(each, 0) for each in parts[1:]]
        return np.asarray(parts[0] + sum(bent[: self.convex]) - sum(bent[self.convex :]))

    def __str__(self) -> str:
        return "kinks"


OutputLink: TypeAlias = Warp | Step | Kinks
