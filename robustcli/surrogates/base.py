"""What every approach hands on: an output over decisions and environment, and its moments."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from robustcli._moved import formerly
from robustcli.arrays import Floats, Ints
from robustcli.latent.links import IDENTITY, OutputLink
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.noise import Scatter
from robustcli.metamodels.regression import Regression
from robustcli.metamodels.validation import LeaveOneOut
from robustcli.problem.moments import clip_spreads, reduce
from robustcli.sampling.weighted import Integration, Scenarios


class AtScenarios(Protocol):
    """An output in fixed scenarios, as a function of the decisions."""

    @property
    def width(self) -> int:
        """Of its work arrays, by which callers bound their memory."""

    def table(self, points: Floats) -> Floats:
        """As (point, scenario)."""

    def pullback(self, point: Floats, weights: Floats) -> Floats:
        """The gradient of a weighted sum over the scenarios."""


class Surrogate(Protocol):
    """An output in its own units. Points are decisions and conditions are scenarios, both in the
    unit box."""

    def at(self, conditions: Floats) -> AtScenarios: ...

    def predict(self, points: Floats, conditions: Floats) -> Floats:
        """Each point in its own scenario."""

    def loadings(self, points: Floats) -> Floats:
        """As (point, term): all that `paired` needs to know of the decisions."""

    def paired(self, loadings: Floats, conditions: Floats) -> tuple[Floats, Floats]:
        """The output for each row of loadings in its own scenario, and its gradient there."""

    def error_root(self, points: Floats, conditions: Floats, weights: Floats) -> Floats:
        """A matrix A such that A A' is the covariance of the errors of a weighted sum."""


class Bilinear(Surrogate, Protocol):
    """loadings(decisions) @ basis(environment), which makes a whole table one matrix product."""

    def loading_slopes(self, point: Floats) -> Floats:
        """As (term, decision)."""

    def basis(self, conditions: Floats) -> Floats:
        """As (scenario, term)."""

    def at(self, conditions: Floats) -> AtScenarios:
        return _AtBasis(self, self.basis(conditions))

    def predict(self, points: Floats, conditions: Floats) -> Floats:
        return np.asarray((self.loadings(points) * self.basis(conditions)).sum(axis=1))


@dataclass(frozen=True)
class _AtBasis:
    surrogate: Bilinear
    basis: Floats

    @property
    def width(self) -> int:
        return int(max(self.basis.shape))

    def table(self, points: Floats) -> Floats:
        return self.surrogate.loadings(points) @ self.basis.T

    def pullback(self, point: Floats, weights: Floats) -> Floats:
        return weights @ self.basis @ self.surrogate.loading_slopes(point)


@formerly(landscape="surrogate")
class Response(Protocol):
    """A fitted output: its surrogate, and its moments by the approach's own formulas.

    `kinds` names the moments wanted, which share their work.
    """

    @property
    def integration(self) -> Integration: ...

    @property
    def degrees_of_freedom(self) -> int:
        """Of its errors' size."""

    def surrogate(self, conditions: Floats | None) -> Surrogate:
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


def thinned(conditions: Floats, weights: Floats, most: int) -> tuple[Floats, Floats]:
    """At most `most` scenarios, and weights that give about the same weighted sums."""
    sizes = np.abs(weights)
    if np.count_nonzero(sizes) <= most:
        rows = np.flatnonzero(sizes) if sizes.any() else np.arange(1)
        return conditions[rows], weights[rows]
    order = np.argsort(np.sign(weights), kind="stable")
    marks = (np.arange(most) + 0.5) / most * sizes.sum()
    rows = order[np.searchsorted(np.cumsum(sizes[order]), marks)]
    even = np.sign(weights[rows]) * sizes.sum() / most
    return conditions[rows], even + (weights.sum() - even.sum()) / len(rows)


def weighted_sum_root(
    model: Kriging, prior: Floats, features: Floats, conditions: Floats, weights: Floats
) -> Floats:
    """`prior` and `features` are the decisions' part; the scenarios are the last inputs."""
    inputs = slice(model.x.shape[1] - conditions.shape[1], None)
    between = weights @ model.correlation(conditions, conditions, inputs) @ weights
    return model.error_root(
        prior * between, features * (weights @ model.features(conditions, inputs))
    )


@dataclass(frozen=True)
class Validated:
    name: str
    kriging: Kriging | Regression
    left_out: LeaveOneOut
    rows: Ints | None = None  # the run behind each point, where there is one
    link: OutputLink = IDENTITY
    columns: tuple[int, ...] | None = None  # the factor behind each input, if some have none


@dataclass(frozen=True)
class FittedOutput:
    response: Response
    points: Floats  # the decision points of moments.parquet
    models: list[Validated]
    wild: list[tuple[int, float]] = field(default_factory=list)  # run row, expected value
    scatter: Scatter | None = None
