"""The gain over what the user does today."""

import numpy as np
import pytest
from project import eoq_cost, eoq_std

from robustcli.api import open_study

NOISY = """\
def simulate(Q, a, rng, **constants):
    return a * 12000 / Q + 10 * a + 0.15 * Q + 500 * rng.normal()
"""


def compare(project, function=eoq_cost, **sections):
    project.configure(pareto={"thresholds": [8250]})
    done = project.solve(function, "bootstrap", code=None, **sections)
    return done, project.table("comparison").set_index("_statistic")


def test_the_difference_is_in_the_table_the_json_and_the_terminal(project):
    done, table = compare(project, baseline={"Q": 20000})
    assert list(table) == ["_baseline", "_optimum", "_difference", "_lower", "_upper"]
    best = project.optimum["Q"]
    truths = eoq_cost(best, 8000) - eoq_cost(20000, 8000), eoq_std(best) - eoq_std(20000)
    assert table["_difference"].tolist() == pytest.approx(truths, rel=1e-3)
    assert table["_optimum"].tolist() == project.optimum[table.index].tolist()
    summary = project("bootstrap", "--json").json
    assert summary["comparison"] == table.reset_index().to_dict("records")
    assert summary["baseline"]["_broken"] == ["std(cost) <= 8250"]
    assert "Against the baseline, which breaks std(cost) <= 8250" in done.out
    assert project.rerun("--set", "baseline.Q=21000") == (["bootstrap"], 0)
    assert "outside the bounds of Q" in project("bootstrap", "--set", "baseline.Q=9000").err
    project.configure(baseline=None)
    project("bootstrap")
    assert not (project.runs / "comparison.parquet").exists()


def test_the_error_of_a_short_history_cancels(project):
    """Both decisions pay 10 for each unit of demand, whatever its true mean."""
    demand = np.random.default_rng(0).normal(8000, 800, 60)
    project.write("demand.csv", "a\n" + "\n".join(map(str, demand)))
    table = compare(
        project,
        baseline={"Q": 16000},
        environment={"a": {"data": "demand.csv"}},
        optimize={"minimize": "mean(cost)"},
        design={"approach": 2, "points": 30},
        bootstrap={"resamples": 1000},
    )[1].loc["mean(cost)"]
    slope = 12000 / 16000 - 12000 / project.optimum["Q"]
    textbook = 2 * 1.645 * slope * demand.std() / np.sqrt(60)
    own = project.table("bootstrap").iloc[0]
    assert own["_upper"] - own["_lower"] > 20 * textbook
    assert 0.8 * textbook < table["_upper"] - table["_lower"] < 2 * textbook


def test_intervals_hold_the_true_difference_in_noise(tmp_path):
    held = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = rng.random(25)
        runs = tmp_path / f"{seed}.csv"
        y = 4 * (x - 0.6) ** 2 + 0.1 * rng.standard_normal(25)
        np.savetxt(runs, np.column_stack([x, y]), delimiter=",", header="x,y", comments="")
        config = {
            "decisions": {"x": {"low": 0, "high": 1}},
            "simulator": {"table": runs},
            "outputs": ["y"],
            "fit": {"noise": "estimate"},
            "optimize": {"minimize": "y + 0.1 * x"},
            "baseline": {"x": 0.3},
            "bootstrap": {"resamples": 200},
        }
        stages = open_study(config, tmp_path / str(seed)).run("bootstrap")
        best, row = stages["optimize"]["optimum"]["x"], stages["bootstrap"]["comparison"][0]
        truth = 4 * (best - 0.6) ** 2 + 0.1 * best - (4 * 0.3**2 + 0.03)
        held += row["_lower"] <= truth <= row["_upper"]
        assert row["_upper"] < 0
    assert held >= 9  # with a true 90%, fewer has a chance of 2.6%


def test_confirm_runs_the_baseline_on_common_random_numbers(project):
    project.write("sim.py", NOISY)
    project.configure(
        baseline={"Q": 15000},
        optimize={"minimize": "mean(cost)"},
        design={"approach": 2, "points": 30},
        confirm={"runs": 20, "neighbours": 0},
    )
    expected = project("check", "--json").json["further"]["confirm"]
    stages = project("run", "--json").json["stages"]
    runs = project.table("confirmation_runs")
    new, old = (runs[runs["_point"] == at].reset_index() for at in (0, 1))
    assert old["Q"].eq(15000).all()
    assert new[["a", "_seed"]].equals(old[["a", "_seed"]])
    row, differences = stages["confirm"]["comparison"][0], new["cost"] - old["cost"]
    assert row["_difference"] == pytest.approx(differences.mean())
    # Student's paired interval over the 20 scenarios, each of which has two replications.
    half = 2.093 * differences[::2].std() / np.sqrt(20)
    assert row["_upper"] - row["_difference"] == pytest.approx(half, rel=0.01)
    assert (row["_verdict"], stages["confirm"]["neighbours"]) == ("better", 0)
    assert set(project.table("confirmation")["_solution"]) == {"optimum", "baseline"}
    assert len(runs) == expected


def test_a_baseline_that_is_the_optimum_gains_nothing(project):
    _, table = compare(
        project,
        lambda way, Q, a: eoq_cost(Q, a) + 900 * (way == "air"),
        decisions={"Q": {"values": [15000, 25000, 45000]}, "way": {"values": ["air", "sea"]}},
        optimize={"minimize": "mean(cost)"},
        design={"approach": 2, "points": 24},
        baseline={"Q": 25000, "way": "sea"},
    )
    assert table[["_difference", "_lower", "_upper"]].abs().max().max() < 1e-6


@pytest.mark.parametrize(
    ("baseline", "cause"),
    [
        ({"Q": 2e4}, "needs a value for every decision, and lacks way"),
        ({"q": 2e4, "way": "air"}, "baseline.q: is not a decision"),
        ({"Q": "many", "way": "air"}, 'baseline.Q: expected a number, found "many"'),
        ({"Q": 2e4, "way": "aire"}, '"aire" is not among its values'),
        ({"Q": [1], "way": "air"}, "expected a number, or the name of a category"),
    ],
)
def test_a_bad_baseline(project, baseline, cause):
    decisions = project.config["decisions"] | {"way": {"values": ["air", "sea"]}}
    project.configure(decisions=decisions, baseline=baseline)
    assert cause in project("check", code=2).err
