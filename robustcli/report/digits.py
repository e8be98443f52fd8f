"""Figures with as many digits as their uncertainty leaves meaning to."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from typing import Any

from robustcli.config.factors import Decision

_FINEST = 1e-4  # of a figure's size: a smaller error shows no further digit
_COARSEST = 3e-3  # of a decision. However unsure it is, rounding must not carry it far past a limit
NONE = "-"


def figure(
    value: float | None,
    margin: float = 0.0,
    *,
    size: float | None = None,
    rounding: str = ROUND_HALF_EVEN,
    grouped: bool = False,
) -> str:
    """To the margin's first digit, or its second if the first is 1 or 2. One digit always shows.

    `size` stands in for the value's own, as 1 - p does for a probability near 1.
    """
    if value is None or not math.isfinite(value):
        return NONE
    if abs(value) < 1e-300:
        return "0"
    least = max(_FINEST * min(abs(value), size or math.inf), 1e-13 * abs(value))
    is_exact, margin = not margin, max(margin, least) if math.isfinite(margin) else abs(value)
    place = math.floor(math.log10(min(margin / 3, abs(value), max(size or math.inf, least))))
    exact = Decimal(f"{value:.14g}")
    rounded = exact.quantize(Decimal(1).scaleb(place), rounding)
    rounded = rounded.normalize() if is_exact else rounded
    if not 1e-4 <= abs(value) < 1e15:
        return f"{float(rounded):.{max(len(rounded.as_tuple().digits) - 1, 0)}e}"
    return f"{rounded:,f}" if grouped else f"{rounded:f}"


def with_interval(
    estimate: float | None,
    lower: float | None,
    upper: float | None,
    *,
    is_chance: bool = False,
    grouped: bool = False,
) -> tuple[str, str]:
    """The interval is rounded outwards, so it never claims more than is known."""
    if estimate is None:
        return NONE, NONE
    size = 1 - estimate if is_chance and 0.5 < estimate < 1 else None
    if lower is None or upper is None:
        ends = (("at least", lower, ROUND_FLOOR), ("at most", upper, ROUND_CEILING))
        known = (
            f"{word} {figure(end, 0.01 * abs(end), rounding=way, grouped=grouped)}"
            for word, end, way in ends
            if end is not None
        )
        return figure(estimate, 0.01 * abs(estimate), grouped=grouped), "".join(known) or "unknown"
    if is_chance and lower == upper and upper in (0, 1):  # no model can be sure of that
        return figure(estimate), f"near {upper:g}"
    margin = (upper - lower) / 2
    texts = [
        figure(value, margin, size=size, rounding=way, grouped=grouped)
        for value, way in (
            (estimate, ROUND_HALF_EVEN),
            (lower, ROUND_FLOOR),
            (upper, ROUND_CEILING),
        )
    ]
    return texts[0], f"{texts[1]} to {texts[2]}" if margin else "exact"


def setting(decision: Decision, value: Any, margin: float = 0.0, grouped: bool = False) -> str:
    """A decision's value. A stock size, a whole number or a bound is given in full."""
    if isinstance(value, str):
        return value
    low, high = decision.bounds
    if decision.axis.count < math.inf or value in (low, high):
        return f"{value:,.12g}" if grouped else f"{value:.12g}"
    width = abs(value) * math.log(high / low) if decision.scale == "log" else high - low
    margin = min(margin, _COARSEST * width, _COARSEST * abs(value))
    text = figure(value, max(margin, _FINEST * width), size=width, grouped=grouped)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def signed(text: str) -> str:
    return text if text[0] == "-" or text == "0" else f"+{text}"
