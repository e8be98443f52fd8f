"""Plain, aligned tables that look the same on a terminal, in a pipe and in a CI log."""

import math
from collections.abc import Sequence
from typing import Any

_DIGITS = 7


def digits_to_tell(values: Sequence[Any]) -> int:
    """Enough significant digits to tell the values apart, as for 1e9 + small."""
    numbers = [value for value in values if isinstance(value, float)]
    spread = max(numbers) - min(numbers) if numbers else 0
    size = max(map(abs, numbers), default=0)
    if size < 10**_DIGITS or not spread:
        return _DIGITS
    return min(max(_DIGITS, math.ceil(math.log10(size / spread)) + 3), 15)


def cell(value: Any, digits: int = _DIGITS) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        whole_digits = len(f"{abs(value):.0f}")
        return f"{value:.{max(digits, whole_digits + 2) if 6 < whole_digits < 13 else digits}g}"
    return str(value)


def text_table(
    header: Sequence[str], rows: Sequence[Sequence[Any]], left: int | None = None
) -> str:
    """Columns of text are aligned left, and the others right. Or else so many are `left`."""
    columns: list[list[str]] = []
    for title, *values in zip(header, *rows, strict=True):
        digits = digits_to_tell(values)
        texts = [title, *(cell(value, digits) for value in values)]
        is_text = all(isinstance(value, str) for value in values)
        align = str.ljust if (is_text if left is None else len(columns) < left) else str.rjust
        width = max(map(len, texts))
        columns.append([align(text, width) for text in texts])
    return "\n".join(("  " + "  ".join(line)).rstrip() for line in zip(*columns, strict=True))
