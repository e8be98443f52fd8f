"""Functions of standard normal factors whose upper tail is known exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import numpy as np
from scipy import integrate, optimize, special, stats

from robustcli.arrays import Floats
from robustcli.estimators.base import Estimator
from robustcli.estimators.quadrature import Quadrature
from robustcli.estimators.rare import RareEstimator
from robustcli.estimators.tails import TailEstimator
from robustcli.problem.statistics import Statistic
from robustcli.sampling.distributions import FAMILIES
from robustcli.sampling.environment import Environment

Function = Callable[[Floats], Floats]  # of rows of factors


@dataclass(frozen=True)
class LimitState:
    name: str
    factors: int
    function: Function
    tail: Callable[[float], float]  # the chance that the function reaches a level

    def level(self, chance: float) -> float:
        def excess(level: float) -> float:
            return float(np.log(max(self.tail(level), 1e-300) / chance))

        return float(optimize.brentq(excess, -50, 200))


def _paraboloid(factors: int, curvature: float) -> LimitState:
    def tail(level: float) -> float:
        squares = np.linspace(0, 14, 20_001)[1:] ** 2
        density = stats.chi2.pdf(squares, factors - 1) * 2 * np.sqrt(squares)
        chances = special.ndtr(curvature * squares - level)
        return float(integrate.simpson(density * chances, x=np.sqrt(squares)))

    name = "bowl" if curvature > 0 else "dome"
    return LimitState(name, factors, lambda z: z[:, 0] + curvature * (z[:, 1:] ** 2).sum(1), tail)


def _product_tail(level: float) -> float:
    if level <= 0:
        return 0.5
    return float(integrate.quad(special.k0, level, level + 60, epsabs=0)[0] / np.pi)


def _any_of(count: int, level: float) -> float:
    return float(-np.expm1(count * special.log_ndtr(level)))


def _plane(z: Floats) -> Floats:
    return np.asarray(z.sum(axis=1) / np.sqrt(z.shape[1]))


def _exponentials(z: Floats) -> Floats:
    return np.asarray(-special.log_ndtr(-z).sum(axis=1))


LIMIT_STATES = (
    LimitState("plane", 2, _plane, stats.norm.sf),
    LimitState("plane", 20, _plane, stats.norm.sf),
    _paraboloid(2, 0.3),
    _paraboloid(10, 0.05),
    _paraboloid(10, -0.2),
    LimitState("product, 2 regions", 2, lambda z: z.prod(axis=1), _product_tail),
    LimitState("any of 8 regions", 20, lambda z: z[:, :8].max(axis=1), partial(_any_of, 8)),
    LimitState(  # the gentle slope leads to one region, and the other is as likely
        "gentle and steep, 2 regions",
        5,
        lambda z: np.maximum(z[:, 0], 4 * z[:, 1] - 12),
        lambda level: 1 - special.ndtr(level) * special.ndtr(level / 4 + 3),
    ),
    LimitState("corner of 3", 6, lambda z: z[:, :3].min(axis=1), lambda t: special.ndtr(-t) ** 3),
    LimitState("sphere", 4, lambda z: (z * z).sum(axis=1), partial(stats.chi2.sf, df=4)),
    LimitState("sum of exponentials", 20, _exponentials, partial(stats.gamma.sf, a=20)),
)


@dataclass(frozen=True)
class _Exact:
    """A function in the place of a fitted output. It has no decisions, and no error."""

    function: Function
    environment: Environment
    degrees_of_freedom: int = 1000

    def surrogate(self, conditions: Floats | None) -> "_Exact":
        return self

    def at(self, conditions: Floats) -> SimpleNamespace:
        values = self.function(self.environment.box.extended(conditions))
        return SimpleNamespace(width=len(values), table=lambda points: values[None])


def estimator_of(
    statistic: Statistic, function: Function, environment: Environment, seed: int
) -> Estimator:
    response, quadrature = _Exact(function, environment), Quadrature(environment, seed)
    return RareEstimator(TailEstimator(statistic, response, quadrature, None))  # type: ignore[arg-type]


def standard_normals(count: int) -> Environment:
    return Environment((FAMILIES["normal"](0.0, 1.0),) * count)
