"""Loading a study: the file, then `--set`, then every check."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from robustcli import limits
from robustcli.config import messages
from robustcli.config.base import as_list
from robustcli.config.checks import check_combinations, check_names
from robustcli.config.goals import read_problem, read_trade_off
from robustcli.config.issues import Issues
from robustcli.config.parser import Names
from robustcli.config.schema import Config
from robustcli.config.study import Study, error_name
from robustcli.config.yaml_reader import read_yaml
from robustcli.errors import InputError
from robustcli.store.text import read_bytes, readings


def load_study(path: Path, overrides: Sequence[str] = ()) -> Study:
    issues = Issues(str(path))
    data = read_yaml(next(readings(read_bytes(path, limits.CONFIG_BYTES))), issues)
    if not isinstance(data, dict):
        issues.add((), "expected the keys decisions, simulator, outputs and optimize")
        raise issues.error()
    for override in overrides:
        _override(data, override, issues)
    # A section with everything commented out is as good as none.
    data = {k: v for k, v in data.items() if v is not None or k not in Config.model_fields}
    if isinstance(data.get("simulator"), dict) and data["simulator"].get("parameters", 0) is None:
        del data["simulator"]["parameters"]

    config = None
    try:
        config = Config.model_validate(data)
    except ValidationError as error:
        messages.report(error, issues)
    names = Names(
        tuple(_section(data, "decisions")),
        tuple(_section(data, "environment")) + _implementation_errors(data),
        tuple(name for name in as_list(data.get("outputs")) if isinstance(name, str)),
    )
    problem = trade_off = None
    if names.decisions and names.outputs:
        problem = read_problem(_section(data, "optimize"), names, issues)
    if problem is not None:
        trade_off = read_trade_off(problem, _section(data, "pareto").get("vary"), names, issues)
    check_names(names, _section(data, "simulator").get("parameters"), issues)
    if config is None or problem is None:
        raise issues.error()
    study = Study(path, config, problem, trade_off, issues)
    check_combinations(study, issues)
    if issues.has():
        raise issues.error()
    return study


def _implementation_errors(data: dict[str, Any]) -> tuple[str, ...]:
    decisions = _section(data, "decisions")
    return tuple(error_name(name) for name in decisions if _section(decisions, name).get("error"))


def _section(data: dict[str, Any], name: str) -> dict[str, Any]:
    section = data.get(name)
    return section if isinstance(section, dict) else {}


def _override(data: dict[str, Any], override: str, issues: Issues) -> None:
    dotted, equals, text = override.partition("=")
    key = tuple(dotted.strip().split("."))
    if not equals or not all(key):
        raise InputError(f"--set {override}: expected KEY=VALUE, as in design.points=20")
    issues.overridden.add(key)
    holder: Any = data
    for depth, name in enumerate(key):
        slot: str | int = name
        if isinstance(holder, list) and name.isdecimal() and int(name) < len(holder):
            slot = int(name)
            issues.overridden.add(key[:depth])
        elif not isinstance(holder, dict):
            raise InputError(f'--set {override}: {".".join(key[:depth])} has no part "{name}"')
        elif holder.get(name) is None:
            holder[name] = {}
        if depth == len(key) - 1:
            holder[slot] = read_yaml(text, issues, key)
        holder = holder[slot]
