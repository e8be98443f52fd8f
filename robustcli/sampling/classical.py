"""Factorial, central composite and Box-Behnken designs, through pyDOE."""

import importlib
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
        unit = (_pydoe().bbdesign(dimensions, center=1) + 1) / 2
    return np.unique(np.asarray(unit, dtype=float), axis=0)  # the two libraries differ in order
