"""The keys of a config, their types and their defaults."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, WrapValidator, model_validator

from robustcli import limits
from robustcli.config.base import (
    AnyCase,
    Count,
    Number,
    Numeric,
    OneOrMore,
    Section,
    refuse,
)
from robustcli.config.factors import AnyRandom, Decision
from robustcli.config.simulator import Execution as Execution
from robustcli.config.simulator import Simulator as Simulator


class Design(Section):
    approach: Annotated[Literal[1, 2] | None, Numeric] = None
    points: Count | None = None
    scenarios: Count | None = None
    method: Annotated[Literal["auto", "grid", "lhs", "sobol"], AnyCase] = "auto"
    sampling: Annotated[Literal["auto", "lhs", "sobol", "random"], AnyCase] = "auto"


class TwoLevel(Section):
    points: Annotated[Count, Field(le=limits.KRIGING_POINTS)] = 25
    scenarios: Annotated[Count, Field(le=limits.RESAMPLES)] = 100


class Require(Section):
    q2: Annotated[float, Field(le=1), Numeric]


class Fit(Section):
    metamodel: Annotated[Literal["kriging"], AnyCase] = "kriging"
    kernel: Annotated[Literal["auto", "gaussian", "matern52", "matern32"], AnyCase] = "auto"
    noise: Annotated[Literal["auto", "none", "estimate"], AnyCase] = "auto"
    two_level: TwoLevel | None = None
    require: Require | None = None


class Optimize(Section):
    minimize: str | None = None
    maximize: str | None = None
    subject_to: Annotated[tuple[Any, ...], OneOrMore] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.minimize is None) == (self.maximize is None):
            refuse("needs exactly one of `minimize` and `maximize`")
        return self


def _count_or_list(value: Any, validate: Any) -> Any:
    try:
        return validate(value)
    except ValidationError:
        refuse(
            f"expected a count from 2 to the limit of {limits.THRESHOLDS:,},"
            " or a list of thresholds such as [8250, 8300]"
        )


class Pareto(Section):
    thresholds: Annotated[
        Annotated[Count, Field(le=limits.THRESHOLDS)]
        | Annotated[tuple[Number, ...], Field(min_length=1, max_length=limits.THRESHOLDS)],
        WrapValidator(_count_or_list),
    ] = 20
    vary: str | None = None


class Bootstrap(Section):
    resamples: Annotated[Count, Field(le=limits.RESAMPLES)] = 1000
    confidence: Annotated[float, Field(gt=0, lt=1), Numeric] = 0.9
    method: Annotated[Literal["auto", "percentile"], AnyCase] = "auto"


class Config(Section):
    name: str | None = None
    seed: Annotated[int, Field(ge=0), Numeric] = 0
    decisions: Annotated[dict[str, Decision], Field(min_length=1)]
    environment: dict[str, AnyRandom] = Field(default={})
    simulator: Simulator
    outputs: Annotated[tuple[str, ...], Field(min_length=1), OneOrMore]
    execution: Execution = Execution.model_construct()
    design: Design = Design.model_construct()
    fit: Fit = Fit.model_construct()
    optimize: Optimize
    pareto: Pareto = Pareto.model_construct()
    bootstrap: Bootstrap = Bootstrap.model_construct()
