"""Scenarios for statistics that look at tails and cells, where matching moments is no help."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from robustcli._moved import moved_from
from robustcli.arrays import Flags, Floats, Ints
from robustcli.sampling.dependent import DependentEnvironment, cross_indices, widened_scores
from robustcli.sampling.distributions import REACH
from robustcli.sampling.environment import Environment
from robustcli.sampling.history import History
from robustcli.sampling.weighted import Scenarios

_COUNT, _BLOCKS = 4096, 8
_MOST_ENUMERATED = 20_000
_MOST_STRATA = 1024  # of one history, for the averages within its cells
_LINE, _ROUGH_LINE = np.linspace(-6.5, 6.5, 2601), np.linspace(-5, 5, 2001)[::4]


@dataclass(frozen=True)
class QuadratureRule:
    """Weighted scenarios in unit coordinates, and what is known of each."""

    scenarios: Scenarios
    is_exact: bool  # they are all that can happen, so the output's distribution has steps
    history_rows: Ints  # (scenario, history)
    noise_scores: Floats  # a normal score for the simulator's own randomness
    batches: Ints | None = None  # of each scenario, if independent parts make up the rule

    def parts(self) -> list[Flags]:
        """Rules of their own, which make up this one. Their disagreement tells its error."""
        rows = np.arange(size := len(self.scenarios))
        if self.batches is not None:
            labels = self.batches
        elif size % 2:  # points along a line
            labels = rows % 2
        else:  # Sobol points are even in each block, and a history's strata need long ones
            labels = rows * (2 if self.history_rows.size else _BLOCKS) // size
        return [] if self.is_exact else [labels == each for each in np.unique(labels)]

    def thinned(self, count: int) -> "QuadratureRule":
        """About `count` of a dense rule's scenarios: Sobol's first, or every few along a line."""
        size = len(self.scenarios)
        rows = slice(None, None, max(size // count, 1)) if size % 2 else slice(count)
        if self.batches is not None or self.is_exact:
            return self
        weights = self.scenarios.weights[rows]
        scenarios = Scenarios(self.scenarios.values[rows], weights / weights.sum())
        return QuadratureRule(scenarios, False, self.history_rows[rows], self.noise_scores[rows])


@dataclass(frozen=True)
class Cells:
    """The joint cells of all histories, and scenarios that average within each."""

    conditions: Floats  # in unit coordinates, sorted by cell
    starts: Ints  # each cell's first scenario
    shares: Floats  # of each scenario in its cell
    observed: Floats  # each cell's frequency

    def averages(self, values: Floats) -> Floats:
        return np.add.reduceat(values * self.shares, self.starts, axis=-1)

    def spread(self, by_cell: Floats) -> Floats:
        """The weight of each scenario, given that of each cell."""
        sizes = np.diff(np.append(self.starts, len(self.shares)))
        return np.asarray(np.repeat(by_cell, sizes, axis=-1) * self.shares)


def histories_of(environment: Environment) -> tuple[History, ...]:
    return environment.histories if isinstance(environment, DependentEnvironment) else ()


def dense_rule(
    environment: Environment, with_noise: bool, rng: np.random.Generator, is_rough: bool = False
) -> QuadratureRule:
    histories = histories_of(environment)
    if not with_noise and (exact := _enumerated(environment, rng)) is not None:
        return exact
    dimensions = len(environment) + with_noise
    if dimensions == 1 and not histories:
        scores = (_ROUGH_LINE if is_rough else _LINE)[:, None]
        weights = np.exp(-0.5 * scores[:, 0] ** 2)
    else:
        observed = [column for history in histories for column in history.columns]
        scores, weights = widened_scores(
            _COUNT // (4 if is_rough else 1), dimensions, rng, observed
        )
    own = scores[:, : len(environment)]
    if isinstance(environment, DependentEnvironment) and histories:
        scenarios, rows = environment.stratified(own, weights)
    else:
        own = own.clip(-REACH, REACH) if is_rough else own  # a run may be made in any of these
        values = environment.at_scores(own) if is_rough else environment.far_at_scores(own)
        scenarios = Scenarios(values, weights / weights.sum())
        rows = np.empty((len(scores), 0), dtype=np.int64)
    return QuadratureRule(environment.in_unit(scenarios), False, rows, scores[:, -1] * with_noise)


def _enumerated(environment: Environment, rng: np.random.Generator) -> QuadratureRule | None:
    histories = histories_of(environment)
    observed = {column for history in histories for column in history.columns}
    drawn = [f for column, f in enumerate(environment.factors) if column not in observed]
    sizes = [len(history.rows) for history in histories]
    size = math.prod(f.axis.high - f.axis.low + 1 if f.discrete else math.inf for f in drawn)
    correlated = isinstance(environment, DependentEnvironment) and environment.correlated
    if size * math.prod(sizes) > _MOST_ENUMERATED or correlated:
        return None
    scenarios = Environment(tuple(drawn)).every_scenario()
    rows = cross_indices([*sizes, len(scenarios)])[:, :-1]
    if isinstance(environment, DependentEnvironment):
        scenarios = environment.crossed([(h.rows, h.weights) for h in histories], scenarios)
    scenarios = replace(scenarios, weights=scenarios.weights / scenarios.weights.sum())
    return QuadratureRule(environment.in_unit(scenarios), True, rows, np.zeros(len(scenarios)))


def cells_of(environment: DependentEnvironment, rng: np.random.Generator) -> Cells:
    """A cell's value is the average over its own observations, or if too many, over its strata."""
    histories = environment.histories
    sizes = [len(history.rows) for history in histories]
    whole = math.prod(sizes) * (2 * len(environment.drawn) + 1) <= _MOST_ENUMERATED
    least = math.prod(sizes if whole else [history.cell_count for history in histories])
    drawn = environment.drawn_rule(min(_COUNT // least, 64), rng)
    if not whole:
        finer = (2 * _COUNT / (least * len(drawn))) ** (1 / len(histories))
        sizes = [min(int(finer * history.cell_count), _MOST_STRATA) for history in histories]
    kept = [history.within_cells(size) for history, size in zip(histories, sizes, strict=True)]
    parts = [(h.rows[rows], weights) for h, (rows, weights) in zip(histories, kept, strict=True)]
    labels = [h.cells[rows] for h, (rows, _) in zip(histories, kept, strict=True)]
    sizes = [len(each) for each in labels]
    scenarios, picks = environment.crossed(parts, drawn), cross_indices([*sizes, len(drawn)])
    own = tuple(each[chosen] for each, chosen in zip(labels, picks.T, strict=False))
    cells = np.ravel_multi_index(own, [history.cell_count for history in histories])
    observed = np.bincount(cells, scenarios.weights).astype(float)
    even = drawn.weights[picks[:, -1]] / np.bincount(cells, drawn.weights[picks[:, -1]])[cells]
    shares = np.where(observed[cells] > 0, scenarios.weights / observed[cells].clip(1e-300), even)
    order = np.argsort(cells, kind="stable")
    starts = np.searchsorted(cells[order], np.arange(len(observed)))
    conditions = environment.box.to_unit(scenarios.values[order])
    return Cells(conditions, starts, shares[order], observed / observed.sum())


if not TYPE_CHECKING:
    __getattr__ = moved_from(__name__)
