"""Replications, noise in the statistics, constraints on the design, and `confirm`."""

import numpy as np
import pandas as pd
import pytest
from project import COUNTING_EOQ
from scipy import stats

from robustcli.examples import mm1

UNIT = {"Q": {"low": 0, "high": 1}}
NORMAL = {"a": {"dist": "normal", "mean": 0, "std": 1}}
GRID = {name: {"low": 0, "high": 20, "type": "integer"} for name in "sS"}


def study(project, formula, arguments="Q", **sections):
    project.write(
        "sim.py", f"import numpy as np\ndef simulate({arguments}, rng):\n    return {formula}\n"
    )
    defaults = {
        "decisions": UNIT,
        "environment": None,
        "optimize": {"minimize": "mean(cost)"},
        "pareto": None,
    }
    project.configure(**defaults | {"simulator": {"python": "sim.py:simulate"}} | sections)


@pytest.mark.parametrize("common", [True, False])
def test_seeds_and_more_replications_cost_only_the_new_runs(project, common):
    study(
        project,
        "Q + rng.normal()",
        design={"points": 4, "replications": 3, "common_random_numbers": common},
    )
    assert "12 runs (4 points x 3 replications)" in project("run", "--until", "simulate").out
    first = project.table("simulations")
    assert first["_seed"].nunique() == (3 if common else 12)
    done = project(
        "run", "--until", "simulate", "--set", "design.replications=5", "-j", "2", "--json"
    )
    assert done.json["stages"]["simulate"]["made"] == 8
    assert (
        len(project.table("simulations").merge(first, on=["Q", "_replication", "_seed", "cost"]))
        == 12
    )


def test_replications_stop_at_the_first_precise_interval_or_the_cap(project):
    replications = {"min": 2, "max": 40, "relative_error": 0.03}
    study(
        project,
        "10 + (0.2 + 2 * Q**2) * rng.normal()",
        design={"points": 5, "replications": replications},
    )
    assert "reached the cap of 40" in project("run", "--until", "simulate").err
    runs = project.table("simulations")
    assert runs["_run"].is_unique
    for _, own in runs.groupby("Q"):
        costs = own.sort_values("_replication")["cost"]
        errors = [
            stats.t.ppf(0.975, n - 1) * stats.sem(costs[:n]) / costs[:n].mean()
            for n in range(2, len(own) + 1)
        ]
        assert min(errors[:-1], default=1) > 0.03
        assert errors[-1] <= 0.03 or len(own) == 40
    assert runs.groupby("Q").size().nunique() > 2


def test_stochastic_kriging_beats_interpolation_on_a_queue_whatever_the_order_of_rows(project):
    rng, loads = np.random.default_rng(0), np.linspace(0.3, 0.9, 25)
    runs = pd.DataFrame({"Q": np.repeat(loads, 6)})
    runs["cost"] = [mm1.simulate(load, rng)["wait"] for load in runs["Q"]]
    pd.DataFrame({"Q": loads}).to_csv(project.folder / "points.csv")

    def predicted(table, noise):
        table.to_csv(project.folder / "runs.csv")
        study(
            project,
            "0",
            decisions={"Q": {"low": 0.3, "high": 0.9}},
            simulator={"table": "runs.csv"},
            design=None,
            fit={"noise": noise},
        )
        project("run", "--until", "fit")
        return pd.DataFrame(project("predict", "points.csv", "--json").json["predictions"])

    smooth, rough = predicted(runs, "auto"), predicted(runs, "none")
    errors = [
        (each["mean(cost)"] / mm1.true_wait(loads) - 1).abs().mean() for each in (smooth, rough)
    ]
    assert errors[0] < 0.7 * errors[1]
    assert smooth["se(mean(cost))"].iloc[-1] > 10 * smooth["se(mean(cost))"].iloc[0]
    pd.testing.assert_frame_equal(
        predicted(runs.sample(frac=1, random_state=1), "auto"), smooth, check_exact=True
    )


@pytest.mark.parametrize(
    "design",
    [
        {"points": 6, "scenarios": 20, "replications": 8},
        {"points": 6, "scenarios": 100},
        {"approach": 2, "points": 100, "replications": 4},
        {"approach": 2, "points": 500},
    ],
)
def test_noise_is_kept_out_of_the_std_unless_it_is_included(project, design):
    study(project, "10 * Q + a + 1.5 * rng.normal()", "Q, a", environment=NORMAL, design=design)
    project("run", "--until", "optimize")
    # Seeds follow the last bits of the scenarios, so another processor draws other noise. Its n
    # draws leave a's slope an error of 1.5 / sqrt(n), and the noise's own std a smaller one.
    error = 1.5 / np.sqrt(project.table("simulations")["_seed"].nunique())
    assert project.optimum["std(cost)"] == pytest.approx(1, abs=3.5 * error)
    included = {"minimize": "quantile(cost, 0.9)", "randomness": "include"}
    project.configure(optimize=included)
    assert project.rerun("--until", "bootstrap")[0][0] != "simulate"
    assert project.optimum["std(cost)"] == pytest.approx(np.hypot(1, 1.5), abs=3.5 * error)
    # The quantile has the mean's error, and 1.28 times the std's.
    assert project.optimum["quantile(cost, 0.9)"] == pytest.approx(
        1.2816 * np.hypot(1, 1.5), abs=3.5 * np.hypot(1, 1.2816) * error
    )


def test_a_chance_constraint_on_the_simulators_own_noise(project):
    goal = {"maximize": "Q", "subject_to": "prob(cost <= 1) >= 0.9", "randomness": "include"}
    design = {"points": 12, "replications": 40, "common_random_numbers": False}
    study(project, "Q + (0.1 + Q) * rng.normal()", design=design, optimize=goal)
    project("run", "--until", "optimize")
    assert project.optimum["Q"] == pytest.approx((1 - 0.12816) / 2.2816, abs=0.03)


def test_an_error_that_all_points_share_is_not_averaged_away(project):
    study(
        project,
        "(Q - 0.3) ** 2 + rng.normal()",
        design={"points": 20, "replications": 30},
        bootstrap={"resamples": 2000},
    )
    project("run", "--until", "bootstrap")
    assert project.optimum["Q"] == pytest.approx(0.3, abs=5e-3)
    error = stats.sem(project.table("simulations").query("Q == 0")["cost"])
    assert project.table("bootstrap_draws")["_value"].std() == pytest.approx(error, rel=0.12)


def test_one_seed_for_all_runs_is_pointed_out(project):
    study(project, "Q + rng.normal()", design=None)
    assert "all runs share one seed" in project("run", "--until", "fit").err


def test_a_safety_level_buys_its_probability(project):
    goal = {"maximize": "Q", "subject_to": "mean(cost) <= 0.5"}
    design = {"points": 10, "replications": 5, "common_random_numbers": False}
    study(project, "Q + 0.1 * rng.normal()", design=design, optimize=goal)
    found = []
    for safety in (None, 0.95):
        project.configure(optimize=goal | {"safety": safety})
        project("run", "--until", "optimize")
        found.append(project.table("constraints").loc[1, ["_probability", "_slack"]].tolist())
    assert [found[0][0], found[1][0]] == pytest.approx([0.5, 0.95], abs=0.01)
    assert 0.02 < found[1][1] < 0.1


def test_gradients_multipliers_and_kkt_on_eoq(project):
    assert project("run", "--until", "optimize", "--json").json["stages"]["optimize"]["kkt"][
        "holds"
    ]
    table, slopes = project.table("constraints"), [0.15 - 9.6e7 / 38400**2, -9.6e6 / 38400**2]
    assert table["gradient(Q)"].tolist() == pytest.approx(slopes, rel=1e-3)
    assert table["_multiplier"][1] == pytest.approx(-slopes[0] / slopes[1], rel=1e-3)


@pytest.mark.parametrize("design", [{"points": 30, "scenarios": 3}, {"approach": 2, "points": 60}])
@pytest.mark.parametrize("kind", ["integer", "continuous"])
def test_the_design_keeps_to_the_constraints_on_decisions(project, kind, design):
    decisions = {name: bounds | {"type": kind} for name, bounds in GRID.items()}
    goal = {"minimize": "mean(cost)", "subject_to": ["S - s >= 10", "S * s <= 150"]}
    project.configure(decisions=decisions, optimize=goal, design=design)
    project("design")
    runs = project.table("design")
    assert ((runs["S"] - runs["s"] >= 10 - 1e-9) & (runs["S"] * runs["s"] <= 150 + 1e-9)).all()
    assert (
        len(runs.drop_duplicates(["s", "S", "a"]))
        == len(runs)
        >= 0.95 * design["points"] * design.get("scenarios", 1)
    )
    project.configure(optimize=goal | {"subject_to": ["S - s >= 30"]})
    assert "no decision within the bounds meets S - s >= 30" in project("design", code=3).err


def test_a_design_on_an_equality(project):
    decisions = {name: {"low": 0, "high": 1} for name in "xyz"}
    project.configure(
        decisions=decisions,
        environment=None,
        design=None,
        optimize={"minimize": "cost", "subject_to": "1 <= x + y + z <= 1"},
    )
    project("design")
    assert project.table("design")[list("xyz")].sum(axis=1).tolist() == pytest.approx([1] * 30)


def test_confirm_gives_the_textbook_t_interval_and_tests(project):
    goal = {"minimize": "mean(cost)", "subject_to": ["mean(cost) <= 2", "S - s >= 5"]}
    formula = "0.1 * (s - 7) ** 2 + 0.1 * (S - 12) ** 2 + rng.normal()"
    study(
        project,
        formula,
        "s, S",
        decisions=GRID,
        design={"points": 25, "replications": 4},
        optimize=goal,
        confirm={"runs": 15},
    )
    assert (
        "Neighbours that are feasible and significantly better: 0 of 5" in project("run", "-v").out
    )
    runs, table = project.table("confirmation_runs"), project.table("confirmation")
    assert not set(runs["_seed"]) & set(project.table("simulations")["_seed"])
    assert (runs["S"] - runs["s"] >= 5).all()
    costs, own = runs.query("s == 7 and S == 12")["cost"], table.query("_solution == 'optimum'")
    interval = stats.t.interval(0.95, 14, costs.mean(), stats.sem(costs))
    assert own.iloc[0][["_lower", "_upper"]].tolist() == pytest.approx(interval)
    assert own.iloc[1]["_p_value"] == pytest.approx(
        stats.ttest_1samp(costs, 2, alternative="less").pvalue
    )
    assert own.iloc[1]["_verdict"] == "met"
    assert project.rerun("--until", "confirm") == ([], 0)


def test_confirm_finds_a_better_neighbour_that_the_model_missed(project):
    formula = "(s - 7) ** 2 + (S - 12) ** 2 - 5 * (s == 8 and S == 12) + 0.1 * rng.normal()"
    study(
        project,
        formula,
        "s, S",
        decisions=GRID,
        design={"method": "grid", "points": 25, "replications": 2},
    )
    project("run", "--until", "optimize")
    assert "the neighbour at s = 8, S = 12 is significantly better" in project("confirm").err


@pytest.mark.parametrize("objective", ["mean(cost)", "worst(cost)", "cvar(cost, 0.8)"])
def test_confirm_on_fresh_scenarios_of_a_deterministic_study(project, objective):
    project.write("sim.py", COUNTING_EOQ)
    goal = {"minimize": objective, "subject_to": "std(cost) <= 20000"}
    project.configure(
        optimize=goal,
        confirm={"runs": 60},
        pareto={"thresholds": 2},
        design={"points": 8, "scenarios": 7},
    )
    project("run", "--until", "confirm")
    own = project.table("confirmation").query("_solution == 'optimum'")
    assert (own["_lower"] - 1 <= own["_predicted"]).all()
    assert (own["_predicted"] <= own["_upper"] + 1).all()
    assert own["_verdict"].tolist()[1] == "met"
    assert not set(project.table("confirmation_runs")["a"]) & set(project.table("design")["a"])
