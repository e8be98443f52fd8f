"""Numbers as programs print them."""

import math
import re

# Fortran writes D or Q for E, and drops the letter from a three-digit exponent.
NUMBER = re.compile(
    r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[eEdDqQ]([-+]?[0-9]+))?"
    r"|([-+]?[0-9]*\.[0-9]+)([-+][0-9]{3})"
)
_REST_OF_NUMBER = re.compile(r"(?:\.?[0-9]|,[0-9]|\.?[eEdDqQ][-+]?[0-9]|(?<=[0-9])[-+][0-9]{3})+")
_GREEDY = re.compile(r"(?<!\\)\.[*+]\(")


def parse_number(text: str) -> float:
    """NaN unless the whole text is one finite number."""
    match = NUMBER.fullmatch(text.strip().replace("\u2212", "-"))
    if not match:
        return math.nan
    value = float(f"{match[1] or match[3]}e{match[2] or match[4] or 0}")
    return value if math.isfinite(value) else math.nan


def whole_number(match: re.Match[str], group: int | str) -> str:
    """A group's text, with any part of its number that the pattern cut off."""
    text, (start, end) = match.string, match.span(group)
    # After a greedy `.*`, the group is left with only the last digits of a number.
    if _GREEDY.search(match.re.pattern):
        numbers = NUMBER.finditer(text, match.start(), end + 8)
        if cut := next((n for n in numbers if n.start() < start < n.end()), None):
            return cut[0]
    # A pattern such as `[\d.]+` stops short of an exponent, which belongs to the number.
    rest = _REST_OF_NUMBER.match(text, end) if end == match.end() else None
    if rest is None or (rest[0].startswith(",") and "." in match[group]):
        return match[group]
    return match[group] + rest[0]
