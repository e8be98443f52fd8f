import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from project import Project
from scipy import integrate, stats
from test_python_simulator import wait_for

from robustcli.sequential.acquisition import log_expected_improvement
from robustcli.sequential.trust_region import promising_region

UNTIL = ("--until", "optimize")
SQUARE = {name: {"low": -2, "high": 2} for name in "xy"}
BOWL = "(x - 0.7) ** 2 + 3 * (y + 0.4) ** 2 + np.abs(x - 0.7) ** 3"


def study(project, formula=BOWL, arguments="x, y", before="pass", **sections):
    project.write(
        "sim.py",
        f"import os, time\nimport numpy as np\ndef simulate({arguments}):\n"
        f"    open('calls.log', 'a').write('call\\n')\n    {before}\n    return {formula}\n",
    )
    defaults = {
        "decisions": SQUARE,
        "environment": None,
        "design": {"points": 8},
        "refine": {"budget": 12},
    }
    defaults |= {"simulator": {"python": "sim.py:simulate"}, "optimize": {"minimize": "mean(cost)"}}
    project.configure(**defaults | sections)


@given(st.floats(-30, 8))
def test_log_improvement_matches_quadrature(score):
    # Relative to the density at the score, which keeps the integral far from underflow.
    relative = integrate.quad(
        lambda u: u * np.exp(u * score - u * u / 2),
        0,
        max(score, 0) + 40 / max(-score, 4),
        points=[max(score, 0)],
    )[0]
    expected = np.log(2 * relative) + stats.norm.logpdf(score)
    assert log_expected_improvement(np.array([2 * score]), np.array([2.0]))[0] == pytest.approx(
        expected, abs=1e-6
    )


def test_log_improvement_still_ranks_where_improvement_underflows():
    found = log_expected_improvement(-np.logspace(0, 12, 200), np.ones(200))
    assert np.isfinite(found).all()
    assert (np.diff(found) < 0).all()


def test_the_tree_cuts_what_is_clearly_worse_and_nothing_in_noise():
    rng = np.random.default_rng(0)
    points, noise = rng.random((100, 2)), rng.normal(size=100)
    np.testing.assert_allclose(
        promising_region(points, noise + 20 * (points[:, 1] < 0.6)), [[0, 0.6], [1, 1]], atol=0.03
    )
    np.testing.assert_array_equal(promising_region(points, noise), [[0, 0], [1, 1]])


def test_budgets_continue_and_another_objective_keeps_the_runs(project, tmp_path):
    study(project)
    project("run", "--until", "refine", "--set", "refine.budget=5")
    assert project.rerun(*UNTIL) == (["refine", "fit", "optimize"], 7)
    assert project.optimum[["x", "y"]].tolist() == pytest.approx([0.7, -0.4], abs=0.02)
    runs, trace = project.table("refinements"), project.table("trace")
    assert list(runs) == list(project.table("simulations"))
    assert runs["_run"].tolist() == trace["_runs"].tolist() == list(range(8, 20))
    assert len(project.table("validation")) == 20
    assert trace["_gain"].iloc[-1] < 0.01 * trace["_gain"].iloc[0]

    unbroken = Project(tmp_path / "unbroken")
    study(unbroken)
    unbroken("run", "--until", "refine", "-j", "2")
    for name in ("refinements", "trace"):
        pd.testing.assert_frame_equal(project.table(name), unbroken.table(name), check_exact=True)
    assert project.rerun(*UNTIL, "--set", "optimize.minimize=mean(cost) + x") == (
        ["refine", "optimize"],
        0,
    )


def test_a_killed_search_resumes_to_the_same_result(project, tmp_path):
    waits = "while len([*open('calls.log')]) == 14 and not os.path.exists('go'): time.sleep(0.02)"
    unbroken = Project(tmp_path / "unbroken")
    for each in (project, unbroken):
        study(
            each,
            BOWL + " + 0.1 * rng.normal()",
            "x, y, rng",
            waits,
            design={"points": 8, "common_random_numbers": False},
            refine={"budget": 10, "batch": 3, "domain_reduction": True},
        )
    process = project.start("run", *UNTIL)
    wait_for(lambda: project.calls == 14)
    process.kill()
    process.communicate()
    with next((project.runs / "journal").glob("refine-*")).open("a") as log:
        log.write('{"values": [[0.')
    for each in (project, unbroken):
        each.write("go", "")
        each("run", *UNTIL)
    assert (project.calls, unbroken.calls) == (19, 18)
    assert project.table("trace")["_runs"].tolist() == [8, 11, 14, 17]
    for name in ("refinements", "trace", "domain", "optimum"):
        pd.testing.assert_frame_equal(project.table(name), unbroken.table(name), check_exact=True)


@pytest.mark.parametrize("criterion", ["auto", "ei"])
def test_later_stages_keep_to_a_reduced_domain_until_the_problem_changes(project, criterion):
    refine = {"budget": 24, "batch": 4, "criterion": criterion, "domain_reduction": True}
    study(project, design={"points": 40}, refine=refine, fit={"metamodel": "lssvm"})
    project("run", *UNTIL)
    box, trace = project.table("domain").set_index("_decision"), project.table("trace")
    assert (box["_high"] - box["_low"]).prod() < 8
    assert project.optimum[["x", "y"]].astype(float).between(box["_low"], box["_high"]).all()
    assert project.optimum[["x", "y"]].tolist() == pytest.approx([0.7, -0.4], abs=0.1)
    assert trace["_criterion"].iloc[[0, -1]].tolist() == (
        ["variance", "ei"] if criterion == "ei" else ["auto"] * 2
    )
    assert len(project.table("validation")) == 64
    project.configure(optimize={"maximize": "mean(cost)"})
    assert project.rerun(*UNTIL)[1] == 0
    assert project.optimum[["x", "y"]].tolist() == [-2, 2]


def test_integers_rules_and_failures(project):
    decisions = {name: {"low": -4, "high": 4, "type": "integer"} for name in "xy"}
    goal = {"minimize": "mean(cost)", "subject_to": "y - x >= 0"}
    simulator = {"python": "sim.py:simulate", "on_failure": "skip"}
    study(
        project,
        before="assert y < 3",
        decisions=decisions,
        optimize=goal,
        simulator=simulator,
        refine={"budget": 60, "batch": 5},
    )
    assert "no point is left to try" in project("run", "-v", *UNTIL).out
    runs = pd.concat([project.table("simulations"), project.table("refinements")])
    assert len(runs) == len(runs.drop_duplicates(["x", "y"])) == 45
    assert (runs["y"] >= runs["x"]).all()
    assert project.optimum[["x", "y"]].tolist() == [0, 0]


def test_a_failing_region_is_left_alone(project):
    simulator = {"python": "sim.py:simulate", "on_failure": "skip"}
    study(
        project,
        before="assert x > -0.5",
        simulator=simulator,
        design={"points": 12},
        refine={"budget": 15},
    )
    project("run", *UNTIL)
    assert (project.table("refinements")["_status"] != "ok").mean() < 0.25  # 3/8 of the box fails
    assert project.optimum[["x", "y"]].tolist() == pytest.approx([0.7, -0.4], abs=0.05)


def test_a_feasible_region_that_the_design_missed_is_found(project):
    formula = "{'cost': x + y, 'gap': (x - 1) ** 2 + (y - 1) ** 2}"
    goal = {"minimize": "cost", "subject_to": "gap <= 0.02"}
    study(
        project,
        formula,
        outputs=["cost", "gap"],
        optimize=goal,
        design={"points": 6},
        refine={"budget": 14},
    )
    project("run", *UNTIL)
    assert project.table("simulations")["gap"].min() > 0.02
    assert project.optimum[["x", "y"]].tolist() == pytest.approx([0.9, 0.9], abs=0.01)


@pytest.mark.parametrize(
    ("key", "value"),
    [("absolute_improvement", 0.05), ("relative_improvement", 0.02), ("seconds", 1e-6)],
)
def test_other_stops(project, key, value):
    study(project, refine={"budget": 50, key: value})
    found = project("run", "--until", "refine", "--json").json["stages"]["refine"]
    assert 0 < found["runs"] < 30
    assert key in found["stopped"] or found["stopped"] == "the time is up"


@pytest.mark.parametrize(
    ("design", "budget"), [({"approach": 2, "points": 8}, 16), ({"points": 3, "scenarios": 4}, 18)]
)
def test_a_robust_problem_under_both_approaches(project, design, budget):
    project.configure(design=design, refine={"budget": budget, "batch": 2})
    project("run", *UNTIL)
    assert len(project.table("refinements")) == 16
    assert project.optimum["Q"] == pytest.approx(38400, rel=2e-3)


def test_a_long_search_stays_sound(project):
    study(
        project,
        "np.sin(3 * x) + x**2",
        "x",
        decisions={"x": SQUARE["x"]},
        design={"points": 4},
        refine={"budget": 100, "batch": 2},
    )
    assert "warning" not in project("run", *UNTIL).err
    assert project.optimum["x"] == pytest.approx(-0.427308, abs=1e-4)


def test_dozens_of_decisions(project):
    decisions = {f"x{at}": {"low": -1, "high": 1} for at in range(24)}
    formula = "sum((1 + at % 3) * (v - 0.4) ** 2 for at, v in enumerate(x.values()))"
    study(
        project,
        formula,
        "**x",
        decisions=decisions,
        design={"points": 50},
        refine={"budget": 160, "batch": 20},
    )
    project("run", "--until", "refine")
    assert (
        project.table("refinements")["cost"].min()
        < 0.15 * project.table("simulations")["cost"].min()
    )


def test_a_search_that_pins_a_decision_to_its_bound_goes_on(project):
    study(
        project,
        "40 * x + y**2 + np.random.default_rng(seed).normal(0, 0.3)",
        "x, y, seed",
        design={"points": 30, "common_random_numbers": False},
        fit={"metamodel": "lssvm"},
        refine={"budget": 60, "batch": 10, "criterion": "ei", "domain_reduction": True},
    )
    project("run", *UNTIL)
    assert project.table("optimum")["x"].iloc[0] == pytest.approx(-2, abs=0.05)


def test_a_noisy_searchs_answer_stays_where_the_runs_support_it(project):
    noisy = "-x + np.random.default_rng(seed).normal(0, 0.01)"
    design = {"points": 30, "common_random_numbers": False}
    sections = {"decisions": {"x": SQUARE["x"]}, "design": design, "fit": {"trend": "linear"}}
    study(project, noisy, "x, seed", refine=None, **sections)
    project("design")
    project.put("design", project.table("design").assign(x=np.linspace(-2, -1.8, 30)))
    project("run", *UNTIL)
    assert project.optimum["x"] == 2
    project.configure(refine={"budget": 1, "absolute_improvement": 99})
    project("run", "--until", "fit")
    project("optimize", "--force")
    assert -1.81 < project.optimum["x"] < 0
