"""Environments whose factors are not all independent draws: histories, and rank correlations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from robustcli.arrays import Floats, Ints, distinct_rows
from robustcli.sampling.designs import sobol
from robustcli.sampling.distributions import FAMILIES, FURTHEST, REACH
from robustcli.sampling.environment import Environment
from robustcli.sampling.history import History
from robustcli.sampling.weighted import Integration, Scenarios
from robustcli.tuning import Placement

_MOST_CROSSED = 1000
_SAMPLED = 100
_FEWEST_INTERPOLATED = 8  # between the three cells of a short history, even a parabola errs by 5%
_RAKING_ROUNDS = 20


def normal_correlations(ranks: Floats) -> Floats:
    """The correlations of a Gaussian copula that has these rank correlations."""
    return np.asarray(2 * np.sin(np.pi * ranks / 6))


def cross_indices(sizes: list[int]) -> Ints:
    """As (combination, part); the last part changes fastest."""
    return np.indices(sizes).reshape(len(sizes), -1).T


def widened_scores(
    count: int, dimensions: int, rng: np.random.Generator, unweighted: Sequence[int] = ()
) -> tuple[Floats, Floats]:
    """Normal scores with fuller tails, and weights that undo this in all but some columns."""
    width = math.sqrt(1 + Placement.extra_variance / (dimensions + 1))
    scores = width * special.ndtri(sobol(count, dimensions, rng).clip(1e-9, 1 - 1e-9))
    squares = np.delete(scores, list(unweighted), axis=1) ** 2
    return scores, np.exp(-0.5 * squares.sum(axis=1) * (1 - width**-2))


@dataclass(frozen=True)
class DependentEnvironment(Environment):
    histories: tuple[History, ...] = ()
    correlated: tuple[int, ...] = ()
    mixing: Floats = field(default_factory=lambda: np.empty((0, 0)))  # a root of their copula's

    @cached_property
    def observed(self) -> list[int]:
        return [column for history in self.histories for column in history.columns]

    @cached_property
    def drawn(self) -> list[int]:
        """The factors that have a named distribution."""
        return [column for column in range(len(self)) if column not in self.observed]

    @cached_property
    def _latent(self) -> Environment:
        """Independent factors that `_from_latent` turns into the drawn ones."""
        normal = FAMILIES["normal"](0.0, 1.0)
        return Environment(
            tuple(normal if j in self.correlated else self.factors[j] for j in self.drawn)
        )

    def _from_latent(self, latent: Floats, reach: float = REACH + 1) -> Floats:
        """By default, correlated factors stay within the scores at which runs are made."""
        values = np.zeros((len(latent), len(self)))
        values[:, self.drawn] = latent
        scores = np.clip(values[:, list(self.correlated)] @ self.mixing.T, -reach, reach)
        for column, own in zip(self.correlated, scores.T, strict=True):
            values[:, column] = self.factors[column].at_scores(own)
        return values

    def history_rows(self, scores: Floats) -> Ints:
        """As (scenario, history), for the same scores as `at_scores`."""
        picks = [h.pick(special.ndtr(scores[:, h.columns[0]])) for h in self.histories]
        return np.reshape(picks, (len(picks), len(scores))).T.astype(np.int64)

    def at_scores(self, scores: Floats) -> Floats:
        return self._with_rows(scores, self.history_rows(scores))

    def far_at_scores(self, scores: Floats) -> Floats:
        return self._with_rows(scores, self.history_rows(scores), FURTHEST)

    def _with_rows(self, scores: Floats, rows: Ints, reach: float = REACH + 1) -> Floats:
        values = self._from_latent(self._latent.at_scores(scores[:, self.drawn]), reach)
        for history, own in zip(self.histories, rows.T, strict=True):
            values[:, list(history.columns)] = history.rows[own]
        return values

    def stratified(self, scores: Floats, weights: Floats) -> tuple[Scenarios, Ints]:
        """Scenarios in which every stratum of each history has its true weight, and their rows.

        `weights` are for the drawn factors' scores. Of a history's scores only the order counts.
        """
        tilt = 1 / (len(self.histories) + 1)  # so that all together cost a bounded precision
        samples = [h.sample(scores[:, h.columns[0]], tilt) for h in self.histories]
        # Raking: to correct one history's weights disturbs the others' a little.
        for _, strata, wanted in samples * _RAKING_ROUNDS:
            weights = weights * wanted[strata] / np.bincount(strata, weights)[strata]
        rows = np.column_stack([own for own, _, _ in samples])
        return Scenarios(
            self._with_rows(scores.clip(-REACH, REACH), rows), weights / weights.sum()
        ), rows

    def crossed(self, parts: list[tuple[Floats, Floats]], drawn: Scenarios) -> Scenarios:
        """Every combination of each history's weighted rows and the drawn factors' scenarios."""
        picks = cross_indices([*(len(weights) for _, weights in parts), len(drawn)])
        values, weights = self._from_latent(drawn.values)[picks[:, -1]], drawn.weights[picks[:, -1]]
        for history, (rows, shares), chosen in zip(self.histories, parts, picks.T, strict=False):
            values[:, list(history.columns)] = rows[chosen]
            weights = weights * shares[chosen]
        return Scenarios(values, weights)

    def drawn_rule(self, count: int, rng: np.random.Generator) -> Scenarios:
        """For `crossed`. It has enough scenarios to tell the drawn factors apart."""
        return self._latent.scenarios("auto", max(count, 2 * len(self.drawn) + 1), rng)

    @property
    def _has_extremes(self) -> bool:
        return any(history.extra_strata for history in self.histories)

    def _sampled(self, count: int, rng: np.random.Generator) -> Scenarios:
        if self._has_extremes:
            sample, _ = self.stratified(*widened_scores(count, len(self), rng, self.observed))
            first, group = distinct_rows(self.box.to_unit(sample.values))
            return Scenarios(sample.values[first], np.bincount(group, sample.weights).astype(float))
        values = self.at_scores(special.ndtri(sobol(count, len(self), rng)).clip(-REACH, REACH))
        first, group = distinct_rows(self.box.to_unit(values))
        return Scenarios(values[first], np.bincount(group) / count)

    def _least_rows(self) -> list[int]:
        """A history's cells, or more to tell its columns apart, and the strata of its extremes."""
        return [
            min(
                max(h.cell_count, 3 * len(h.columns) * (len(h.columns) > 1)) + h.extra_strata,
                len(h.rows),
            )
            for h in self.histories
        ]

    def usual_count(self, count: int) -> int:
        """A scenario for each cell, however many the default would be otherwise."""
        cells = math.prod(self._least_rows())
        if not (self.drawn or all(history.has_own_cells for history in self.histories)):
            rows = math.prod(len(history.rows) for history in self.histories)
            cells = max(cells, min(rows, _FEWEST_INTERPOLATED))
        each = max(count // cells, 2 * len(self.drawn) + 1) if self.drawn else 1
        return cells * each if cells * each <= _MOST_CROSSED else max(count, _SAMPLED)

    def scenarios(self, sampling: str, count: int, rng: np.random.Generator) -> Scenarios:
        if sampling != "auto":
            return super().scenarios(sampling, count, rng)
        sizes = self._least_rows()
        spare = count / math.prod(sizes)
        # Crossed, a drawn factor has few levels, and extremes make a model swing between them.
        if (spare < 2 * len(self.drawn) + 1 and self.histories) or (
            self.drawn and self._has_extremes
        ):
            return self._sampled(count, rng)
        finer = 1 if self.drawn else spare ** (1 / len(sizes)) + 1e-9
        parts = [
            h.representatives(int(n * finer)) for h, n in zip(self.histories, sizes, strict=True)
        ]
        return self.crossed(parts, self.drawn_rule(int(spare), rng))

    def _rule(self, count: int, rng: np.random.Generator) -> Scenarios:
        share = max(int(count ** (1 / (len(self.histories) + bool(self.drawn))) + 1e-9), 3)
        parts = [h.condensed(share + h.extra_strata * count // 512) for h in self.histories]
        size = math.prod(len(weights) for _, weights in parts)
        if size * (2 * len(self.drawn) + 1) > _MOST_CROSSED:
            return self._sampled(_MOST_CROSSED * count // 512, rng)
        most = {1: 96, 2: 256}.get(len(self.drawn), 512) * count // 512
        # The strata of extremes come on top, and take no scenarios from the drawn factors.
        ordinary = math.prod(
            len(h.rows) if h.listed else min(len(h.rows), share) for h in self.histories
        )
        return self.crossed(parts, self.drawn_rule(min(count // ordinary, most), rng))

    def integration(self, rng: np.random.Generator) -> Integration:
        fine, coarse = (self.in_unit(self._rule(count, rng)) for count in (512, 256))
        centre = self.mean
        for column in np.flatnonzero(self.box.unordered):  # names have no mean, but a likeliest one
            centre[column] = np.argmax(self.factors[column].atoms[1])
        return Integration(fine, coarse, self.box.to_unit(centre))

    def spread(self, unit: Floats) -> tuple[Floats, Floats]:
        """A history's runs cover its range evenly, but each is at a row that really occurred."""
        values, weights = np.zeros(unit.shape), np.ones(len(unit))
        if self.drawn:
            latent, weights = self._latent.spread(unit[:, self.drawn])
            values = self._from_latent(latent)
        for history in self.histories:
            columns = list(history.columns)
            values[:, columns] = history.rows[history.covering(unit[:, columns])]
        return values, weights

    def spread_evenly(self, unit: Floats) -> Floats:
        values = super().spread_evenly(unit)
        for history in self.histories:
            columns = list(history.columns)
            values[:, columns] = history.rows[history.nearest(unit[:, columns])]
        return values

    def nearest_possible(self, values: Floats) -> Floats:
        values = super().nearest_possible(values)
        for history in (history for history in self.histories if history.listed):
            column = history.columns[0]
            values[:, column] = history.rows[
                np.abs(values[:, column] - history.rows).argmin(axis=0), 0
            ]
        return values

    def is_represented_by(self, scenarios: Scenarios) -> bool:
        """The dependence counts too, so the products of the factors are compared."""
        rule = self._rule(512, np.random.default_rng(0))
        spreads = [factor.std or 1.0 for factor in self.factors]

        def products(given: Scenarios) -> Floats:
            scores = np.column_stack([np.ones(len(given)), (given.values - self.mean) / spreads])
            return np.asarray(scores.T * given.weights @ scores)

        return bool(np.abs(products(scenarios) - products(rule)).max() < 1e-3)
