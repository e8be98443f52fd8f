"""The reductions and the inner problem, on numbers that one can check."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.oracles import conic_problem
from robustcli.problem import moments, tails
from robustcli.problem.divergences import (
    DIVERGENCES,
    needed_frequency,
    radius_for,
    worst_distribution,
    worst_probability,
)

VALUES, WEIGHTS = np.array([[30.0, 10, 20, 40]]), np.array([0.3, 0.2, 0.4, 0.1])
seeds = st.integers(0, 10**6)


def test_weighted_scenarios():
    assert tails.cvar(VALUES, WEIGHTS, 0.8)[0] == pytest.approx((40 + 30) / 2)
    assert [
        tails.quantile(VALUES, WEIGHTS, level, True)[0][0] for level in (0.2, 0.21, 0.9, 0.91)
    ] == [10, 20, 30, 40]
    assert [tails.probability(VALUES, WEIGHTS, bound, True)[0][0] for bound in (9, 20, 40)] == [
        0,
        0.6,
        1,
    ]


@given(seeds)
def test_cvar_is_rockafellar_and_uryasevs_minimum(seed):
    rng = np.random.default_rng(seed)
    values, weights, level = (
        rng.normal(size=(3, 12)),
        rng.dirichlet(np.ones(12)),
        rng.uniform(0.01, 0.99),
    )
    excess = (values[:, None] - values[:, :, None]).clip(0) @ weights
    np.testing.assert_allclose(
        tails.cvar(values, weights, level)[0], (values + excess / (1 - level)).min(axis=1)
    )


@given(seeds)
def test_derivatives_match_differences(seed):
    rng = np.random.default_rng(seed)
    values, weights, move = (
        rng.normal(size=(1, 200)),
        rng.dirichlet(np.ones(200)),
        1e-8 * rng.normal(size=200),
    )
    for reduce in (
        lambda v: tails.cvar(v, weights, 0.9),
        lambda v: tails.quantile(v, weights, 0.7, False),
        lambda v: tails.probability(v, weights, 0.3, False),
        lambda v: moments.moment(v, weights, "std"),
    ):
        change = (reduce(values + move)[0] - reduce(values - move)[0]) / 2
        assert change == pytest.approx(reduce(values)[1] @ move, rel=1e-3, abs=1e-14)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("divergence", DIVERGENCES)
def test_the_inner_problem_agrees_with_cvxpy(divergence):
    rng = np.random.default_rng(0)
    for case, radius in enumerate([1e-5, 1e-3, 0.05, 0.05, 0.5, 0.5, 1.9, 2.5, 8.0, 8.0] * 2):
        observed = rng.dirichlet(np.ones(size := rng.integers(3, 12))) * (
            np.arange(size) >= case % 3
        )
        observed /= observed.sum()
        values = rng.normal(size=(3, size))
        values[0, 0], values[1, -1] = 3, values[1].max()  # the highest in an empty cell, and a tie
        worst, solve = (
            worst_distribution(values, observed, divergence, radius),
            conic_problem(observed, divergence, radius),
        )
        tight = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
        np.testing.assert_allclose(
            (worst * values).sum(axis=1), [solve(v, **tight) for v in values], atol=1e-6
        )
        np.testing.assert_allclose(worst.sum(axis=1), 1)


@given(seeds, st.sampled_from(list(DIVERGENCES)))
def test_the_worst_mean_runs_from_the_mean_to_the_maximum(seed, divergence):
    rng = np.random.default_rng(seed)
    values, observed = rng.normal(size=(1, 6)), rng.dirichlet(np.ones(6))
    radii = [0, 1e-16, 1e-10, 1e-3, 1, 1e3, 1e14]
    means = [(worst_distribution(values, observed, divergence, r) * values).sum() for r in radii]
    assert (np.diff(means) >= -1e-9).all()
    assert [means[1], means[-1]] == pytest.approx([values[0] @ observed, values.max()], abs=1e-6)
    # Equal values give no reason to move any probability.
    unmoved = worst_distribution(np.ones((1, 6)), observed, divergence, 1)[0]
    assert unmoved == pytest.approx(observed)


@pytest.mark.parametrize(
    ("divergence", "radius", "gammas"),
    [
        ("kl", 0.077537, [0.4569, 0.6939, 0.8441, 0.9303]),
        ("burg", 0.077537, [0.4541, 0.6781, 0.8180, 0.8938]),
        ("chi2", 0.155073, [0.4539, 0.6640, 0.7895, 0.8490]),
        ("modified-chi2", 0.155073, [0.4622, 0.7094, 0.8642, 0.9508]),
        ("hellinger", 0.038768, [0.4552, 0.6859, 0.8317, 0.9141]),
    ],
)
def test_radii_and_gammas_of_the_eoq_history(divergence, radius, gammas):
    assert radius_for(divergence, 100, 9, 0.05) == pytest.approx(radius, abs=1e-6)
    found = [worst_probability(share, divergence, radius) for share in (0.65, 0.85, 0.95, 0.99)]
    assert found == pytest.approx(gammas, abs=1e-4)
    assert needed_frequency(found[1], divergence, radius) == pytest.approx(0.85)
