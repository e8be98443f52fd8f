"""Reading outputs from what a program printed. In doubt the run fails: it is never misread."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence

from robustcli.simulators.runs import Result

# Fortran writes D or Q for E, and drops the letter from a three-digit exponent.
_NUMBER = re.compile(
    r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[eEdDqQ]([-+]?[0-9]+))?"
    r"|([-+]?[0-9]*\.[0-9]+)([-+][0-9]{3})"
)
_REST_OF_NUMBER = re.compile(r"(?:\.?[0-9]|,[0-9]|\.?[eEdDqQ][-+]?[0-9]|(?<=[0-9])[-+][0-9]{3})+")
_PAIR = re.compile(
    r"[ \t]*(?P<name>[^=\n]{1,200}?)[ \t]*(?:=|:(?![^=\n,;:0-9]*=))[ \t]*"
    r"(?P<value>(?:[^\s,;]|,(?=[0-9]))*)"
    # In `1 234` or `1.5 E+03`, the first word alone would be a wrong number.
    r"(?P<more>[ \t]+(?:[-+]?\.?[0-9]|[eEdD][-+][0-9])\S*)?"
)
_NO_NUMBER = r"\s*(\*{2,}|[-+]?(?i:nan|inf|infinity|none)\b)"
_UNIT = re.compile(r"[^=\n,;]*[,;]")
_GREEDY = re.compile(r"(?<!\\)\.[*+]\(")
_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_OBJECT_START = re.compile(r'\{\s*"')
_MOST_EXTRAS = 100
_LONGEST_LINE = 10_000


def parse_number(text: str) -> float:
    """NaN unless the whole text is one finite number."""
    match = _NUMBER.fullmatch(text.strip().replace("\u2212", "-"))
    if not match:
        return math.nan
    value = float(f"{match[1] or match[3]}e{match[2] or match[4] or 0}")
    return value if math.isfinite(value) else math.nan


def read_outputs(text: str, outputs: Sequence[str], patterns: Mapping[str, str]) -> Result:
    """Where an output is printed several times the last counts, even if it is no number."""
    text = _COLOURS.sub("", text).replace("\r\n", "\n").replace("\r", "\n")
    named: dict[str, str] = {}
    if not patterns.keys() >= set(outputs):
        for _, name, value in sorted([*_json_values(text), *_pairs(text)], key=lambda v: v[0]):
            named.pop(name, None)  # so that the order is that of the last mention
            named[name] = value
    found = dict(list(named.items())[-_MOST_EXTRAS:])
    for name in outputs:
        alike = [v for k, v in named.items() if k.lower() == name.lower() and k not in outputs]
        if name in patterns:
            if (captured := _last_match(patterns[name], text)) is None:
                return Result("failed", error=f'nothing matches the pattern of "{name}"')
            found[name] = captured
        elif name in named or alike:
            found[name] = named[name] if name in named else alike[-1]
        elif len(outputs) == 1 and len(last := text.rstrip().rpartition("\n")[2].split()) == 1:
            found[name] = last[0]
        else:
            others = f", only: {', '.join(list(named)[-8:])}" if named else ""
            return Result("failed", error=f'found no "{name}" in the output{others}')
    return checked(found, outputs)


def checked(texts: Mapping[str, str], outputs: Sequence[str]) -> Result:
    numbers = {name: parse_number(text) for name, text in texts.items()}
    for name in outputs:
        if math.isnan(numbers[name]):
            return Result("failed", error=f'"{name}" is "{texts[name][:60]}", not a finite number')
    return Result("ok", {k: v for k, v in numbers.items() if not math.isnan(v)}, used_seed=True)


def _last_match(pattern: str, text: str) -> str | None:
    last = None
    for last in re.finditer(pattern, text, re.MULTILINE):  # noqa: B007
        pass
    if last is None or last[group := min(last.re.groups, 1)] is None:
        return None
    # A pattern that admits only digits passes over a last line with `****`, to an earlier value.
    label = text[last.start() : last.start(group)].strip()
    failure = re.compile(re.escape(label) + _NO_NUMBER).search(text, last.end()) if label else None
    if failure:
        return failure[1]
    # After a greedy `.*`, the group is left with only the last digits of a number.
    if _GREEDY.search(pattern):
        numbers = _NUMBER.finditer(text, last.start(), last.end(group) + 8)
        if cut := next((n for n in numbers if n.start() < last.start(group) < n.end()), None):
            return cut[0]
    # A pattern such as `[\d.]+` stops short of an exponent, which belongs to the number.
    rest = _REST_OF_NUMBER.match(text, last.end(group))
    ends_a_field = rest is not None and rest[0].startswith(",") and "." in last[group]
    whole = last[group] + (rest[0] if rest and not ends_a_field else "")
    return whole if last.end(group) == last.end() else last[group]


def _json_values(text: str) -> Iterator[tuple[int, str, str]]:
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
            for name, value in record.items():
                yield end, name, value if isinstance(value, str) else json.dumps(value)


def _pairs(text: str) -> Iterator[tuple[int, str, str]]:
    """`name = value` and `name: value`, several to a line, with or without a unit."""
    for line in re.finditer(r"^[^=:\n]*[=:].*", text, re.MULTILINE):
        at, end = line.span()
        while end - at < _LONGEST_LINE and (pair := _PAIR.match(text, at, end)):
            name = pair["name"].rpartition(": ")[2].strip()
            yield pair.end(), name, pair["value"] + (pair["more"] or "")
            at = (_UNIT.match(text, pair.end(), end) or pair).end()
