"""Trends, known noise, the other engines and the LSSVM, each against an independent answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import differential_evolution
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct
from smt.surrogate_models import KPLS, KRG
from test_kriging import seeds, wavy

from robustcli.metamodels.kernels import KERNELS, PowerExponential
from robustcli.metamodels.kriging import Kriging, factorize
from robustcli.metamodels.likelihood import Likelihood
from robustcli.metamodels.selection import FitOptions, fit_kriging, lssvm_options
from robustcli.metamodels.smt_engine import from_smt
from robustcli.metamodels.stretch import Stretch
from robustcli.metamodels.trends import DEGREES, exponents_for, monomials

RNG = np.random.default_rng(0)
X, NEW = RNG.random((25, 3)), RNG.random((30, 3))


@pytest.mark.parametrize("trend", ["constant", "linear", "quadratic"])
@pytest.mark.parametrize(
    ("kind", "kernel", "name"),
    [
        (KRG, "gaussian", "squar_exp"),
        (KRG, "matern52", "matern52"),
        (KRG, "matern32", "matern32"),
        (KRG, "power-exponential", "pow_exp"),
        (KPLS, "gaussian", "squar_exp"),
    ],
)
def test_prediction_and_variance_match_smt_at_its_hyperparameters(kind, kernel, name, trend):
    bounds = {"theta0": [0.4], "theta_bounds": [0.399, 0.401], "n_start": 1, "hyper_opt": "Cobyla"}
    theirs = kind(corr=name, poly=trend, print_global=False, **bounds)
    theirs.set_training_values(X, wavy(X))
    theirs.train()
    ours = Kriging(X, wavy(X), *from_smt(theirs, kernel), trend=DEGREES[trend])
    np.testing.assert_allclose(ours.predict(NEW), theirs.predict_values(NEW)[:, 0], atol=1e-6)
    # With more terms, SMT 2.15 solves a lower triangle as an upper one; see the next test instead.
    if trend == "constant":
        np.testing.assert_allclose(
            ours.variance(NEW), theirs.predict_variances(NEW)[:, 0], rtol=1e-3
        )


def test_known_noise_and_a_linear_trend_match_scikit_learn():
    variances, scales = np.linspace(0.001, 0.1, len(X)), np.array([2.0, 1.0, 3.0])
    stretch = Stretch.straight(scales)
    ours = Kriging(X, wavy(X), KERNELS["gaussian"], stretch, 1 / 0.7, 1, variances, 0.7)
    prior = ConstantKernel(0.7) * RBF(1 / (np.sqrt(2) * scales)) + 1e6 * DotProduct()
    theirs = GaussianProcessRegressor(prior, alpha=variances, optimizer=None).fit(X, wavy(X))
    mean, std = theirs.predict(NEW, return_std=True)
    np.testing.assert_allclose(ours.predict(NEW), mean, atol=1e-5)
    np.testing.assert_allclose(ours.variance(NEW), std**2, rtol=1e-4)


@given(seeds, st.sampled_from([KERNELS["gaussian"], PowerExponential(1.5)]), st.booleans())
def test_the_likelihoods_gradient_with_a_trend_and_unequal_noise(seed, kernel, known):
    rng = np.random.default_rng(seed)
    basis, shape = monomials(X, exponents_for(X, 1)), rng.uniform(0.2, 2, len(X))
    likelihood = Likelihood(
        X - 0.5, wavy(X)[:, None], kernel, basis, shape, 0.01 if known else None
    )

    def arguments(v):
        return Stretch(np.zeros(3), np.exp(v[:3]), v[3:6]), np.exp(v[6] - 3)

    at = rng.uniform(-0.5, 1, 7)
    heights = [
        [likelihood.at(*arguments(at + s * h)).log_likelihood for s in (1, -1)]
        for h in 1e-5 * np.eye(7)
    ]
    differences = -np.diff(heights)[:, 0] / 2e-5
    np.testing.assert_allclose(likelihood.with_gradient(*arguments(at))[1], differences, atol=1e-4)


@pytest.mark.parametrize("kernel", ["gaussian", "matern52"])
def test_the_climb_reaches_the_peak_that_a_general_optimizer_finds(kernel):
    likelihood = Likelihood(X - 0.5, (wavy(X) + np.abs(X[:, 1] - 0.4))[:, None], KERNELS[kernel])
    theirs = differential_evolution(
        lambda v: -likelihood.at(Stretch.straight(np.exp(v)), 0).log_likelihood,
        [(-4, 3)] * 3,
        rng=0,
    )
    assert likelihood.maximize(False).log_likelihood == pytest.approx(-theirs.fun, abs=0.01)


def test_a_trend_extrapolates_what_it_holds_and_leaves_one_out_exactly():
    def bowl(x):
        return 3 + x[:, 0] - 2 * x[:, 1] * x[:, 2] + x[:, 2] ** 2

    model = fit_kriging(X, bowl(X), FitOptions(trend=2))
    np.testing.assert_allclose(model.predict(5 * NEW), bowl(5 * NEW), atol=1e-6)
    np.testing.assert_allclose(model.value_and_gradient(np.ones(3))[1], [1, -2, 0], atol=1e-6)
    whole = fit_kriging(X, wavy(X), FitOptions("matern52", "none", trend=1))
    rest = Kriging(X[1:], wavy(X)[1:], whole.kernel, whole.stretch, trend=1)
    assert whole.leave_one_out.predicted[0] == pytest.approx(rest.predict(X[:1])[0], abs=1e-6)


def test_the_power_follows_the_roughness():
    x = np.linspace(0, 1, 50)[:, None]
    walk = np.cumsum(np.random.default_rng(1).standard_normal(50))
    powers = [
        fit_kriging(x, y, FitOptions("power-exponential", "none")).kernel.power
        for y in (walk, wavy(x))
    ]
    assert powers[0] <= 1.3
    assert powers[1] == 2


def test_the_lssvm_solves_its_own_linear_system_and_removes_noise():
    rng = np.random.default_rng(3)
    x = rng.random((80, 1))
    y = wavy(x) + rng.normal(0, 0.2, 80)
    model = fit_kriging(x, y, lssvm_options())
    kernel = np.exp(-((model.stretch.scales * (x - x.T)) ** 2))
    system = np.block(
        [
            [np.zeros((1, 1)), np.ones((1, 80))],
            [np.ones((80, 1)), kernel + model.noise * np.eye(80)],
        ]
    )
    bias, *alphas = np.linalg.solve(system, np.append(0, y))
    np.testing.assert_allclose(model.predict(x), kernel @ alphas + bias, atol=1e-8)
    assert np.abs(model.predict(x) - wavy(x)).mean() < 0.07


def test_factorizing_in_place_recovers_from_a_failed_attempt():
    matrix = np.ones((30, 30))
    matrix[0, 1] = matrix[1, 0] = 1 + 1e-9
    factor = factorize(matrix.copy(), 0.0, in_place=True)
    np.testing.assert_allclose(factor @ factor.T, matrix, atol=1e-7)
    assert not np.triu(factor, 1).any()
