"""Factorial, central composite and Box-Behnken designs."""

import importlib
import itertools
import sys
import warnings
from typing import Any

import numpy as np

from robustcli.arrays import Floats
from robustcli.errors import own_warning_filters


def _pydoe() -> Any:
    with own_warning_filters():
        warnings.simplefilter("ignore", DeprecationWarning)  # pyDOE2 imports `imp`
        return importlib.import_module("pyDOE2" if sys.version_info < (3, 12) else "pydoe")


def _box_behnken(dimensions: int) -> Floats:
    """The centre, and a square in each pair of factors.

    From 6 factors on, pyDOE's design depends on its release, and so on the version of Python.
    """
    pairs = list(itertools.combinations(range(dimensions), 2))
    unit = np.full((4 * len(pairs) + 1, dimensions), 0.5)
    for at, pair in enumerate(pairs):
        unit[4 * at : 4 * at + 4, pair] = [(0, 0), (0, 1), (1, 0), (1, 1)]
    return unit


def classical_design(method: str, levels: int, dimensions: int) -> Floats:
    """In the unit box, each point once. `levels` is a factorial's.

    The composite design's star points lie on the faces, so that no run leaves the bounds.
    """
    if method == "factorial" or dimensions == 1:
        levels = levels if method == "factorial" else 3
        unit = _pydoe().fullfact([levels] * dimensions) / (levels - 1)
    elif method == "ccd":
        unit = (_pydoe().ccdesign(dimensions, center=(0, 1), face="faced") + 1) / 2
    else:
        unit = _box_behnken(dimensions)
    return np.unique(np.asarray(unit, dtype=float), axis=0)  # the two libraries differ in order
