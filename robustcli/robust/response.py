"""What both approaches hand on: an output's statistics as functions of the decisions."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from robustcli.arrays import Floats, Ints
from robustcli.robust.landscapes import Landscape
from robustcli.robust.statistics import clip_spreads, reduce
from robustcli.sampling.weighted import Integration, Scenarios


class Response(Protocol):
    """Points are decisions in the unit box; `kinds` names the statistics wanted."""

    @property
    def integration(self) -> Integration: ...

    @property
    def degrees_of_freedom(self) -> int:
        """Of its errors' size."""

    def landscape(self, conditions: Floats | None) -> Landscape:
        """The output itself, to be looked at in these scenarios, or anywhere."""

    def values(self, kinds: Sequence[str], points: Floats) -> Floats:
        """As (point, statistic)."""

    def gradients(self, kinds: Sequence[str], point: Floats) -> tuple[Floats, Floats]:
        """The values at one point, and their gradients as (statistic, decision)."""

    def standard_errors(self, kinds: Sequence[str], points: Floats) -> Floats:
        """As (point, statistic), from the same sources of error as `draws`."""

    def draws(
        self, kinds: Sequence[str], points: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        """Plausible true values given the runs, as (draw, point, statistic)."""

    def resample(
        self, kinds: Sequence[str], points: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        """Dellino's bootstrap of whole scenario columns, as (resample, point, statistic)."""

    def nominal(self) -> "Response":
        """The same output with the environment fixed at its mean."""


def resample_columns(
    kinds: Sequence[str], table: Floats, scenarios: Scenarios, count: int, rng: np.random.Generator
) -> Floats:
    """Equations 10 and 11: the statistics of each row of `table`, as (resample, row, statistic)."""
    size = scenarios.sample_size or len(scenarios)
    sample = Scenarios(np.empty((size, 0)), np.full(size, 1 / size), size)
    picks: Ints = rng.choice(len(scenarios), (count, size), p=scenarios.weights)
    return np.array([reduce(kinds, table[:, columns], sample) for columns in picks])


def student_scales(freedom: int, count: int, rng: np.random.Generator) -> Floats:
    """Factors that turn normal draws into Student's, for a variance that is itself estimated."""
    return np.sqrt(freedom / rng.chisquare(freedom, count))


def draw_statistics(
    kinds: Sequence[str],
    centre: Floats,
    root: Floats,
    scales: Floats,
    scenarios: Scenarios,
    rule_error: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Statistics of random outputs `centre + scale * root @ normal`, as (draw, statistic).

    `rule_error` is one observed error of the integration rule, hence the heavy tails around it.
    """
    normals = rng.standard_normal((len(scales), root.shape[1])) * scales[:, None]
    statistics = reduce(kinds, centre + normals @ root.T, scenarios)
    return clip_spreads(kinds, statistics + rng.standard_t(3, (len(scales), 1)) * rule_error)
