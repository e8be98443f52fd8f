"""A problem with a known answer, and how an answer to it is judged."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from robustcli.arrays import Floats

OPTIMA = Path(__file__).with_name("optima.json")
MOST_REGRET = 0.02  # of the objective's scale
_LEEWAY = 1.03  # the factor by which a true statistic may pass its limit
_LEEWAY_OF_A_PROBABILITY = 1.5

Spec = dict[str, Any]


def between(low: float, high: float, error: Spec | None = None) -> Spec:
    return {"low": low, "high": high} | ({"error": error} if error else {})


def normal(mean: float, std: float) -> Spec:
    return {"dist": "normal", "mean": mean, "std": std}


def lognormal(mean: float, std: float) -> Spec:
    return {"dist": "lognormal", "mean": mean, "std": std}


def uniform(low: float, high: float) -> Spec:
    return {"dist": "uniform", "low": low, "high": high}


def gamma(shape: float, scale: float) -> Spec:
    return {"dist": "gamma", "shape": shape, "scale": scale}


@cache
def _optima() -> dict[str, Any]:
    return json.loads(OPTIMA.read_text())


@dataclass(frozen=True, kw_only=True)
class Problem:
    """`truth`, `cost` and the functions in `rules` take the decisions by name."""

    name: str
    kind: str
    origin: str
    budget: int  # runs in which a good sequential method should solve it
    decisions: dict[str, Spec]
    environment: dict[str, Spec] = field(default_factory=dict)
    correlation: tuple[tuple[str, str, float], ...] = ()
    simulator: Callable[..., dict[str, Floats]]  # takes arrays
    outputs: tuple[str, ...]
    truth: Callable[..., dict[str, float]]  # each statistic, under the name of its column
    sense: str = "minimize"
    objective: str  # a statistic, or a formula over decisions that `cost` computes
    cost: Callable[..., float] | None = None
    limits: dict[str, float] = field(default_factory=dict)  # the most that a statistic may be
    rules: dict[str, Callable[..., float]] = field(default_factory=dict)  # each at least 0
    has_natural_zero: bool = True  # without one, the optimum's size is no scale for a regret

    @property
    def config(self) -> Spec:
        """A study with no `design`."""
        goals: Spec = {self.sense: self.objective}
        constraints = [f"{statistic} <= {most}" for statistic, most in self.limits.items()]
        if constraints := constraints + [f"{rule} >= 0" for rule in self.rules]:
            goals["subject_to"] = constraints
        function = f"{self.simulator.__module__}:{self.simulator.__name__}"
        sections = {
            "decisions": self.decisions,
            "environment": self.environment,
            "correlation": list(map(list, self.correlation)),
            "simulator": {"python": function, "vectorized": True},
            "outputs": list(self.outputs),
            "optimize": goals,
        }
        return {key: section for key, section in sections.items() if section}

    def results(self, runs: Mapping[str, Any]) -> dict[str, Floats]:
        """For the columns of a design, where a decision's error is a column of its own."""
        inputs = {name: np.asarray(runs[name]) for name in self.decisions | self.environment}
        for name, decision in self.decisions.items():
            if "error" in decision:
                inputs[name] = inputs[name] + np.asarray(runs[f"error({name})"])
        return self.simulator(**inputs)

    @property
    def sign(self) -> int:
        return 1 if self.sense == "minimize" else -1

    @property
    def optimum(self) -> dict[str, float]:
        return _optima()[self.name]["decisions"]

    @property
    def best(self) -> float:
        return _optima()[self.name]["value"]

    @property
    def scale(self) -> float:
        """The optimum's size, or its lead over the median decision."""
        zero = 0 if self.has_natural_zero else _optima()[self.name]["median"]
        return abs(self.best - zero)

    def value(self, at: Mapping[str, float]) -> float:
        return float(self.cost(**at) if self.cost else self.truth(**at)[self.objective])

    def regret(self, at: Mapping[str, float]) -> float:
        return self.sign * (self.value(at) - self.best) / self.scale

    def over_limits(self, at: Mapping[str, float]) -> dict[str, float]:
        """Each true statistic divided by its limit."""
        truth = self.truth(**at) if self.limits else {}
        return {name: float(truth[name] / most) for name, most in self.limits.items()}

    def is_solved_by(self, at: Mapping[str, float]) -> bool:
        return self.regret(at) <= MOST_REGRET and self.keeps_limits(at)

    def keeps_limits(self, at: Mapping[str, float]) -> bool:
        return all(
            ratio <= (_LEEWAY_OF_A_PROBABILITY if name.startswith("prob") else _LEEWAY)
            for name, ratio in self.over_limits(at).items()
        )

    def is_covered_by(
        self, at: Mapping[str, float], intervals: Mapping[str, tuple[float, float]]
    ) -> bool:
        """Whether each interval holds its truth. Probabilities far below their limit are alike."""
        for name, truth in self.truth(**at).items():
            is_limited_probability = name.startswith("prob") and name in self.limits
            slack = 1e-3 * self.limits[name] if is_limited_probability else 1e-9
            lower, upper = intervals[name]
            if not lower - slack <= truth <= upper + slack:
                return False
        return True
