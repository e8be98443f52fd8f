"""Dellino's Approach 1 on the EOQ study, scripted with SMT. Usage: smt_eoq.py 1 RESAMPLES"""

import sys

import numpy as np
from scipy import optimize, stats
from smt.surrogate_models import KRG

QUANTITIES = np.linspace(15000, 45000, 10)


def surfaces(costs):
    """Of the mean and of the std, each as a function of the order quantity in ten thousands."""
    models = [KRG(print_global=False) for _ in range(2)]
    for model, values in zip(models, (costs.mean(axis=1), costs.std(axis=1, ddof=1)), strict=True):
        model.set_training_values(QUANTITIES / 1e4, values)
        model.train()
    return [
        lambda q, m=m: m.predict_values(np.array(q, ndmin=1, dtype=float)).item() for m in models
    ]


def main(resamples):
    rng = np.random.default_rng(0)
    demands = stats.norm(8000, 800).ppf((np.arange(25) + rng.random(25)) / 25)
    costs = np.outer(12000 / QUANTITIES + 10, demands) + 0.15 * QUANTITIES[:, None]
    mean, std = surfaces(costs)
    for threshold in np.linspace(std(4.5) + 1, std(2.53), 20):
        limit = optimize.NonlinearConstraint(lambda q: std(q) / 100, -np.inf, threshold / 100)
        best = optimize.minimize(
            lambda q: mean(q) / 1e3, 4, method="SLSQP", bounds=[(1.5, 4.5)], constraints=limit
        ).x
    draws = [[f(best) for f in surfaces(rng.choice(costs, 25, axis=1))] for _ in range(resamples)]
    print(np.quantile(draws, [0.025, 0.975], axis=0))


if __name__ == "__main__":
    main(int(sys.argv[2]))
