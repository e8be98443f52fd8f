import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.spatial.distance import pdist

from robustcli.problem.moments import reduce
from robustcli.sampling.axes import Axis, Box
from robustcli.sampling.designs import decision_points, latin_hypercube, unit_design
from robustcli.sampling.distributions import FAMILIES
from robustcli.sampling.environment import Environment
from robustcli.sampling.normal import Normal
from robustcli.sampling.streams import run_seeds

# Arguments, then the mean and variance by the textbook formulas.
CLOSED_FORMS = {
    "normal": ((5, 2), 5, 4),
    "lognormal": ((3, 2), 3, 4),
    "uniform": ((2, 8), 5, 3),
    "triangular": ((0, 1, 5), 2, 21 / 18),
    "gamma": ((0.7, 2), 1.4, 2.8),
    "weibull": ((2, 3), 1.5 * math.sqrt(math.pi), 9 * (1 - math.pi / 4)),
    "beta": ((2, 6, 10, 14), 11, 16 * 12 / (64 * 9)),
    "exponential": ((4,), 4, 16),
    "poisson": ((6,), 6, 6),
}


def distribution(name):
    return FAMILIES[name](*CLOSED_FORMS[name][0])


def rng(seed=0):
    return np.random.default_rng(seed)


@pytest.mark.parametrize("count", [5, 25])
@pytest.mark.parametrize("name", FAMILIES)
def test_auto_scenarios_have_the_distributions_mean_and_variance(name, count):
    scenarios = Environment((distribution(name),)).scenarios("auto", count, rng())
    found = reduce(["mean", "var"], scenarios.values[:, 0], scenarios)
    np.testing.assert_allclose(found, CLOSED_FORMS[name][1:], rtol=2e-5)
    assert (scenarios.weights > 0).all()
    assert len(scenarios) == count or name == "poisson"


@pytest.mark.parametrize("sampling", ["lhs", "sobol", "random"])
@pytest.mark.parametrize("name", FAMILIES)
def test_samples_follow_the_distribution(name, sampling):
    scenarios = Environment((distribution(name),)).scenarios(sampling, 20000, rng())
    found = reduce(["mean", "var"], scenarios.values[:, 0], scenarios)
    np.testing.assert_allclose(found, CLOSED_FORMS[name][1:], rtol=0.08)


@pytest.mark.parametrize(
    ("low", "high"), [(-1, 0.5), (0, math.inf), (9, math.inf), (-math.inf, -7)]
)
def test_truncation_matches_scipy_even_far_in_a_tail(low, high):
    ours, theirs = replace(FAMILIES["normal"](0, 1), low=low, high=high), stats.truncnorm(low, high)
    assert (ours.mean, ours.std) == pytest.approx((theirs.mean(), theirs.std()), rel=1e-7)
    values = Environment((ours,)).scenarios("auto", 12, rng()).values
    assert low <= values.min() < values.max() <= high


def test_a_truncated_poisson_keeps_both_of_its_ends():
    cut = replace(FAMILIES["poisson"](3), low=1, high=4)
    scenarios = Environment((cut,)).scenarios("auto", 25, rng())
    masses = stats.poisson(3).pmf([1, 2, 3, 4])
    assert scenarios.values[:, 0].tolist() == [1, 2, 3, 4]
    np.testing.assert_allclose(scenarios.weights, masses / masses.sum())


@settings(max_examples=12)
@given(st.lists(st.sampled_from(list(FAMILIES)), min_size=2, max_size=5), st.integers(0, 99))
def test_any_mix_of_factors_gets_its_means_and_covariances(names, seed):
    factors = tuple(map(distribution, names))
    scenarios = Environment(factors).scenarios("auto", 70, rng(seed))
    means, variances = np.array([CLOSED_FORMS[name][1:] for name in names]).T
    scores = (scenarios.values - means) / np.sqrt(variances)
    np.testing.assert_allclose(scenarios.weights @ scores, 0, atol=1e-4)
    np.testing.assert_allclose(scores.T * scenarios.weights @ scores, np.eye(len(names)), atol=1e-4)


def test_auto_is_far_more_accurate_than_lhs_on_a_nonlinear_output():
    environment = Environment((FAMILIES["gamma"](3, 0.5), FAMILIES["uniform"](0, 2)))
    density = stats.gamma(3, scale=0.5).pdf
    truth = integrate.dblquad(lambda g, u: np.log(1 + g + u * g) * density(g) / 2, 0, 2, 0, 30)[0]

    def error(sampling, seed):
        scenarios = environment.scenarios(sampling, 20, rng(seed))
        g, u = scenarios.values.T
        return abs(scenarios.weights @ np.log(1 + g + u * g) - truth)

    assert (
        max(error("auto", s) for s in range(5)) < np.mean([error("lhs", s) for s in range(20)]) / 20
    )


def test_twenty_factors_get_the_exact_std_of_their_sum():
    names = (list(FAMILIES)[:8] * 3)[:20]
    scenarios = Environment(tuple(map(distribution, names))).scenarios("auto", 100, rng())
    variance = reduce(["var"], scenarios.values.sum(axis=1), scenarios)[0]
    assert variance == pytest.approx(sum(CLOSED_FORMS[name][2] for name in names), rel=1e-5)


@given(st.integers(2, 40), st.integers(1, 5), st.integers(0, 99))
def test_lhs_has_one_point_in_each_slice(count, dimensions, seed):
    points = unit_design("lhs", count, dimensions, rng(seed))
    assert (np.arange(count) == np.sort((points * count).astype(int), axis=0).T).all()


def test_lhs_keeps_its_points_further_apart_than_plain_ones():
    plain = [pdist(latin_hypercube(30, 3, rng(seed))).min() for seed in range(30)]
    assert pdist(unit_design("lhs", 30, 3, rng())).min() > max(plain)


@given(st.integers(2, 60), st.sampled_from(["auto", "lhs", "sobol"]), st.integers(0, 99))
def test_integer_designs_have_no_repeats(count, method, seed):
    box = Box((Axis(1, 6, integer=True), Axis(1, 8, power=0, integer=True)))
    points = decision_points(method, count, box, rng(seed))
    assert len(np.unique(points, axis=0)) == len(points) == min(count, 48)
    assert (points == points.round()).all()


@given(st.floats(1e-12, 1e10), st.floats(1.001, 1e4), st.sampled_from([0.0, 0.5, 1.0]))
def test_an_axis_round_trips_and_hits_its_ends_exactly(low, ratio, power):
    axis, unit = Axis(low, low * ratio, power), np.linspace(0, 1, 7)
    values = axis.from_unit(unit)
    assert (values[0], values[-1]) == (axis.low, axis.high)
    np.testing.assert_allclose(axis.to_unit(values), unit, atol=1e-9)


def test_a_runs_seed_follows_its_scenario_and_not_its_position():
    scenarios = rng().random((50, 2))
    seeds = run_seeds(1, scenarios)
    assert (run_seeds(1, scenarios[::-1]) == seeds[::-1]).all()
    assert len({*seeds, *run_seeds(2, scenarios)}) == 100
    assert 0 <= seeds.min() <= seeds.max() < 2**31


@pytest.mark.parametrize("method", ["cdf", "sf", "ppf", "isf", "pdf"])
def test_our_normal_law_is_scipys(method):
    at = np.array([1e-300, 1e-9, 0.3, 1]) if method in ("ppf", "isf") else np.array([-60, 2, 70.0])
    found, expected = (getattr(law, method)(at) for law in (Normal(3, 2), stats.norm(3, 2)))
    np.testing.assert_allclose(found, expected, rtol=1e-14)
