"""`budget`: it is kept, no run is made twice or lost, and the search ends when it is settled."""

import signal
import time

import numpy as np
import pandas as pd
import pytest
from project import Project, eoq_cost
from scipy import special

BOWL = """\
import math, time
def simulate(x, y=0, z=0):
    with open("calls.log", "a") as log:
        log.write("call\\n")
    {statement}
    return {{"f": 10 + (x - 3) ** 2 + (y - 1) ** 2 + z * x / 4 + 0.3 * math.sin(2 * x)}}
"""
NORMAL = {"dist": "normal", "mean": 0, "std": 1}
BEST_X = 2.7858  # where 2 (x - 3) + 0.6 cos(2 x) is 0


def all_runs(project):
    return pd.concat([project.table("simulations"), project.table("refinements")])


def verdict(project):
    return project.table("verdict").iloc[0]


def bowl_in(project, statement="pass", **sections):
    project.write("sim.py", BOWL.format(statement=statement))
    study = {
        "budget": 24,
        "decisions": {"x": {"low": 0, "high": 5}},
        "environment": {"z": NORMAL},
        "simulator": {"python": "sim.py:simulate"},
        "outputs": ["f"],
        "optimize": {"minimize": "mean(f)"},
        "design": None,
        "pareto": None,
    }
    project.configure(**study | sections)
    return project


@pytest.fixture
def bowl(project):
    return bowl_in(project)


@pytest.mark.parametrize("seed", range(2))
def test_the_inventory_study_is_settled_in_25_runs(project, seed):
    goal = project.config["optimize"] | {"tolerance": "0.5%"}
    project.configure(budget=120, design=None, optimize=goal, seed=seed)
    done = project("run")
    assert project.calls == len(all_runs(project)) <= 25
    assert project.optimum["Q"] == pytest.approx(38400, rel=1e-3)
    assert verdict(project)["_verdict"] == "settled"
    assert verdict(project)["_tolerance"] == pytest.approx(0.005 * eoq_cost(38400, 8000), rel=1e-3)
    assert "Verdict: settled" in done.out
    assert "warning" not in done.err
    assert project.rerun("--set", "budget=500")[1] == 0


def test_a_wider_bound_and_20_more_runs_find_the_optimum_in_the_new_part(bowl):
    bowl.configure(decisions={"x": {"low": 0, "high": 1.5}}, budget=14)
    bowl("run")
    assert bowl.optimum["x"] == 1.5
    assert "upper bound of x" in verdict(bowl)["_advice"]
    before = all_runs(bowl)
    bowl.configure(decisions={"x": {"low": 0, "high": 5}}, budget=34)
    assert "14 of the budget of 34 are spent" in bowl("check").out
    assert 0 < bowl.rerun()[1] <= 20
    assert bowl.optimum["x"] == pytest.approx(BEST_X, abs=0.05)
    assert set(before["f"]) < set(all_runs(bowl)["f"])
    assert bowl("fit", "--json").json["models"][0]["points"] == bowl.calls


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 5},
        {"environment": {"z": NORMAL | {"std": 1.1}}},
        {"optimize": {"minimize": "cvar(f, 0.9)"}},
        {"decisions": {"x": {"low": 2, "high": 4}}},
        {"design": {"points": 13}},
        {"budget": 10},
    ],
)
def test_after_a_change_every_run_is_used_and_none_is_beyond_the_budget(bowl, change):
    bowl.configure(budget=16)
    bowl("run")
    bowl.configure(**change)
    assert bowl.rerun()[1] == 0
    assert len(all_runs(bowl)) == bowl("fit", "--json").json["models"][0]["points"] == 16
    assert all_runs(bowl)["_run"].is_unique


def test_one_more_design_point_costs_one_run(bowl):
    bowl.configure(budget=200, design={"points": 100})
    assert bowl.rerun("--until", "simulate")[1] == 100
    assert bowl.rerun("--until", "simulate", "--set", "design.points=101")[1] == 1


def test_without_a_budget_the_loss_of_runs_is_announced(project):
    project.configure(design={"approach": 2, "points": 20})
    project("run", "--until", "simulate")
    for command in ("check", "design"):
        warning = project(command, "--set", "design.points=21").err
        assert all(each in warning for each in ("20 finished runs", "design.points", "`budget`"))


def test_the_middle_of_a_range_around_zero_is_exactly_zero(project):
    environment = {"a": {"dist": "normal", "mean": 0, "std": 500}}
    project.configure(budget=40, design={"points": 9}, environment=environment)
    project("design")
    assert project.table("design")["a"].abs().min() == 0


def test_a_kill_and_more_jobs_change_nothing(tmp_path):
    slow = "time.sleep(0.05)"
    plain, killed = (bowl_in(Project(tmp_path / name), slow, budget=22) for name in "ab")
    plain("run", "--until", "refine")
    process = killed.start("run", "-j", "2")
    while killed.calls < 16 and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(signal.SIGKILL)
    process.communicate()
    killed("run", "--until", "refine", "-j", "2")
    for name in ("refinements", "trace", "forecasts"):
        pd.testing.assert_frame_equal(killed.table(name), plain.table(name))
    assert killed.calls <= plain.calls + 2


def test_a_batch_that_is_given_is_kept(bowl):
    bowl.configure(budget=22, refine={"batch": 5})
    bowl("run", "--until", "refine")
    assert bowl.table("trace")["_runs"].tolist() == [11, 16, 21]
    assert bowl.calls == 22


def test_failed_runs_are_paid_for_once_and_avoided(project):
    simulator = {"python": "sim.py:simulate", "on_failure": "skip"}
    bowl_in(project, "assert x < 4", simulator=simulator, budget=26)("run")
    runs, calls = all_runs(project), project.calls
    assert len(runs) == calls <= 26
    assert (project.table("refinements")["_status"] != "ok").mean() < 0.3
    assert project.optimum["x"] == pytest.approx(BEST_X, abs=0.1)
    project.configure(seed=9, budget=calls)
    project("run")
    project("simulate")
    assert project.calls == calls
    assert sorted(all_runs(project)["_error"]) == sorted(runs["_error"])


@pytest.mark.parametrize(
    ("sections", "best"),
    [
        ({"environment": None, "decisions": {n: {"low": 0, "high": 5} for n in "xy"}}, BEST_X),
        ({"decisions": {"x": {"low": 0, "high": 9, "type": "integer"}}}, 3),
        ({"environment": None, "decisions": {"x": {"low": 0, "high": 5, "type": "integer"}}}, 3),
        (
            {"environment": {"z": {"values": [-1, 0, 1]}}, "optimize": {"minimize": "worst(f)"}},
            2.706,
        ),
        ({"environment": {"z": {"data": "history.csv"}}}, BEST_X),
        ({"optimize": {"minimize": "mean(f)", "subject_to": "x <= 2"}, "budget": 16}, 2),
        ({"design": {"approach": 1, "scenarios": 3}, "budget": 30}, BEST_X),
        ({"design": {"replications": 2}, "budget": 40}, BEST_X),
        ({"refine": {"domain_reduction": True, "batch": 4}}, BEST_X),
    ],
)
def test_kinds_of_study(project, sections, best):
    project.write("history.csv", "z\n" + "\n".join(map(str, np.linspace(-2, 2, 400))))
    bowl_in(project, **sections)("run")
    assert project.calls == len(all_runs(project)) <= project.config["budget"]
    assert project.optimum["x"] == pytest.approx(best, abs=0.15)


@pytest.mark.parametrize("source", ["rng", "its own"])
def test_noise_is_seen_with_or_without_a_seed(project, source):
    bowl_in(project, environment=None, budget=80, optimize={"minimize": "f", "tolerance": 1e-3})
    head = (
        "def simulate(x, rng):\n"
        if source == "rng"
        else "from numpy.random import default_rng\nrng = default_rng(0)\ndef simulate(x):\n"
    )
    project.write("sim.py", head + "    return 10 + (x - 3) ** 2 + rng.normal(0, 0.3)\n")
    project("run")
    region = project.table("bootstrap").iloc[0]
    assert project.optimum["x"] == pytest.approx(3, abs=0.2)
    assert region["_upper"] - region["_lower"] < 0.4  # one run's own interval is 1.0 wide
    assert (project.optimum["x"] - 3) ** 2 <= verdict(project)["_regret"] + 0.01


def test_the_broad_peak_is_found_beside_the_sharp_one(project):
    decisions = {"x": {"low": 0, "high": 1, "error": NORMAL | {"std": 0.05}}}
    bowl_in(
        project, decisions=decisions, environment=None, optimize={"maximize": "mean(f)"}, budget=30
    )
    peaks = "exp(-((x - 0.8) / 0.04) ** 2) + 0.7 * exp(-((x - 0.3) / 0.2) ** 2)"
    project.write("sim.py", f"from math import exp\ndef simulate(x):\n    return {peaks}\n")
    project("run")
    assert project.optimum["x"] == pytest.approx(0.3, abs=0.02)
    project.configure(seed=3, budget=30)
    project("run")
    assert project.optimum["x"] == pytest.approx(0.3, abs=0.02)


def test_runs_go_where_a_rare_limit_binds(project):
    goal = {"minimize": "x", "subject_to": "prob(f <= 0) <= 1e-7"}
    bowl_in(
        project,
        decisions={"x": {"low": 1, "high": 9}},
        optimize=goal,
        budget=30,
        pareto={"thresholds": [1e-7]},
    )
    project.write("sim.py", "def simulate(x, z):\n    return x - z - 0.01 * max(z, 0) ** 3\n")
    project("run")
    score = -special.ndtri(1e-7)
    assert project.optimum["x"] == pytest.approx(score + 0.01 * score**3, rel=0.01)
    assert project.table("refinements")["z"].max() > 5
    assert verdict(project)["_verdict"] == "settled"


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"design": {"points": 30}}, "design.points: the first design takes up to 30 runs"),
        ({"design": {"points": 10, "replications": 3}}, "budget is 24"),
        ({"refine": {"budget": 25}}, "refine.budget: 25 runs do not fit"),
        ({"refine": {"batch": 25}}, "refine.batch: 25 runs do not fit"),
        ({"budget": 1}, "budget: the first design"),
        ({"budget": None, "refine": {"batch": 2}}, "refine.budget: is required"),
        ({"optimize": {"minimize": "mean(f)", "tolerance": "-1%"}}, "optimize.tolerance: expected"),
        ({"design": {"start": "none.csv"}}, "design.start: there is no file"),
    ],
)
def test_what_cannot_be_is_refused_before_a_run(project, sections, message):
    assert message in bowl_in(project, **sections)("run", code=2).err
    assert project.calls == 0


def test_no_command_passes_the_budget_and_confirm_is_beside_it(bowl):
    bowl.configure(budget=14, confirm={"runs": 5, "neighbours": 0})
    bowl("run")
    assert bowl.calls == 14 + 5
    assert "14 of the budget of 14 runs are spent" in bowl("simulate", "--force", code=2).err
    bowl("refine", "--force")
    assert bowl.rerun("--until", "refine", "--set", "budget=16")[1] == 2


def test_a_directory_of_tables_alone_keeps_its_runs(bowl):
    bowl.configure(budget=16)
    bowl("run")
    for file in (bowl.runs / "journal").iterdir():
        file.unlink()
    assert bowl.rerun("--set", "seed=7")[1] == 0
    assert len(all_runs(bowl)) == 16


def true_bowl(runs):
    return runs.assign(
        f=10 + (runs.x - 3) ** 2 + 1 + runs.z * runs.x / 4 + 0.3 * np.sin(2 * runs.x)
    )


def test_runs_from_elsewhere_start_a_study_and_cost_nothing(bowl):
    rng = np.random.default_rng(0)
    old = true_bowl(pd.DataFrame({"x": rng.uniform(0, 5, 25), "z": rng.normal(size=25)}))
    old.to_csv(bowl.folder / "old.csv", index=False, sep=";", decimal=",")
    bowl.configure(budget=4, design={"start": "old.csv"})
    bowl("run")
    assert bowl.calls == 4
    assert (all_runs(bowl)["_origin"] == "start").sum() == 25
    assert bowl.optimum["x"] == pytest.approx(BEST_X, abs=0.02)
    old[:-1].to_csv(bowl.folder / "old.csv", index=False)
    assert bowl.rerun()[1] == 0
    assert len(all_runs(bowl)) == 28


def suggested(project, count):
    project("suggest", "-n", count, "-o", "next.csv")
    runs = pd.read_csv(project.folder / "next.csv")
    assert list(runs) == ["x", "z"]
    assert len(runs.drop_duplicates()) == count
    return true_bowl(runs)


def test_a_study_by_hand_from_the_first_run(bowl):
    for count in (4, 8, 5, 5):
        suggested(bowl, count).to_excel(bowl.folder / "done.xlsx", index=False)
        assert bowl("refine", "--from", "done.xlsx", "--json").json["imported"] == count
    assert bowl("refine", "--from", "done.xlsx", "--json").json["imported"] == 0
    assert bowl.rerun()[1] == bowl.calls == 0
    assert len(all_runs(bowl)) == 22
    assert bowl.optimum["x"] == pytest.approx(BEST_X, abs=0.05)
    assert "pass the budget of 24" in bowl("suggest", "-n", 5).err


def test_results_come_back_without_a_budget_too(bowl):
    bowl.configure(budget=None, design={"approach": 2, "points": 10}, refine={"budget": 0})
    bowl("run")
    done = suggested(bowl, 3)
    pd.concat([done, done[:1].assign(x=1.0, f=None)]).to_csv(bowl.folder / "done.csv", index=False)
    bowl("refine", "--from", "done.csv")
    assert bowl.rerun()[1] == 0
    assert sorted(bowl.table("refinements")["f"]) == pytest.approx(sorted(done["f"]))
    assert bowl("fit", "--json").json["models"][0]["points"] == 13
    bowl.write("done.csv", "x,z,f\n1,2,3\n1,two,3\n")
    assert 'done.csv: row 3, column "z"' in bowl("refine", "--from", "done.csv", code=2).err
    assert len(bowl.table("refinements")) == 3


def test_suggestions_grow_a_table(bowl):
    bowl.configure(budget=None, simulator={"table": "made.csv"})
    made = pd.DataFrame()
    for count in (10, 5, 5):
        made = pd.concat([made, suggested(bowl, count)])
        made.to_csv(bowl.folder / "made.csv", index=False)
    assert bowl("run", "--json").json["stages"]["bootstrap"]["verdict"]["_regret"] < 0.1
    assert bowl.optimum["x"] == pytest.approx(BEST_X, abs=0.05)
