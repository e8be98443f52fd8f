"""The verdict on studies whose truth is known, and its parts against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from project import eoq_cost
from scipy import linalg, stats

from robustcli.api import UnsettledError, open_study
from robustcli.inference.decision_intervals import regrets_of
from robustcli.inference.verdict import Tolerance
from robustcli.metamodels.kernels import KERNELS
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.stretch import Stretch
from robustcli.sequential.forecasts import standardized, surprise
from robustcli.settling.learning import Learning, Question, Term
from robustcli.surrogates.joint import JointSurrogate

NORMAL = {"dist": "normal", "mean": 0, "std": 1}
DRIFTING = """\
def simulate(x):
    with open("calls.log", "a") as log:
        log.write("x")
        return 9 + (x - 2) ** 2 + 0.1 * (log.tell() > 8)
"""
SMALL = {"decisions": {"x": {"low": 0, "high": 4}}, "outputs": ["y"], "pareto": None}


def verdict_after(project, function, code=0, **sections):
    project.solve(function, "bootstrap", code, **sections)
    return project.table("verdict").iloc[0]


@given(st.integers(0, 10**6))
def test_a_regret_is_the_gain_of_the_best_feasible_point(seed):
    levels = np.random.default_rng(seed).normal(size=(5, 7, 3))
    for found, table in zip(regrets_of(levels), levels, strict=True):
        gains = [table[0, 0] - row[0] for row in table if max(row[1:]) <= 0]
        assert found == max([0, *gains])


def test_a_percentage_is_of_the_spread_where_the_value_is_near_zero():
    assert Tolerance(0.02).at(-50.0, 10.0) == 1.0
    assert Tolerance(0.02).at(1e-4, 10.0) == 0.2
    assert Tolerance(3.0, is_relative=False).at(0.0, 10.0) == 3.0


def test_a_surprise_is_in_the_forecasts_own_errors_on_either_side():
    scores = standardized(np.array([[1.0, 0.5, 3.0]] * 2), np.array([7.0, 0.0]))
    assert scores.tolist() == [3, -2]
    assert surprise(np.tile(scores, 9), 24) == pytest.approx(6.5**0.5)
    assert surprise(np.append(scores, np.zeros(6)), 24) == 1


@given(st.integers(0, 10**6))
def test_a_run_teaches_what_a_refit_with_it_removes(seed):
    """By the bordered system of ordinary Kriging, solved anew for each set of runs."""
    rng = np.random.default_rng(seed)
    x, runs, conditions, weights = (
        rng.random((6, 2)),
        rng.random((4, 2)),
        rng.random((5, 1)),
        rng.normal(size=5),
    )
    model = Kriging(
        x, rng.normal(size=6), KERNELS["matern52"], Stretch.straight(np.full(2, 2.0)), 0.01
    )
    leaf = JointSurrogate(model, 1)
    inputs = leaf.inputs(np.array([0.4]), conditions)

    def variance(*more):
        own = np.vstack([x, *more])
        system = np.pad(
            model.correlation(own, own) + 0.01 * np.eye(len(own)), (0, 1), constant_values=1
        )
        system[-1, -1] = 0
        right = np.append(model.correlation(own, inputs) @ weights, weights.sum())
        return weights @ model.correlation(inputs, inputs) @ weights - right @ linalg.solve(
            system, right
        )

    learning = Learning(
        [leaf], [Question([Term(leaf, np.array([0.4]), conditions, weights)], 1.0)], runs, 1
    )
    learning.take(0)
    removed = [variance(runs[0]) - variance(runs[0], run) for run in runs]
    assert learning.scores() == pytest.approx(np.array(removed) / variance(), abs=1e-7)


@pytest.mark.parametrize("design", [{"points": 10, "scenarios": 9}, {"approach": 2, "points": 30}])
def test_a_good_design_is_settled(project, design):
    found = verdict_after(project, eoq_cost, design=design, bootstrap={"require": "settled"})
    assert found["_verdict"] == "settled"
    assert 0 <= found["_regret"] < found["_tolerance"] == pytest.approx(882.6, rel=1e-3)
    assert project("bootstrap", "--json").json["verdict"] == found.to_dict()


def test_too_few_runs_fail_the_requirement_after_every_stage_has_run(project):
    project.reports = True
    project.configure(environment={"z": NORMAL}, optimize={"minimize": "mean(y)"}, **SMALL)
    project.configure(design={"approach": 2, "points": 12}, bootstrap={"require": "settled"})
    project.results_from(lambda x, z: 5 + np.sin(5 * x) + z * np.cos(3 * x))
    for command in ("run", "run", "bootstrap"):
        assert "bootstrap.require: the answer is unsettled" in project(command, code=4).err
    found = project.table("verdict").iloc[0]
    assert 1 + np.sin(5 * project.optimum["x"]) <= found["_regret"]
    assert "more runs with budget: " in found["_advice"]
    assert "Not settled" in (project.runs / "report.html").read_text(encoding="utf-8")
    with pytest.raises(UnsettledError) as raised:
        open_study(project.folder / "study.yaml", project.runs).run()
    assert raised.value.exit_code == 4
    project("run", "--set", "optimize.tolerance=1000", "--until", "bootstrap")


def test_infeasible_is_a_claim_like_any_other(project):
    goal = {"minimize": "mean(cost)", "subject_to": "std(cost) <= 8000"}
    found = verdict_after(project, eoq_cost, 3, optimize=goal)
    assert found["_verdict"] == "settled"
    assert found["_advice"] == "Ease the limit on std(cost), or widen the upper bound of Q."
    rng, goal = np.random.default_rng(0), {"minimize": "x", "subject_to": "y <= 0.05"}
    found = verdict_after(
        project,
        lambda x: 0.15 + (x - 2) ** 2 + rng.normal(0, 0.5, len(x)),
        None,
        **SMALL | {"pareto": {"thresholds": [1]}},
        environment=None,
        optimize=goal,
        design={"points": 14},
        fit={"noise": "estimate"},
    )
    assert found["_verdict"] == "unsettled"


@pytest.mark.parametrize(
    ("function", "sections", "words"),
    [
        (lambda x, z: 9 + (x - 2) ** 2 + 40 * (z > x - 1), {}, "y has a step"),
        (lambda x, z: 0 * x, {}, "the same in every run"),
        (lambda x, z: 1 + (x - z) ** 2, {"environment": {"z": {"data": "short.csv"}}}, "a history"),
        (
            lambda x, z: x + 2 - z,
            {
                "optimize": {"minimize": "x", "subject_to": "prob(y <= 0) <= 1e-7"},
                "pareto": {"thresholds": [1e-7]},
            },
            "lie beyond the runs, above all in z",
        ),
    ],
)
def test_the_advice_names_the_cause(project, function, sections, words):
    project.write("short.csv", "z\n" + "\n".join(map(str, np.linspace(0, 4, 12))))
    study = {"environment": {"z": NORMAL}, "optimize": {"minimize": "mean(y)"}}
    found = verdict_after(
        project, function, design={"approach": 2, "points": 30}, **SMALL | study | sections
    )
    assert found["_verdict"] == "unsettled"
    assert words in found["_reason"] + found["_advice"]


def test_the_regret_of_a_chance_is_a_chance(project):
    rng = np.random.default_rng(0)
    found = verdict_after(
        project,
        lambda x, z: (x - 2) ** 2 + z + rng.normal(0, 0.3, len(x)),
        **SMALL,
        environment={"z": NORMAL},
        optimize={"maximize": "prob(y <= 1)"},
        design={"approach": 2, "points": 25},
        fit={"noise": "estimate"},
    )
    true_regret = stats.norm.cdf(1) - stats.norm.cdf(1 - (project.optimum["x"] - 2) ** 2)
    assert true_regret <= found["_regret"] < 0.05
    assert found["_tolerance"] == pytest.approx(0.01 * project.optimum["prob(y <= 1)"], rel=0.02)


def test_runs_that_contradict_their_forecasts_widen_the_errors(project):
    """The simulator drifts after the design, so each new run is off."""
    project.write("sim.py", DRIFTING)
    project.configure(
        **SMALL,
        environment=None,
        simulator={"python": "sim.py:simulate"},
        optimize={"minimize": "y"},
    )
    project.configure(budget=10, design={"points": 8})
    stages = project("run", "--json").json["stages"]
    forecasts = project.table("forecasts")
    assert (forecasts["_observed"] - forecasts["_predicted"]).tolist() == pytest.approx(
        [0.1] * 2, abs=0.01
    )
    assert stages["fit"]["surprises"]["y"] > 5
    assert stages["bootstrap"]["verdict"]["_verdict"] == "unsettled"
    assert stages["bootstrap"]["warnings"]
