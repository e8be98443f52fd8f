"""An event as one smooth surrogate, its margin, which is not above 0 where the event holds.

Under a link the margin is that of the hidden surfaces, which have a slope even where the output
rests at a bound or jumps.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from robustcli.arrays import Floats
from robustcli.latent.links import Link, Step, Warp
from robustcli.problem.events import Event, Limit
from robustcli.surrogates.base import Surrogate
from robustcli.surrogates.linked import Linked

Spread: TypeAlias = Callable[[Surrogate], float]  # a typical change of it over the environment

_CERTAIN = 1e6  # in spreads: the margin of an event that holds always, or never
_ROUNDING = 1e-12


@dataclass(frozen=True)
class _Excess(Link):
    bound: float
    slope: float

    def value(self, parts: Sequence[Floats]) -> Floats:
        return np.clip((parts[0] - self.bound) * self.slope, -_CERTAIN, _CERTAIN)

    def slopes(self, parts: Sequence[Floats]) -> list[Floats]:
        return [np.where(np.abs(self.value(parts)) < _CERTAIN, self.slope, 0.0)]


@dataclass(frozen=True)
class _Deciding(Link):
    needs_all: bool

    def value(self, parts: Sequence[Floats]) -> Floats:
        return np.asarray((np.max if self.needs_all else np.min)(parts, axis=0))

    def slopes(self, parts: Sequence[Floats]) -> list[Floats]:
        deciding = np.argmax(parts, axis=0) if self.needs_all else np.argmin(parts, axis=0)
        return [1.0 * (deciding == at) for at in range(len(parts))]


def margin_of(event: Event, outputs: Mapping[str, Surrogate], spread: Spread) -> Linked:
    """Each limit counts in spreads of its own, so that none hides another from a search."""
    if isinstance(event, Limit):
        return _of_limit(outputs[event.output], event.bound, event.side, spread)
    parts = tuple(margin_of(part, outputs, spread) for part in event.parts)
    return Linked(parts, _Deciding(event.needs_all))


def _of_limit(surrogate: Surrogate, bound: float, side: int, spread: Spread) -> Linked:
    if isinstance(surrogate, Linked) and isinstance(warp := surrogate.link, Warp):
        return _of_limit(surrogate.parts[0], warp.level_for(bound, side), side, spread)
    if isinstance(surrogate, Linked) and isinstance(surrogate.link, Step):
        *own_parts, classifier = surrogate.parts
        pairs = zip(own_parts, surrogate.link.ranges, strict=True)
        branches = [Linked((part,), kept) for part, kept in pairs]
        sides = tuple(
            Linked(
                (_of_limit(classifier, 0.0, where, spread), _of_limit(own, bound, side, spread)),
                _Deciding(True),
            )
            for own, where in zip(branches, (1, -1), strict=True)
        )
        return Linked(sides, _Deciding(False))
    if not np.isfinite(bound):
        return Linked((surrogate,), _Excess(bound, side))
    # An output that rests exactly at the bound meets it, and by a margin.
    rounding = _ROUNDING * abs(bound) or 1e-100
    slope = side / max(spread(surrogate), rounding / _CERTAIN)
    return Linked((surrogate,), _Excess(bound + side * rounding, slope))
