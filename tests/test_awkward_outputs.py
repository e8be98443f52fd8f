"""Outputs, scales and runs that break naive numerics."""

import numpy as np
import pandas as pd
import pytest
from project import eoq_cost
from scipy import stats

BOTH = pytest.mark.parametrize(
    "design", [{"points": 10}, {"approach": 2, "points": 60}], ids=["1", "2"]
)
CERTAIN = {"environment": None, "optimize": {"minimize": "cost"}, "pareto": None}


def complaints(done):
    return [line for line in done.err.splitlines() if "warning" in line and "own" not in line]


@BOTH
@pytest.mark.parametrize(
    ("function", "quantity", "std"),
    [
        (lambda Q, a: 7.3 + 0 * Q, None, 0),
        (lambda Q, a: 0 * Q, None, 0),
        (lambda Q, a: eoq_cost(Q, 8000), 25298.22, 0),
        (lambda Q, a: 3 * Q + 2 * a, 15000, 1600),
    ],
    ids=["constant", "zero", "ignores the environment", "linear"],
)
def test_degenerate_outputs(project, design, function, quantity, std):
    done = project.solve(function, until="bootstrap", design=design)
    assert "poor" not in done.err
    assert "wild" not in done.err
    assert project.optimum["std(cost)"] == pytest.approx(std, rel=1e-5, abs=0)
    assert quantity is None or project.optimum["Q"] == pytest.approx(quantity, rel=1e-3)
    assert len(project.table("pareto")) == 1
    for name in ("moments", "validation", "optimum", "pareto", "bootstrap", "bootstrap_draws"):
        assert np.isfinite(project.table(name).select_dtypes("number")).all(axis=None), name
    region = project.table("bootstrap")
    # Each function is linear in a, so its mean is its value at the mean of a.
    truth = np.where(region["_statistic"] == "std(cost)", std, function(region["Q"], 8000))
    rounding = 1e-12 * truth
    assert ((region["_lower"] - rounding <= truth) & (truth <= region["_upper"] + rounding)).all()
    # The frontier's limit is the std itself: never broken if that is exactly 0, else half the time.
    assert region["_violation"][3] == (pytest.approx(0.5, abs=3.5 * 0.5 / 200**0.5) if std else 0)
    assert region["_violation"][:2].tolist() == [0, 0]


@BOTH
def test_a_std_that_touches_zero_is_never_negative(project, design):
    project.solve(
        lambda Q, a: (Q - 31000) * a / 1e4,
        until="bootstrap",
        design=design,
        optimize={"minimize": "std(cost)"},
    )
    assert project.optimum["Q"] == pytest.approx(31000, abs=5)
    region = project.table("bootstrap").iloc[0]
    assert 0 <= region["_lower"] <= 0.08 * abs(region["Q"] - 31000) <= region["_upper"]
    assert project.optimum["std(cost)"] < 0.5


@BOTH
def test_extreme_units_give_the_same_optimum(project, design):
    project.solve(
        lambda Q, a: 1e9 + eoq_cost(Q * 1e-6, a * 1e10) / 100,
        design=design,
        decisions={"Q": {"low": 1.5e10, "high": 4.5e10}},
        environment={"a": {"dist": "normal", "mean": 8e-7, "std": 8e-8}},
        optimize={"minimize": "mean(cost)", "subject_to": ["std(cost) <= 82.5"]},
    )
    assert project.optimum["Q"] == pytest.approx(3.84e10, rel=5e-4)
    assert project.table("classic")["Q"][0] == pytest.approx(2.529822e10, rel=2e-3)


@pytest.mark.parametrize("approach", [1, 2])
def test_repeated_and_nearly_repeated_points_raise_no_alarm(project, approach):
    project.configure(design={"approach": approach, "points": 10 if approach == 1 else 60})
    runs = project.results_from(eoq_cost)
    close = runs[:20].assign(Q=runs["Q"][:20] * (1 + 1e-12))
    project.put("simulations", pd.concat([runs, runs[10:40], close], ignore_index=True))
    assert complaints(project("run", "--until", "optimize")) == []
    assert project.optimum["Q"] == pytest.approx(38400, rel=5e-4)


def test_a_29_by_29_grid(project):
    done = project.solve(eoq_cost, design={"approach": 2, "points": 841, "method": "grid"})
    assert complaints(done) == []
    assert project.optimum["Q"] == pytest.approx(38400, rel=5e-4)


@pytest.mark.parametrize("factor", [10, 1.1])
@pytest.mark.parametrize(
    ("sections", "row"),
    [
        ({}, 137),
        ({}, 0),
        ({"design": {"approach": 2, "points": 60}}, 17),
        (CERTAIN | {"design": {"points": 15}}, 6),
    ],
)
def test_one_wild_value_is_named(project, sections, row, factor):
    project.configure(**sections)
    runs = project.results_from(lambda Q, a=8000: eoq_cost(Q, a))
    runs.loc[row, "cost"] *= factor
    project.put("simulations", runs)
    wild = [line for line in project("fit").err.splitlines() if "wild" in line]
    assert len(wild) == 1
    assert f"run {row} (Q = " in wild[0]


@pytest.mark.parametrize("design", [{"points": 12}, {"approach": 2, "points": 60}])
def test_a_step_is_called_poor_and_fails_the_requirement(project, design):
    done = project.solve(
        lambda Q, a: a / 100 + 500 * (Q > 29000),
        code=4,
        design=design,
        fit={"require": {"q2": 0.99}, "transform": "none"},
    )
    assert "is poor" in done.err
    assert "wild" not in done.err
    assert "study.yaml:" in done.err
    assert "below 0.99" in done.err
    assert not (project.runs / "optimum.parquet").exists()
    for command in ("fit", "optimize", "run"):
        project(command, code=4)
    project("run", "--set", "fit.require.q2=-5")


def test_missing_results_do_not_bias_the_mean(project):
    runs = project.results_from(eoq_cost)
    runs.loc[(runs["a"] > 9000) & (runs["Q"] > 33000), "cost"] = np.nan
    project.put("simulations", runs)
    done = project("run", "--until", "optimize")
    assert "runs failed, within Q 35000 to 45000" in done.err
    assert "optimum lies where runs failed" in done.err
    assert project.optimum["Q"] == pytest.approx(38400, rel=2e-3)


def test_constants_among_the_factors(project):
    project.solve(
        lambda Q, a, fixed, K, c: a * K / Q + a * c + fixed * Q,
        until="bootstrap",
        simulator={"python": "sim.py:simulate"},
        decisions={"Q": {"low": 15000, "high": 45000}, "fixed": {"low": 0.15, "high": 0.15}},
        environment={
            "a": {"dist": "normal", "mean": 8000, "std": 800},
            "K": {"dist": "normal", "mean": 12000, "std": 0},
            "c": {"dist": "uniform", "low": 10, "high": 10},
        },
        optimize={"minimize": "mean(cost) + fixed", "subject_to": ["std(cost) <= 8250"]},
    )
    assert project.optimum[["Q", "fixed"]].tolist() == pytest.approx([38400, 0.15], rel=5e-4)


@BOTH
def test_with_every_decision_fixed_the_study_just_evaluates_it(project, design):
    decisions = {"Q": {"low": 40000, "high": 40000}}
    project.solve(eoq_cost, until="bootstrap", design=design, decisions=decisions)
    assert project.optimum[["mean(cost)", "std(cost)"]].tolist() == pytest.approx([88400, 8240])


def test_an_environment_without_spread_is_the_classic_problem(project):
    environment = {"a": {"dist": "normal", "mean": 8000, "std": 0}}
    project.solve(eoq_cost, until="bootstrap", environment=environment)
    assert len(project.table("design")) == 10
    assert project.optimum[["Q", "std(cost)"]].tolist() == pytest.approx([25298.22, 0], rel=1e-3)


def test_a_coarse_grid_does_not_pass_for_a_good_fit(project):
    design = {"approach": 2, "points": 25, "method": "grid"}
    done = project.solve(lambda Q, a: 1e4 * np.sin(Q / 3000) + a, design=design)
    assert "may be poor between the 5 levels of Q" in done.err


def test_a_straight_kink_is_followed(project):
    def cost(Q, a):
        return np.maximum(2 * (Q - a), 9 * (a - Q))

    done = project.solve(
        cost,
        decisions={"Q": {"low": 0, "high": 30, "type": "integer"}},
        environment={"a": {"dist": "poisson", "mean": 10}},
        design={"approach": 2, "points": 60},
    )
    demands, best = np.arange(80), stats.poisson.ppf(9 / 11, 10)  # the critical fractile
    assert project.optimum["Q"] == best
    truth = cost(best, demands) @ stats.poisson.pmf(demands, 10)
    assert project.optimum["mean(cost)"] == pytest.approx(truth, rel=1e-2)
    assert "cannot follow" not in done.err


def test_a_kink_that_a_good_q2_hides_is_pointed_out(project):
    done = project.solve(
        lambda Q, a: np.abs(np.hypot(Q - 12, 2 * a - 20) - 7),
        decisions={"Q": {"low": 0, "high": 30, "type": "integer"}},
        environment={"a": {"dist": "poisson", "mean": 10}},
        design={"approach": 2, "points": 150},
    )
    assert "a kink that it cannot follow" in done.err


def test_stray_runs_leave_a_crossed_table_as_it_was(project):
    runs = project.results_from(eoq_cost)
    strays = pd.DataFrame({"Q": [20001, 30001], "a": [7000, 8100]})
    project.put("simulations", pd.concat([runs, strays.assign(cost=eoq_cost(**strays))]))
    (warning,) = complaints(project("run", "--until", "optimize"))
    assert "left out for lacking most scenarios: 2, such as that of run 250 (Q = 20001" in warning
    assert project.optimum["Q"] == pytest.approx(38400, rel=1e-5)
