"""Descent from one start: SLSQP on scaled functions, and steps between whole values."""

import contextlib
import warnings
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import optimize

from robustcli.arrays import Flags, Floats, distinct_rows
from robustcli.errors import own_warning_filters
from robustcli.sampling.axes import Box
from robustcli.solver.functions import HUGE, TOLERANCE, Functions, Goal

_NEAR, _PROBE = 5e-3, 1e-3
_MOST_PAIRS, _OF_A_STEP = 5000, 0.02
_FLAT = 1e-12  # of the largest curvature; below it, a direction has none but rounding


class _Stalled(Exception):
    """SLSQP is down to a model's rounding noise, and would only use up its iterations."""


def descend(
    functions: Functions, goal: Goal, starts: Floats, is_near: bool = False
) -> list[Floats]:
    """Local optima near the starts, or locally least-violating points.

    If a start `is_near` its optimum already, separate values move one at a time.
    """
    integers = functions.box.integers
    if is_near and integers.any():
        polished = (_polish(functions, goal, start, ~integers) for start in starts)
        return [_step_integers(functions, goal, each, 0) for each in polished]
    box, relaxed = functions.box, functions
    if len(box) and all(axis.levels for axis in box.axes):  # it only has to tell them apart
        relaxed = replace(functions, precision=_OF_A_STEP * box.steps.min())
    found = [_polish(relaxed, goal, start, ~box.unordered) for start in starts]
    if not integers.any():
        return found
    # Most starts round to the same few points, and stepping from one is the costly part.
    rounded = np.vstack([functions.box.snap(np.array(found)), starts])
    whole = np.array([_polish(functions, goal, point, ~integers) for point in rounded])
    whole = whole[distinct_rows(whole.round(3))[0]]
    promising = whole[goal.order(functions.values(whole))[: max(len(starts) // 2, 2)]]
    return [*whole, *(_step_integers(functions, goal, point) for point in promising)]


def sharpened(functions: Functions, goal: Goal, point: Floats) -> Floats:
    """Newton's step to where the target's gradient vanishes, if that is near and no limit binds.

    Around a flat optimum, rounding in a model's values hides differences that its gradient shows.
    """
    free = ~functions.box.integers & (point > 2 * _NEAR) & (point < 1 - 2 * _NEAR)
    values, slopes = functions.gradients(point)
    if not free.any() or not np.isfinite(slopes).all():
        return point
    slope, probes = slopes[goal.target, free], _PROBE * np.eye(len(point))[free]
    bends = [functions.gradients(point + probe)[1][goal.target, free] - slope for probe in probes]
    curvature = (np.array(bends) + np.array(bends).T) / (2 * _PROBE)
    if not np.isfinite(curvature).all():
        return point
    least, most = np.linalg.eigvalsh(curvature)[[0, -1]]
    if least <= _FLAT * abs(most):
        return point
    trial = point.copy()
    trial[free] -= np.linalg.solve(curvature, slope)
    if np.abs(trial - point).max() > _NEAR:
        return point
    found, found_slopes = functions.gradients(trial)
    flatter = np.linalg.norm(found_slopes[goal.target, free]) < 0.3 * np.linalg.norm(slope)
    as_good = found[goal.target] <= values[goal.target] + _PROBE * goal.scales[goal.target]
    return trial if flatter and as_good and goal.excess(found).max() <= 0 else point


def next_choices(functions: Functions, goal: Goal, point: Floats) -> Floats:
    """The neighbours in one integer or category, each with its best continuous decisions."""
    singles, free = _neighbours(functions.box, point)[0], ~functions.box.integers
    return np.reshape([_polish(functions, goal, each, free) for each in singles], singles.shape)


def _step_integers(
    functions: Functions, goal: Goal, point: Floats, most_pairs: int = _MOST_PAIRS
) -> Floats:
    integers = functions.box.integers
    for _ in range(200):
        singles, pairs = _neighbours(functions.box, point)
        pairs = pairs[:most_pairs]
        if integers.all() and most_pairs:
            singles = singles[goal.order(functions.values(singles))[:3]]
        polished = [_polish(functions, goal, p, ~integers) for p in singles]
        best_pairs = pairs[goal.order(functions.values(pairs))[:1]] if len(pairs) else pairs
        moved = _best(functions, goal, [point, *polished, *best_pairs])
        if np.array_equal(moved[integers], point[integers]):
            break
        point = _polish(functions, goal, moved, ~integers)
    return point


def _best(functions: Functions, goal: Goal, points: list[Floats]) -> Floats:
    # One at a time: a batch rounds differently, and could push a point back over its limit.
    table = np.vstack([functions.values(point[None]) for point in points])
    return points[int(goal.order(table)[0])]


def _neighbours(box: Box, point: Floats) -> tuple[Floats, Floats]:
    """The points one step away in one decision, and in two. Every other category is one step."""
    units, values = np.eye(len(box))[box.integers & ~box.unordered], box.settle(point)
    singles = np.vstack([units, -units, box.other_categories(values)])
    axes = np.abs(singles).argmax(axis=1)
    first, second = np.nonzero(axes[:, None] < axes)
    some = slice(None, None, len(first) // _MOST_PAIRS + 1)

    def moved(steps: Floats) -> Floats:
        low, high = box.from_unit(np.zeros(len(box))), box.from_unit(np.ones(len(box)))
        found = box.stepped(np.broadcast_to(values, steps.shape), steps).clip(low, high)
        return np.where(box.integers, box.to_unit(found), point)

    return moved(singles), moved(singles[first[some]] + singles[second[some]])


def _polish(functions: Functions, goal: Goal, start: Floats, free: Flags) -> Floats:
    if not free.any():
        return start

    def excess_at(point: Floats) -> Floats:
        return goal.excess(functions.values(point[None])[0])

    points = [start]
    if excess_at(start).max() > TOLERANCE:
        points.append(_slsqp(functions, goal, start, free, seek_feasible=True))
    if excess_at(points[-1]).max() > TOLERANCE:
        return _best(functions, goal, points)

    optimum = _slsqp(functions, goal, points[-1], free)
    return _best(functions, goal, [_move_inside(functions, goal, optimum, free), *points])


def _move_inside(functions: Functions, goal: Goal, point: Floats, free: Flags) -> Floats:
    """SLSQP may end a hair outside, and users compare with `<=`: take Newton steps inwards.

    The margin grows until it passes the rounding noise of the functions.
    """
    trial, margin = point, 1e-13
    for _ in range(14):
        excess = goal.excess(functions.values(trial[None])[0])
        if excess.max() <= 0:
            return trial
        near = excess > -margin
        slopes = (functions.gradients(trial)[1] / goal.scales[:, None])[near] * free
        if not np.isfinite(slopes).all():
            break
        step = np.linalg.lstsq(slopes, -excess[near] - margin, rcond=None)[0]
        blocked = ((trial <= 0) & (step < 0)) | ((trial >= 1) & (step > 0))
        step = np.linalg.lstsq(slopes * ~blocked, -excess[near] - margin, rcond=None)[0]
        trial = np.where(free & ~blocked, np.clip(trial + step, 0, 1), trial)
        margin *= 4
    return point  # limits that leave no inside, such as a pair that states an equality


def _slsqp(
    functions: Functions,
    goal: Goal,
    start: Floats,
    free: Flags,
    seek_feasible: bool = False,
) -> Floats:
    """The variables are the free inputs and, to seek feasibility, the largest violation."""
    limited, size = np.isfinite(goal.limits), int(free.sum())
    origin = np.where(limited, goal.limits, 0)
    origin[goal.target] += 0 if limited[goal.target] else functions.gradients(start)[0][goal.target]

    def place(variables: Floats) -> Floats:
        point = start.copy()
        point[free] = np.clip(variables[:size], 0, 1)
        return point

    latest = np.full(size + seek_feasible, np.inf)

    @lru_cache(maxsize=1)
    def scaled(variables: bytes) -> tuple[Floats, Floats]:
        nonlocal latest
        previous, latest = latest, np.frombuffer(variables)
        if np.abs(latest - previous).max() < functions.precision:
            raise _Stalled
        values, gradients = functions.gradients(place(latest))
        with np.errstate(all="ignore"):
            values, gradients = (values - origin) / goal.scales, gradients / goal.scales[:, None]
        values = np.where(np.isfinite(values), values, HUGE)
        return values, np.where(np.isfinite(gradients), gradients, 0)[:, free]

    # Each row's share in the violation variable, which is absent unless feasibility is sought.
    soft = ~goal.hard[limited]
    relief = np.where(soft | ~soft.any(), 1.0, 0)[:, None][:, : int(seek_feasible)]

    def objective(variables: Floats) -> tuple[float, Floats]:
        if seek_feasible:
            return float(variables[-1]), np.eye(size + 1)[-1]
        values, gradients = scaled(variables.tobytes())
        return float(values[goal.target]), gradients[goal.target].copy()

    constraint = {
        "type": "ineq",
        "fun": lambda v: relief @ v[size:] - scaled(v.tobytes())[0][limited],
        "jac": lambda v: np.hstack([-scaled(v.tobytes())[1][limited], relief]),
    }
    variables, bounds = start[free], [(0.0, 1.0)] * size
    if seek_feasible:
        variables = np.append(variables, goal.excess(functions.values(start[None])[0]).max())
        bounds.append((-1e-3, np.inf))
    with own_warning_filters(), contextlib.suppress(_Stalled):
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        latest = optimize.minimize(
            objective,
            variables,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints=[constraint] if limited.any() else [],
            options={"ftol": min(functions.precision, 1e-4) / 1000, "maxiter": 50 + 5 * size},
        ).x
    if not np.isfinite(latest).all():
        return start
    # An optimum on a bound is reported on it, not a rounding error away.
    return place(np.where(latest < 1e-10, 0, np.where(latest > 1 - 1e-10, 1, latest)))
