"""The peers' sequential optimizers, from given first runs. Runs in the peers' environment.

Usage: python -m benchmarks.peers.searches PEER FUNCTION FIRST.npy STEPS
Its last line is [the lowest value found, seconds per step].
"""

import json
import sys
import time
import warnings

import numpy as np

from benchmarks import functions


def by_smt(function, x, steps):
    from smt.applications import EGO
    from smt.design_space import DesignSpace
    from smt.surrogate_models import KRG

    model = KRG(design_space=DesignSpace(np.array([[0.0, 1.0]] * x.shape[1])), print_global=False)
    search = EGO(n_iter=steps, criterion="EI", xdoe=x, surrogate=model, seed=0)
    return lambda: search.optimize(fun=function)[1]


def by_egobox(function, x, steps):
    import egobox

    search = egobox.Egor([[0.0, 1.0]] * x.shape[1], x_doe=x, seed=0)
    return lambda: search.minimize(function, max_iters=steps)


def main(peer, name, first, steps):
    warnings.simplefilter("ignore")
    seen = []

    def function(x):
        seen.extend(values := getattr(functions, name)(np.atleast_2d(x)))
        return values[:, None]

    search = {"SMT": by_smt, "egobox": by_egobox}[peer](function, np.load(first), int(steps))
    started = time.perf_counter()
    search()
    print(json.dumps([min(seen), (time.perf_counter() - started) / int(steps)]))


if __name__ == "__main__":
    main(*sys.argv[1:])
