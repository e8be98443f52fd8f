"""Reading outputs from what a program printed. In doubt the run fails: it is never misread."""

import json
import math
import re
from array import array
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from robustcli.simulators.results.numerals import (
    end_of_number,
    more_of_number,
    number_around,
    whole_number,
)
from robustcli.simulators.results.numerals import parse_number as parse_number
from robustcli.simulators.results.series import flattened
from robustcli.simulators.results.units import unit_after
from robustcli.simulators.runs import Result
from robustcli.store.series import Series

_PAIR = re.compile(
    r"[ \t]*(?P<name>[^=\n]{1,200}?)[ \t]*(?:=|:(?![^=\n,;:0-9]*=))[ \t]*"
    r"(?P<value>(?:[^\s,;]|,(?=[0-9]))*)"
    # In `1 234` or `1.5 E+03`, the first word alone would be a wrong number.
    r"(?P<more>[ \t]+(?:[-+]?\.?[0-9]|[eEdD][-+][0-9])\S*)?"
)
# MATLAB shows a value indented below its name. Further numbers would make it a vector.
_BELOW = re.compile(r"(?:[ \t]*\n){1,2}[ \t]+(?P<value>\S+)[ \t]*(?:\n(?![ \t]+[-+.0-9])|\Z)")
_NO_NUMBER = r"\s*(\*{2,}|[-+]?(?i:nan|inf|infinity|none)\b)"
_UNIT = re.compile(r"[^=\n,;]*[,;]")
_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_OBJECT_START = re.compile(r'\{\s*"')
_MOST_EXTRAS = 100
_LONGEST_LINE = 10_000


class _Said(NamedTuple):
    text: str
    unit: str = ""


def read_outputs(text: str, outputs: Sequence[str], patterns: Mapping[str, str]) -> Result:
    """Where an output is printed several times the last counts, even if it is no number."""
    text = _plain(text)
    named, series = _mentions(text) if not patterns.keys() >= set(outputs) else ({}, {})
    found = dict(list(named.items())[-_MOST_EXTRAS:])
    for name in outputs:
        if (own := _said_of(name, text, named, outputs, patterns)) is not None:
            found[name] = own
        elif name in patterns:
            return Result("failed", error=f'nothing matches the pattern of "{name}"')
        else:
            others = f", only: {', '.join(list(named)[-8:])}" if named else ""
            return Result("failed", error=f'found no "{name}" in the output{others}')
    result = _with_units(found, outputs)
    return replace(result, series=Series(series)) if series else result


def read_results(text: str, wanted: Sequence[str], patterns: Mapping[str, str]) -> Result:
    """All numbers and series that are there. Those that are `wanted` are sought as outputs are."""
    text = _plain(text)
    named, series = _mentions(text)
    found = dict(list(named.items())[-_MOST_EXTRAS:])
    for name in dict.fromkeys([*wanted, *patterns]):
        found[name] = _said_of(name, text, named, wanted, patterns) or _Said("")
    lists = {name: values for name, values in series.items() if name not in patterns}
    return replace(_with_units(found, []), series=Series(lists))


def _with_units(found: Mapping[str, _Said], outputs: Sequence[str]) -> Result:
    result = checked({name: said.text for name, said in found.items()}, outputs)
    # Zero is the same in every unit.
    units = {name: found[name].unit for name, value in result.outputs.items() if value}
    return Result("ok", result.outputs, used_seed=True, units=units) if units else result


def _plain(text: str) -> str:
    return _COLOURS.sub("", text).replace("\r\n", "\n").replace("\r", "\n")


def _mentions(text: str) -> tuple[dict[str, _Said], dict[str, Any]]:
    """The last text of each name, in the order of these mentions, and the series among them."""
    named, series = dict[str, _Said](), dict[str, Any]()
    for _, name, value in sorted([*_json_values(text), *_pairs(text)], key=lambda v: v[0]):
        named.pop(name, None)
        series.pop(name, None)
        if isinstance(value, array):
            series[name], value = value, _Said(f"a series of {len(value):,} values")
        named[name] = value
    return named, series


def _said_of(
    name: str,
    text: str,
    named: Mapping[str, _Said],
    outputs: Sequence[str],
    patterns: Mapping[str, str],
) -> _Said | None:
    if name in patterns:
        return _last_match(patterns[name], text)
    if name in named:
        return named[name]
    if alike := [v for k, v in named.items() if k.lower() == name.lower() and k not in outputs]:
        return alike[-1]
    if len(outputs) == 1 and len(last := text.rstrip().rpartition("\n")[2].split()) == 1:
        return _Said(last[0])
    return None


def checked(texts: Mapping[str, str], outputs: Sequence[str]) -> Result:
    numbers = {name: parse_number(text) for name, text in texts.items()}
    for name in outputs:
        if math.isnan(numbers[name]):
            return Result("failed", error=f'"{name}" is "{texts[name][:60]}", not a finite number')
    return Result("ok", {k: v for k, v in numbers.items() if not math.isnan(v)}, used_seed=True)


def _last_match(pattern: str, text: str) -> _Said | None:
    last = None
    for last in re.finditer(pattern, text, re.MULTILINE):  # noqa: B007
        pass
    if last is None or last[group := min(last.re.groups, 1)] is None:
        return None
    # A pattern that admits only digits passes over a last line with `****`, to an earlier value.
    label = text[last.start() : last.start(group)].strip()
    failure = re.compile(re.escape(label) + _NO_NUMBER).search(text, last.end()) if label else None
    if failure:
        return _Said(failure[1])
    whole = whole_number(last, group)
    return _Said(
        number_around(last, group) or whole, unit_after(text, end_of_number(last, group, whole))
    )


def _json_values(text: str) -> Iterator[tuple[int, str, Any]]:
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    end = 0
    while start := _OBJECT_START.search(text, end):
        try:
            record, end = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            end = max(error.pos, start.end())
        except RecursionError:
            return
        else:
            for name, value in flattened(record):
                yield (
                    end,
                    name,
                    _json_series(value) if isinstance(value, list) else _json_text(value),
                )


def _json_text(value: Any) -> _Said:
    return _Said(value if isinstance(value, str) else json.dumps(value))


def _json_series(items: list[Any]) -> Any:
    while items and all(isinstance(item, list) for item in items):
        items = [inner for item in items for inner in item]
    numbers = (item if isinstance(item, bool) else parse_number(str(item)) for item in items)
    return array("d", numbers)


def _pairs(text: str) -> Iterator[tuple[int, str, _Said]]:
    """`name = value` and `name: value`, several to a line, with or without a unit."""
    for line in re.finditer(r"^[^=:\n]*[=:].*", text, re.MULTILINE):
        at, end = line.span()
        while end - at < _LONGEST_LINE and (pair := _PAIR.match(text, at, end)):
            name = pair["name"].rpartition(": ")[2].strip()
            value = pair["value"] + (pair["more"] or more_of_number(text, pair.end()))
            if not value and (below := _BELOW.match(text, pair.end())):
                value = below["value"]
            yield pair.end(), name, _Said(value, unit_after(text, pair.end()))
            at = (_UNIT.match(text, pair.end(), end) or pair).end()
