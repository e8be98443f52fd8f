"""What `values` may hold: numbers, or categories with or without properties."""

import math
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from robustcli.config.base import refuse

MOST_VALUES = 1000
Properties = dict[str, dict[str, float]]  # by category
_NUMBER = {"type": "number"}
_SCHEMA = [
    {"type": "array", "items": {"type": ["number", "string"]}, "minItems": 1},
    {
        "type": "object",
        "additionalProperties": {"type": ["object", "null"], "additionalProperties": _NUMBER},
    },
]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _finite(value: Any, what: str) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        refuse(f"{what} must be a finite number, but is {str(value).lower()[:60]}")
    return number


def _name(value: Any) -> str:
    if isinstance(value, bool):  # as text, "false" would be true to most simulators
        refuse(f"{str(value).lower()} is neither a number nor a name; write 0 and 1, or use quotes")
    if not (isinstance(value, str) or _is_number(value)):
        found = "an empty entry" if value is None else "a list or keys"
        refuse(f"each entry is a number or a name, but there is {found}")
    if not str(value).strip() or not str(value).isprintable():
        refuse(f"{value!r} cannot name a category")
    return str(value).strip()


def _with_properties(given: dict[Any, Any]) -> Properties:
    found: Properties = {}
    for category, own in given.items():
        if not isinstance(own, dict | None):
            refuse(f'"{category}" needs its properties by name, as in {category}: {{price: 2}}')
        found[_name(category)] = {
            str(key): _finite(value, f'"{key}" of "{category}"')
            for key, value in (own or {}).items()
        }
    every = {key for own in found.values() for key in own}
    for category, own in found.items():
        if lacking := sorted(every - own.keys()):
            refuse(f'"{category}" lacks the property "{lacking[0]}", which another category has')
    return found


def _reads_as_number(value: Any) -> bool:
    """A quoted number is one too, as everywhere else in a config."""
    try:
        return not isinstance(value, bool) and math.isfinite(float(value))
    except (TypeError, ValueError, OverflowError):
        return _is_number(value)


def _read(given: Any) -> tuple[float, ...] | Properties:
    if not isinstance(given, list | tuple | dict):
        refuse("expected a list of numbers or names, or names with their properties")
    if not given:
        refuse("must not be empty")
    if len(given) > MOST_VALUES:
        refuse(f"has more entries than the limit of {MOST_VALUES:,}")
    found: tuple[float, ...] | Properties
    if isinstance(given, dict):
        found = _with_properties(given)
    elif all(map(_reads_as_number, given)):
        found = tuple(_finite(each, "each value") for each in given)
    else:
        found = {_name(each): {} for each in given}
    if len(set(found)) < len(given):
        refuse("holds a value twice")
    return found


Values = Annotated[
    tuple[float, ...] | Properties,
    PlainValidator(_read),
    PlainSerializer(lambda values: values),
    WithJsonSchema({"anyOf": _SCHEMA}),
]


def categories_in(values: Values | None) -> tuple[str, ...]:
    """Sorted, so that their order in the config changes no result. A code is a place in this."""
    return tuple(sorted(values)) if isinstance(values, dict) else ()


def properties_in(values: Values | None) -> dict[str, dict[str, float]]:
    """By property, and then by category in the order of the codes."""
    if not isinstance(values, dict):
        return {}
    names = sorted(next(iter(values.values())))
    return {name: {each: values[each][name] for each in sorted(values)} for name in names}


def are_whole(numbers: tuple[float, ...]) -> bool:
    return all(value.is_integer() and abs(value) < 2**53 for value in numbers)
