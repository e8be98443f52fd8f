"""Which runs teach most about some weighted sums of predictions: a greedy L-optimal design.

Near a decision, a statistic is such a sum over scenarios. So a run is judged by the share of each
sum's variance that it would remove, wherever in the decisions and the environment it lies.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from robustcli.arrays import Floats
from robustcli.metamodels.kriging import Kriging
from robustcli.surrogates.base import Surrogate
from robustcli.surrogates.joint import JointSurrogate
from robustcli.surrogates.linked import Linked
from robustcli.surrogates.summed import SummedSurrogate
from robustcli.surrogates.transformed import Transformed

Leaf: TypeAlias = JointSurrogate | SummedSurrogate
_ROUNDING = 1e-13  # of the process variance


@dataclass(frozen=True)
class Term:
    """A weighted sum of one surface's values, in some scenarios at one decision."""

    leaf: Leaf
    point: Floats
    conditions: Floats
    weights: Floats


@dataclass(frozen=True)
class Question:
    terms: Sequence[Term]
    importance: float


def revealed(
    surrogate: Surrogate, points: Floats, conditions: Floats
) -> Iterator[tuple[Leaf, Floats]]:
    """Each surface of an output, and the share of its value that each run would show."""
    if isinstance(surrogate, Transformed):
        yield from revealed(surrogate.inner, points, conditions)
    elif isinstance(surrogate, JointSurrogate | SummedSurrogate):
        yield surrogate, np.ones(len(points))
    else:
        assert isinstance(surrogate, Linked)
        leaves = [next(revealed(part, points, conditions))[0] for part in surrogate.parts]
        pairs = [(leaf.surface, leaf.inputs(points, conditions)) for leaf in leaves]
        means = [surface.predict(inputs) for surface, inputs in pairs]
        errors = [surface.standard_error(inputs).clip(1e-100) for surface, inputs in pairs]
        yield from zip(leaves, surrogate.link.shown(means, errors), strict=True)


class _Lessons:
    """What one surface could learn from each candidate, given the ones taken so far."""

    def __init__(
        self, leaf: Leaf, shown: Floats, runs: Floats, questions: Sequence[Question], width: int
    ) -> None:
        surface = self._surface = leaf.surface
        self._inputs, self._shown = leaf.inputs(*np.hsplit(runs, [width])), shown
        self._white, self._rest = surface.whiten(surface.features(self._inputs))
        self._own = (1 - (self._white**2).sum(axis=0) + (self._rest**2).sum(axis=0)).clip(0)
        self._scale, self._taken = float(surface.error_variance), list[Floats]()
        self._covariances = np.zeros((len(questions), len(runs)))
        self.variances = np.zeros(len(questions))
        for row, question in enumerate(questions):
            if terms := [term for term in question.terms if term.leaf.surface is surface]:
                inputs = np.vstack([leaf.inputs(t.point, t.conditions) for t in terms])
                self._ask(row, surface, inputs, np.concatenate([t.weights for t in terms]))

    def _ask(self, row: int, surface: Kriging, inputs: Floats, weights: Floats) -> None:
        features = (weights @ surface.features(inputs))[None]
        white, rest = (each[:, 0] for each in surface.whiten(features))
        prior = weights @ surface.correlation(inputs, self._inputs)
        self._covariances[row] = prior - white @ self._white + rest @ self._rest
        own = weights @ surface.correlation(inputs, inputs) @ weights - white @ white + rest @ rest
        self.variances[row] = self._scale * max(own, _ROUNDING * np.abs(weights).sum() ** 2)

    @property
    def _of_results(self) -> Floats:
        return np.asarray(self._own + self._surface.noise + _ROUNDING)

    def removed(self) -> Floats:
        """Of each question's variance by each candidate, as (question, candidate)."""
        return np.asarray(self._covariances**2 * (self._scale * self._shown / self._of_results))

    def take(self, at: int) -> None:
        column = self._surface.correlation(self._inputs[at : at + 1], self._inputs)[0]
        column += self._rest[:, at] @ self._rest - self._white[:, at] @ self._white
        column -= sum(each * each[at] for each in self._taken)
        # Even a mere sign makes a second run in the same place worthless.
        size = np.sqrt(self._of_results[at])
        self._covariances -= np.outer(self._covariances[:, at] / size, column / size)
        self._taken.append(column / size)
        self._own = (self._own - self._taken[-1] ** 2).clip(0)


class Learning:
    """`runs` are the candidates, as decisions and then a scenario."""

    def __init__(
        self, outputs: Sequence[Surrogate], questions: Sequence[Question], runs: Floats, width: int
    ) -> None:
        pairs = [pair for output in outputs for pair in revealed(output, *np.hsplit(runs, [width]))]
        self.leaves = [leaf for leaf, _ in pairs]
        self._surfaces = [_Lessons(*pair, runs, questions, width) for pair in pairs]
        variances = np.sum([each.variances for each in self._surfaces], axis=0)
        self._weights = np.array([each.importance for each in questions]) / variances.clip(1e-200)

    def scores(self) -> Floats:
        return np.asarray(sum(self._weights @ each.removed() for each in self._surfaces))

    def take(self, at: int) -> None:
        for each in self._surfaces:
            each.take(at)
