"""The keys of a config, their types and their defaults."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, WrapValidator, model_validator

from robustcli import limits
from robustcli.config.base import (
    AnyCase,
    Count,
    Number,
    Numeric,
    OneOrMore,
    Positive,
    Section,
    as_list,
    refuse,
    rejoined,
)
from robustcli.config.execution import Execution as Execution
from robustcli.config.factors import AnyRandom, Decision
from robustcli.config.simulator import Formulas
from robustcli.config.simulator import Simulator as Simulator
from robustcli.config.values.tables import NamedTable

Probability = Annotated[float, Field(gt=0, lt=1), Numeric]
Whole = Annotated[int, Field(ge=1), Numeric]


class Replications(Section):
    min: Annotated[Whole, Field(le=limits.REPLICATIONS)] = 2
    max: Annotated[Whole, Field(le=limits.REPLICATIONS)] = 50
    relative_error: Positive = 0.01

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min > self.max:
            refuse(f"min ({self.min}) is above max ({self.max})", "min")
        if self.min < 2 <= self.max:
            refuse("must be at least 2, or there is no error to judge", "min")
        return self


def _fixed_number(value: Any) -> Any:
    if isinstance(value, dict) or value is None:
        return value
    if type(value) not in (int, float) or not 1 <= value <= limits.REPLICATIONS or value % 1:
        cause = f"a whole number from 1 to {limits.REPLICATIONS:,}"
        refuse(f"expected {cause}, or min, max and relative_error")
    return {"min": value, "max": value} if value > 1 else None


class Design(Section):
    approach: Annotated[Literal[1, 2] | None, Numeric] = None
    points: Count | None = None
    scenarios: Count | None = None
    method: Annotated[
        Literal["auto", "grid", "lhs", "sobol", "factorial", "ccd", "box-behnken"], AnyCase
    ] = "auto"
    sampling: Annotated[Literal["auto", "lhs", "sobol", "random"], AnyCase] = "auto"
    replications: Annotated[Replications | None, BeforeValidator(_fixed_number)] = None
    common_random_numbers: bool = True
    start: NamedTable | None = None


class TwoLevel(Section):
    points: Annotated[Count, Field(le=limits.KRIGING_POINTS)] = 25
    scenarios: Annotated[Count, Field(le=limits.RESAMPLES)] = 100


class Require(Section):
    q2: Annotated[float, Field(le=1), Numeric]


Transform = Annotated[Literal["auto", "none", "log"], AnyCase]


def _transform_or_mapping(value: Any, validate: Any) -> Any:
    try:
        return validate(value)
    except ValidationError:
        refuse("expected auto, none or log, or one of these for each output, as in {cost: log}")


class Fit(Section):
    metamodel: Annotated[Literal["kriging", "rsm", "lssvm"], AnyCase] = "kriging"
    kernel: Annotated[
        Literal["auto", "gaussian", "matern52", "matern32", "power-exponential"], AnyCase
    ] = "auto"
    trend: Annotated[Literal["constant", "linear", "quadratic"], AnyCase] = "constant"
    noise: Annotated[Literal["auto", "none", "estimate", "replications"], AnyCase] = "auto"
    engine: Annotated[Literal["native", "smt", "smt-kpls"], AnyCase] = "native"
    two_level: TwoLevel | None = None
    require: Require | None = None
    transform: Annotated[Transform | dict[str, Transform], WrapValidator(_transform_or_mapping)] = (
        "auto"
    )

    def transform_of(self, output: str) -> str:
        given = self.transform
        return given.get(output, "auto") if isinstance(given, dict) else given


class Ambiguity(Section):
    divergence: Annotated[Literal["kl", "burg", "chi2", "modified-chi2", "hellinger"], AnyCase] = (
        "kl"
    )
    alpha: Annotated[float, Field(gt=0, le=1), Numeric] = 0.05
    method: Annotated[Literal["exact", "ball"], AnyCase] = "exact"
    step: Positive | None = None


def _amount_or_percentage(value: Any) -> Any:
    is_percentage = isinstance(value, str) and value.strip().endswith("%")
    try:
        number = float(value.strip()[:-1] if is_percentage else value)
    except (TypeError, ValueError):
        number = math.nan
    if isinstance(value, bool) or not 0 < number < math.inf:
        refuse("expected a number above 0 in the objective's units, or a percentage such as 0.5%")
    return f"{number!r}%" if is_percentage else number


def _text_or_list(value: Any, validate: Any) -> Any:
    try:
        # YAML cuts `[cvar(y, 0.9) * 2, quantile(y, 1)]` at every comma.
        return validate([text for _, text in rejoined(value)] if isinstance(value, list) else value)
    except ValidationError:
        refuse("expected an expression such as mean(cost), or a list of them")


Objectives = Annotated[
    str | Annotated[tuple[str, ...], Field(min_length=1)] | None, WrapValidator(_text_or_list)
]


class Optimize(Section):
    minimize: Objectives = None
    maximize: Objectives = None
    subject_to: Annotated[tuple[Any, ...], OneOrMore] = ()
    ambiguity: Ambiguity = Ambiguity.model_construct()
    randomness: Annotated[Literal["average", "include"], AnyCase] = "average"
    safety: Annotated[Probability, Field(ge=0.5)] | None = None
    tolerance: Annotated[float | str, BeforeValidator(_amount_or_percentage)] = "1.0%"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.minimize is None and self.maximize is None:
            refuse("needs `minimize` or `maximize`")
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
    points: Annotated[Count, Field(le=limits.THRESHOLDS)] = 50


class Bootstrap(Section):
    resamples: Annotated[Count, Field(le=limits.RESAMPLES)] = 1000
    confidence: Probability = 0.9
    method: Annotated[Literal["auto", "percentile", "parametric"], AnyCase] = "auto"
    require: Annotated[Literal["settled"] | None, AnyCase] = None


class Refine(Section):
    budget: Annotated[int, Field(ge=0, le=limits.RUNS), Numeric] | None = None
    batch: Annotated[Whole, Field(le=1000)] = 1
    criterion: Annotated[Literal["auto", "ei", "variance"], AnyCase] = "auto"
    domain_reduction: bool = False
    absolute_improvement: Positive | None = None
    relative_improvement: Positive | None = None
    seconds: Positive | None = None


class Confirm(Section):
    runs: Annotated[Whole, Field(le=limits.REPLICATIONS)] = 20
    neighbours: Annotated[int, Field(ge=0, le=100), Numeric] = 1
    confidence: Probability = 0.95


def _triples(value: Any) -> Any:
    items = (
        [value]
        if isinstance(value, list) and value and isinstance(value[0], str)
        else as_list(value)
    )
    if not all(isinstance(item, list) and len(item) == 3 for item in items):
        refuse("expected a list of two factors and a number each, as in [[a, K, 0.5]]")
    return items


def _number_or_name(value: Any, validate: Any) -> Any:
    try:
        return validate(str(value).lower() if isinstance(value, bool) else value)
    except ValidationError:
        refuse("expected a number, or the name of a category")


Setting = Annotated[int | float | str, WrapValidator(_number_or_name)]


class Config(Section):
    name: str | None = None
    seed: Annotated[int, Field(ge=0), Numeric] = 0
    budget: Annotated[int, Field(ge=0, le=limits.RUNS), Numeric] | None = None
    decisions: Annotated[dict[str, Decision], Field(min_length=1)]
    environment: dict[str, AnyRandom] = Field(default={})
    correlation: Annotated[tuple[tuple[str, str, Number], ...], BeforeValidator(_triples)] = ()
    simulator: Simulator
    outputs: Annotated[tuple[str, ...], Field(min_length=1), OneOrMore]
    formulas: Formulas = Field(default={})  # no key: `load_study` takes them from `outputs`
    execution: Execution = Execution.model_construct()
    design: Design = Design.model_construct()
    fit: Fit = Fit.model_construct()
    optimize: Optimize
    baseline: dict[str, Setting] | None = None
    pareto: Pareto = Pareto.model_construct()
    bootstrap: Bootstrap = Bootstrap.model_construct()
    refine: Refine | None = None
    confirm: Confirm | None = None

    def completed(self) -> "Config":
        """With the choices that `budget` and `design.start` make where the user made none."""
        design: dict[str, Any] = {}
        makes_runs = self.budget is not None and self.simulator.table is None
        if makes_runs or self.design.start is not None:
            design["approach"] = self.design.approach or 2
        if makes_runs and "common_random_numbers" not in self.design.model_fields_set:
            design["common_random_numbers"] = False  # or all runs would share one error
        has_choice = any(each.constant is None for each in self.decisions.values())
        refine = self.refine or (Refine() if makes_runs and has_choice else None)
        changes = {"design": self.design.model_copy(update=design), "refine": refine}
        return self.model_copy(update=changes) if design else self
