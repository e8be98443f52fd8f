"""The models and rules that a sequential search leans on."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from robustcli.arrays import distinct_rows
from robustcli.metamodels.kernels import KERNELS
from robustcli.metamodels.likelihood import Likelihood
from robustcli.metamodels.local_fit import fit_locally
from robustcli.metamodels.selection import FitOptions, fit_kriging
from robustcli.metamodels.stretch import Stretch
from robustcli.sampling.axes import Axis, Box
from robustcli.solver.functions import Functions, Goal
from robustcli.solver.local_search import sharpened
from robustcli.solver.near_runs import _nearest_in_hull

SEARCHED = FitOptions(is_searched=True)


def test_the_pooled_likelihoods_gradient_matches_differences():
    x = np.random.default_rng(0).random((25, 3)) - 0.5
    likelihood = Likelihood(x, np.sin(x @ [[3], [1], [0.2]]), KERNELS["matern52"], pooled=True)
    logs = np.log([3, 0.8, 0.1])
    found = likelihood.with_gradient(Stretch.straight(np.exp(logs)), 1e-3)[1][:3]
    differences = optimize.approx_fprime(
        logs, lambda at: likelihood.at(Stretch.straight(np.exp(at)), 1e-3).log_likelihood, 1e-6
    )
    np.testing.assert_allclose(found, differences, rtol=1e-3)


def test_few_runs_do_not_make_a_search_drop_an_input():
    dropped = np.zeros(2, dtype=int)
    for seed in range(4):
        x = np.random.default_rng(seed).random((20, 6))
        y = np.exp(-5 * ((x - 0.4) ** 2).sum(axis=1))
        models = (fit_kriging(x, y, options) for options in (FitOptions(), SEARCHED))
        dropped += [(model.stretch.scales == 0).sum() for model in models]
    assert dropped[0] > 3
    assert dropped[1] == 0


def test_a_search_still_drops_inputs_that_are_plainly_idle():
    x = np.random.default_rng(0).random((40, 5))
    model = fit_kriging(x, np.sin(4 * x[:, 1]) * x[:, 3], SEARCHED)
    assert np.flatnonzero(model.stretch.scales).tolist() == [1, 3]


def test_far_runs_that_fit_well_do_not_hide_the_noise_of_the_near_ones():
    rng = np.random.default_rng(0)
    x = np.vstack([rng.uniform(-1, 1, (60, 2)), rng.uniform(-6, 6, (240, 2))])
    y = 0.2 * (x**2).sum(axis=1) + rng.normal(0, 0.5, len(x))
    distances = np.linalg.norm((np.abs(x) - 1).clip(0), axis=1)
    model = fit_locally(x, y, FitOptions("gaussian", "estimate"), distances)
    noise = np.sqrt(model.noise_ratios.min() * model.process_variance)
    assert noise == pytest.approx(0.5, rel=0.25)


@given(st.integers(0, 10_000), st.integers(1, 6))
def test_the_nearest_point_of_a_cubes_hull_is_the_clipped_one(seed, width):
    rng = np.random.default_rng(seed)
    corners = Box((Axis(0, 1, integer=True),) * width).every_point()
    point, runs = rng.uniform(-1, 2, width), np.vstack([corners, rng.random((5, width))])
    np.testing.assert_allclose(_nearest_in_hull(runs, point), point.clip(0, 1), atol=1e-9)


@given(st.integers(0, 10_000))
def test_a_box_maps_points_as_its_axes_do(seed):
    rng = np.random.default_rng(seed)
    axes = [Axis(low, low + span) for low, span in 10 ** rng.uniform(-3, 6, (3, 2))]
    axes[0] = replace(axes[0], power=rng.choice([0.0, 1.0, 1.0]))
    unit = np.vstack([rng.uniform(-0.2, 1.2, (5, 3)), np.eye(3)])
    for method in ("from_unit", "slope"):
        each = [getattr(axis, method)(column) for axis, column in zip(axes, unit.T, strict=True)]
        np.testing.assert_array_equal(getattr(Box(tuple(axes)), method)(unit), np.transpose(each))


def test_an_optimum_in_a_flat_valley_is_left_where_it_is():
    point, box = np.array([0.5, 0.5]), Box((Axis(0, 1),) * 2)
    for tilt in np.random.default_rng(0).uniform(0.1, 3, 50):
        across = np.array([1, tilt])
        functions = Functions(
            box,
            lambda points, a=across: ((points - point) @ a)[:, None] ** 2,
            lambda at, a=across: (
                np.array([((at - point) @ a) ** 2]),
                2 * (at - point) @ a * a[None],
            ),
            np.array([False]),
        )
        goal = Goal(0, np.array([np.inf]), np.ones(1), functions.hard)
        assert sharpened(functions, goal, point) == pytest.approx(point)


@given(st.lists(st.tuples(*[st.sampled_from([-0.0, 0.0, 0.5, 1.0])] * 3), max_size=12))
def test_distinct_rows_agree_with_numpy(rows):
    points = np.reshape(rows, (-1, 3))
    _, first, group = np.unique(points + 0.0, axis=0, return_index=True, return_inverse=True)
    assert [each.tolist() for each in distinct_rows(points)] == [
        first.tolist(),
        group.ravel().tolist(),
    ]


def test_noise_that_shows_only_within_a_cluster_is_found():
    rng = np.random.default_rng(0)
    x = np.vstack([rng.random((20, 2)), 0.5 + 1e-3 * rng.random((15, 2))])
    y = np.sin(9 * x[:, 0]) * np.cos(7 * x[:, 1]) + 0.01 * rng.normal(size=len(x))
    model = fit_kriging(x, y, FitOptions(may_be_random=True, is_searched=True))
    # From 14 degrees of freedom, a std is good to 19%.
    assert np.sqrt(model.noise * model.process_variance) == pytest.approx(0.01, rel=0.57)
