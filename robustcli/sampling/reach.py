"""The range of the environment, over which a worst case is sought."""

from dataclasses import dataclass, replace

import numpy as np

from robustcli.arrays import Flags, Floats, distinct_points
from robustcli.sampling.axes import cross
from robustcli.sampling.dense import histories_of
from robustcli.sampling.designs import sobol
from robustcli.sampling.environment import Environment

_MOST_GRID = 4096
_SCATTERED = 512


@dataclass(frozen=True)
class Ball:
    """In the factors' own units, each scaled to the widest factor's range."""

    environment: Environment
    centre: Floats
    scales: Floats
    radius: float

    def _offsets(self, conditions: Floats) -> Floats:
        return np.asarray((self.environment.box.from_unit(conditions) - self.centre) * self.scales)

    def project(self, conditions: Floats) -> Floats:
        offsets = self._offsets(conditions)
        lengths = np.linalg.norm(offsets, axis=1, keepdims=True).clip(1e-300)
        inside = self.centre + offsets * np.minimum(self.radius / lengths, 1) / self.scales
        return self.environment.box.to_unit(inside)


@dataclass(frozen=True)
class Reach:
    """In unit coordinates. Factors with only some possible values stay at a candidate's."""

    low: Floats
    high: Floats
    movable: Flags
    candidates: Floats
    ball: Ball | None = None
    is_listed: bool = False  # the candidates are all that can happen

    def project(self, conditions: Floats) -> Floats:
        inside = np.clip(conditions, self.low, self.high)
        return self.ball.project(inside) if self.ball else inside


def reach_of(environment: Environment, rng: np.random.Generator) -> Reach:
    box, factors = environment.box, environment.factors
    low, high = box.to_unit(np.reshape([factor.extremes() for factor in factors], (-1, 2)).T)
    listed = {h.columns[0]: h.rows[:, 0] for h in histories_of(environment) if h.listed}
    for column, factor in enumerate(factors):
        if factor.discrete:
            listed[column] = np.unique(np.round(np.linspace(*factor.extremes(), _MOST_GRID)))
    movable = np.array([column not in listed for column in range(len(factors))], dtype=bool)
    count = {1: 65, 2: 17, 3: 7}.get(int(movable.sum()), 3 if movable.sum() < 6 else 2)
    levels = [
        box.axes[j].to_unit(listed[j]) if j in listed else np.linspace(low[j], high[j], count)
        for j in range(len(factors))
    ]
    if np.prod([float(len(each)) for each in levels]) <= _MOST_GRID:
        return Reach(low, high, movable, cross(levels), is_listed=not movable.any())
    unit = sobol(_SCATTERED, len(factors), rng)
    picks = np.column_stack(
        [v[(u * len(v)).astype(int)] for v, u in zip(levels, unit.T, strict=True)]
    )
    scattered = np.where(movable, low + unit * (high - low), picks)
    corners = np.where(unit < 0.5, low, high)
    return Reach(low, high, movable, distinct_points(np.vstack([picks, scattered, corners])))


def widest_range(environment: Environment) -> float:
    return max(high - low for low, high in (factor.extremes() for factor in environment.factors))


def within_ball(reach: Reach, environment: Environment, radius: float) -> Reach:
    """Equation 26 of Moghaddam and Mahlooji (2016): around the middle of the range."""
    low, high = np.array([factor.extremes() for factor in environment.factors]).T
    ball = Ball(environment, (low + high) / 2, widest_range(environment) / (high - low), radius)
    candidates = distinct_points(ball.project(reach.candidates))
    return replace(
        reach,
        movable=np.ones(len(low), dtype=bool),
        candidates=candidates,
        ball=ball,
        is_listed=False,
    )
