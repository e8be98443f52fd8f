"""Kriging over categories, against SMT, finite differences and a relabelling."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.choices import errors_and_seconds
from robustcli.latent.likeness import categories_of, with_likeness
from robustcli.metamodels.kernels import KERNELS
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.likelihood import Likelihood
from robustcli.metamodels.selection import FitOptions, fit_kriging
from robustcli.metamodels.stretch import Stretch
from robustcli.sampling.axes import Axis, Box

BOX = Box((Axis(0, 1), Axis.of_categories(4, {})))
OPTIONS = FitOptions(categories=categories_of(BOX))


def runs(count, seed=0):
    values = np.column_stack([np.random.default_rng(seed).random(count), np.arange(count) % 4])
    phases = np.array([0.0, 2.0, 0.5, 1.1])[values[:, 1].astype(int)]
    return values, np.sin(6 * values[:, 0] + phases)


def test_at_smts_hyperparameters_it_predicts_as_smts_gower_kernel():
    from smt.applications.mixed_integer import MixedIntegerKrigingModel
    from smt.design_space import CategoricalVariable, DesignSpace, FloatVariable
    from smt.surrogate_models import KRG, MixIntKernelType

    (values, y), new = runs(16), runs(40, 1)[0]
    space = DesignSpace([FloatVariable(0, 1), CategoricalVariable(list("abcd"))])
    options = {"corr": "squar_exp", "hyper_opt": "NoOp", "theta0": [20, 0.7], "print_global": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        inner = KRG(design_space=space, categorical_kernel=MixIntKernelType.GOWER, **options)
        peer = MixedIntegerKrigingModel(surrogate=inner)
        peer.set_training_values(values, y)
        peer.train()
        expected = peer.predict_values(new).ravel()
    scales = np.sqrt(inner.optimal_theta)
    stretch = replace(Stretch.straight(scales), distances=OPTIONS.distances(2))
    model = Kriging(BOX.to_unit(values), y, KERNELS["gaussian"], stretch)
    assert model.predict(BOX.to_unit(new)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("kernel", KERNELS.values(), ids=list(KERNELS))
def test_the_likelihoods_gradient_is_that_of_finite_differences(kernel):
    values, y = runs(20)
    x = BOX.to_unit(values) - [0.5, 0]
    likelihood = Likelihood(x, y[:, None], kernel, distances=OPTIONS.distances(2))

    def at(logs):
        return likelihood.at(Stretch.straight(np.exp(logs)), 1e-3).log_likelihood

    logs = np.log([4.0, 0.8])
    slopes = [(at(logs + step) - at(logs - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    found = likelihood.with_gradient(Stretch.straight(np.exp(logs)), 1e-3)[1]
    assert found[:2] == pytest.approx(slopes, rel=1e-5)


@settings(max_examples=8)
@given(st.permutations(range(4)))
def test_relabelling_the_categories_changes_no_prediction(order):
    (values, y), new = runs(20), runs(12, 1)[0]

    def predicted(labels):
        x, points = (
            BOX.to_unit(np.column_stack([each[:, 0], np.take(labels, each[:, 1].astype(int))]))
            for each in (values, new)
        )
        return fit_kriging(x, y, replace(OPTIONS, trend=1)).predict(points)

    assert predicted(order) == pytest.approx(predicted(range(4)), abs=1e-4)


def test_categories_that_are_alike_are_found_and_beat_equal_distances():
    (values, y), (new, truth) = runs(32), runs(200, 1)
    y, truth = (np.where(x[:, 1] % 2, 1, 0) * np.sin(9 * x[:, 0]) + x[:, 0] for x in (values, new))
    equal = fit_kriging(BOX.to_unit(values), y, OPTIONS)
    learnt = with_likeness(equal, OPTIONS)
    table = learnt.stretch.distances[1]
    assert max(table[0, 2], table[1, 3]) < 0.1 * min(table[0, 1], table[2, 3])
    errors = [np.std(each.predict(BOX.to_unit(new)) - truth) for each in (learnt, equal)]
    assert errors[0] < 0.5 * errors[1]


def test_properties_predict_a_category_that_was_never_run():
    rng = np.random.default_rng(0)
    inertia = rng.uniform(1, 4, 12)
    box = Box((Axis(0, 1), Axis.of_categories(12, {"I": inertia, "price": rng.random(12)})))
    unseen = np.argsort(inertia)[6]
    values = np.column_stack([rng.random(44), np.repeat(np.delete(np.arange(12), unseen), 4)])
    options = FitOptions(categories=categories_of(box))
    y = (1 + values[:, 0]) / inertia[values[:, 1].astype(int)]
    model = with_likeness(fit_kriging(box.to_unit(values), y, options), options)
    predicted = model.predict(box.to_unit(np.array([[0.5, unseen]])))
    assert predicted == pytest.approx(1.5 / inertia[unseen], rel=0.02)


def test_the_default_fit_is_about_as_accurate_as_smts():
    ours, peer = errors_and_seconds("shifted", 0, ["GOWER"])[:, 0]
    assert ours < 1.1 * peer
