"""Where the thresholds of a frontier lie."""

import numpy as np

from robustcli.arrays import Floats
from robustcli.problem.problem import Constraint
from robustcli.tuning import RareTuning


def tightest_worth_showing(constraint: Constraint, least: float = 0.0) -> float:
    """Times the constraint's sign. A chance of failure may fall for ever, and soon means nothing.

    `least` is the smallest chance above 0 that the scenarios can give.
    """
    if constraint.chance is None:
        return -np.inf
    asked = constraint.bound if constraint.sign > 0 else 1 - constraint.bound
    if not 0 < asked < 1:  # `pareto.vary` names a probability that has no limit
        asked = 10.0**-RareTuning.decades_beyond
    shown = max(asked * 10.0**-RareTuning.decades_beyond, min(asked, RareTuning.least_shown), least)
    return float(f"{shown:.6g}") - (constraint.sign < 0)


def spread_between(constraint: Constraint, tight: float, loose: float, count: int) -> Floats:
    """Levels times the constraint's sign: evenly, or for a chance of failure evenly in decades."""
    if constraint.chance is None or (first := tight + (constraint.sign < 0)) <= 0:
        return np.linspace(tight, loose, count)
    levels = np.geomspace(first, loose + (constraint.sign < 0), count) - (constraint.sign < 0)
    levels[[0, -1]] = tight, loose
    return np.asarray(levels)
