"""Tail statistics, worst cases and histories, through the commands."""

import numpy as np
import pandas as pd
import pytest
from project import eoq_cost
from scipy import stats

from benchmarks.harness import example, optimum_of
from benchmarks.oracles import lowest_profit, true_worst
from robustcli.examples import minimax, newsvendor

DESIGNS = [{"points": 10, "scenarios": 15}, {"approach": 2, "points": 50}]
DEMANDS = list(range(6000, 10001, 500))
COUNTS = [1, 4, 10, 20, 30, 20, 10, 4, 1]
HISTORY = {"a": {"values": DEMANDS, "counts": COUNTS}}
UNIT = {"Q": {"low": 1, "high": 2}}
LAWS = {
    "normal": ({"dist": "normal", "mean": 3, "std": 0.5}, stats.norm(3, 0.5)),
    "lognormal": (
        {
            "dist": "lognormal",
            "mean": 3 * np.exp(0.08),
            "std": 3 * np.exp(0.08) * np.sqrt(np.expm1(0.16)),
        },
        stats.lognorm(0.4, scale=3),
    ),
}


def optimize(project, code=0, **section):
    project.configure(optimize=section)
    return project("run", "--until", "optimize", code=code)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("name", LAWS)
def test_closed_forms_in_both_directions(project, name, design):
    factor, law = LAWS[name]
    project.solve(lambda Q, a: Q * a, decisions=UNIT, environment={"a": factor}, design=design)
    high, low = law.ppf([0.95, 0.05])
    optimize(
        project,
        minimize="cvar(cost, 0.95)",
        subject_to=["quantile(cost, 0.95) <= 99", "prob(cost <= 4) >= 0"],
    )
    found = project.optimum[["Q", "cvar(cost, 0.95)", "quantile(cost, 0.95)", "prob(cost <= 4)"]]
    assert found.tolist() == pytest.approx(
        [1, law.expect(lb=high) / 0.05, high, law.cdf(4)], rel=1e-3
    )
    optimize(
        project,
        maximize="cvar(cost, 0.95)",
        subject_to=["quantile(cost, 0.05) >= 0", "prob(cost >= 5) <= 1"],
    )
    found = project.optimum[["Q", "cvar(cost, 0.95)", "quantile(cost, 0.05)", "prob(cost >= 5)"]]
    assert found.tolist() == pytest.approx(
        [2, 2 * law.expect(ub=low) / 0.05, 2 * low, law.sf(2.5)], rel=1e-3
    )
    optimize(project, maximize="Q", subject_to="prob(cost <= 7) >= 0.9")
    assert project.optimum["Q"] == pytest.approx(7 / law.ppf(0.9), rel=1e-3)


def test_two_factors_with_a_frontier_regions_and_predictions(project):
    normal = {"dist": "normal", "mean": 0, "std": 1}
    project.solve(
        lambda Q, a, b: Q * a + b,
        "bootstrap",
        decisions=UNIT,
        environment={"a": normal, "b": normal},
        correlation=[["a", "b", 6 / np.pi * np.arcsin(0.25)]],
        optimize={"maximize": "Q", "subject_to": ["cvar(cost, 0.9) <= 4"]},
        pareto={"thresholds": [3.5, 4]},
    )

    def truth(q):
        return np.sqrt(q**2 + 1 + q) * stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1

    assert truth(project.table("pareto")["Q"]).tolist() == pytest.approx([3.5, 4], rel=3e-3)
    region = project.table("bootstrap")
    assert (region["_upper"] - region["_lower"]).between(1e-6, 0.1).all()
    assert project.table("moments")["cvar(cost, 0.9)"].tolist() == pytest.approx(
        truth(project.table("moments")["Q"]).tolist(), rel=3e-3
    )
    project.write("points.csv", "Q\n1.5")
    (found,) = project("predict", "points.csv", "--json").json["predictions"]
    assert found["std(cost)"] == pytest.approx(np.sqrt(4.75), rel=1e-4)
    assert abs(found["cvar(cost, 0.9)"] - truth(1.5)) / 3.5 < found["se(cvar(cost, 0.9))"] < 0.05


@pytest.mark.parametrize("design", DESIGNS)
def test_the_worst_case_of_eoq_and_both_sides_at_once(project, design):
    project.solve(
        eoq_cost,
        design=design,
        optimize={"minimize": "worst(cost)", "subject_to": "worst(cost) >= 0"},
    )
    found = project.optimum[["Q", "worst(cost)", "worst(cost, low)"]].tolist()
    assert found == pytest.approx([28844, 112653, eoq_cost(28844, 5600)], rel=1e-3)


def test_a_worst_case_between_the_scenarios(project):
    project.solve(
        lambda Q, a: (Q - 1.5) ** 2 - 50 * (a - Q / 3) ** 2,
        decisions=UNIT,
        environment={"a": {"dist": "uniform", "low": 0, "high": 1}},
        design={"points": 8, "scenarios": 6},
        optimize={"minimize": "1 - (0 - worst(cost))"},
    )
    assert project.table("simulations")["cost"].max() < 0.25
    assert project.optimum[["Q", "worst(cost)"]].tolist() == pytest.approx([1.5, 0], abs=2e-3)


@pytest.mark.parametrize("name", minimax.TRUTHS)
def test_the_minimax_examples_carry_their_true_values(name):
    truth = minimax.TRUTHS[name]
    assert true_worst(name, truth.decisions) == pytest.approx(truth.value, abs=5e-4)


def test_a_minimax_example_and_the_newsvendor_are_solved():
    found = optimum_of(example("minimax_f4"))
    assert true_worst("f4", [found["x1"], found["x2"]]) == pytest.approx(-0.1348, abs=1e-3)
    found, truth = optimum_of(example("newsvendor")), newsvendor.MAXIMIN
    for orders in (found, truth):
        assert lowest_profit([orders[name] for name in ("Q1", "Q2", "Q3")]) == pytest.approx(
            9.906, abs=0.01
        )


@pytest.mark.parametrize("design", [{"points": 12}, {"approach": 2, "points": 60}])
def test_the_eoq_history_under_every_divergence(project, design):
    project.solve(eoq_cost, environment=HISTORY, design=design, optimize={"minimize": "mean(cost)"})
    for divergence, expected in {
        "kl": (25760.0, 90675.3),
        "burg": (25779.6, 90807.1),
        "chi2": (25839.1, 91209.5),
        "modified-chi2": (25759.9, 90674.6),
        "hellinger": (25766.8, 90720.7),
    }.items():
        optimize(project, minimize="worst_mean(cost)", ambiguity={"divergence": divergence})
        assert project.optimum[["Q", "worst_mean(cost)"]].tolist() == pytest.approx(
            expected, rel=2e-4
        )
    cells, price = project.table("worst_case"), project.table("price").set_index("_solution")
    assert cells["_worst"] @ eoq_cost(25766.8, cells["a"]) == pytest.approx(90720.7, rel=1e-6)
    assert (100 * cells["_observed"]).tolist() == pytest.approx(COUNTS)
    assert price.loc["nominal", ["Q", "_nominal_objective"]].tolist() == pytest.approx(
        [25298.2, 87589.47], rel=2e-4
    )
    assert price["_robust_objective"].idxmin() == "robust"

    for method in ("ball", "exact"):
        optimize(project, minimize="worst_quantile(cost, 0.9)", ambiguity={"method": method})
        assert project.optimum[["Q", "_objective"]].tolist() == pytest.approx(
            [27568, 103270], rel=2e-4
        )
        if method == "ball":
            trace = project.table("ball")[["_radius", "_cells", "_gamma"]].to_numpy()
            expected = [[0, 5, 0.4569], [500, 6, 0.6939], [1000, 7, 0.8441], [1500, 8, 0.9303]]
            np.testing.assert_allclose(trace, expected, atol=1e-4)
    assert not (project.runs / "ball.parquet").exists()


def test_robust_constraints_empty_cells_and_a_chance_with_steps(project):
    history = {
        "a": {"values": [1, 2, 3, 10], "probabilities": [0.5, 0.3, 0.2, 0], "observations": 50}
    }
    project.solve(
        lambda Q, a: Q * a,
        "fit",
        decisions={"Q": {"low": 0, "high": 9}},
        environment=history,
        design=None,
    )
    quantities = {}
    for divergence in ("kl", "burg"):
        optimize(
            project,
            maximize="Q",
            subject_to="worst_mean(cost) <= 10",
            ambiguity={"divergence": divergence},
        )
        quantities[divergence] = (
            project.optimum["Q"],
            project.table("worst_case")["_worst"].iloc[-1],
        )
    assert quantities["kl"][1] == 0 < quantities["burg"][1]
    assert quantities["burg"][0] < quantities["kl"][0] < 10 / 1.7
    optimize(project, maximize="Q", subject_to="prob(cost <= 10) >= 0.8")
    assert project.optimum[["Q", "prob(cost <= 10)"]].tolist() == pytest.approx([5, 0.8], rel=1e-6)
    done = optimize(
        project,
        maximize="Q",
        subject_to="worst_quantile(cost, 0.99) <= 10",
        ambiguity={"divergence": "burg"},
    )
    assert "too few to vouch" in done.err
    assert project.optimum["Q"] == pytest.approx(1, rel=1e-4)


@pytest.fixture
def observed(project):
    rng = np.random.default_rng(0)
    demand = rng.gamma(20, 400, 120).round()
    data = pd.DataFrame({"Demand": demand, "b": demand / 1000 + rng.normal(0, 0.5, 120)})
    data.to_csv(project.folder / "history.csv", sep=";", decimal=",", index=False)
    project.configure(
        environment={"a": {"data": "history.csv", "column": "demand"}, "b": {"data": "history.csv"}}
    )
    return data


@pytest.mark.parametrize("design", [{"points": 10}, {"approach": 2, "points": 80}])
def test_a_file_keeps_its_joint_rows_and_its_own_statistics(project, observed, design):
    goal = {"minimize": "worst_mean(cost)", "subject_to": "cvar(cost, 0.9) <= 1e9"}
    project.solve(
        lambda Q, a, b: eoq_cost(Q, a) - 5000 * b, "bootstrap", design=design, optimize=goal
    )
    runs, best = project.table("design"), project.optimum
    assert len(runs.merge(observed.round(9), left_on="a", right_on="Demand")) >= len(runs)
    costs = eoq_cost(best["Q"], observed["Demand"]) - 5000 * observed["b"]
    expected = [costs.mean(), costs.std(ddof=0), costs.nlargest(12).mean()]
    assert best[["mean(cost)", "std(cost)", "cvar(cost, 0.9)"]].tolist() == pytest.approx(
        expected, rel=1e-3
    )
    assert best["mean(cost)"] < best["worst_mean(cost)"] < costs.max()
    assert (120 * project.table("worst_case")["_observed"] > 4.99).all()
    project.write("history.csv", (project.folder / "history.csv").read_text() + "8000;8\n")
    assert "history.csv changed" in project("optimize", code=5).err


def test_a_region_counts_the_error_of_a_short_history(project):
    project.solve(
        eoq_cost,
        "bootstrap",
        environment=HISTORY,
        design={"points": 10},
        optimize={"minimize": "mean(cost)"},
    )
    assert project.table("bootstrap_draws")["_value"].std() == pytest.approx(7838 / 10, rel=0.15)


@pytest.mark.parametrize(
    ("factor", "cause"),
    [
        (
            {"values": [1, 2], "probabilities": [0.5, 0.6], "observations": 50},
            "they sum to 1.1, not to 1",
        ),
        ({"values": [1, 2], "probabilities": [0.5, 0.5]}, "the number of `observations`"),
        ({"values": [1, 2], "counts": [2, 1]}, "too few observations"),
        ({"values": [1, 2], "counts": [20]}, "has 1 entries, and `values` has 2"),
        ({"values": [1, 1], "counts": [20, 5]}, "holds a value twice"),
        ({"values": [1, 2], "counts": [20, -5]}, "must be at least 0"),
        ({"values": [1, 2], "cuonts": [20, 5]}, 'did you mean "counts"'),
        ({"data": "short.csv"}, "short.csv: too few observations: 3"),
        ({"data": "long.csv", "column": "demnd"}, 'long.csv: no column "demnd"'),
        ({"data": "long.csv", "cells": 9}, "9 cells of 5 need 45"),
        ({"data": "gap.csv"}, 'gap.csv: row 3, column "a"'),
        ({"data": "missing.csv"}, "there is no file"),
        ({"dist": "normal", "mean": 1, "std": 1}, "worst_mean needs a history"),
    ],
)
def test_bad_history(project, factor, cause):
    project.write("short.csv", "a\n1\n2\n3")
    project.write("long.csv", "a\n" + "\n".join(map(str, range(30))))
    project.write("gap.csv", "a,b\n1,1\nmany,2\n" + "\n".join(f"{n},0" for n in range(20)))
    project.configure(environment={"a": factor}, optimize={"minimize": "worst_mean(cost)"})
    assert cause in project("run", code=2).err


@pytest.mark.parametrize(
    ("pairs", "cause"),
    [
        ([["a", "c", 0.5]], '"c" is not an environmental factor'),
        ([["a", "b", 1.5]], "from -1 to 1"),
        ([["a", "b"]], "two factors and a number"),
        ([["a", "b", 0.9], ["a", "d", 0.9], ["b", "d", -0.9]], "cannot all hold at once"),
    ],
)
def test_bad_correlations(project, pairs, cause):
    project.configure(
        environment={n: {"dist": "exponential", "mean": 1} for n in "abd"}, correlation=pairs
    )
    assert cause in project("design", code=2).err


def test_sampled_scenarios_have_the_rank_correlation(project):
    environment = {"a": LAWS["lognormal"][0], "b": {"dist": "uniform", "low": 0, "high": 1}}
    design = {"points": 2, "scenarios": 2000, "sampling": "sobol"}
    project.configure(environment=environment, correlation=[["b", "a", -0.6]], design=design)
    project("design")
    assert project.table("design")[["a", "b"]].corr("spearman").iloc[0, 1] == pytest.approx(
        -0.6, abs=0.01
    )


@pytest.mark.parametrize("design", DESIGNS)
def test_an_implementation_error_reaches_the_simulator_and_moves_the_optimum(project, design):
    project.write("sim.py", "import math\ndef simulate(Q):\n    return math.exp(Q) - 2 * Q")
    project.configure(
        decisions={"Q": {"low": -1, "high": 2, "error": {"dist": "normal", "mean": 0, "std": 0.5}}},
        environment=None,
        simulator={"python": "sim.py:simulate"},
        design=design,
    )
    optimize(project, minimize="mean(cost)")
    assert project.optimum["Q"] == pytest.approx(np.log(2) - 0.125, abs=2e-3)
    assert project.table("classic")["Q"][0] == pytest.approx(np.log(2), abs=2e-3)


def test_a_safety_level_allows_for_a_short_history(project):
    project.configure(environment={"a": {"values": [7000, 8000, 9000], "counts": [20, 60, 20]}})
    project.configure(optimize={"minimize": "Q", "subject_to": "mean(cost) <= 88500"})
    found = project("run", "--until", "optimize", "--json", "--set", "optimize.safety=0.7").json
    (constraint,) = found["stages"]["optimize"]["constraints"]
    assert 0.7 <= constraint["probability"] < 0.73
    # The history's standard error, by hand: the cost is linear in the demand.
    error = (10 + 12000 / project.optimum["Q"]) * np.sqrt(0.4e6 / 100)
    assert constraint["slack"] == pytest.approx(stats.norm.ppf(0.7) * error, rel=0.25)
