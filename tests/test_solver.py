"""The solver on exact functions, apart from any metamodel."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from robustcli.estimators.model import Model
from robustcli.grammar.goals import Names, parse_constraints, parse_criterion
from robustcli.problem.problem import Problem
from robustcli.sampling.axes import Axis, Box
from robustcli.solver.solver import Solver


@dataclass
class Exact:
    box: Box
    functions: dict

    def values(self, kinds, points):
        return np.column_stack([self.functions[k](*self.box.from_unit(points).T) for k in kinds])

    def gradients(self, kinds, point):
        up, down = (np.clip(point + h * np.eye(len(point)), 0, 1) for h in (1e-6, -1e-6))
        slopes = (self.values(kinds, up) - self.values(kinds, down)).T / np.diag(up - down)
        return self.values(kinds, point[None])[0], slopes


def solver(axes, objective, *constraints, sign=1, **functions):
    box, names = Box(tuple(axes)), tuple(f"x{at}" for at in range(len(axes)))
    nowhere = np.empty((0, len(box)))
    model = Model(names, box, (), np.empty(0), ("y",), (Exact(box, functions),), nowhere, nowhere)
    known = Names(names, ("e",), ("y",))
    parsed = tuple(each for text in constraints for each in parse_constraints(text, known))
    problem = Problem(parse_criterion(objective, known, sign), parsed)
    return Solver(model, problem, np.random.default_rng(0)), box


def test_it_finds_the_global_minimum_among_many():
    def rastrigin(x, z):
        return sum((v - 0.7) ** 2 - 10 * np.cos(2 * np.pi * (v - 0.7)) for v in (x, z))

    search, box = solver([Axis(-4, 4)] * 2, "mean(y)", mean=rastrigin)
    np.testing.assert_allclose(box.from_unit(search.optimum().point), 0.7, atol=1e-5)


def test_it_finds_a_feasible_island_that_no_sample_hits():
    search, box = solver(
        [Axis(0, 1)] * 4,
        "mean(y)",
        "std(y) <= 1e-4",
        mean=lambda *x: sum(x),
        std=lambda *x: sum((v - 0.6) ** 2 for v in x),
    )
    best = search.optimum()
    assert best.levels[0] <= 1e-4
    np.testing.assert_allclose(box.from_unit(best.point), 0.595, atol=1e-5)


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([1e-9, 1.0, 1e9]))
def test_linear_programs_agree_with_highs_at_any_scale(seed, scale):
    costs, loads = np.random.default_rng(seed).uniform(0.2, 1, (2, 4))
    search, _ = solver(
        [Axis(0, 1)] * 4,
        "mean(y)",
        f"std(y) <= {1 / scale}",
        "x0 + x1 >= 0.5",
        sign=-1,
        mean=lambda *x: scale * (costs @ np.array(x)),
        std=lambda *x: (loads @ np.array(x)) / scale,
    )
    truth = optimize.linprog(-costs, [loads, [-1, -1, 0, 0]], [1, -0.5], bounds=(0, 1))
    best = search.optimum()
    assert best.objective / scale == pytest.approx(-truth.fun, rel=1e-6)
    assert best.levels[0] <= 1 / scale
    assert best.levels[1] >= 0.5


def test_two_limits_can_state_an_equality():
    search, box = solver(
        [Axis(0, 1)] * 2, "mean(y)", "1 <= x0 + x1 <= 1", mean=lambda x, z: x * x + 3 * z * z
    )
    best = search.optimum()
    assert best.feasible
    np.testing.assert_allclose(box.from_unit(best.point), [0.75, 0.25], atol=1e-5)


@pytest.mark.parametrize("top", [40, 4000])
def test_integers_agree_with_brute_force(top):
    def mean(x, z):
        return (x - 0.31 * top) ** 2 + 2 * (z - 0.37 * top) ** 2 + 0.5 * x * z

    search, box = solver(
        [Axis(0, top, integer=True)] * 2, "mean(y)", f"x1 - x0 >= {top // 4}", mean=mean
    )
    x, z = np.ogrid[: top + 1, : top + 1]
    best = search.optimum()
    assert best.objective == pytest.approx(
        np.where(z - x >= top // 4, mean(x, z), np.inf).min(), rel=1e-12
    )
    assert mean(*box.settle(best.point)) == best.objective


def test_mixed_decisions_agree_with_enumeration():
    def mean(n, m, x):
        return (n - 2.6) ** 2 + 0.4 * (m - n * x) ** 2 + 3 * (x - 1.9) ** 2

    axes = [Axis(0, 6, integer=True), Axis(0, 9, integer=True), Axis(0, 3)]
    search, _ = solver(
        axes, "mean(y)", "std(y) <= 4.4", mean=mean, std=lambda n, m, x: n * x + 0 * m
    )
    truth = min(
        mean(n, m, np.linspace(0, min(3, 4.4 / max(n, 1e-9)), 20001)).min()
        for n, m in itertools.product(range(7), range(10))
    )
    assert search.optimum().objective == pytest.approx(truth, abs=1e-6)


def test_an_infeasible_threshold_gives_the_attainable_one_and_keeps_rules_on_decisions():
    search, box = solver(
        [Axis(0, 4)], "mean(y)", "std(y) <= 1", "x0 <= 2", mean=lambda x: x, std=lambda x: 6 - x
    )
    best = search.optimum()
    assert best.broken == (0,)
    assert box.from_unit(best.point) == pytest.approx([2])
    assert search.attainable(0) == pytest.approx(4)


@settings(max_examples=8)
@given(st.integers(0, 999))
def test_a_bumpy_frontier_is_monotone_undominated_and_globally_best(seed):
    a, b, c, d = np.random.default_rng(seed).uniform(2, 9, 4)
    functions = {
        "mean": lambda x, z: np.sin(a * x) + np.cos(b * z) + x,
        "std": lambda x, z: 3 + np.cos(c * x + z) + np.sin(d * z) - x,
    }
    search, _ = solver([Axis(0, 1)] * 2, "mean(y)", "std(y) <= 3", **functions)
    frontier = search.frontier(0, 8)
    thresholds = np.array([threshold for threshold, _ in frontier])
    means, stds = np.array([(each.objective, each.levels[0]) for _, each in frontier]).T
    assert (stds <= thresholds + 1e-7).all()
    assert (np.diff(means) <= 0).all()
    assert (np.diff(stds) >= 0).all()
    assert ((np.diff(means) == 0) == (np.diff(stds) == 0)).all()
    grid = np.meshgrid(*[np.linspace(0, 1, 300)] * 2)
    for threshold, mean in zip(thresholds[1:], means[1:], strict=True):
        assert mean <= functions["mean"](*grid)[functions["std"](*grid) <= threshold].min() + 1e-6


def test_risk_that_costs_nothing_to_remove_is_not_on_the_frontier():
    search, _ = solver(
        [Axis(0, 1)] * 2,
        "mean(y)",
        "std(y) <= 9",
        mean=lambda x, z: (x - 0.8) ** 2 + 0 * z,
        std=lambda x, z: 1 + x + 5 * (z - 0.63) ** 2,
    )
    assert search.frontier(0, 5)[-1][0] == pytest.approx(1.8, abs=1e-4)


def test_a_lower_bound_has_its_frontier_too():
    search, _ = solver(
        [Axis(0, 2)], "std(y)", "mean(y) >= 1", mean=lambda x: 2 * x, std=lambda x: x * x
    )
    found = [(threshold, each.objective) for threshold, each in search.frontier(0, 3)]
    np.testing.assert_allclose(found, [(0, 0), (2, 1), (4, 4)], atol=1e-5)
