"""Independent answers for the worst cases, shared by the tests and the benchmarks."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize

from robustcli.examples import minimax, newsvendor


def conic_problem(observed: np.ndarray, divergence: str, radius: float) -> Callable[..., float]:
    """The worst mean by cvxpy, as a function of the values. The problem is compiled once."""
    import cvxpy as cp

    values, p, seen = (
        cp.Parameter(len(observed)),
        cp.Variable(len(observed), nonneg=True),
        observed > 0,
    )
    q, own = observed[seen], p[np.flatnonzero(seen)]
    distance = {
        "kl": lambda: cp.sum(cp.rel_entr(own, q)),
        "burg": lambda: q @ (np.log(q) - cp.log(own)),
        "chi2": lambda: sum(
            cp.quad_over_lin(p[j] - observed[j], p[j]) for j in range(len(observed))
        ),
        "modified-chi2": lambda: cp.sum_squares(cp.multiply(own - q, q**-0.5)),
        "hellinger": lambda: 2 - 2 * np.sqrt(q) @ cp.sqrt(own),
    }[divergence]()
    total = cp.sum(own if divergence in ("kl", "modified-chi2") else p)
    problem = cp.Problem(cp.Maximize(values @ p), [cp.sum(p) == 1, total == 1, distance <= radius])

    def solve(given: np.ndarray, **settings: float) -> float:
        values.value = given
        return float(problem.solve(solver=cp.CLARABEL, **settings))

    return solve


def true_worst(name: str, decisions: Sequence[float]) -> float:
    truth, function = minimax.TRUTHS[name], getattr(minimax, name)
    bounds = [(-truth.reach, truth.reach)] * truth.factors
    starts = [np.zeros(truth.factors), *itertools.product(*bounds)]
    return -min(
        optimize.minimize(lambda e: -function(*decisions, *e), e, bounds=bounds).fun for e in starts
    )


def lowest_profit(orders: Sequence[float]) -> float:
    demands = itertools.product([4, 8, 10], repeat=3)
    return min(newsvendor.simulate(*orders, *each)["profit"] for each in demands)
