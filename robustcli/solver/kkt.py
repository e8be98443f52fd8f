"""The first-order conditions of Karush, Kuhn and Tucker at a solution (Biles et al., Table 2)."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from robustcli.arrays import Flags, Floats
from robustcli.solver.functions import Functions

_BINDS = 1e-5  # the distance to a constraint's boundary, in the unit box
_HOLDS = 0.05
_FLAT = 1e-3  # of the objective's scale


@dataclass(frozen=True)
class Optimality:
    binding: Flags  # of each constraint
    multipliers: Floats  # what the objective gains if a constraint's bound is relaxed by 1
    residual: float  # the share of the objective's gradient that they and the bounds leave over
    holds: bool


def check_optimality(
    functions: Functions, limits: Floats, scale: float, point: Floats
) -> Optimality:
    """With integer decisions, a limit binds if it lies within one step, and a gradient counts as
    level if its sign changes within one."""
    values, slopes = functions.gradients(point)
    slopes, steps = np.nan_to_num(slopes, posinf=0, neginf=0), functions.box.steps
    steps = steps * ~functions.box.unordered
    within = np.maximum(np.abs(slopes) @ steps, _BINDS * np.linalg.norm(slopes, axis=1))
    binding = (limits - values <= within)[1:]
    walls = np.vstack([-np.eye(len(point))[point <= 1e-9], np.eye(len(point))[point >= 1 - 1e-9]])
    normals = np.vstack([slopes[1:][binding], walls])
    sizes = np.linalg.norm(normals, axis=1).clip(1e-300)
    weights = np.zeros(0)
    if normals.size:
        weights = optimize.nnls((normals / sizes[:, None]).T, -slopes[0])[0] / sizes
    multipliers = np.zeros(len(binding))
    multipliers[binding] = weights[: binding.sum()]

    left = slopes[0] + weights @ normals
    leeway = np.zeros(len(point))
    for step in np.diag(steps)[steps > 0]:
        for moved in (point + step, point - step):
            change = np.nan_to_num(functions.gradients(moved.clip(0, 1))[1] - slopes)
            leeway += 0.5 * np.abs(change[0] + multipliers @ change[1:])
    size = max(float(np.linalg.norm(slopes[0])), _FLAT * scale)
    unexplained = np.linalg.norm((np.abs(left) - leeway).clip(0)) / size
    return Optimality(
        binding, multipliers, float(np.linalg.norm(left) / size), bool(unexplained <= _HOLDS)
    )
