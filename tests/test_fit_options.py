"""The metamodels, the classical designs and the diagnostics, through the commands."""

import numpy as np
import pandas as pd
import pytest
from project import ROOT, call, eoq_cost, eoq_std

from benchmarks.coverage import measure

UNTIL = ("--until", "optimize")


@pytest.mark.parametrize(
    ("fit", "tolerance"),
    [
        ({"kernel": "power-exponential"}, 2e-3),
        ({"trend": "linear"}, 1e-3),
        ({"trend": "quadratic", "kernel": "matern52"}, 2e-2),
        ({"metamodel": "lssvm"}, 2e-2),
        ({"metamodel": "rsm"}, 5e-2),
        ({"engine": "smt"}, 2e-3),
    ],
)
@pytest.mark.parametrize("design", [{"points": 10, "scenarios": 5}, {"approach": 2, "points": 40}])
def test_another_metamodel_costs_no_runs_and_finds_the_optimum(project, design, fit, tolerance):
    project.solve(eoq_cost, design=design)
    project.configure(fit=fit)
    assert project.rerun(*UNTIL) == (["fit", "optimize"], 0)
    assert project.optimum["Q"] == pytest.approx(38400, rel=tolerance)


@pytest.mark.parametrize("design", [{"points": 10, "scenarios": 5}, {"approach": 2, "points": 40}])
def test_kpls_finds_the_optimum_within_its_own_error(project, design):
    project.solve(eoq_cost, design=design)
    project.configure(fit={"engine": "smt-kpls"})
    assert project.rerun(*UNTIL) == (["fit", "optimize"], 0)
    # With one component for two inputs KPLS fits roughly, and the std is so flat in Q that rounding
    # moves the answer by percents. So judge the answer's true statistics, by the model's own error.
    Q = project.optimum["Q"]
    found = project.predict(Q=Q)
    assert eoq_cost(Q, 8000) == pytest.approx(88260, abs=3.5 * found["se(mean(cost))"])
    assert eoq_std(Q) == pytest.approx(8250, abs=3.5 * found["se(std(cost))"])
    # A large error is no excuse for missing the limit by half as much as the classic solution.
    assert eoq_std(Q) < (8250 + eoq_std(25298)) / 2


def use_table(project, frame, **sections):
    frame.to_csv(project.folder / "runs.csv", index=False)
    project.configure(simulator={"table": "runs.csv"}, design=None, **sections)


def test_the_quadratic_on_dellinos_table_1(project):
    table = pd.DataFrame(
        {
            "Q": np.linspace(15000, 45000, 5),
            "cost": [88650.00, 87641.66, 87700.00, 88185.00, 88883.34],
        }
    )
    use_table(
        project, table, environment=None, fit={"metamodel": "rsm"}, optimize={"minimize": "cost"}
    )
    project("run", *UNTIL)
    assert project.optimum[["Q", "mean(cost)"]].tolist() == pytest.approx([28619, 87654.1], abs=0.6)
    predicted = [87850.0, 87952.0, 87628.9, 87952.3, 89576.7]
    assert project.table("validation")["_predicted"].tolist() == pytest.approx(predicted, abs=0.06)


def test_the_quadratic_on_biles_table_1(project):
    config = ROOT / "configs" / "inventory_table.yaml"
    done = call(
        "run", config, "--set", "fit={metamodel: rsm}", *UNTIL, "--json", cwd=project.folder
    )
    found = done.json["stages"]["optimize"]["optimum"]
    assert [found["s"], found["S"], found["mean(Total)"]] == pytest.approx(
        [25, 63, 119.90], abs=0.005
    )


def test_the_closed_form_moments_with_skewed_and_correlated_factors(project):
    project.solve(
        lambda Q, a, b: (Q - 1) ** 2 + (2 - Q) * a + b,
        until="bootstrap",
        decisions={"Q": {"low": 0, "high": 3}},
        environment={
            "a": {"dist": "normal", "mean": 1, "std": 0.5},
            "b": {"dist": "normal", "mean": 0, "std": 1},
        },
        correlation=[["a", "b", 6 / np.pi * np.arcsin(0.3)]],
        design={"approach": 2, "method": "ccd"},
        fit={"metamodel": "rsm"},
        optimize={"minimize": "mean(cost)"},
    )
    expected = [1.5, 0.75, np.sqrt(0.25**2 + 1 + 2 * 0.6 * 0.25)]
    assert project.optimum[["Q", "mean(cost)", "std(cost)"]].tolist() == pytest.approx(
        expected, rel=1e-4
    )


def test_the_parametric_bootstrap_has_the_spread_of_least_squares(project):
    rng = np.random.default_rng(0)
    q = rng.uniform(15000, 45000, 60)
    table = pd.DataFrame({"Q": q, "cost": ((q - 28000) / 1e4) ** 2 + rng.normal(0, 0.1, 60)})
    bootstrap = {"method": "parametric", "resamples": 4000}
    use_table(
        project,
        table,
        environment=None,
        fit={"metamodel": "rsm"},
        optimize={"minimize": "cost"},
        bootstrap=bootstrap,
    )
    project("run", "--until", "bootstrap")
    covariance, terms = (
        np.polyfit(q / 1e4, table["cost"], 2, cov=True)[1],
        (project.optimum["Q"] / 1e4) ** np.array([2, 1, 0]),
    )
    assert project.table("bootstrap_draws")["_value"].std() == pytest.approx(
        np.sqrt(terms @ covariance @ terms), rel=0.05
    )


@pytest.mark.parametrize(
    ("method", "moved"),
    [
        ("factorial", {0: 1, 1: 6, 2: 12, 3: 8}),
        ("ccd", {0: 1, 1: 6, 3: 8}),
        ("box-behnken", {0: 1, 2: 12}),
    ],
)
def test_classical_designs(project, method, moved):
    decisions = {name: {"low": -1, "high": 1} for name in "xyz"}
    project.configure(decisions=decisions, environment=None, design={"method": method})
    assert project("design").err == ""
    points = project.table("design")[list("xyz")]
    assert points.isin([-1, 0, 1]).all(axis=None)
    assert not points.duplicated().any()
    assert (points != 0).sum(axis=1).value_counts().to_dict() == moved


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"design": {"method": "box-behnken"}}, "needs 3 factors or more"),
        ({"fit": {"metamodel": "rsm", "kernel": "matern32"}}, "belongs to Kriging"),
        ({"fit": {"metamodel": "rsm"}, "design": {"approach": 2, "points": 4}}, "has 5 terms"),
        ({"fit": {"engine": "smt-kpls", "kernel": "matern32"}}, "KPLS takes"),
        ({"fit": {"noise": "replications"}}, "needs design.replications"),
    ],
)
def test_what_cannot_be_fitted_is_refused_before_any_run(project, sections, cause):
    project.configure(**sections)
    assert cause in project("check", code=2).err


@pytest.mark.parametrize(
    "overrides", [[], ["--set", "design.approach=2"], ["--set", "fit.metamodel=rsm"]]
)
def test_the_misprint_in_moghaddams_table_2_is_named(project, overrides):
    table = pd.read_csv(ROOT / "tests" / "data" / "moghaddam2016_table2.csv", skiprows=1)
    environment = {"demand": {"dist": "normal", "mean": 8000, "std": 800}}
    use_table(
        project, table, decisions={"Q": {"low": 15000, "high": 55000}}, environment=environment
    )
    warnings = project("run", "--until", "fit", *overrides).err
    assert "run 79 (Q = 55000, demand = 9500) looks wild: cost is 1067798" in warnings
    assert warnings.count("looks wild") == 1


def test_diagnostics_of_extrapolation_and_of_a_hyperparameter_at_its_bound(project):
    q = np.linspace(15000, 30000, 12)
    table = pd.DataFrame({"Q": q, "cost": np.arange(12) % 2})
    use_table(
        project,
        table,
        environment=None,
        optimize={"minimize": "cost"},
        fit={"noise": "none", "kernel": "gaussian"},
    )
    warnings = project("run", "--until", "fit").err
    assert "the runs cover Q from 15000 to 30000 only" in warnings
    assert "the correlation length of Q is at its lower bound" in warnings
    left_out = project.table("validation")
    residuals = (left_out["_observed"] - left_out["_predicted"]) / left_out["_std"]
    assert left_out["_standardized"].tolist() == pytest.approx(residuals.tolist())


def test_decision_intervals_hold_the_true_optimum():
    cases = (1, 0), (2, 1), (2, 2)
    assert np.mean([measure("skewed", approach, seed)[1] for approach, seed in cases]) >= 2 / 3


def test_the_decisions_interval_shows_the_papers_sampling_error(project):
    design = {"points": 10, "scenarios": 25, "sampling": "lhs"}
    widths = []
    for sampling in (design, design | {"sampling": "auto"}):
        project.solve(eoq_cost, "bootstrap", code=None, design=sampling)
        low, high = project.table("bootstrap_decisions").loc[0, ["_lower", "_upper"]]
        assert low <= 38400 <= high
        widths.append(high - low)
    assert widths[0] >= 3000
    assert widths[1] <= 20
