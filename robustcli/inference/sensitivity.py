"""Sobol indices of a metamodel: each factor's share in the variance of the output."""

from collections.abc import Callable

import numpy as np
from scipy import special

from robustcli._moved import formerly
from robustcli.arrays import Floats, in_chunks
from robustcli.sampling.axes import Box
from robustcli.sampling.dependent import DependentEnvironment
from robustcli.sampling.designs import sobol
from robustcli.sampling.distributions import REACH
from robustcli.sampling.environment import Environment
from robustcli.surrogates.base import Surrogate
from robustcli.tuning import WarningThresholds

_MOST_WORK = 4e8  # correlations of single inputs
_SHUFFLED = 128
_ROUNDING = 1e-14  # of a variance
_SAMPLES = (128, 8192)


def sobol_indices(
    function: Callable[[Floats], Floats],
    groups: list[list[int]],
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """As (group, 2): by itself (Saltelli 2010), and with its interactions (Jansen 1999).

    `function` takes points in the unit cube, whose columns the groups share out.
    """
    first, second = np.hsplit(sobol(count, 2 * sum(map(len, groups)), rng), 2)
    base, other = function(first), function(second)
    both, indices = np.append(base, other), np.zeros((len(groups), 2))
    for at, group in enumerate(groups if both.std() > 1e-11 * np.abs(both).max() else ()):
        mixed = first.copy()
        mixed[:, group] = second[:, group]
        change = function(mixed) - base
        indices[at] = ((other - both.mean()) * change).mean(), 0.5 * (change**2).mean()
    return np.asarray((indices / (both.var() or 1)).clip(0, 1))


def idle_factors(surrogate: Surrogate, decisions: Floats, conditions: Floats) -> list[int]:
    """Those whose shuffling among the runs hardly moves the output.

    The environment's factors are compared with each other: beside a decision's whole range, one
    may look small and still make all of the risk.
    """
    runs, width = np.hstack([decisions, conditions]), decisions.shape[1]
    first, second = runs[np.random.default_rng(0).integers(len(runs), size=(2, _SHUFFLED))]
    base, effects = surrogate.predict(*np.hsplit(first, [width])), np.empty(runs.shape[1])
    for column in range(len(effects)):
        mixed = np.where(np.arange(len(effects)) == column, second, first)
        effects[column] = ((surrogate.predict(*np.hsplit(mixed, [width])) - base) ** 2).mean()
    totals = np.where(np.arange(len(effects)) < width, effects[:width].sum(), effects[width:].sum())
    least = np.maximum(WarningThresholds.idle * totals, _ROUNDING * effects.sum())
    return [int(column) for column in np.flatnonzero(effects < least)]


def factor_groups(environment: Environment) -> list[list[int]]:
    """Factors that depend on each other have no separate shares."""
    joint: list[tuple[int, ...]] = []
    if isinstance(environment, DependentEnvironment):
        joint = [history.columns for history in environment.histories] + [environment.correlated]
    alone = [[j] for j in range(len(environment)) if not any(j in group for group in joint)]
    return sorted([*alone, *map(list, filter(None, joint))])


@formerly(landscape="surrogate")
def shares(
    surrogate: Surrogate,
    box: Box,
    environment: Environment,
    point: Floats | None,
    rng: np.random.Generator,
    runs: int = 0,
) -> tuple[list[list[int]], Floats]:
    """Over the environment at `point`, or without one, over evenly spread decisions too.

    The groups number the decisions that vary, and then the environment's factors. A model of more
    `runs` costs more, and gets a smaller sample.
    """
    width = len(box) if point is None else 0
    groups = [[j] for j in range(width)] + [
        [width + j for j in g] for g in factor_groups(environment)
    ]
    terms = max(surrogate.loadings(np.zeros((1, len(box)))).size, runs)

    def output(unit: Floats) -> Floats:
        points = box.snap(unit[:, :width]) if point is None else point[None]
        scores = special.ndtri(unit[:, width:]).clip(-REACH, REACH)
        conditions = environment.box.to_unit(environment.at_scores(scores))
        return surrogate.predict(points, conditions)

    affordable = _MOST_WORK / ((len(groups) + 2) * terms * (len(box) + len(environment)))
    count = 2 ** int(np.log2(np.clip(affordable, *_SAMPLES)))
    return groups, sobol_indices(lambda unit: in_chunks(output, unit, terms), groups, count, rng)
