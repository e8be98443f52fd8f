"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from robustcli.arrays import Flags, Floats

_MISSING = re.compile(r"|-|[-+]?(nan|inf|infinity)|na|n/a|none|null|#[a-z/0]+[!?]?|\*+", re.I)
_FEWEST_DIGITS = 3
_EXPONENT = r"(?P<exponent>[eEdD][-+]?[0-9]+)?"
_SPACED = re.compile(r"(?<=[0-9])[ \u00a0\u202f\u2009'\u2019](?=[0-9]{3}(?![0-9]))")
_BARE_EXPONENT = re.compile(r"^([-+]?[0-9]*\.[0-9]+)([-+][0-9]{3})$")  # Fortran's 0.5-104
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_SCIENTIFIC = re.compile(r"[-+]?[0-9]+,[0-9]+[eE][-+]?[0-9]+")
_ONES = str.maketrans("23456789", "1" * 8)
_PLAIN = {mark: str.maketrans("", "", f"0123456789+-eE \n{mark}") for mark in ".,"}
_STYLES = {
    decimal: re.compile(
        rf"(?P<whole>[-+]?(?:[1-9][0-9]{{0,2}}(?:\{group}[0-9]{{3}})+|[0-9]*))"
        rf"(?:\{decimal}(?P<fraction>[0-9]*))?{_EXPONENT}"
    )
    for decimal, group in (".,", ",.")
}
_SIGN = (
    r"[A-Z]{0,2}[$\u00a2-\u00a5\u20a0-\u20c0]|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|INR|BRL|MXN|ZAR"
    r"|SEK|NOK|DKK|PLN|CZK|HUF|KRW|kr\.?|z\u0142|K\u010d|Fr\.|Rs\.?"
)
_CURRENCY = re.compile(rf"\s*({_SIGN})\s*")
# What loggers, surveys and older programs write for no value.
_NINES = [float("9" * digits + end) for digits in range(2, 10) for end in ("", ".9", ".99")]
_SENTINELS = [-1, -9, -999.25, -32768, -32767, 32767, 65535, *_NINES, *(-each for each in _NINES)]
_HUGE, _FAR = 1e20, 3  # the latter in ranges of the other values


class NumberError(ValueError):
    pass


class AmbiguousNumberError(NumberError):
    """A decimal mark would settle it."""


def is_missing(text: str) -> bool:
    return bool(_MISSING.fullmatch(text.strip()))


def is_number(cell: Any) -> bool:
    """In any notation."""
    if not isinstance(cell, str):
        return isinstance(cell, int | float | Decimal) and not isinstance(cell, bool)
    text = _tidy(without_currency(cell)[0])
    return any(_read(text, decimal) is not None for decimal in _STYLES)


def without_currency(text: str) -> tuple[str, str]:
    """The amount, and its currency sign if it has one. Accountants write (5) for -5 and - for 0."""
    parts = _CURRENCY.split(text.strip())
    if len(parts) != 3 or (re.search(r"\w", parts[0]) and re.search(r"\w", parts[2])):
        return text, ""
    amount = re.sub(r"^\((.*)\)$", r"-\1", parts[0] + parts[2])
    return "0" if amount == "-" else amount, parts[1]


def likely_sentinels(values: Floats) -> Flags:
    """Numbers that commonly stand for no value, where they lie far from all the others."""
    usual = np.isin(values, _SENTINELS) | (np.abs(values) >= _HUGE)
    if not usual.any():
        return usual
    others = values[~usual & ~np.isnan(values)]
    if len(np.unique(others)) < 3:
        return np.zeros(len(values), bool)
    low, high = others.min(), others.max()
    reach = _FAR * (high - low)
    is_far = (values < low - reach) | (values > high + reach) | ((values <= -99) & (low >= 0))
    return np.asarray(usual & is_far)


def _tidy(text: str) -> str:
    text = _SPACED.sub("", text.strip().replace("\u2212", "-"))
    return _BARE_EXPONENT.sub(r"\1e\2", text)


def _read(text: str, decimal: str) -> float | None:
    match = _STYLES[decimal].fullmatch(text)
    if not match or not re.search("[0-9]", match["whole"] + (match["fraction"] or "")):
        return None
    whole = re.sub("[.,]", "", match["whole"])
    return float(f"{whole}.{match['fraction'] or 0}e{(match['exponent'] or 'e0')[1:]}")


def shapes(cells: Sequence[str]) -> set[str]:
    """The few ways in which the cells are written. Of the digits, only a leading 0 tells."""
    text = "\0".join(cells).translate(_ONES)
    if text.count("\0") != len(cells) - 1:
        return set(cells)
    return {shape.replace("10", "11").replace("10", "11") for shape in set(text.split("\0"))}


@dataclass(frozen=True)
class Notation:
    """What the cells that can be read in only one way show about the others, such as `1,234`."""

    decimal_marks: frozenset[str]
    group_marks: frozenset[str]
    is_given: bool = False  # by the user, so that no cell may differ

    @classmethod
    def given(cls, decimal: str) -> "Notation":
        return cls(frozenset(decimal), frozenset(".,") - {decimal}, is_given=True)

    @classmethod
    def of(cls, cells: Iterable[str], semicolons: bool) -> "Notation":
        decimals, groups = set(), set()
        for text in map(_tidy, cells):
            styles = [decimal for decimal in _STYLES if _read(text, decimal) is not None]
            if len(styles) == 1:
                marks = set(text) & {".", ","}
                decimals |= marks & set(styles)
                groups |= marks - set(styles)
        # Files with semicolons come from where `1.234` is a thousand; elsewhere it is not.
        if not semicolons and "," not in decimals and "." not in groups:
            decimals.add(".")
        return cls(frozenset(decimals), frozenset(groups))

    def plain_numbers(self, cells: Sequence[str]) -> Floats | None:
        """All at once, as `number` would read them. None if some cell needs a closer look."""
        text = "\n".join(cells)
        mark = "," if "," in text else "."
        is_decimal = mark in self.decimal_marks - self.group_marks
        if text.translate(_PLAIN[mark]) or (mark in text and not is_decimal):
            return None
        try:
            texts = cells if mark == "." else [cell.replace(",", ".") for cell in cells]
            return np.fromiter(map(float, texts), float, len(cells))
        except ValueError:
            return None

    def number(self, cell: str) -> float:
        """NaN for an empty cell, or one that says that there is no value."""
        text = _tidy(cell)
        if _MISSING.fullmatch(text):
            return math.nan
        if either := _EITHER.fullmatch(text):
            mark = either[1]
            as_decimal, as_group = text.replace(mark, "."), text.replace(mark, "")
            if (mark in self.decimal_marks) == (mark in self.group_marks):
                raise AmbiguousNumberError(
                    f'"{text}" could be {as_group} or {as_decimal};'
                    f" write {as_group} or {as_decimal}0"
                )
            return float(as_decimal if mark in self.decimal_marks else as_group)
        # Digits before an exponent are not grouped, so 1,234E+05 has a decimal comma.
        marks = "," if _SCIENTIFIC.fullmatch(text) else ".,"
        for decimal in self.decimal_marks if self.is_given else marks:
            if (value := _read(text, decimal)) is not None:
                return value
        rule = f' with the decimal mark "{min(self.decimal_marks)}"' if self.is_given else ""
        raise NumberError(f'"{cell.strip()[:60]}" is not a number{rule}')


def rounding_errors(column: Floats) -> Floats:
    """How far each value may be from the one that a spreadsheet rounded to it.

    A column keeps a number of decimals or of significant digits, which its longest cells show.
    """
    digits, decimals = _FEWEST_DIGITS, 0
    for value in np.unique(column[np.isfinite(column)]).tolist():
        _, kept, exponent = Decimal(repr(value)).normalize().as_tuple()
        digits, decimals = max(digits, len(kept)), max(decimals, -int(exponent))
    sizes = np.nan_to_num(np.abs(column))
    leading = np.floor(np.log10(sizes.clip(1e-300)))
    last_place = np.maximum(10.0**-decimals, 10.0 ** (leading + 1 - digits))
    return np.asarray(0.501 * last_place + 1e-14 * sizes)
