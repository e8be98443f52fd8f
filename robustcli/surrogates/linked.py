"""An output that is a function of other surrogates, and its moments over a rule."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from robustcli.arrays import Floats, in_chunks
from robustcli.latent.links import Johnson, Link, OutputLink
from robustcli.problem.moments import REDUCTIONS, clip_spreads, reduce, sensitivities
from robustcli.sampling.weighted import Integration, Scenarios
from robustcli.surrogates.base import (
    AtScenarios,
    Surrogate,
    resample_columns,
    student_scales,
    thinned,
)
from robustcli.surrogates.transformed import Transformed

_MOST_SCENARIOS = 512  # of one weighted sum, whose error takes their square


@dataclass(frozen=True)
class Linked:
    parts: tuple[Surrogate, ...]
    link: Link

    def at(self, conditions: Floats) -> "LinkedAt":
        return LinkedAt([part.at(conditions) for part in self.parts], self.link)

    def predict(self, points: Floats, conditions: Floats) -> Floats:
        return self.link.value([part.predict(points, conditions) for part in self.parts])

    def loadings(self, points: Floats) -> Floats:
        """Those of each part, after a column for each that holds its width."""
        parts = [part.loadings(points) for part in self.parts]
        return np.hstack([np.tile([each.shape[1] for each in parts], (len(points), 1)), *parts])

    def paired(self, loadings: Floats, conditions: Floats) -> tuple[Floats, Floats]:
        widths, rest = np.hsplit(loadings, [len(self.parts)])
        own = np.hsplit(rest, np.cumsum(widths[0, :-1]).astype(int))
        pairs = [part.paired(each, conditions) for part, each in zip(self.parts, own, strict=True)]
        values, gradients = zip(*pairs, strict=True)
        slopes = np.array(self.link.slopes(values))
        return self.link.value(values), (slopes[..., None] * gradients).sum(axis=0)

    def error_root(
        self, points: Floats, conditions: Floats, weights: Floats, at: "LinkedAt | None" = None
    ) -> Floats:
        """By the delta method: the first point's slopes give the shape, and each its own size."""
        roots, exposures = (
            [np.zeros((len(points), 1))],
            (at or self.at(conditions)).exposures(points),
        )
        for part, slopes in zip(self.parts, exposures, strict=True):
            if (sizes := np.abs(slopes) @ np.abs(weights))[0]:
                rows = np.flatnonzero(weights * slopes[0])
                own = conditions[rows], (weights * slopes[0])[rows]
                own = own if isinstance(part, Linked) else thinned(*own, _MOST_SCENARIOS)
                roots.append(part.error_root(points, *own) * (sizes / sizes[0])[:, None])
        return np.hstack(roots)


@dataclass(frozen=True)
class LinkedAt:
    parts: list[AtScenarios]
    link: Link

    @property
    def width(self) -> int:
        return sum(part.width for part in self.parts)

    def table(self, points: Floats) -> Floats:
        return self.link.value([part.table(points) for part in self.parts])

    def exposures(self, points: Floats) -> list[Floats]:
        """For each part, as (point, scenario): how much of its error reaches the output."""
        return self.link.exposures([part.table(points) for part in self.parts])

    def pullback(self, point: Floats, weights: Floats) -> Floats:
        slopes = self.link.slopes([self._row(at, point) for at in range(len(self.parts))])
        gradient = np.zeros(len(point))
        for part, own in zip(self.parts, weights * np.array(slopes), strict=True):
            gradient += part.pullback(point, own) if own.any() else 0
        return gradient

    def _row(self, part: int, point: Floats) -> Floats:
        return np.asarray(self.parts[part].table(point[None])[0])


def leaves(
    surrogate: Surrogate, point: Floats, conditions: Floats, weights: Floats
) -> Iterator[tuple[Surrogate, Floats]]:
    """The fitted surfaces behind a weighted sum, each with the weights that its errors have."""
    if isinstance(surrogate, Transformed):
        slopes = surrogate.transform.inverse_slope(
            surrogate.inner.at(conditions).table(point[None])
        )
        yield from leaves(surrogate.inner, point, conditions, weights * slopes[0])
        return
    if not isinstance(surrogate, Linked):
        yield surrogate, weights
        return
    exposures = surrogate.at(conditions).exposures(point[None])
    for part, slopes in zip(surrogate.parts, exposures, strict=True):
        yield from leaves(part, point, conditions, weights * slopes[0])


class Part(Protocol):
    """What a link needs of a `Response`."""

    @property
    def degrees_of_freedom(self) -> int: ...

    def surrogate(self, conditions: Floats | None) -> Surrogate: ...


@dataclass(frozen=True)
class LinkedResponse:
    """It has no formulas for its moments, and takes them from its table over `scenarios`."""

    parts: tuple[Part, ...]
    link: OutputLink
    scenarios: Scenarios
    integration: Integration

    @property
    def degrees_of_freedom(self) -> int:
        return min(part.degrees_of_freedom for part in self.parts)

    def surrogate(self, conditions: Floats | None) -> Linked:
        return Linked(tuple(part.surrogate(conditions) for part in self.parts), self.link)

    def _at(self, rule: Scenarios) -> LinkedAt:
        return self.surrogate(rule.values).at(rule.values)

    @cached_property
    def _own(self) -> AtScenarios:
        return self._at(self.scenarios)

    @cached_property
    def _fine_and_coarse(self) -> list[tuple[LinkedAt, Scenarios]]:
        return [(self._at(rule), rule) for rule in (self.integration.fine, self.integration.coarse)]

    def values(self, kinds: Sequence[str], points: Floats) -> Floats:
        return _moments(kinds, points, self._own, self.scenarios)

    def gradients(self, kinds: Sequence[str], point: Floats) -> tuple[Floats, Floats]:
        row = self._own.table(point[None])[0]
        pulls = sensitivities(kinds, row, self.scenarios)
        slopes = [self._own.pullback(point, pull) for pull in pulls]
        return reduce(kinds, row, self.scenarios), np.array(slopes)

    def _errors(self, kinds: Sequence[str], points: Floats) -> tuple[Floats, Floats, Floats]:
        """As (point, moment): by the fine rule, the surfaces' error there, and the rule's."""
        (at, fine), coarse = self._fine_and_coarse
        surrogate, errors = self.surrogate(fine.values), np.empty((len(points), len(kinds)))
        for row, point in enumerate(points[:, None]):
            pulls = sensitivities(kinds, at.table(point)[0], fine)
            errors[row] = [
                np.linalg.norm(surrogate.error_root(point, fine.values, p, at)) for p in pulls
            ]
        centres = _moments(kinds, points, at, fine)
        if not (count := self.integration.blocks):
            return centres, errors, _moments(kinds, points, *coarse) - centres
        rules = (Scenarios(np.empty(0), w / w.sum()) for w in np.split(fine.weights, count))
        parts = zip(np.hsplit(at.table(points), count), rules, strict=True)
        found = [reduce(kinds, table, rule) for table, rule in parts]
        return centres, errors, np.std(found, axis=0, ddof=1) / np.sqrt(count)

    def standard_errors(self, kinds: Sequence[str], points: Floats) -> Floats:
        centres, errors, rule_errors = self._errors(kinds, points)
        return np.sqrt(errors**2 + rule_errors**2 + (self.values(kinds, points) - centres) ** 2)

    def draws(
        self, kinds: Sequence[str], points: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        centres, errors, rule_errors = self._errors(kinds, points)
        scales = student_scales(self.degrees_of_freedom, count, rng)[:, None, None]
        own = [int(REDUCTIONS[kind].is_spread) for kind in kinds]  # std and var move together
        shifts = scales * rng.standard_normal((count, 1, 2))[..., own] * errors
        shifts += rng.standard_t(3, (count, 1, 1)) * rule_errors
        return clip_spreads(kinds, np.where(own, centres + shifts, self.shifted(centres, shifts)))

    def shifted(self, levels: Floats, shifts: Floats) -> Floats:
        """Errors of a level are normal on the modelled scale, and so keep to the bounds."""
        if not isinstance(self.link, Johnson):
            return levels + shifts
        modelled = self.link(levels)
        return self.link.inverse(modelled + shifts / self.link.inverse_slope(modelled))

    def resample(
        self, kinds: Sequence[str], points: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        return resample_columns(kinds, self._own.table(points), self.scenarios, count, rng)

    def nominal(self) -> "LinkedResponse":
        return replace(self, scenarios=Scenarios(self.integration.centre[None], np.ones(1)))


def _moments(kinds: Sequence[str], points: Floats, at: AtScenarios, rule: Scenarios) -> Floats:
    return in_chunks(lambda rows: reduce(kinds, at.table(rows), rule), points, at.width)
