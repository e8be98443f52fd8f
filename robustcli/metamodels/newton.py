"""Maximizing within bounds by Newton steps, when a rough curvature comes with the gradient.

On a Kriging likelihood this takes about a third of the evaluations of L-BFGS-B, and it stops
cleanly where rounding noise drowns the gains.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from robustcli.arrays import Floats

Slope: TypeAlias = tuple[Floats, Floats]  # the gradient, and minus the Hessian, roughly
_LONGEST_STEP = 1.5
_MOST_MISSES = 3
_REMEMBERED = 2


def ascend(
    look: Callable[[Floats], tuple[float, Callable[[], Slope]]],
    start: Floats,
    bounds: Floats,
    reach: Floats,
    least_gain: float,
    most_steps: int,
) -> tuple[Floats, float]:
    """`look` gives a height, and its slope on demand. `reach` is a long step for each variable."""
    low, high = bounds.T
    point = np.clip(start, low, high)
    height, slope = look(point)
    radius, previous = 1.0, None
    secants: list[tuple[Floats, Floats]] = []
    for _ in range(most_steps):
        gradient, curvature = slope()
        gradient, curvature = gradient * reach, curvature * np.outer(reach, reach)
        if not (np.isfinite(gradient).all() and np.isfinite(curvature).all()):
            break
        if previous is not None:
            secants.append(((point - previous[0]) / reach, previous[1] - gradient))
            curvature = _corrected(curvature, secants[-_REMEMBERED:])
        previous = point, gradient
        free = ~(((point <= low) & (gradient <= 0)) | ((point >= high) & (gradient >= 0)))
        for _ in range(_MOST_MISSES):
            step = np.zeros(len(point))
            step[free] = _step(gradient[free], curvature[np.ix_(free, free)], radius)
            expected = gradient @ step - 0.5 * step @ curvature @ step
            if expected < least_gain:
                return point, height
            trial = np.clip(point + step * reach, low, high)
            found, its_slope = look(trial)
            if found > height:
                break
            radius = 0.35 * np.abs(step).max()
        else:
            break
        if found - height > 0.5 * expected:
            radius = min(2 * radius, _LONGEST_STEP)
        point, height, slope = trial, found, its_slope
    return point, height


def _corrected(curvature: Floats, secants: list[tuple[Floats, Floats]]) -> Floats:
    """BFGS updates, so that it agrees with how the gradient really changed on the last steps."""
    for step, change in secants:
        pushed = curvature @ step
        modelled, seen = step @ pushed, step @ change
        if modelled > 1e-12:
            share = 1.0 if seen >= 0.2 * modelled else 0.8 * modelled / (modelled - seen)
            damped = share * change + (1 - share) * pushed
            curvature = curvature - np.outer(pushed, pushed) / modelled
            curvature = curvature + np.outer(damped, damped) / (step @ damped)
    return curvature


def _step(gradient: Floats, curvature: Floats, radius: float) -> Floats:
    """The Newton step, damped until no variable moves further than `radius`."""
    if not gradient.any():
        return gradient
    values, vectors = np.linalg.eigh(curvature)
    dampings = np.linalg.norm(gradient) / radius * 0.5 ** np.arange(30, -1, -1)
    steps = (gradient @ vectors / (values.clip(0) + dampings[:, None])) @ vectors.T
    return np.asarray(steps[np.argmax(np.abs(steps).max(axis=1) <= radius * (1 + 1e-9))])
