"""What all sections of a config share: strict keys, and forgiving values."""

from typing import Annotated, Any, NoReturn

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field
from pydantic_core import PydanticCustomError


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def refuse(cause: str, key: str = "") -> NoReturn:
    """Reject a section, at one of its keys if given."""
    raise PydanticCustomError("refused", "{cause}", {"cause": cause, "key": key})


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        refuse(f"expected a number, found {str(value).lower()}")
    return value


def lowercase(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def as_list(value: Any) -> Any:
    if value is None:
        return []
    return value if isinstance(value, list) else [value]


def rejoined(items: list[Any]) -> list[tuple[int, str]]:
    """In `[f(y, 0.95) <= 9]` YAML sees two items; an open bracket shows that they are one."""
    joined: list[tuple[int, str]] = []
    for index, item in enumerate(items):
        if joined and joined[-1][1].count("(") > joined[-1][1].count(")"):
            joined[-1] = (joined[-1][0], f"{joined[-1][1]}, {item}")
        else:
            joined.append((index, str(item)))
    return joined


Numeric = BeforeValidator(_not_boolean)
AnyCase = BeforeValidator(lowercase)
OneOrMore = BeforeValidator(as_list)
Number = Annotated[float, Numeric]
Positive = Annotated[float, Field(gt=0), Numeric]
NotNegative = Annotated[float, Field(ge=0), Numeric]
Count = Annotated[int, Field(ge=2), Numeric]
