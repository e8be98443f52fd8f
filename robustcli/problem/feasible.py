"""The constraints on the decisions alone, as the region in which runs are made."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from robustcli.arrays import Floats
from robustcli.problem.expressions import Symbol
from robustcli.problem.problem import Constraint
from robustcli.sampling.allowed import Allowed
from robustcli.sampling.axes import Box

_ROUNDING = 1e-13


def allowed_by(
    constraints: Sequence[Constraint], box: Box, names: Sequence[str], fixed: Mapping[str, float]
) -> Allowed:
    """`names` are those of the box's axes."""
    equalities = tuple(
        at
        for at, (one, other) in enumerate(itertools.pairwise(constraints))
        if (one.expression, one.bound, one.sign) == (other.expression, other.bound, -other.sign)
    )

    def excess(values: Floats) -> Floats:
        symbols: dict[Symbol, Floats] = {name: np.asarray(value) for name, value in fixed.items()}
        symbols.update([*zip(names, values.T, strict=True), *box.properties(values).items()])
        table = np.empty((len(values), len(constraints)))
        for at, each in enumerate(constraints):
            # Two constraints that state an equality leave no room but rounding.
            rounding = _ROUNDING * (abs(each.bound) or 1)
            table[:, at] = np.nan_to_num(each.excess(symbols), nan=np.inf) - rounding
        return table

    return Allowed(box, excess, equalities)
