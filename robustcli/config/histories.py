"""Environmental factors that are known from a list of values or from a file of observations."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from robustcli.config.base import Count, NotNegative, Numeric, refuse
from robustcli.config.distributions import Random
from robustcli.config.values.choices import Values, are_whole, categories_in, properties_in
from robustcli.config.values.tables import NamedTable

_SUM_TOLERANCE = 2e-3  # thirds written to three digits


class _Unbounded(Random):
    @model_validator(mode="after")
    def _refuse_bounds(self) -> Self:
        if bounds := [key for key in ("low", "high") if getattr(self, key) is not None]:
            refuse("belongs to a `dist`; the observations give the range here", bounds[0])
        return self


class Listed(_Unbounded):
    dist: Literal["values"]
    values: Values
    counts: tuple[Annotated[int, Field(ge=0), Numeric], ...] | None = None
    probabilities: tuple[NotNegative, ...] | None = None
    observations: Annotated[int | None, Field(ge=1), Numeric] = None

    @model_validator(mode="after")
    def _check_lists(self) -> Self:
        if self.counts is not None and self.probabilities is not None:
            refuse("give `counts` or `probabilities`, not both")
        key = "counts" if self.counts is not None else "probabilities"
        if len(self.weights) != len(self.values):
            refuse(f"has {len(self.weights)} entries, and `values` has {len(self.values)}", key)
        total = sum(self.weights)
        if self.probabilities is not None and abs(total - 1) > _SUM_TOLERANCE:
            refuse(f"they sum to {total:.6g}, not to 1", key)
        if not total:
            refuse("there are no observations: all are 0", key)
        if self.counts is not None and self.observations not in (None, total):
            refuse(f"is {self.observations}, but the counts sum to {total:g}", "observations")
        return self

    @property
    def weights(self) -> tuple[float, ...]:
        given = self.counts if self.counts is not None else self.probabilities
        return given if given is not None else (1.0,) * len(self.values)

    @property
    def sample_size(self) -> int:
        """0 if it is not known."""
        return sum(self.counts) if self.counts else self.observations or 0

    @property
    def whole(self) -> bool:
        return not isinstance(self.values, dict) and are_whole(self.values)

    @property
    def categories(self) -> tuple[str, ...]:
        return categories_in(self.values)

    @property
    def properties(self) -> dict[str, dict[str, float]]:
        return properties_in(self.values)

    @property
    def numbers(self) -> tuple[float, ...]:
        """The values, or the codes of the names, in the order of `weights`."""
        if not isinstance(self.values, dict):
            return self.values
        codes = {name: float(code) for code, name in enumerate(self.categories)}
        return tuple(codes[name] for name in self.values)

    @property
    def constant(self) -> float | None:
        return self.numbers[0] if len(self.values) == 1 else None


class Observed(_Unbounded):
    dist: Literal["data"]
    data: NamedTable
    column: Annotated[str | None, Field(coerce_numbers_to_str=True)] = None
    cells: Annotated[Count, Field(le=1000)] | None = None
