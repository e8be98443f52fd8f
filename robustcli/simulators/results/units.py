"""The unit that a program prints after a number."""

import re
from collections.abc import Iterable

_WORD = re.compile(
    r"[ \t]*[\[(]?(?P<unit>(?:[^\W\d_]|[%°$£¥€])[^\s=:,;()\[\]]{0,30})"
    r"(?![^\s=:,;()\[\]])(?![ \t]*[=:])"  # before these, it is the name of the next value
)
_PREFIX = "(?:[fpnuµμmcdhkKMGTP]|[KMGT]i)?"
_METRIC = "[msgtlLAKVWJNFHTCSB]|Pa|Hz|bar|mol|[Oo]hm|[Ω\u2126]|eV|Wh|Ah|VA|Nm|cal|rad|bit|bps"
_MONEY = "EUR|USD|GBP|JPY|CHF|[$€£¥]"
_OTHER = (
    "[hdkMG%°]|°[CF]|deg[CF]?|degree|min|minute|sec|(?:nano|micro|milli)?second|[mun]sec|hr|hour"
    "|day|week|month|year|yr|(?:centi|milli|kilo)?(?:metre|meter|gram|watt|volt)|inch|inche|ft|feet"
    "|yd|mi|mile|oz|lb|lbf|ton|tonne|psi|ksi|atm|hp|mph|rpm|ppm|ppb|dBm?|byte|cent"
)
_ONE = f"(?:{_PREFIX}(?:{_METRIC}|{_MONEY})|{_OTHER})(?:\\^?-?[1-4]|[²³])?"
_KNOWN = re.compile(f"{_ONE}(?:[/*.·-](?:{_ONE}))*(?:/\\w+)?")


def unit_after(text: str, at: int) -> str:
    """The word that follows a number, in the singular. It may be any word."""
    word = _WORD.match(text, at)
    unit = word["unit"].rstrip(".") if word else ""
    is_plural = unit.isalpha() and (len(unit) > 3 or unit in ("hrs", "yrs", "lbs"))
    return unit.removesuffix("s") if is_plural and not _KNOWN.fullmatch(unit) else unit


def conflicting(words: Iterable[str]) -> list[str]:
    """Those that are surely different units, or none. The empty word is one of them."""
    units = [word for word in dict.fromkeys(words) if not word or _KNOWN.fullmatch(word)]
    # Lone capitals may be flags, such as Fortran's T and F, unless they count thousands.
    are_flags = all(re.fullmatch("[A-Z]?", unit) for unit in units) and not {"K", "M"} & {*units}
    return units if len(units) > 1 and not are_flags else []
