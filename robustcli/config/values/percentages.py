"""Implementation errors whose arguments are percentages of the decision's value."""

import math
from typing import Any

from robustcli.config.base import lowercase, refuse
from robustcli.sampling.axes import ErrorForm

_IN_OWN_UNITS = ("mean", "std", "low", "high", "mode", "scale", "values")
_SHARE = ErrorForm(size=(0.0, 1.0))


def _is_percentage(value: Any) -> bool:
    return isinstance(value, str) and value.strip().endswith("%")


def _parts(value: Any) -> tuple[float, float]:
    """An amount, and a share of the decision's value."""
    try:
        number = float(value.strip()[:-1] if _is_percentage(value) else value)
    except (TypeError, ValueError):
        number = math.nan
    if isinstance(value, bool) or not math.isfinite(number):
        refuse(f'expected a number or a percentage such as 5%, found "{value}"', "error")
    return (0.0, float(f"{number / 100:.15g}")) if _is_percentage(value) else (number, 0.0)


def split_error(given: Any) -> tuple[Any, ErrorForm]:
    """A distribution that does not depend on the decision, and how its draws become errors."""
    if _is_percentage(given):
        if (share := _parts(given)[1]) < 0:
            refuse(f"must not be negative; {given.strip()[1:]} means either way", "error")
        return {"dist": "uniform", "low": -share, "high": share}, _SHARE
    if not isinstance(given, dict):
        if given is not None and not hasattr(given, "dist"):
            refuse("expected a percentage, or a distribution such as {dist: uniform, ...}", "error")
        return given, ErrorForm()
    lists = {
        key: given[key] if isinstance(given[key], list) else [given[key]]
        for key in _IN_OWN_UNITS
        if given.get(key) is not None
    }
    if not any(_is_percentage(value) for own in lists.values() for value in own):
        return given, ErrorForm()
    parts = {key: list(map(_parts, own)) for key, own in lists.items()}
    dist = lowercase(given.get("dist"))
    if dist != "poisson" and not any(amount for own in parts.values() for amount, _ in own):
        shares = {key: [share for _, share in own] for key, own in parts.items()}
        shares_as_given = {k: s if isinstance(given[k], list) else s[0] for k, s in shares.items()}
        return given | shares_as_given, _SHARE
    return _mixed(given, dist, {key: own[0] for key, own in parts.items()})


def _mixed(
    given: dict[str, Any], dist: Any, parts: dict[str, tuple[float, float]]
) -> tuple[Any, ErrorForm]:
    """Only a family of shifts and scales keeps one shape for every value of the decision."""
    if dist == "normal" and parts.keys() == {"mean", "std"}:
        if min(parts["std"]) < 0:
            refuse("its std must be at least 0", "error")
        return given | {"mean": 0, "std": 1}, ErrorForm(parts["mean"], parts["std"])
    if dist != "uniform" or parts.keys() != {"low", "high"}:
        cause = "mixes amounts and percentages, which only a uniform or an unbounded normal can"
        refuse(f"{cause}; write all its arguments one way", "error")
    low, high = parts["low"], parts["high"]
    return given | {"low": 0, "high": 1}, ErrorForm(low, (high[0] - low[0], high[1] - low[1]))
