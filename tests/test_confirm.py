"""`confirm` gives each statistic an interval that suits it, and no verdict on too few runs."""

import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from project import eoq_cost
from scipy import optimize, stats

from robustcli.inference.confirmation import (
    LimitTest,
    from_scenarios,
    resampling_weights,
    sample_of,
)
from robustcli.problem.measures import MEASURES

TRIALS, LEVEL = 300, 0.05
# Of wrong verdicts: a test that holds its level passes this once in a thousand times.
MOST_WRONG = stats.binom.ppf(0.999, TRIALS, LEVEL)
SHAPES = {"normal": stats.norm(), "skewed": stats.lognorm(1), "rare": stats.bernoulli(0.02)}


def truth_of(kind, shape):
    tail = (np.arange(100_000) + 0.5) / 100_000
    return {
        "mean": shape.mean(),
        "std": shape.std(),
        "quantile": shape.ppf(0.95),
        "cvar": shape.ppf(0.95 + 0.05 * tail).mean(),
        "prob": shape.cdf(0.95),
    }[kind]


@pytest.mark.parametrize("count", [3, 30])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", ["mean", "std", "quantile", "cvar", "prob"])
def test_a_limit_that_is_just_broken_is_seldom_met(kind, shape, count):
    rng, shape, measure = np.random.default_rng(count), SHAPES[shape], MEASURES[kind]("y", 0.95)
    truth, weights = truth_of(kind, shape), resampling_weights(count, rng)[:100]
    predicted = shape.ppf((np.arange(500) + 0.5) / 500), np.full(500, 1 / 500)
    wrong = np.zeros(2)
    for values in shape.rvs((TRIALS, count), random_state=rng).astype(float):
        estimate = measure.from_sample(sample_of(values, weights, predicted), None)
        tests = (LimitTest(estimate, truth - sign * 1e-9, sign, LEVEL) for sign in (1, -1))
        wrong += [test.verdict == "met" for test in tests]
    assert wrong.max() <= MOST_WRONG


def confirmed(project, limits, *options, code=0, **sections):
    usual = {"design": {"approach": 2, "points": 20}, "confirm": {"runs": 50, "neighbours": 0}}
    optimize = {"minimize": "mean(cost)", "subject_to": limits}
    project.configure(**usual | {"optimize": optimize} | sections)
    project("run", "--until", "optimize", code=code)
    printed = project("confirm", *options).out
    return project.table("confirmation").query("_role == 'constraint'"), printed


def test_a_probability_gets_the_exact_binomial_interval(project):
    limits = [f"prob(cost <= 112000) >= {level}" for level in (0.99, 0.9)]
    limits += ["1 - prob(cost <= 112000) <= 0.01", "prob(cost >= 95000) <= 0.02"]
    rows, printed = confirmed(project, limits, code=3)
    assert rows["_verdict"].tolist() == ["unclear", "met", "unclear", "broken"]
    costs = project.table("confirmation_runs")["cost"]
    for at, hits in ((0, costs <= 112000), (3, costs >= 95000)):
        exact = stats.binomtest(hits.sum(), 50).proportion_ci(0.95)
        assert rows.iloc[at][["_lower", "_upper"]].tolist() == pytest.approx(list(exact))
    assert rows["_p_value"].iloc[1] == pytest.approx(0.9**50)
    needed = math.ceil(math.log(0.05) / math.log(0.99))
    assert rows["_runs_needed"].iloc[[0, 2]].tolist() == [needed] * 2
    assert f"confirm.runs of about {needed:,}" in printed


def test_a_far_tail_is_met_with_as_many_runs_as_it_asks_for(project):
    limits = ["quantile(cost, 0.98) <= 2e5", "cvar(cost, 0.98) <= 2e5"]
    rows, _ = confirmed(project, limits)
    needed = math.ceil(math.log(0.05) / math.log(0.98))
    assert rows[["_verdict", "_runs_needed"]].values.tolist() == [["unclear", needed]] * 2
    assert np.isinf(rows["_upper"]).all()
    rows, _ = confirmed(project, limits, "--set", f"confirm.runs={needed}")
    assert rows["_verdict"].tolist() == ["met"] * 2


def test_a_worst_mean_is_estimated_over_every_cell(project):
    demands, counts = np.array([6000, 8000, 10000]), np.array([5, 10, 5])
    environment = {"a": {"values": demands.tolist(), "counts": counts.tolist()}}
    limits = ["worst_mean(cost) <= 96000", "worst(cost) <= 1.2e5"]
    rows, _ = confirmed(project, limits, environment=environment)
    costs, radius = eoq_cost(project.optimum["Q"], demands), stats.chi2.ppf(0.95, 2) / 40
    dual = optimize.minimize_scalar(  # that of Kullback and Leibler's divergence
        lambda t: (
            costs.max() + t * (radius + np.log(counts / 20 @ np.exp((costs - costs.max()) / t)))
        ),
        bounds=(1e3, 1e6),
    )
    assert rows["_simulated"].tolist() == pytest.approx([dual.fun, costs.max()])
    assert rows["_verdict"].tolist() == ["met"] * 2


def test_a_worst_mean_over_a_history_holds_its_truth_or_asks_for_more_runs(project):
    demands = np.random.default_rng(0).normal(8000, 800, 150)
    project.write("demand.csv", pd.DataFrame({"a": demands}).to_csv())
    history = {"a": {"data": "demand.csv"}}
    rows, _ = confirmed(project, ["worst_mean(cost) <= 94000"], environment=history)
    # The cost is linear in the demand, so the model is all but exact.
    truth = project.optimum["worst_mean(cost)"]
    assert rows.iloc[0][["_lower", "_upper"]].tolist() == pytest.approx([truth] * 2, rel=1e-3)
    assert rows["_verdict"].tolist() == ["met"]


def test_runs_can_break_a_worst_case_over_a_range_but_never_meet_it(project):
    environment = {"a": {"dist": "uniform", "low": 7000, "high": 9000}}
    limits = ["worst(cost) <= 2e5", "worst(cost) <= 9e4"]
    rows, printed = confirmed(project, limits, code=3, environment=environment)
    assert rows["_verdict"].tolist() == ["unclear", "broken"]
    assert rows["_simulated"].iloc[0] == pytest.approx(eoq_cost(project.optimum["Q"], 9000))
    assert "more like them would not either" in printed


def test_a_random_simulator_stays_random_when_its_results_are_edited(project):
    project.write("sim.py", "def simulate(x, rng):\n    return (x - 1) ** 2 + 0.15 * rng.normal()")
    project.configure(
        decisions={"x": {"low": 0, "high": 3}},
        environment=None,
        simulator={"python": "sim.py:simulate"},
        design={"points": 12, "common_random_numbers": False},
        optimize={"minimize": "mean(cost)"},
        confirm={"neighbours": 0},
    )
    project("run", "--until", "simulate")
    project.put("simulations", project.table("simulations").drop(index=5))
    project("run")
    costs, row = project.table("confirmation_runs")["cost"], project.table("confirmation").iloc[0]
    assert len(costs) == 20
    textbook = stats.ttest_1samp(costs, 0).confidence_interval(0.95)
    assert [row["_lower"], row["_upper"]] == pytest.approx(list(textbook))


@pytest.mark.parametrize(("randomness", "runs"), [("average", 10), ("include", 5)])
def test_check_knows_how_many_runs_it_takes(project, randomness, runs):
    project.write("sim.py", "def simulate(Q, a, rng, **rest):\n    return Q + a + rng.normal()")
    project.configure(
        design={"approach": 2, "points": 10},
        optimize={"minimize": "mean(cost)", "randomness": randomness},
        confirm={"runs": 5, "neighbours": 0},
    )
    assert project("check", "--json").json["further"] == {"confirm": runs}
    assert project("run", "--json").json["stages"]["confirm"]["made"] == runs


def judged(project, formula, limits, runs, environment=None, **sections):
    """The rows of the limits, for a simulator of x, e and rng."""
    project.write("sim.py", f"def simulate(x, rng, e=1):\n    return {formula}")
    project.configure(
        decisions={"x": {"low": 0, "high": 1}},
        environment=environment and {"e": environment},
        simulator={"python": "sim.py:simulate", "on_failure": "skip"},
        outputs=["y"],
        design={"points": 4, "scenarios": 4, "replications": 2} if environment else {"points": 4},
        optimize={"minimize": "x", "subject_to": limits},
        confirm={"runs": runs, "neighbours": 0},
        **sections,
    )
    project("run", "--until", "optimize", code=None)
    project("confirm")
    return project.table("confirmation").query("_role == 'constraint'")


UNIFORM = {"dist": "uniform", "low": 0, "high": 1}


def test_noise_that_hides_the_environment_leaves_its_tails_unclear():
    """Each scenario's true mean is uniform up to 0.06, and a run is 1 with that chance, or 0."""
    rng, measure = np.random.default_rng(0), MEASURES["prob"]("y", 0.02)
    weights, nothing = resampling_weights(100, rng)[:50], (np.zeros(1), np.ones(1))
    sample_from, wrong = partial(sample_of, weights=weights, predicted=nothing), 0
    for _ in range(TRIALS):
        results = 1.0 * (rng.random((100, 2)) < 0.06 * rng.random((100, 1)))
        estimate = from_scenarios(measure, results, sample_from, None, 1 - LEVEL)
        wrong += LimitTest(estimate, 0.34, -1, LEVEL).verdict == "met"
    assert wrong <= MOST_WRONG


def test_an_output_that_has_never_moved_bounds_no_mean(project):
    limits = ["mean(y) <= 2", "worst(y) <= 2"]
    rows = judged(project, "1e9 * (rng.random() < 1e-6)", limits, 20)
    assert rows["_verdict"].tolist() == ["unclear"] * 2


def test_an_output_at_rest_may_go_as_far_as_it_did_elsewhere(project):
    rows = judged(project, "100.0 * (x > 0.9)", ["mean(y) <= 2", "worst(y) <= 2"], 20)
    exact = 100 * stats.binomtest(0, 20).proportion_ci(0.95).high
    assert rows["_upper"].tolist() == pytest.approx([exact] * 2)


def test_an_output_without_noise_is_exact_in_a_random_simulator(project):
    rows = judged(project, "3 + x", ["mean(y) <= 3.01", "worst(y) <= 3.01"], 20)
    assert rows["_verdict"].tolist() == ["met"] * 2


def test_runs_that_failed_might_have_broken_the_limit(project):
    rows = judged(project, "e / (e < 0.8)", ["prob(y <= 0.85) >= 0.9"], 100, UNIFORM)
    assert rows["_verdict"].tolist() == ["unclear"]
    assert "might have broken it" in project("run", code=3).err


def test_one_run_bounds_nothing(project):
    history = {"values": [1, 2, 10], "counts": [20, 17, 3]}
    limits = [f"{name} <= 99" for name in ("worst_quantile(y, 0.9)", "std(y)", "cvar(y, 0.5)")]
    assert judged(project, "x + e", limits, 1, history)["_verdict"].tolist() == ["unclear"] * 3
