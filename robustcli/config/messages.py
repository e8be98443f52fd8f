"""Pydantic's findings in a user's words."""

import re
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from robustcli.config.base import Section
from robustcli.config.distributions import DISTRIBUTIONS
from robustcli.config.factors import FORMS
from robustcli.config.issues import Issues, Key
from robustcli.config.schema import Config
from robustcli.errors import suggestion

_EXPECTED = {
    "float": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "string": "text",
    "bool": "true or false",
    "tuple": "a list",
    "dict": "keys with values",
    "model": "keys with values",
}
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


def report(error: ValidationError, issues: Issues) -> None:
    details = error.errors()
    # A key that is missing because it is misspelt is one fault, not two.
    unknown = [(d["loc"], _cause(d)) for d in details if d["type"] == "extra_forbidden"]
    for detail in details:
        *parent, last = detail["loc"] or ("",)
        if detail["type"] == "missing" and any(
            list(place[:-1]) == parent and f'"{last}"?' in cause for place, cause in unknown
        ):
            continue
        issues.add(_key(detail), _cause(detail))


def _tag_place(place: Key) -> int | None:
    """Where pydantic puts the distribution's name in the path."""
    if place[:1] == ("decisions",) and place[2:3] == ("error",):
        return 3
    return 2 if place[:1] == ("environment",) else None


def _key(detail: ErrorDetails) -> Key:
    key = tuple(detail["loc"])
    if (tag := _tag_place(key)) is not None:
        key = key[:tag] + key[tag + 1 :]
    if detail["type"].startswith("union_tag") and isinstance(detail["input"], dict):
        return (*key, "dist")
    inner = detail.get("ctx", {}).get("key")
    return (*key, inner) if inner else key


def _cause(detail: ErrorDetails) -> str:
    kind, value, context = detail["type"], detail["input"], detail.get("ctx", {})
    if kind == "extra_forbidden":
        name = str(detail["loc"][-1])
        if value is None and ":" in name:
            return "unknown key; a colon needs a space after it"
        homes = [
            section
            for section, field in Config.model_fields.items()
            if any(name in each.model_fields for each in _sections_in(field.annotation))
        ]
        if homes and len(detail["loc"]) == 1:
            return f"unknown key; indent it under {' or '.join(homes)}"
        keys = [key for key in _section_at(detail["loc"][:-1]).model_fields if key != "formulas"]
        return "unknown key" + suggestion(name, keys)
    if kind == "missing":
        return "required, but missing"
    if kind == "union_tag_not_found":
        return "required, but missing" + suggestion("", DISTRIBUTIONS)
    if kind == "union_tag_invalid":
        return f'unknown distribution "{context["tag"]}"' + suggestion(
            context["tag"], DISTRIBUTIONS
        )
    if kind == "literal_error":
        choices = re.split(r", | or ", context["expected"].replace("'", ""))
        return f"{_shown(value)} is not a choice" + suggestion(str(value), choices)
    if kind == "too_long":
        return f"has more entries than the limit of {context['max_length']:,}"
    if kind == "too_short":
        return "must not be empty"
    for bound, words in _BOUNDS.items():
        if bound in context:
            return f"must be {words} {context[bound]:,.12g}, but is {_shown(value)}"
    if expected := _EXPECTED.get(kind.split("_")[0]):
        return f"expected {expected}, found {_shown(value)}"
    return detail["msg"]


def _shown(value: Any) -> str:
    if value is None:
        return "nothing"
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "keys with values"
    return f'"{value[:60]}"' if isinstance(value, str) else str(value).lower()


def _sections_in(annotation: Any) -> Iterator[type[Section]]:
    if (
        not get_args(annotation)
        and isinstance(annotation, type)
        and issubclass(annotation, Section)
    ):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections_in(argument)


def _section_at(place: Key) -> type[Section]:
    if (tag := _tag_place(place)) is not None:
        return FORMS[str(place[tag])]
    section: type[Section] = Config
    for name in place[:1] if place[:1] == ("decisions",) else place:
        section = next(_sections_in(section.model_fields[str(name)].annotation))
    return section
