"""A surface in which a decision and its implementation error are one input: their sum."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from robustcli.arrays import Floats, distinct_rows, in_chunks
from robustcli.metamodels.kriging import Kriging
from robustcli.sampling.axes import Box, ErrorForm
from robustcli.sampling.environment import Environment
from robustcli.surrogates.base import AtScenarios, thinned
from robustcli.surrogates.data import Dataset

_MOST_PAIRS = 1500  # of a point and a scenario, whose correlations one error root takes
_FEWEST_SCENARIOS = 3
_MOST_KEPT = 2e7  # correlations


@dataclass(frozen=True)
class Sums:
    """The inputs are the decisions, each with its error added, and then the other factors."""

    decisions: Box
    environment: Box
    summed: Box  # as `decisions`, but linear where a sum may leave a logarithm's domain
    erring: tuple[int, ...]  # decisions
    errors: tuple[int, ...]  # the factor that is added to each
    forms: tuple[ErrorForm, ...] = ()  # of each, if any is a percentage

    @classmethod
    def of(cls, data: Dataset) -> "Sums":
        axes, environment = list(data.box.axes), data.environment.box
        forms = tuple(data.error_forms.get(decision, ErrorForm()) for decision in data.errors)
        for (decision, error), form in zip(data.errors.items(), forms, strict=True):
            low, draw = np.array(axes[decision].low), np.array(environment.axes[error].low)
            if low + 2 * form.amounts(low, draw) <= 0:
                axes[decision] = replace(axes[decision], power=1.0)
        pairs = tuple(data.errors), tuple(data.errors.values())
        return cls(data.box, environment, Box(tuple(axes)), *pairs, forms)

    @cached_property
    def _triples(self) -> list[tuple[int, int, ErrorForm]]:
        forms = self.forms or (ErrorForm(),) * len(self.erring)
        return list(zip(self.erring, self.errors, forms, strict=True))

    @cached_property
    def others(self) -> list[int]:
        return [j for j in range(len(self.environment)) if j not in self.errors]

    @property
    def columns(self) -> tuple[int, ...]:
        """Of each input, among all factors."""
        width = len(self.decisions)
        return (*range(width), *(width + j for j in self.others))

    def as_simulated(self, data: Dataset) -> Dataset:
        """The runs with these inputs as their factors."""
        values = data.values[:, self.columns]
        for own, error, form in self._triples:
            draws = data.values[:, len(self.decisions) + error]
            values[:, own] += form.amounts(values[:, own], draws)
        return replace(
            data,
            names=tuple(data.names[j] for j in self.columns),
            box=self.summed,
            environment=Environment(tuple(data.environment.factors[j] for j in self.others)),
            values=values,
            errors={},
        )

    def _sums(self, points: Floats, conditions: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """For each error, in their own units: the decisions, the draws, and the sums."""
        for own, error, form in self._triples:
            values = self.decisions.axes[own].extended(points[..., own])
            draws = self.environment.axes[error].extended(conditions[..., error])
            total, axis = values + form.amounts(values, draws), self.summed.axes[own]
            yield values, draws, total if axis.power else total.clip(1e-3 * axis.low)

    def inputs(self, points: Floats, conditions: Floats) -> Floats:
        """Points and conditions broadcast against each other."""
        shape, width = (
            np.broadcast_shapes(points.shape[:-1], conditions.shape[:-1]),
            points.shape[-1],
        )
        inputs = np.empty((*shape, width + len(self.others)))
        inputs[..., :width], inputs[..., width:] = points, conditions[..., self.others]
        for own, (_, _, total) in zip(self.erring, self._sums(points, conditions), strict=True):
            inputs[..., own] = self.summed.axes[own].to_unit(total)
        return inputs

    def slopes(self, points: Floats, conditions: Floats, by_input: Floats) -> tuple[Floats, Floats]:
        """From rows of gradients by the inputs to those by the points and by the conditions."""
        width, by_condition = len(self.decisions), np.zeros(conditions.shape)
        by_point, by_condition[:, self.others] = by_input[:, :width].copy(), by_input[:, width:]
        sums = zip(self._triples, self._sums(points, conditions), strict=True)
        for (own, error, form), (values, draws, total) in sums:
            by_sum = by_input[:, own] / self.summed.axes[own].slope_at(total)
            by_value = by_sum * (1 + form.shift[1] + form.size[1] * draws)
            by_point[:, own] = by_value * self.decisions.axes[own].slope_at(values)
            by_draw = by_sum * form.size_at(values)
            by_condition[:, error] = by_draw * self.environment.axes[error].slope_at(draws)
        return by_point, by_condition


@dataclass(frozen=True)
class SummedSurrogate:
    surface: Kriging
    sums: Sums

    @property
    def degrees_of_freedom(self) -> int:
        return self.surface.degrees_of_freedom

    def surrogate(self, conditions: Floats | None) -> "SummedSurrogate":
        return self

    def inputs(self, points: Floats, conditions: Floats) -> Floats:
        return self.sums.inputs(points, conditions)

    def at(self, conditions: Floats) -> AtScenarios:
        return _SummedAt(self, conditions)

    def predict(self, points: Floats, conditions: Floats) -> Floats:
        return self.surface.predict(self.inputs(points, conditions))

    def loadings(self, points: Floats) -> Floats:
        return points

    def gradients(self, points: Floats, conditions: Floats) -> tuple[Floats, Floats, Floats]:
        """The output in each row's scenario, and its gradients by the point and the scenario."""

        def chunk(inputs: Floats) -> Floats:
            weights = np.broadcast_to(
                self.surface.weights, (len(inputs), self.surface.weights.size)
            )
            return np.column_stack(self.surface.weighted(weights, inputs, slice(None)))

        found = in_chunks(chunk, self.inputs(points, conditions), len(self.surface.x))
        return found[:, 0], *self.sums.slopes(points, conditions, found[:, 1:])

    def paired(self, loadings: Floats, conditions: Floats) -> tuple[Floats, Floats]:
        values, _, by_condition = self.gradients(loadings, conditions)
        return values, by_condition

    def error_root(self, points: Floats, conditions: Floats, weights: Floats) -> Floats:
        """Many points take few scenarios, which average less: the first point corrects the size."""
        most = max(_MOST_PAIRS // len(points), _FEWEST_SCENARIOS)
        root = self._root(points, *thinned(conditions, weights, most))
        if np.count_nonzero(weights) > most and root[0].any():
            size = np.linalg.norm(self._root(points[:1], conditions, weights))
            root *= size / np.linalg.norm(root[0])
        rounding = np.full(len(points), self.surface.least_error * np.abs(weights).sum())
        return np.column_stack([root * np.sqrt(self.surface.error_variance), rounding])

    def _root(self, points: Floats, conditions: Floats, weights: Floats) -> Floats:
        surface, shape = self.surface, (len(points), len(weights), -1)
        inputs = np.concatenate(self.inputs(points[:, None], conditions))
        halfway = weights @ surface.correlation(inputs, inputs).reshape(shape)
        prior = halfway.reshape(len(points), len(points), -1) @ weights
        return surface.error_root(prior, weights @ surface.features(inputs).reshape(shape))


@dataclass(frozen=True)
class _SummedAt:
    surrogate: SummedSurrogate
    conditions: Floats
    _latest: dict[bytes, Floats] = field(default_factory=dict)  # a gradient asks for it again
    _parts: dict[tuple[int, float], Floats] = field(default_factory=dict)  # by input and value

    @property
    def width(self) -> int:
        return self.conditions.size + len(self.conditions) * len(self.surrogate.sums.decisions)

    def table(self, points: Floats) -> Floats:
        if (key := points.tobytes()) not in self._latest:
            is_reused = bool(self._latest) or len(points) > 1
            by_parts = is_reused and self._has_few_values and self._is_on_values(points)
            self._latest.clear()
            self._latest[key] = self._by_parts(points) if by_parts else self._directly(points)
        return self._latest[key]

    def _directly(self, points: Floats) -> Floats:
        inputs = self.surrogate.inputs(points[:, None], self.conditions)
        values = self.surrogate.surface.predict(inputs.reshape(-1, inputs.shape[2]))
        return values.reshape(inputs.shape[:2])

    @cached_property
    def _most_parts(self) -> float:
        return _MOST_KEPT / (len(self.conditions) * len(self.surrogate.surface.x))

    @cached_property
    def _has_few_values(self) -> bool:
        """So few that a good share of their parts can be kept."""
        sums = self.surrogate.sums
        parts = sum(sums.decisions.axes[own].count for own in sums.erring)
        return max(parts / 4, len(sums.erring)) <= self._most_parts

    def _is_on_values(self, points: Floats) -> bool:
        sums = self.surrogate.sums
        return all(
            (own, round(place, 11)) in self._parts
            or abs((axis := sums.decisions.axes[own]).to_unit(axis.settle(place)) - place) < 1e-12
            for own in sums.erring
            for place in np.unique(points[:, own])
        )

    @cached_property
    def _of_others(self) -> Floats:
        sums = self.surrogate.sums
        inputs = slice(len(sums.decisions), None)
        return self.surrogate.surface.features(self.conditions[:, sums.others], inputs)

    def _part(self, point: Floats, own: int) -> Floats:
        if (part := self._parts.pop(key := (own, round(point[own], 11)), None)) is None:
            sums = self.surrogate.inputs(point, self.conditions)[:, own : own + 1]
            part = self.surrogate.surface.features(sums, slice(own, own + 1))
        self._parts[key] = part
        if len(self._parts) > self._most_parts:  # the least recently used one goes
            del self._parts[next(iter(self._parts))]
        return part

    def _by_parts(self, points: Floats) -> Floats:
        """A correlation is a product over the inputs, and a stock part has few values to keep."""
        surface, erring = self.surrogate.surface, self.surrogate.sums.erring
        loadings = np.tile(surface.weights, (len(points), 1))
        for at in (at for at in range(points.shape[1]) if at not in erring):
            loadings *= surface.features(points[:, at : at + 1], slice(at, at + 1))
        firsts, groups = distinct_rows(points[:, erring])
        table, product = np.empty((len(points), len(self.conditions))), self._of_others.copy()
        for group, first in enumerate(firsts):
            for at, own in enumerate(erring):
                factor = product if at else self._of_others
                np.multiply(factor, self._part(points[first], own), out=product)
            table[groups == group] = loadings[groups == group] @ product.T
        return table

    def pullback(self, point: Floats, weights: Floats) -> Floats:
        if not len(rows := np.flatnonzero(weights)):
            return np.zeros(len(point))
        return np.asarray(weights[rows] @ self.surrogate.gradients(point, self.conditions[rows])[1])
