"""The named distributions of the `environment` section."""

import math
from typing import Literal, Self

from pydantic import model_validator

from robustcli.config.base import (
    NotNegative,
    Number,
    Positive,
    Section,
    refuse,
)


def check_order(low: float | None, high: float | None) -> None:
    if low is not None and high is not None:
        if low > high:
            refuse(f"low ({low:.12g}) is above high ({high:.12g})", "low")
        if not math.isfinite(high - low):
            refuse("the range from low to high is too wide to compute with")


class Random(Section):
    """An environmental factor. The other fields are the arguments of its distribution."""

    dist: str
    low: Number | None = None
    high: Number | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_order(self.low, self.high)
        point = self._without_spread()
        if point is not None and not self.bounds[0] <= point <= self.bounds[1]:
            refuse(f"the factor is constant at {point:.12g}, which lies outside low and high")
        return self

    def _without_spread(self) -> float | None:
        return None

    @property
    def whole(self) -> bool:
        return False

    @property
    def categories(self) -> tuple[str, ...]:
        return ()

    @property
    def properties(self) -> dict[str, dict[str, float]]:
        return {}

    @property
    def bounds(self) -> tuple[float, float]:
        return (
            -math.inf if self.low is None else self.low,
            math.inf if self.high is None else self.high,
        )

    @property
    def constant(self) -> float | None:
        return (
            self.low if self.low is not None and self.low == self.high else self._without_spread()
        )

    @property
    def arguments(self) -> dict[str, float]:
        """Optional bounds only truncate; required ones shape the distribution."""
        fields = type(self).model_fields
        return {k: getattr(self, k) for k, f in fields.items() if f.is_required() and k != "dist"}


class _MeanAndStd(Random):
    mean: Number
    std: NotNegative

    def _without_spread(self) -> float | None:
        return self.mean if self.mean + self.std == self.mean else None


class Normal(_MeanAndStd):
    dist: Literal["normal"]


class Lognormal(_MeanAndStd):
    dist: Literal["lognormal"]
    mean: Positive


class _Bounded(Random):
    low: Number
    high: Number


class Uniform(_Bounded):
    dist: Literal["uniform"]


class Triangular(_Bounded):
    dist: Literal["triangular"]
    mode: Number

    @model_validator(mode="after")
    def _check_mode(self) -> Self:
        if not self.low <= self.mode <= self.high:
            refuse("must lie from low to high", "mode")
        return self


class Beta(_Bounded):
    dist: Literal["beta"]
    a: Positive
    b: Positive


class ShapeAndScale(Random):
    dist: Literal["gamma", "weibull"]
    shape: Positive
    scale: Positive


class Exponential(Random):
    dist: Literal["exponential"]
    mean: Positive


class Poisson(Random):
    dist: Literal["poisson"]
    mean: NotNegative

    def _without_spread(self) -> float | None:
        return 0.0 if self.mean == 0 else None

    @property
    def whole(self) -> bool:
        return True

    @property
    def constant(self) -> float | None:
        first = math.ceil(max(self.bounds[0], 0))
        return float(first) if first <= self.bounds[1] < first + 1 else self._without_spread()


DISTRIBUTIONS: dict[str, type[Random]] = {
    "normal": Normal,
    "lognormal": Lognormal,
    "uniform": Uniform,
    "triangular": Triangular,
    "gamma": ShapeAndScale,
    "weibull": ShapeAndScale,
    "beta": Beta,
    "exponential": Exponential,
    "poisson": Poisson,
}
