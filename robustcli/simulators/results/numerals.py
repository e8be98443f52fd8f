"""Numbers as programs print them."""

import math
import re

# Fortran writes D or Q for E, and drops the letter from a three-digit exponent.
NUMBER = re.compile(
    r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[eEdDqQ]([-+]?[0-9]+))?"
    r"|([-+]?[0-9]*\.[0-9]+)([-+][0-9]{3})"
)
_REST_OF_NUMBER = re.compile(r"(?:\.?[0-9]|,[0-9]|\.?[eEdDqQ][-+]?[0-9]|(?<=[0-9])[-+][0-9]{3})+")
# What makes the number before it only a part of the value, though a space may lie between.
_MORE = re.compile(
    r"""[ \t]*(?:
        (?:[xX*\u00d7\u00b7]|\\times|\\cdot)[ \t]*(?:10|1(?:\.0*)?[eE])\S*  # 1.5 x 10^3
      | (?:\^|\*\*|/|[eE][ ]?[-+]|[dD][-+])[ ]?[-+]?[0-9]\S*  # 2^10, 3/4, 1.5 E+03
      | [eE][0-9]{1,3}(?!\S)
      | [-+][ ]?(?:[0-9.]+(?:[eE][-+]?[0-9]+)?[ *]?(?:[ijIJ]|im)\b|[ij]\*?[0-9]\S*)  # complex
      | \+[ ][0-9]\S*
      | (?i:hundred|thousand|(?:m|b|tr)illion|milliard|mio|mrd|mln|bn|lakh|crore)s?\b
      | (?:d|days?|h|hrs?|hours?|m|mins?|minutes?)[ ,]*[0-9.]+[ ]?  # 1 h 30 min
        (?:h|hrs?|hours?|m|mins?|minutes?|s|secs?|seconds?)\b
      | (?:ft|lbs?)[ ]*[0-9.]+[ ]?(?:in|oz)\b
    )|:[0-9]{2}\S*|[ij]\b|[\u2070\u00b9\u00b2\u00b3\u2074-\u207b]+""",
    re.VERBOSE,
)
_MINUS = re.compile(r"(?<![^\s=:(\[])[-\u2212]")  # and not a dash after a word or another dash
_WILDCARD = re.compile(r"(?:\\[DW]|(?<!\\)\.|\[\^[^\]]*\])[*+]\??\(")
_LONGEST_NUMBER = 40
_GREEDY = re.compile(r"(?<!\\)\.[*+]\(")


def parse_number(text: str) -> float:
    """NaN unless the whole text is one finite number."""
    match = NUMBER.fullmatch(text.strip().replace("\u2212", "-"))
    if not match:
        return math.nan
    value = float(f"{match[1] or match[3]}e{match[2] or match[4] or 0}")
    return value if math.isfinite(value) else math.nan


def more_of_number(text: str, end: int) -> str:
    """What follows a number and changes its value, as in `2.5 million`."""
    more = _MORE.match(text, end)
    return more[0] if more else ""


def number_around(match: re.Match[str], group: int) -> str | None:
    """The number in whose middle a search began, as `[0-9.]+ EUR` does in `1.5e+03 EUR`."""
    text, (start, end) = match.string, match.span(group)
    if start != match.start() or "(?<" in match.re.pattern:
        return None
    numbers = NUMBER.finditer(text, max(start - _LONGEST_NUMBER, 0), end)
    cut = next((n for n in numbers if n.start() + 1 < start < n.end()), None)
    return cut[0] if cut else None


def end_of_number(match: re.Match[str], group: int | str, whole: str) -> int:
    """Where the text that `whole_number` gave ends."""
    return match.end(group) + len(whole.partition(match[group])[2] if match[group] else "")


def whole_number(match: re.Match[str], group: int | str) -> str:
    """A group's text, with any part of its number that the pattern cut off."""
    text, (start, end) = match.string, match.span(group)
    # After a greedy `.*`, the group is left with only the last digits of a number.
    if _GREEDY.search(match.re.pattern):
        numbers = NUMBER.finditer(text, match.start(), end + 8)
        if cut := next((n for n in numbers if n.start() < start < n.end()), None):
            return cut[0]
    # A pattern such as `[\d.]+` stops short of an exponent, which belongs to the number.
    found = match[group]
    if end == match.end():
        rest = _REST_OF_NUMBER.match(text, end)
        if rest and not (rest[0].startswith(",") and "." in found):
            found, end = found + rest[0], rest.end()
        found += more_of_number(text, end)
    # A search passes over the sign, and so does `\D+`. A pattern that spells it out means to.
    is_negative = start and _MINUS.match(text, start - 1)
    is_lost = is_negative and (start == match.start() or _WILDCARD.search(match.re.pattern))
    return "-" + found if is_lost else found
