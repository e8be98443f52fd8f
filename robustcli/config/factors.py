"""The `decisions` and `environment` sections."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from robustcli.config.base import AnyCase, Number, Section, lowercase, refuse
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
    low: Number
    high: Number
    type: Annotated[Literal["continuous", "integer"], AnyCase] = "continuous"
    scale: Annotated[Literal["linear", "log"], AnyCase] = "linear"
    error: AnyRandom | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_order(self.low, self.high)
        if self.scale == "log" and self.low <= 0:
            refuse("must be above 0 on a log scale", "low")
        if self.whole and self.bounds[0] > self.bounds[1]:
            refuse("there is no whole number from low to high")
        return self

    @property
    def whole(self) -> bool:
        return self.type == "integer"

    @property
    def bounds(self) -> tuple[float, float]:
        if self.whole:
            return float(math.ceil(self.low)), float(math.floor(self.high))
        return self.low, self.high

    @property
    def constant(self) -> float | None:
        low, high = self.bounds
        return low if low == high else None
