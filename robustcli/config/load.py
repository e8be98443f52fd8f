"""Loading a study: the file, then `--set`, then every check."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from robustcli import limits
from robustcli.config import messages
from robustcli.config.base import as_list
from robustcli.config.checks import check_combinations, check_formulas, check_names
from robustcli.config.goals import read_problem, read_trade_off
from robustcli.config.issues import Issues, Key
from robustcli.config.schema import Config
from robustcli.config.simulator import formulas_by_name
from robustcli.config.study import Study, error_name
from robustcli.config.yaml_reader import read_yaml
from robustcli.errors import InputError
from robustcli.grammar.goals import Names
from robustcli.store.text import read_bytes, readings


def load_study(
    path: Path,
    overrides: Sequence[str] | Mapping[str, Any] = (),
    content: Mapping[str, Any] | None = None,
) -> Study:
    """`overrides` are as typed after `--set`, or values by dotted key. `content` stands in for
    the file."""
    if content is None:
        issues = Issues(str(path))
        data = read_yaml(next(readings(read_bytes(path, limits.CONFIG_BYTES))), issues)
    else:
        issues = Issues("config", has_lines=False)
        data = _as_read(content, (), issues)
    if not isinstance(data, dict):
        issues.add((), "expected the keys decisions, simulator, outputs and optimize")
        raise issues.error()
    _override(data, overrides, issues)
    # A section with everything commented out is as good as none.
    data = {k: v for k, v in data.items() if v is not None or k not in Config.model_fields}
    if isinstance(data.get("simulator"), dict) and data["simulator"].get("parameters", 0) is None:
        del data["simulator"]["parameters"]

    _split_outputs(data, issues)

    config = None
    try:
        config = Config.model_validate(data).completed()
    except ValidationError as error:
        messages.report(error, issues)
    names = _names(data)
    problem = trade_off = None
    if names.decisions and names.outputs:
        problem = read_problem(_section(data, "optimize"), names, issues)
    if problem is not None:
        trade_off = read_trade_off(problem, _section(data, "pareto").get("vary"), names, issues)
    check_names(names, _section(data, "simulator").get("parameters"), issues)
    check_formulas(names, _section(data, "simulator"), _section(data, "formulas"), issues)
    if config is None or problem is None:
        raise issues.error()
    study = Study(path, config, problem, trade_off, issues)
    check_combinations(study, issues)
    if issues.has():
        raise issues.error()
    return study


def _split_outputs(data: dict[str, Any], issues: Issues) -> None:
    """Leave the names under `outputs`, and move what is more than a name to `formulas`."""
    if data.pop("formulas", None) is not None:
        issues.add(("formulas",), "unknown key; write them under outputs, as in `peak: max(y)`")
    items = as_list(data.get("outputs"))
    if not any(isinstance(item, dict) for item in items):
        return
    data["outputs"], data["formulas"] = [], {}
    for item in items:
        for name, text in (
            formulas_by_name(item).items() if isinstance(item, dict) else [(item, "")]
        ):
            if line := isinstance(name, str) and issues.lines.get(("outputs", name)):
                issues.lines["outputs", len(data["outputs"])] = line
            data["outputs"].append(name)
            if not isinstance(text, str | None):
                issues.add(("outputs", name), "expected a formula, as in max(y)")
            elif text and text.strip() not in ("", "null", "~", name):
                data["formulas"][name] = " ".join(text.split())


def _names(data: dict[str, Any]) -> Names:
    """From unvalidated data, so that the faults of expressions are reported with all others."""
    factors = _section(data, "decisions") | _section(data, "environment")
    categories, properties = [], []
    for factor in factors:
        values = _section(factors, factor).get("values")
        if isinstance(values, dict):
            properties += [(name, factor) for text in values for name in _section(values, text)]
        if isinstance(values, dict) or (
            isinstance(values, list) and any(isinstance(each, str) for each in values)
        ):
            categories.append(factor)
    return Names(
        tuple(_section(data, "decisions")),
        tuple(_section(data, "environment")) + _implementation_errors(data),
        tuple(name for name in as_list(data.get("outputs")) if isinstance(name, str)),
        tuple(categories),
        tuple(dict.fromkeys(properties)),
    )


def _implementation_errors(data: dict[str, Any]) -> tuple[str, ...]:
    decisions = _section(data, "decisions")
    return tuple(error_name(name) for name in decisions if _section(decisions, name).get("error"))


def _section(data: dict[str, Any], name: str) -> dict[str, Any]:
    section = data.get(name)
    return section if isinstance(section, dict) else {}


def _override(
    data: dict[str, Any], overrides: Sequence[str] | Mapping[str, Any], issues: Issues
) -> None:
    if isinstance(overrides, Mapping):
        issues.overridden_by = "overrides"
        for dotted, value in overrides.items():
            holder, key = _holder(data, str(dotted), f"overrides: {dotted}", issues)
            holder[key[-1]] = _as_read(value, key, issues)
        return
    for override in overrides:
        dotted, equals, text = override.partition("=")
        if not equals or not all(dotted.strip().split(".")):
            raise InputError(f"--set {override}: expected KEY=VALUE, as in design.points=20")
        holder, key = _holder(data, dotted, f"--set {override}", issues)
        holder[key[-1]] = read_yaml(text, issues, tuple(map(str, key)))


def _holder(data: dict[str, Any], dotted: str, given: str, issues: Issues) -> tuple[Any, Key]:
    """The section or list that holds a dotted key, made if need be, and the key's parts."""
    names = tuple(dotted.strip().split("."))
    issues.overridden.add(names)
    holder: Any = None
    inner: Any = data
    for depth, name in enumerate(names):
        holder = inner
        slot: str | int = name
        if isinstance(holder, list) and name.isdecimal() and int(name) < len(holder):
            slot = int(name)
            issues.overridden.add(names[:depth])
        elif not isinstance(holder, dict):
            raise InputError(f'{given}: {".".join(names[:depth])} has no part "{name}"')
        elif holder.get(name) is None:
            holder[name] = {}
        inner = holder[slot]
    return holder, (*names[:-1], slot)


def plain_copy(value: Any) -> Any:
    """Of a mapping that `load_study` has accepted, so that later changes to it do not count."""
    return _as_read(value, (), Issues("config"))


def _as_read(value: Any, key: Key, issues: Issues) -> Any:
    """A copy of a caller's value, in the types that a YAML file gives."""
    if len(key) > limits.NESTING:
        issues.add(key[:1], f"nested deeper than the limit of {limits.NESTING} levels")
        raise issues.error()
    value = value.tolist() if hasattr(value, "tolist") else value  # from NumPy or pandas
    if isinstance(value, Mapping):
        return {str(k): _as_read(v, (*key, str(k)), issues) for k, v in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_read(item, (*key, at), issues) for at, item in enumerate(value)]
    if callable(value):
        issues.add(key, 'runs are made in other processes, so name it, as in "sim.py:simulate"')
    elif isinstance(value, os.PathLike):
        return os.fspath(value)
    elif not isinstance(value, str | int | float | None):
        issues.add(key, f"a config cannot hold a {type(value).__name__}")
    return value
