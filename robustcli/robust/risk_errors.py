"""How far a statistic from `risk` may be from the truth, source by source."""

import numpy as np

from robustcli.arrays import Floats
from robustcli.robust.outlook import Outlook
from robustcli.robust.risk import OverRange, OverScenarios

_SHIFTS = np.linspace(-5, 5, 21)
_MOST_RESAMPLED_VALUES = 4_000_000
_FEWEST_RESAMPLES = 50
_MOST_PLACES, _SAME_PLACE = 16, 0.15


def surface_root(risk: OverScenarios | OverRange, points: Floats) -> Floats:
    """The metamodel's error in the scenarios that matter at the first point; see `error_root`."""
    if isinstance(risk, OverRange) and len(points) > 1:
        return _root_by_place(risk, points)
    focus = risk.focus(points[0])
    return risk.landscape.error_root(points, focus.conditions, focus.weights)


def _root_by_place(risk: OverRange, points: Floats) -> Floats:
    """A worst case jumps between scenarios, and each of those has an error of its own."""
    places = risk.places(points)
    centres, distances = [0], np.abs(places - places[0]).max(axis=1, initial=0)
    groups = np.zeros(len(points), dtype=int)
    while len(centres) < _MOST_PLACES and distances.max() > _SAME_PLACE:
        centres.append(int(np.argmax(distances)))
        own = np.abs(places - places[centres[-1]]).max(axis=1)
        groups[own < distances], distances = len(centres) - 1, np.minimum(own, distances)
    blocks = []
    for group, centre in enumerate(centres):
        root = risk.landscape.error_root(points[groups == group], places[centre, None], np.ones(1))
        blocks.append(np.zeros((len(points), root.shape[1])))
        blocks[-1][groups == group] = root
    return np.hstack(blocks)


def effect_of_shifts(risk: OverScenarios | OverRange, points: Floats, shifts: Floats) -> Floats:
    """The statistic's change, as (draw, point), if the outputs that matter are off by `shifts`."""
    if risk.statistic.kind != "prob" or isinstance(risk, OverRange):
        return shifts
    effects = np.zeros(shifts.shape)
    for at, row in enumerate(risk.table(points)):
        grid = _SHIFTS * (np.abs(shifts[:, at]).max() / _SHIFTS[-1] or 1.0)
        grid = grid if len(points) == 1 else grid[::5]
        levels = risk.reduce(row + grid[:, None])[0]
        effects[:, at] = np.interp(shifts[:, at], grid, levels - levels[len(grid) // 2])
    return effects


def other_error(risk: OverScenarios | OverRange, point: Floats) -> float:
    """The standard error from the finite rule, and from the estimated size of the noise."""
    if isinstance(risk, OverRange) or risk.statistic.kind == "worst_mean":
        return 0.0
    table, weights = risk.table(point[None]), risk.rule.scenarios.weights
    value, errors = risk.reduce(table)[0][0], [0.0]
    if not risk.rule.is_exact:
        # Sobol points are even in each half, and points along a line in each other one.
        rows = np.arange(len(weights))
        half = weights * (rows % 2 if len(weights) % 2 else rows < len(weights) // 2)
        errors.append(risk.reduce(table, half / half.sum())[0][0] - value)
    if risk.scatter is not None:
        centre = np.concatenate([point, weights @ risk.conditions])
        log_error = risk.scatter.log_variance.standard_error(centre[None])[0]
        wider = table + risk.noise(point[None]) * np.expm1(0.5 * log_error)
        errors.append(risk.reduce(wider)[0][0] - value)
    return float(np.linalg.norm(errors))


def history_effects(
    risk: OverScenarios | OverRange, outlook: Outlook, points: Floats, count: int, seed: int
) -> Floats:
    """The change, as (draw, point), had the history been another sample of the same size.

    The worst cases allow for that already. One seed gives all statistics the same samples.
    """
    if not outlook.observations or isinstance(risk, OverRange) or "worst" in risk.statistic.kind:
        return np.zeros((count, len(points)))
    table = risk.table(points)
    affordable = min(count, max(_MOST_RESAMPLED_VALUES // table.size, _FEWEST_RESAMPLES))
    weights = outlook.resampled_weights(risk.rule, affordable, np.random.default_rng(seed))
    found = [risk.reduce(np.broadcast_to(row, weights.shape), weights)[0] for row in table]
    return np.resize(np.column_stack(found) - risk.reduce(table)[0], (count, len(points)))
