import numpy as np
import pytest
from project import eoq_cost

from benchmarks.problems import PROBLEMS


def covers(region, truth):
    truth = np.asarray(truth)
    return bool(((region["_lower"] <= truth) & (truth <= region["_upper"])).all())


def at_optimum(project):
    return project.table("bootstrap").query("_solution == 'optimum'")


@pytest.mark.parametrize(
    "design",
    [
        {"points": 10, "scenarios": 25},
        {"points": 10, "scenarios": 25, "sampling": "lhs"},
        {"points": 6, "scenarios": 1200, "sampling": "random"},
        {"approach": 2, "points": 20},
    ],
)
def test_the_region_follows_the_truth_all_along_the_frontier(project, design):
    project.solve(eoq_cost, until="bootstrap", design=design, code=None)
    table, draws = project.table("bootstrap"), project.table("bootstrap_draws")
    assert table["_solution"].tolist() == ["optimum"] * 2 + ["frontier"] * 10
    assert table["_threshold"][2::2].tolist() == project.table("pareto")["_threshold"].tolist()
    assert len(draws) == 200 * len(table)
    is_mean = table["_statistic"] == "mean(cost)"
    truth = np.where(is_mean, eoq_cost(table["Q"], 8000), 9.6e6 / table["Q"] + 8000)
    # One region in ten may miss, but then narrowly.
    width = table["_upper"] - table["_lower"]
    assert ((table["_estimate"] - truth).abs() < 1.2 * width).all()
    # Each interval reaches 2 standard errors from its middle, and this makes it 3.5.
    room = 0.375 * width
    assert covers({"_lower": table["_lower"] - room, "_upper": table["_upper"] + room}, truth)
    assert (width < 0.15 * table["_estimate"]).all()


@pytest.mark.parametrize("design", [{"approach": 2, "points": 20}, {"sampling": "lhs"}])
def test_coverage_of_metamodel_error_and_of_sampling_error(project, design):
    problem, held, widths = PROBLEMS["eoq"], 0, []
    for seed in range(10):
        config = problem.config(2, seed) | {"design": design}
        (project.runs / "simulations.parquet").unlink(missing_ok=True)
        project.solve(problem.function, until="bootstrap", code=None, **config)
        region = at_optimum(project)
        held += covers(region, problem.moments(region[["Q"]].to_numpy()[0]))
        widths.append((region["_upper"] - region["_lower"]).iloc[1])
    assert held >= 7  # a true level of 90% gives fewer once in 80 times
    assert np.median(widths) < 600  # the paper's region, from 250 runs, is over 3,000 wide


def test_the_joint_level_is_shared_between_the_statistics(project):
    project.solve(eoq_cost, until="bootstrap", bootstrap={"confidence": 0.8, "resamples": 2000})
    draws = project.table("bootstrap_draws").query("_solution == 'optimum'")
    for row in at_optimum(project).to_dict("records"):
        values = draws["_value"][draws["_statistic"] == row["_statistic"]]
        assert values.between(row["_lower"], row["_upper"]).mean() == pytest.approx(0.9, abs=0.005)


@pytest.mark.parametrize(
    ("threshold", "code", "least", "most"), [(8600, 0, 0, 0), (8250, 0, 0.3, 0.7), (8100, 3, 1, 1)]
)
def test_the_probability_of_violation(project, threshold, code, least, most):
    optimize = {"minimize": "mean(cost)", "subject_to": [f"std(cost) <= {threshold}"]}
    project.solve(eoq_cost, until="bootstrap", code=code, optimize=optimize)
    mean, std = at_optimum(project)["_violation"]
    assert mean == 0
    assert least <= std <= most


def test_too_few_resamples_for_the_tails_are_pointed_out(project):
    done = project.solve(eoq_cost, until="bootstrap", bootstrap={"resamples": 10})
    assert "at least 40 resamples" in done.err


def test_an_optimum_that_a_poor_sample_flatters_is_pointed_out(project):
    project.solve(eoq_cost, until="bootstrap", design={"sampling": "lhs"})
    assert 9.6e6 / project.optimum["Q"] + 8000 > 8250
    assert at_optimum(project)["_violation"].max() > 0.8
    # Within its leeway of 3% that is no cause for a warning, if all else is settled.
    done = project("bootstrap", "--set", "bootstrap.confidence=0.99", code=None)
    assert "the optimum probably breaks its limit on std(cost)" in done.err
