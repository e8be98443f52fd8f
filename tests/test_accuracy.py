"""Whole studies against closed forms and quadrature."""

import numpy as np
import pytest
from project import ROOT, call, eoq_cost
from scipy import optimize

from benchmarks.problems import PROBLEMS


def true_quantity(threshold):
    return np.maximum(np.sqrt(2 * 8000 * 12000 / 0.3), 9.6e6 / (threshold - 8000))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("design", "tolerance"),
    [
        ({"approach": 1, "points": 10, "scenarios": 25}, 5e-4),
        ({"approach": 2, "points": 250}, 5e-4),
        ({"approach": 2, "points": 40}, 1e-3),
    ],
    ids=["approach 1", "approach 2", "40 runs"],
)
def test_eoq(project, design, tolerance, seed):
    done = project.solve(eoq_cost, design=design, seed=seed)
    assert project.optimum["Q"] == pytest.approx(38400, rel=tolerance)
    assert project.optimum["std(cost)"] <= 8250
    assert "poor" not in done.err
    assert "wild" not in done.err


@pytest.mark.parametrize(
    ("name", "approach"),
    [("reactor", 1), ("reactor", 2), ("cantilever", 2), ("skewed", 1), ("waves", 2)],
)
def test_nonlinear_problems_with_400_runs(project, name, approach):
    problem = PROBLEMS[name]
    done = project.solve(problem.function, **problem.config(approach, seed=1))
    assert len(project.table("simulations")) == 400
    mean, std = problem.moments(project.optimum[list(problem.decisions)].to_numpy(float))
    assert mean == pytest.approx(problem.moments(problem.optimum)[0], rel=0.005)
    assert std < 1.01 * problem.threshold
    assert "wild" not in done.err


@pytest.mark.parametrize("design", [{"points": 10}, {"approach": 2, "points": 80}])
def test_the_eoq_frontier_and_the_classic_solution(project, design):
    project.solve(eoq_cost, until="pareto", design=design, pareto={"thresholds": 20})
    frontier, classic = project.table("pareto"), project.table("classic").iloc[0]
    assert len(frontier) == 20
    assert frontier["_feasible"].all()
    np.testing.assert_allclose(frontier["_threshold"].iloc[[0, -1]], [8213.33, 8379.47], atol=0.3)
    np.testing.assert_allclose(frontier["Q"], true_quantity(frontier["_threshold"]), rtol=5e-4)
    assert classic["Q"] == pytest.approx(25298.22, rel=5e-4)
    assert classic["std(cost)"] == pytest.approx(8379.47, abs=0.2)
    assert not classic["_feasible"]


def test_the_classic_solution_uses_the_mean_environment_and_not_the_mean_output(project):
    project.solve(
        lambda x, e: (x - e**2) ** 2,
        decisions={"x": {"low": 0, "high": 3}},
        environment={"e": {"dist": "uniform", "low": 0, "high": 2}},
        optimize={"minimize": "mean(cost)"},
    )
    assert project.optimum["x"] == pytest.approx(4 / 3, abs=1e-3)
    assert project.table("classic")["x"][0] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    "design", [{"points": 24, "scenarios": 16}, {"approach": 2, "points": 120}]
)
def test_maximizing_with_several_outputs_and_constraints(project, design):
    project.solve(
        lambda x, n, price, jobs: {"profit": price * x * n - x**2 - jobs, "load": n * jobs + x},
        decisions={
            "x": {"low": 0.1, "high": 10, "scale": "log"},
            "n": {"low": 1, "high": 5, "type": "integer"},
        },
        environment={
            "price": {"dist": "gamma", "shape": 16, "scale": 0.25},
            "jobs": {"dist": "poisson", "mean": 4},
        },
        outputs=["profit", "load"],
        design=design,
        optimize={
            "maximize": "mean(profit) - 0.5 * std(profit)",
            "subject_to": ["var(load) <= 40", "mean(load) <= 16", "x >= n / 2"],
        },
    )
    # var(load) = 4 n^2 allows n = 3, and then mean(load) = 12 + x stops x at 4.
    best = project.optimum
    assert (best["n"], best["x"]) == (3, pytest.approx(4, rel=5e-3))
    assert best["_objective"] == pytest.approx(48 - 16 - 4 - 0.5 * np.sqrt(148), rel=5e-3)
    assert project.table("optimum")["n"].dtype == project.table("design")["jobs"].dtype == np.int64


def run_config(name, folder, *options):
    config = ROOT / "configs" / f"{name}.yaml"
    done = call("run", config, "--json", "--until", "bootstrap", *options, cwd=folder)
    assert done.code == 0, done.err
    return done.json["stages"]["optimize"]["optimum"]


def uncertain_costs_optimum():
    def std(quantity):  # of a (K / Q + c) + h Q / 2, for independent factors
        mean, variance = 12000 / quantity + 10, (1200 / quantity) ** 2 + 1
        product = (8000**2 + 800**2) * (mean**2 + variance) - (8000 * mean) ** 2
        return np.sqrt(product + (0.015 * quantity) ** 2)

    return optimize.brentq(lambda quantity: std(quantity) - 11560, 26000, 45000)


EXPECTED = {
    "eoq_classic": (25333, 1e-4),
    "eoq_approach1": (38400, 5e-4),
    "eoq_approach2": (38400, 5e-4),
    "eoq_uncertain_costs": (uncertain_costs_optimum(), 5e-4),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_the_shipped_eoq_configs(tmp_path, name):
    quantity, tolerance = EXPECTED[name]
    assert run_config(name, tmp_path)["Q"] == pytest.approx(quantity, rel=tolerance)


@pytest.mark.parametrize("noise", ["auto", "none"])
def test_biles_table_gives_a_feasible_integer_optimum_in_the_flat_region(tmp_path, noise):
    best = run_config("inventory_table", tmp_path, "--set", f"fit.noise={noise}")
    assert best["s"] in (25, 26, 27)
    assert best["S"] in (60, 61, 62, 63)
    assert best["_feasible"]
    assert best["mean(Hold)"] <= 25
    assert best["mean(Short)"] <= 10
    assert 118 < best["mean(Total)"] < 120
