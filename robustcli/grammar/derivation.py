"""All of a study's formulas together: from a run's factors to its inputs, and to its outputs."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from robustcli.errors import suggestion
from robustcli.grammar.arithmetic import ExpressionError
from robustcli.grammar.formulas import Formula
from robustcli.grammar.functions import NoValueError

_MOST_LISTED = 40


class MissingResultError(NoValueError):
    """The simulator is at fault rather than the formula, so another attempt may succeed."""


def in_order(inputs: Mapping[str, Formula]) -> dict[str, Formula]:
    """Each input after those that it uses."""
    uses = {name: [used for used in each.names if used in inputs] for name, each in inputs.items()}
    try:
        return {name: inputs[name] for name in TopologicalSorter(uses).static_order()}
    except CycleError as error:
        raise ExpressionError(f"they go in a circle: {' -> '.join(error.args[1])}") from error


@dataclass(frozen=True)
class Derivation:
    factors: tuple[str, ...]
    whole: frozenset[str]  # the factors that are whole numbers
    properties: dict[str, tuple[str, dict[str, float]]]  # each one's factor, and values by text
    parameters: dict[str, Any]
    inputs: dict[str, Formula]  # as `in_order` gives them
    outputs: tuple[str, ...]
    formulas: dict[str, Formula] = field(default_factory=dict)  # another output is a result

    @cached_property
    def further(self) -> list[str]:
        """The inputs that follow from the factors."""
        return [*self.properties, *self.inputs]

    @cached_property
    def _known(self) -> set[str]:
        return {*self.factors, *self.parameters, *self.further}

    @cached_property
    def results(self) -> list[str]:
        """Those that the outputs ask of the simulator."""
        return list(dict.fromkeys(name for each in self.outputs for name in self.results_in(each)))

    def results_in(self, output: str) -> list[str]:
        if output not in self.formulas:
            return [output]
        return [name for name in self.formulas[output].names if name not in self._known]

    @cached_property
    def _whole(self) -> set[str]:
        whole = {*self.whole, *(n for n, value in self.parameters.items() if type(value) is int)}
        for name, (_, values) in self.properties.items():
            if all(float(value).is_integer() and abs(value) < 2**53 for value in values.values()):
                whole.add(name)
        for name, formula in self.inputs.items():
            if formula.is_whole(whole):
                whole.add(name)
        return whole

    def examples(self, categories: Mapping[str, Sequence[str]]) -> dict[str, Any]:
        """A value of the type of each input."""
        values = {
            name: 1 if name in self._whole else 1.5 for name in (*self.factors, *self.further)
        }
        found = values | self.parameters | {name: texts[0] for name, texts in categories.items()}
        for name, formula in self.inputs.items():
            if isinstance(formula.term, str):
                found[name] = found[formula.term]
        return found

    def sources(self, names: Collection[str]) -> set[str]:
        """These names, and all from which they follow."""
        found = set(names)
        for name in reversed(self.further):
            if name in found:
                found.update(
                    self.inputs[name].names if name in self.inputs else self.properties[name][:1]
                )
        return found

    def of_run(self, factors: Mapping[str, Any]) -> dict[str, Any]:
        """The further inputs. Raises NoValueError, or KeyError for a category that is gone."""
        values = {**self.parameters, **factors}
        for name in self.further:
            if name in self.properties:
                factor, by_text = self.properties[name]
                value: Any = by_text[values[factor]]
            elif isinstance(term := self.inputs[name].term, str):
                values[name] = values[term]  # another name for anything, also for text
                continue
            else:
                try:
                    value = self.inputs[name].number(values)
                except NoValueError as error:
                    raise NoValueError(f'the input "{name}" has no value: {error}') from error
            values[name] = int(value) if name in self._whole else float(value)
        return {name: values[name] for name in self.further}

    def of_columns(self, factors: Mapping[str, Any]) -> dict[str, Any]:
        """The same for many runs. Numbers are floats, as a power of integers would overflow."""
        values, count = {**self.parameters, **factors}, len(next(iter(factors.values())))
        lists = {name for name, value in self.parameters.items() if isinstance(value, list)}
        for name, (factor, by_text) in self.properties.items():
            values[name] = np.array([by_text[text] for text in factors[factor]], dtype=float)
        for name, formula in self.inputs.items():
            if formula.is_elementwise and not lists & {*formula.names}:
                is_alias = isinstance(formula.term, str)
                column = values[str(formula.term)] if is_alias else formula.evaluate(values)
                if not is_alias and np.isnan(column).any():
                    raise NoValueError(f'the input "{name}" has no value')
                values[name] = np.broadcast_to(column, count).copy()
            else:
                rows = ({n: each[row] for n, each in factors.items()} for row in range(count))
                values[name] = np.array([self.of_run(row)[name] for row in rows], dtype=float)
        return {name: values[name] for name in self.further}

    def signature(self, output: str, further: Mapping[str, Any]) -> str:
        """Equal for two formulas if they give the same for a run."""
        formula = self.formulas[output]
        used = (f"; {n} = {_rounded(further[n])}" for n in formula.names if n in further)
        return formula.text + "".join(used)

    def output(
        self,
        name: str,
        given: Mapping[str, Any],
        numbers: Mapping[str, float],
        series: Mapping[str, Any],
    ) -> float:
        """`given` has the run's factors and further inputs. Raises NoValueError."""
        formula = self.formulas.get(name) or Formula(name, name)
        # A start value and its variable share a name. A number of that name is only an echo.
        known = {**self.parameters, **given} if name in self.formulas else {}
        values: dict[str, Any] = {}
        for used in formula.names:
            if (holder := next((h for h in (series, known, numbers) if used in h), None)) is None:
                cause = f'no number or series "{used}"{_choices(used, numbers, series)}'
                raise MissingResultError(f'"{name}" has no value: the results have {cause}')
            values[used] = holder[used]
        try:
            return formula.number(values)
        except NoValueError as error:
            for used in (used for used in formula.names if used in series):
                if not len(values[used]) or not all(map(math.isfinite, values[used])):
                    fault = "has values that are no numbers" if len(values[used]) else "is empty"
                    cause = f'"{name}" has no value: the series "{used}" {fault}'
                    raise MissingResultError(cause) from error
            raise NoValueError(f'"{name}" has no value: {error}') from error


def _rounded(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, int | float) else str(value)


def _choices(name: str, numbers: Mapping[str, float], series: Mapping[str, Any]) -> str:
    found = [*(f"{each} ({len(values):,} values)" for each, values in series.items()), *numbers]
    listed = ", only: " + ", ".join(found[:_MOST_LISTED]) + ", ..." * (len(found) > _MOST_LISTED)
    near = suggestion(name, [*series, *numbers])
    return listed * bool(found) + near * near.endswith("?")
