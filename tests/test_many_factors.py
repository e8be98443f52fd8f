"""Fits with dozens of inputs, judged on the true function away from the runs."""

import numpy as np
import pytest

from robustcli.metamodels.kernels import KERNELS
from robustcli.metamodels.screening import Screening, inert_inputs
from robustcli.metamodels.selection import FitOptions, fit_kriging
from robustcli.metamodels.stretch import Stretch
from robustcli.metamodels.trends import ADDITIVE, exponents_for, monomials
from robustcli.sampling.designs import unit_design


def friedman(x):
    wave = 10 * np.sin(np.pi * x[:, 0] * x[:, 1])
    return wave + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]


def ishigami(x):
    a, b, c = np.pi * (2 * x[:, :3].T - 1)
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def products(x):
    """No input has an effect on average."""
    v = 2 * x.T - 1
    return v[0] * v[1] * v[2] + 0.5 * np.sin(3 * v[3]) * v[4]


def design(count, inputs):
    return unit_design("auto", count, inputs, np.random.default_rng(0))


def unexplained(model, function):
    new = np.random.default_rng(1).random((1000, model.x.shape[1]))
    return ((model.predict(new) - function(new)) ** 2).mean() / function(new).var()


@pytest.mark.parametrize(
    ("function", "count", "inputs", "active", "most"),
    [(friedman, 100, 50, 5, 1e-3), (ishigami, 150, 25, 3, 0.1), (products, 150, 30, 5, 0.01)],
)
def test_the_few_inputs_that_matter_are_found(function, count, inputs, active, most):
    x = design(count, inputs)
    model = fit_kriging(x, function(x))
    assert unexplained(model, function) < most
    assert model.stretch.scales[:active].all()
    assert np.count_nonzero(model.stretch.scales) <= active + 3
    assert (inert_inputs(model) == (model.stretch.scales == 0)).all()


@pytest.mark.parametrize("variances", [None, np.full(120, 0.25)])
def test_noise_is_not_taken_for_the_effects_of_inert_inputs(variances):
    x = design(120, 25)
    y = friedman(x) + np.random.default_rng(2).normal(0, 0.5, len(x))
    options = FitOptions(noise="auto" if variances is None else "replications", may_be_random=True)
    model = fit_kriging(x, y, options, variances=variances)
    assert unexplained(model, friedman) < 0.02
    assert np.sqrt(model.noise * model.process_variance) == pytest.approx(0.5, rel=0.3)
    assert np.count_nonzero(model.stretch.scales) <= 8


def test_many_small_curves_do_not_bias_the_mean():
    weights = np.append(np.linspace(0.3, 1, 20), np.zeros(4))
    x = design(120, 24)
    model = fit_kriging(x, (x - 0.4) ** 2 @ weights + np.sin(2 * x[:, 0] * x[:, 1]) / 4)
    new = np.random.default_rng(1).random((4000, 24))
    truth = (new - 0.4) ** 2 @ weights + np.sin(2 * new[:, 0] * new[:, 1]) / 4
    assert model.predict(new).mean() == pytest.approx(truth.mean(), abs=0.01 * truth.std())
    assert not inert_inputs(model)[:20].any()
    assert inert_inputs(model)[20:].sum() >= 3


@pytest.mark.parametrize("count", [2, 3, 6, 40])
@pytest.mark.parametrize("options", [FitOptions(noise="none"), FitOptions(noise="none", trend=1)])
def test_few_points_with_two_levels_and_twin_inputs_are_interpolated(count, options):
    x = design(count, 15)
    x[:, 5], x[:, 6] = x[:, 5].round(), x[:, 7]
    y = np.column_stack([friedman(x), x.sum(axis=1)])
    assert fit_kriging(x, y, options).predict(x) == pytest.approx(y, abs=0.01)


@pytest.mark.parametrize("known", [None, 0.01])
def test_the_restricted_likelihoods_gradient_is_its_slope(known):
    x = design(40, 5)
    basis = monomials(x, exponents_for(x, ADDITIVE))
    likelihood = Screening(x - 0.5, friedman(x)[:, None], KERNELS["gaussian"], basis, None, known)

    def height(logs):
        return likelihood.at(Stretch.straight(np.exp(logs[:-1])), np.exp(logs[-1])).log_likelihood

    logs = np.log([1, 0.8, 0.5, 0.3, 0.2, 1e-3])
    slopes = [(height(logs + step) - height(logs - step)) / 2e-5 for step in 1e-5 * np.eye(6)]
    gradient = likelihood.with_gradient(Stretch.straight(np.exp(logs[:-1])), 1e-3)[1]
    assert gradient[[0, 1, 2, 3, 4, -1]] == pytest.approx(slopes, rel=1e-4, abs=1e-5)
