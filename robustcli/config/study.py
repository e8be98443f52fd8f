"""A validated study, and what follows from its config."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from robustcli.config.factors import Decision, Random
from robustcli.config.goals import TradeOff
from robustcli.config.issues import Issues
from robustcli.config.schema import Config
from robustcli.errors import InputError
from robustcli.robust.problem import Problem
from robustcli.robust.statistics import Statistic


@dataclass(frozen=True)
class Study:
    path: Path
    config: Config
    problem: Problem
    trade_off: TradeOff | None
    issues: Issues

    def error(self, key: tuple[str, ...], cause: str) -> InputError:
        return InputError(f"{self.issues.place(key)}: {cause}")

    def file(self, name: str) -> Path:
        return self.path.parent / Path(name).expanduser()

    @property
    def factors(self) -> dict[str, Decision | Random]:
        return {**self.config.decisions, **self.config.environment}

    @property
    def constants(self) -> dict[str, float]:
        return {name: f.constant for name, f in self.factors.items() if f.constant is not None}

    # Both lists are sorted, so that the order of the config's keys never changes a result.
    @property
    def free_decisions(self) -> list[str]:
        return sorted(self.config.decisions.keys() - self.constants.keys())

    @property
    def uncertain_factors(self) -> list[str]:
        return sorted(self.config.environment.keys() - self.constants.keys())

    @property
    def varying_factors(self) -> list[str]:
        """The columns of a point over decisions and environment."""
        return self.free_decisions + self.uncertain_factors

    @property
    def is_joint(self) -> bool:
        """Whether the design is Approach 2's. With no environment the approaches are one."""
        return self.config.design.approach == 2 and bool(self.uncertain_factors)

    @property
    def points(self) -> int:
        inputs = len(self.free_decisions)
        default = 20 * (inputs + len(self.uncertain_factors)) if self.is_joint else 10 * inputs
        return self.config.design.points or max(default, 2)

    @property
    def scenarios(self) -> int:
        """Of a crossed design."""
        if self.is_joint or not self.uncertain_factors:
            return 1
        return self.config.design.scenarios or max(25, 5 * len(self.uncertain_factors))

    @property
    def reported_statistics(self) -> list[Statistic]:
        """The mean and std of every output, and whatever else the problem uses."""
        usual = [Statistic(kind, name) for name in self.config.outputs for kind in ("mean", "std")]
        return list(dict.fromkeys([*usual, *self.problem.statistics]))

    @cached_property
    def _flat(self) -> dict[str, Any]:
        # Defaults are left out, so that a key added by a later release makes nothing stale.
        values = self.config.model_dump(exclude_defaults=True)
        values["outputs"] = sorted(self.config.outputs)
        return dict(_flatten(values))

    def settings(self, *keys: str) -> dict[str, Any]:
        """The values at and below the given dotted keys, by dotted key."""
        below = tuple(f"{key}." for key in keys)
        return {key: value for key, value in self._flat.items() if f"{key}.".startswith(below)}


def _flatten(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, dict) and value:
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, _plain(value)


def _plain(value: Any) -> Any:
    """A value that is equal to itself after a trip through JSON."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
