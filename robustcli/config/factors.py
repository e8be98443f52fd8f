"""The `decisions` and `environment` sections."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from robustcli.config.base import AnyCase, Number, Positive, Section, lowercase, refuse
from robustcli.config.distributions import (
    DISTRIBUTIONS,
    Beta,
    Exponential,
    Lognormal,
    Normal,
    Poisson,
    Random,
    ShapeAndScale,
    Triangular,
    Uniform,
    check_order,
)
from robustcli.config.histories import Listed, Observed
from robustcli.config.values.choices import Values, are_whole, categories_in, properties_in
from robustcli.config.values.percentages import split_error
from robustcli.sampling.axes import Axis, ErrorForm

__all__ = [
    "DISTRIBUTIONS",
    "FORMS",
    "AnyRandom",
    "Beta",
    "Decision",
    "Exponential",
    "Lognormal",
    "Normal",
    "Poisson",
    "Random",
    "ShapeAndScale",
    "Triangular",
    "Uniform",
]

_ROUNDING = 1e-9  # of a step
_FINEST = 1e-12  # of the values
FORMS: dict[str, type[Random]] = DISTRIBUTIONS | {"values": Listed, "data": Observed}


def _tidy(section: Any) -> Any:
    if not isinstance(section, dict):
        return section
    if "dist" not in section:
        forms = (
            form
            for form in ("data", "values")
            if section.keys() & FORMS[form].model_fields.keys() - {"low", "high"}
        )
        return section | next(({"dist": form} for form in forms), {})
    dist = lowercase(section["dist"])
    return ({"low": 0, "high": 1} if dist == "beta" else {}) | section | {"dist": dist}


_Named = Normal | Lognormal | Uniform | Triangular | ShapeAndScale | Beta | Exponential | Poisson
AnyRandom = Annotated[
    _Named | Listed | Observed, Field(discriminator="dist"), BeforeValidator(_tidy)
]


class Decision(Section):
    low: Number | None = None
    high: Number | None = None
    step: Positive | None = None
    values: Values | None = None
    type: Annotated[Literal["continuous", "integer"], AnyCase] = "continuous"
    scale: Annotated[Literal["linear", "log"], AnyCase] = "linear"
    error: AnyRandom | None = None  # of the draws, which `error_form` turns into amounts
    _error_form: ErrorForm = PrivateAttr(default=ErrorForm())

    @model_validator(mode="wrap")
    @classmethod
    def _with_percentages(cls, given: Any, validate: Any) -> Any:
        if not isinstance(given, dict):
            return validate(given)
        error, form = split_error(given.get("error"))
        decision = validate(given | {"error": error})
        decision._error_form = form
        decision._check_error()
        return decision

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.values is None:
            self._check_range()
        else:
            self._check_values()
        if self.scale == "log" and self.bounds[0] <= 0:
            refuse("must be above 0 on a log scale", "low" if self.values is None else "values")
        return self

    def _check_range(self) -> None:
        if self.low is None or self.high is None:
            refuse("required, but missing", "low" if self.low is None else "high")
        check_order(self.low, self.high)
        if self.scale == "log" and self.low <= 0:
            refuse("must be above 0 on a log scale", "low")
        if self.step is not None:
            if self.type == "integer" and not are_whole((self.low, self.step)):
                refuse("an integer decision needs whole numbers for low and step", "step")
            if self.low < self.high < self.low + self.step * (1 - _ROUNDING):
                refuse(f"is wider than the range from {self.low:.12g} to {self.high:.12g}", "step")
            if self.step < _FINEST * max(abs(self.low), abs(self.high)):
                refuse("is too fine to compute with; leave it out", "step")
        if self.bounds[0] > self.bounds[1]:
            refuse("there is no whole number from low to high")

    def _check_values(self) -> None:
        for key in ("low", "high", "step"):
            if getattr(self, key) is not None:
                refuse("cannot stand beside `values`, which lists all that is possible", key)
        unusual = {"type": self.type == "integer", "scale": self.scale == "log"}
        for key, is_given in (unusual | {"error": self.error is not None}).items():
            if is_given and self.categories:
                refuse("belongs to a number, and these `values` are names", key)
        if self.type == "integer" and not self.whole:
            refuse("are not all whole, though the type is integer", "values")

    def _check_error(self) -> None:
        form, is_uniform = self.error_form, isinstance(self.error, Uniform)
        if is_uniform and any(form.shift) and form.size_at(np.array(self.bounds)).min() < 0:
            refuse("its low is above its high for some values of the decision", "error")

    @property
    def error_form(self) -> ErrorForm:
        return self._error_form

    @property
    def categories(self) -> tuple[str, ...]:
        return categories_in(self.values)

    @property
    def properties(self) -> dict[str, dict[str, float]]:
        return properties_in(self.values)

    @property
    def whole(self) -> bool:
        """Whether all its values are integers."""
        if self.values is not None:
            return not isinstance(self.values, dict) and are_whole(self.values)
        return self.type == "integer" or bool(self.step and are_whole((self.low or 0.0, self.step)))

    @property
    def bounds(self) -> tuple[float, float]:
        """Its first and last value, or code."""
        if isinstance(self.values, dict):
            return 0.0, len(self.values) - 1.0
        if self.values is not None:
            return min(self.values), max(self.values)
        assert self.low is not None
        assert self.high is not None
        if self.step is not None:
            steps = np.floor((self.high - self.low) / self.step + _ROUNDING)
            return self.low, float(Axis(self.low, self.high, step=self.step).at_rank(steps))
        if self.whole:
            return float(math.ceil(self.low)), float(math.floor(self.high))
        return self.low, self.high

    @property
    def constant(self) -> float | None:
        low, high = self.bounds
        return low if low == high else None

    @property
    def axis(self) -> Axis:
        if isinstance(self.values, dict):
            properties = {name: own.values() for name, own in self.properties.items()}
            return Axis.of_categories(len(self.values), properties)
        is_separate = self.whole or self.step is not None or self.values is not None
        power, levels = 0.0 if self.scale == "log" else 1.0, tuple(sorted(self.values or ()))
        return Axis(*self.bounds, power, is_separate, self.step or 0.0, levels)
