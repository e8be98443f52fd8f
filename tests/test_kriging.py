from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern

from robustcli.metamodels.kernels import KERNELS
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.likelihood import Likelihood
from robustcli.metamodels.selection import FitOptions, fit_kriging
from robustcli.metamodels.stretch import Stretch

seeds, kernels = st.integers(0, 10**6), st.sampled_from(list(KERNELS))


def wavy(x):
    return np.sin(5 * x[:, 0]) + x[:, -1] ** 2


def random_model(seed, kernel, noise=0.0):
    rng = np.random.default_rng(seed)
    x = rng.random((12, 3))
    stretch = Stretch(np.full(3, 0.5), rng.uniform(1, 3, 3), rng.uniform(-1, 1, 3))
    return Kriging(x, wavy(x), KERNELS[kernel], stretch, noise), rng


@pytest.mark.parametrize(
    ("name", "scales", "oracle"),
    [
        ("gaussian", [2.0, 3.0], RBF(1 / (np.sqrt(2) * np.array([2.0, 3.0])))),
        ("matern52", [3.0], Matern(1 / 3, nu=2.5)),
        ("matern32", [3.0], Matern(1 / 3, nu=1.5)),
    ],
)
def test_prediction_and_variance_match_scikit_learn(name, scales, oracle):
    rng = np.random.default_rng(0)
    x, new = rng.random((10, len(scales))), rng.random((30, len(scales)))
    ours = Kriging(x, wavy(x), KERNELS[name], Stretch.straight(np.array(scales)), noise=1e-3)
    # A very wide prior on a constant is ordinary Kriging's estimated mean.
    theirs = GaussianProcessRegressor(oracle + ConstantKernel(1e6), alpha=1e-3, optimizer=None)
    mean, std = theirs.fit(x, wavy(x)).predict(new, return_std=True)
    np.testing.assert_allclose(ours.predict(new), mean, atol=1e-5)
    np.testing.assert_allclose(ours.variance(new), ours.process_variance * std**2, rtol=1e-4)


def test_maximum_likelihood_on_dellinos_table_1_agrees_with_smt():
    cost = np.array([88650.00, 87641.66, 87700.00, 88185.00, 88883.34])
    model = fit_kriging(np.linspace(0, 1, 5)[:, None], cost, FitOptions("gaussian", "none"))
    predicted = model.predict(np.linspace(0, 1, 30001)[:, None])
    assert 15000 + predicted.argmin() == pytest.approx(25333, abs=2)
    assert predicted.min() == pytest.approx(87523, abs=0.5)


@given(seeds, kernels)
def test_it_interpolates(seed, kernel):
    model, _ = random_model(seed, kernel)
    np.testing.assert_allclose(model.predict(model.x), model.y, atol=1e-8)
    np.testing.assert_allclose(np.sqrt(model.variance(model.x)), 0, atol=1e-5)


@given(seeds, kernels, st.sampled_from([0.0, 0.05]))
def test_leave_one_out_equals_refitting(seed, kernel, noise):
    model, _ = random_model(seed, kernel, noise)
    left_out = model.leave_one_out
    for row in (0, 5):
        rest = replace(model, x=np.delete(model.x, row, 0), y=np.delete(model.y, row))
        share = rest.relative_variance(model.x[[row]])[0] + noise
        assert left_out.predicted[row] == pytest.approx(rest.predict(model.x[[row]])[0], abs=1e-7)
        assert left_out.std[row] ** 2 == pytest.approx(model.process_variance * share, rel=1e-5)


@given(seeds, kernels)
def test_prediction_gradient_matches_differences(seed, kernel):
    model, rng = random_model(seed, kernel)
    point, steps = rng.random(3), 1e-6 * np.eye(3)
    differences = (model.predict(point + steps) - model.predict(point - steps)) / 2e-6
    np.testing.assert_allclose(model.value_and_gradient(point)[1], differences, atol=1e-5)


@given(seeds, kernels)
def test_likelihood_gradient_matches_differences(seed, kernel):
    rng = np.random.default_rng(seed)
    x = rng.random((15, 2)) - 0.5
    likelihood = Likelihood(x, np.column_stack([wavy(x), x.prod(axis=1)]), KERNELS[kernel])

    def arguments(v):
        return Stretch(np.zeros(2), np.exp(v[:2]), v[2:4]), np.exp(v[4])

    at = np.append(rng.uniform(-1, 1.5, 4), -5)
    differences = [
        likelihood.at(*arguments(at + step)).log_likelihood
        - likelihood.at(*arguments(at - step)).log_likelihood
        for step in 1e-5 * np.eye(5)
    ]
    gradient = likelihood.with_gradient(*arguments(at))[1]
    np.testing.assert_allclose(gradient, np.array(differences) / 2e-5, rtol=1e-4, atol=1e-4)


@given(seeds, kernels)
def test_error_root_reproduces_the_variances(seed, kernel):
    model, rng = random_model(seed, kernel)
    new = rng.random((20, 3))
    root = model.error_root(model.correlation(new, new), model.correlation(new, model.x))
    np.testing.assert_allclose((root**2).sum(axis=1), model.relative_variance(new), atol=1e-10)


def test_a_finer_design_has_a_smaller_error():
    new = np.random.default_rng(0).random((500, 2))
    errors = []
    for levels in (4, 6, 9, 29):
        x = np.stack(np.meshgrid(*[np.linspace(0, 1, levels)] * 2), axis=-1).reshape(-1, 2)
        errors.append(np.abs(fit_kriging(x, wavy(x)).predict(new) - wavy(new)).max())
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 1e-5


def test_a_hundred_points_closing_in_on_one_give_a_sound_fit():
    rng = np.random.default_rng(1)
    closing = 0.4 + 0.3 * 0.75 ** np.arange(100)[:, None] * rng.uniform(-1, 1, (100, 2))
    x, new = np.vstack([rng.random((30, 2)), closing]), rng.uniform(0.1, 0.9, (200, 2))
    model = fit_kriging(x, wavy(x))
    assert np.abs(model.predict(new) - wavy(new)).max() < 1e-3
    assert model.leave_one_out.q2 > 0.9999


def test_noise_is_found_and_measured():
    rng = np.random.default_rng(2)
    x = rng.random((150, 1))
    model = fit_kriging(x, wavy(x) + rng.normal(0, 0.1, 150))
    assert np.sqrt(model.noise * model.process_variance) == pytest.approx(0.1, rel=0.2)
    assert np.abs(model.predict(x) - wavy(x)).mean() < 0.04


def test_auto_takes_a_rough_kernel_for_a_kink_and_bends_for_a_pole():
    x = np.linspace(0, 1, 30)[:, None]
    assert fit_kriging(x, np.abs(x[:, 0] - 0.41)).kernel.name.startswith("matern")
    few, new = x[::3], np.linspace(0, 0.9, 200)[:, None]
    auto, textbook = (
        np.abs(
            fit_kriging(few, 1 / (0.5 + few[:, 0]), options).predict(new) - 1 / (0.5 + new[:, 0])
        )
        for options in (FitOptions(), FitOptions("gaussian"))
    )
    assert auto.max() < textbook.max() / 5


def test_a_large_design_is_fitted_on_all_of_its_points():
    x = np.random.default_rng(3).random((1300, 2))
    model = fit_kriging(x, wavy(x), FitOptions("gaussian", "none"))
    assert len(model.x) == 1300
    np.testing.assert_allclose(model.predict(x), wavy(x), atol=1e-5)


def test_leaving_out_a_level_equals_refitting():
    x = np.stack(np.meshgrid(np.linspace(0, 1, 4), np.linspace(0, 1, 20)), axis=-1).reshape(-1, 2)
    model = Kriging(x, wavy(x), KERNELS["matern52"], Stretch.straight(np.array([1.5, 4.0])))
    errors = []
    for level in np.unique(x[:, 0])[1:-1]:
        out = x[:, 0] == level
        errors += list(replace(model, x=x[~out], y=model.y[~out]).predict(x[out]) - model.y[out])
    expected = 1 - np.mean(np.square(errors)) / model.y.var()
    assert model.q2_between_levels == {0: pytest.approx(expected, rel=1e-6)}
