"""Robust problems whose true optimum comes from quadrature, with no help from robustcli.

Each minimizes mean(y) subject to std(y) <= threshold, and the threshold binds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, stats

Floats = NDArray[np.float64]


def _law(dist: str, **p: float) -> Any:
    match dist:
        case "normal":
            return stats.norm(p["mean"], p["std"])
        case "lognormal":
            ratio = 1 + (p["std"] / p["mean"]) ** 2
            return stats.lognorm(np.sqrt(np.log(ratio)), scale=p["mean"] / np.sqrt(ratio))
        case "uniform":
            return stats.uniform(p["low"], p["high"] - p["low"])
        case "triangular":
            width = p["high"] - p["low"]
            return stats.triang((p["mode"] - p["low"]) / width, p["low"], width)
        case "beta":
            return stats.beta(p["a"], p["b"], p["low"], p["high"] - p["low"])
        case "gamma":
            return stats.gamma(p["shape"], scale=p["scale"])
        case "weibull":
            return stats.weibull_min(p["shape"], scale=p["scale"])
        case _:
            return stats.expon(scale=p["mean"])


@dataclass(frozen=True)
class Problem:
    function: Callable[..., Any]
    decisions: dict[str, tuple[float, float]]
    environment: dict[str, dict[str, Any]]
    threshold: float
    points: int = 20  # by `scenarios` under Approach 1; Approach 2 gets their product
    scenarios: int = 20

    def config(self, approach: int, seed: int) -> dict[str, Any]:
        design = {"points": self.points, "scenarios": self.scenarios}
        return {
            "seed": seed,
            "decisions": {
                k: {"low": low, "high": high} for k, (low, high) in self.decisions.items()
            },
            "environment": self.environment,
            "simulator": {"python": f"{__file__}:{self.function.__name__}"},
            "outputs": ["y"],
            "design": {"approach": approach}
            | (design if approach == 1 else {"points": self.points * self.scenarios}),
            "optimize": {"minimize": "mean(y)", "subject_to": [f"std(y) <= {self.threshold}"]},
            "pareto": {"thresholds": [self.threshold]},
        }

    @cached_property
    def _rule(self) -> tuple[dict[str, Floats], Floats]:
        """A product of trapezoid rules over normal scores, which converge geometrically."""
        scores = np.linspace(-7, 7, {1: 2001, 2: 201}.get(len(self.environment), 21))
        density = stats.norm.pdf(scores) / stats.norm.pdf(scores).sum()
        levels = [_law(**each).ppf(stats.norm.cdf(scores)) for each in self.environment.values()]
        nodes = [axis.ravel() for axis in np.meshgrid(*levels)]
        weights = np.prod(np.meshgrid(*[density] * len(levels)), axis=0).ravel()
        return dict(zip(self.environment, nodes, strict=True)), weights

    def outputs(self, decisions: Any) -> tuple[Floats, Floats]:
        """The output's distribution, as values and weights."""
        nodes, weights = self._rule
        return self.function(**dict(zip(self.decisions, decisions, strict=True)), **nodes), weights

    def moments(self, decisions: Any) -> tuple[float, float]:
        y, weights = self.outputs(decisions)
        mean = float(weights @ y)
        return mean, float(np.sqrt(weights @ (y - mean) ** 2))

    @cached_property
    def optimum(self) -> Floats:
        low, high = np.array(list(self.decisions.values())).T
        size = abs(self.moments((low + high) / 2)[0])

        def at(unit: Floats) -> tuple[float, float]:
            return self.moments(low + unit * (high - low))

        results = [
            optimize.minimize(
                lambda unit: at(unit)[0] / size,
                start,
                method="SLSQP",
                bounds=[(0, 1)] * len(low),
                constraints={"type": "ineq", "fun": lambda unit: 1 - at(unit)[1] / self.threshold},
                options={"ftol": 1e-13},
            )
            for start in stats.qmc.Halton(len(low), rng=0).random(8)
        ]
        feasible = [r for r in results if at(r.x)[1] <= self.threshold * (1 + 1e-7)]
        return low + min(feasible, key=lambda result: result.fun).x * (high - low)


def eoq(Q: Any, a: Any) -> Any:
    return a * 12000 / Q + 10 * a + 0.15 * Q


def reactor(heat: Any, time: Any, activity: Any, impurity: Any) -> Any:
    """Unconverted feed, by-product and running costs."""
    rate = activity * np.exp(1.2 * (heat - 1))
    return 20 * np.exp(-rate * time) + 3 * impurity * heat**2 + 2 * time + 5


def cantilever(width: Any, depth: Any, load: Any, stiffness: Any) -> Any:
    """Material, and a penalty on deflection."""
    return 4 * width * depth + 12 * load / (stiffness * width * depth**2) + width**2


def skewed(x: Any, z: Any, shock: Any, delay: Any) -> Any:
    valley = (x - 0.7) ** 2 + 2 * (z - 0.4 * x) ** 2
    return 10 + 4 * valley + x * shock**1.5 + np.sqrt(1 + delay) * np.cos(1.5 * z)


def waves(x: Any, z: Any, phase: Any, gain: Any) -> Any:
    return 8 + np.sin(3 * x + phase) * gain + (x - 1) ** 2 + (z - phase) ** 2 + 0.5 * x * z * gain


def plant(x: Any, z: Any, w: Any, price: Any, wear: Any, load: Any, loss: Any) -> Any:
    return (
        5
        + price * (x + 0.5 * z**2)
        + load**2 / (0.5 + x + z)
        + wear * np.exp(-w)
        + loss * w * x
        + w
    )


def newsvendor(order: Any, demand: Any) -> Any:
    """An output with a kink, which no smooth model follows exactly."""
    return 2 * order + 7 * np.maximum(demand - order, 0)


def _lognormal(mean: float, std: float) -> dict[str, Any]:
    return {"dist": "lognormal", "mean": mean, "std": std}


def _uniform(low: float, high: float) -> dict[str, Any]:
    return {"dist": "uniform", "low": low, "high": high}


_BETA = {"dist": "beta", "a": 2, "b": 5, "low": 0, "high": 2}
_GAMMA = {"dist": "gamma", "shape": 4, "scale": 0.25}
_WEIBULL = {"dist": "weibull", "shape": 2, "scale": 1.1}
_TRIANGULAR = {"dist": "triangular", "low": 0.7, "mode": 1.1, "high": 1.3}

PROBLEMS = {
    problem.function.__name__: problem
    for problem in (
        Problem(
            eoq,
            {"Q": (15000, 45000)},
            {"a": {"dist": "normal", "mean": 8000, "std": 800}},
            8250,
            10,
            25,
        ),
        Problem(
            reactor,
            {"heat": (0.5, 2), "time": (0.5, 4)},
            {"activity": _lognormal(1, 0.3), "impurity": _BETA},
            1.5,
        ),
        Problem(
            cantilever,
            {"width": (1, 3), "depth": (1, 3)},
            {"load": _WEIBULL, "stiffness": _TRIANGULAR},
            1.2,
        ),
        Problem(
            skewed,
            {"x": (0, 1.5), "z": (0, 1)},
            {"shock": _lognormal(1, 0.6), "delay": {"dist": "exponential", "mean": 1}},
            0.45,
        ),
        Problem(
            waves, {"x": (0, 2), "z": (-1, 1)}, {"phase": _uniform(-0.4, 0.6), "gain": _GAMMA}, 0.45
        ),
        Problem(
            plant,
            {"x": (0, 2), "z": (0, 2), "w": (0, 2)},
            {"price": _lognormal(1, 0.2), "wear": _GAMMA, "load": _WEIBULL, "loss": _uniform(0, 1)},
            0.7,
            25,
            16,
        ),
        Problem(
            newsvendor,
            {"order": (50, 250)},
            {"demand": {"dist": "gamma", "shape": 9, "scale": 11}},
            60,
            10,
            40,
        ),
    )
}
