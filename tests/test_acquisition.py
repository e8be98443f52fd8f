"""Each term of the acquisition function, against its definition."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from robustcli.problem.problem import Constraint, Criterion, Problem
from robustcli.problem.statistics import Statistic
from robustcli.sequential.acquisition import Acquisition, Predictions

PROBLEM = Problem(
    Criterion(Statistic("mean", "y"), "y"), (Constraint(Statistic("mean", "g"), "g", 1, 2.0),)
)
levels, sizes = st.floats(-2, 2), st.floats(0.5, 5)


def criterion(level, error, limited=(0, 1), **state):
    acquisition = Acquisition(None, PROBLEM, np.zeros(1), "auto", **state)
    found = Predictions(
        np.array([[level, limited[0]]]), np.array([[error, limited[1]]]), np.log([0.5])
    )
    return np.exp(acquisition.scores(found)[0])


@given(levels, sizes, levels, sizes)
def test_it_is_the_improvement_times_the_chances(level, error, limited, its_error):
    gain = stats.norm(level, error).expect(lambda y: 1 - y, ub=1)
    chance = 0.5 * stats.norm(limited, its_error).cdf(2)
    both = limited, its_error
    assert criterion(level, error, both, incumbent=1) == pytest.approx(gain * chance, rel=1e-6)
    assert criterion(level, error, both) == pytest.approx(chance)


@given(levels, sizes, st.floats(1e-3, 100))
def test_noise_discounts_a_run_where_the_mean_is_known(level, error, noise):
    """The augmented expected improvement of Huang, Allen, Notz and Zeng (2006)."""
    discount = criterion(level, error, incumbent=1, noise=noise) / criterion(
        level, error, incumbent=1
    )
    assert discount == pytest.approx(1 - noise / np.hypot(error, noise), rel=1e-6)
