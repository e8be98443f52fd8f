"""Frontiers of several objectives, against closed forms and exhaustive searches."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from project import eoq_cost
from scipy import stats
from scipy.spatial.distance import cdist

from benchmarks.trade_offs import PROBLEMS
from robustcli.frontiers.scaling import Scaling
from robustcli.frontiers.spacing import evenly
from robustcli.problem.expressions import differentiate, evaluate
from robustcli.problem.problem import Criterion, Problem

BOTH = {"minimize": ["mean(cost)", "std(cost)"]}
UNIT, NORMAL = {"low": 0, "high": 1}, {"dist": "normal", "mean": 0, "std": 1}


def undominated(levels):
    levels = np.asarray(levels, float)
    beats = (levels[:, None] <= levels).all(axis=2) & (levels[:, None] < levels).any(axis=2)
    return ~beats.any(axis=0)


def solve(project, function, until="pareto", code=0, **sections):
    sections = {"pareto": None, "design": {"approach": 2, "points": 40}} | sections
    project.solve(function, until, code, **sections)
    return project.table("pareto")


@pytest.mark.parametrize(("name", "runs"), [("concave", 80), ("pieces", 120), ("bowls", 50)])
def test_the_frontier_is_whole_and_evenly_covered(project, name, runs):
    problem = PROBLEMS[name]
    config = problem.config(design={"approach": 2, "points": runs})
    table = solve(project, problem.simulate, **config)
    shares = problem.shares(problem.levels(table[problem.decisions].to_numpy()))
    assert len(table) == 50
    assert undominated(table[config["optimize"]["minimize"]]).all()
    exact = problem.shares(problem.frontier[:: 1 + len(problem.frontier) // 3000])
    nearest = np.sort(cdist(shares, shares), axis=1)[:, 1]
    assert nearest.max() < 2 * nearest.min()
    # Nothing of the exact frontier lies further from a point than the points from each other.
    assert cdist(exact, shares).min(axis=1).max() < 1.2 * nearest.max()
    assert cdist(shares, exact).min(axis=1).max() < 0.5 * nearest.max()
    if shares.shape[1] == 2:
        assert problem.hypervolume(table[problem.decisions].to_numpy()) > 0.98


def test_every_stage_and_the_optimum_nearest_the_ideal(project):
    project.reports = True
    project.configure(budget=40, design=None, optimize=BOTH, pareto={"points": 12}, confirm={})
    out = project("run").out
    table, optimum = project.table("pareto"), project.table("optimum")
    assert list(table) == list(optimum)
    levels = table[BOTH["minimize"]]
    distances = np.linalg.norm((levels - levels.min()) / (levels.max() - levels.min()), axis=1)
    assert table["_objective"].to_numpy() == pytest.approx(distances)
    pd.testing.assert_series_equal(
        table.iloc[distances.argmin()], optimum.iloc[0], check_names=False
    )
    exact = PROBLEMS["eoq"]
    grid = np.linspace(0, 1, 3001)[:, None]
    best = grid[np.linalg.norm(exact.shares(exact.levels(grid)), axis=1).argmin()].item()
    assert optimum["Q"].item() == pytest.approx(15000 + 30000 * best, rel=0.005)
    assert "Verdict: settled" in out
    regions = project.table("bootstrap").query("_solution == 'frontier'")
    assert regions["Q"].tolist() == table["Q"][regions["_point"]].tolist()
    roles = project.table("confirmation").query("_point == 0")["_role"]
    assert roles.tolist() == ["objective"] * 2
    assert project("confirm", "--json").json["better_neighbours"] == []
    assert project("pareto", "--force", "--json").json["status"] == "ran"
    pd.testing.assert_frame_equal(project.table("pareto"), table)
    stages, runs = project.rerun("--until", "bootstrap", "--set", "pareto.points=5")
    assert (stages, runs) == (["optimize", "pareto", "bootstrap"], 0)
    assert len(project("suggest", "-n", 3, "--json").json["suggestions"]) == 3


def test_too_few_runs_leave_a_frontier_unsettled(project):
    problem = PROBLEMS["pieces"]
    config = problem.config(design={"approach": 2, "points": 18}, pareto={"points": 5})
    solve(project, problem.simulate, "bootstrap", **config)
    verdict = project.table("verdict").iloc[0]
    assert verdict["_verdict"] == "unsettled"
    assert verdict["_regret"] > verdict["_tolerance"] == 0.01


def test_four_objectives_over_categories_and_sizes_match_an_exhaustive_search(project):
    materials = {"oak": {"price": 3}, "pine": {"price": 1}, "steel": {"price": 5}}
    strength, density = {"oak": 2, "pine": 1, "steel": 6}, {"oak": 7, "pine": 4, "steel": 20}

    def beam(material, size, **_):
        return {"hold": material.map(strength) * size**2, "mass": material.map(density) * size}

    table = solve(
        project,
        beam,
        decisions={"material": {"values": materials}, "size": {"low": 1, "high": 4, "step": 1}},
        environment=None,
        outputs=["hold", "mass"],
        design={"points": 12, "method": "grid"},
        optimize={
            "minimize": ["price * size", "mass"],
            "maximize": ["hold", "0 - size"],
            "subject_to": ["mass <= 61"],
        },
    )
    every = [(m, s) for m, s in itertools.product(materials, range(1, 5)) if density[m] * s <= 61]
    levels = [(materials[m]["price"] * s, density[m] * s, -strength[m] * s**2, s) for m, s in every]
    expected = set(itertools.compress(every, undominated(levels)))
    assert set(zip(table["material"], table["size"], strict=True)) == expected
    assert "price * size" in table


@pytest.mark.parametrize("chance", [0.1, 1e-6])
def test_a_limit_on_a_chance_holds_all_along(project, chance):
    table = solve(
        project,
        lambda x, y, a: {"margin": 10 * (x + y) - 5 + a},
        decisions={"x": UNIT, "y": UNIT},
        environment={"a": NORMAL},
        outputs=["margin"],
        optimize={"minimize": ["x", "y"], "subject_to": f"prob(margin <= 0) <= {chance}"},
        pareto={"points": 7},
    )
    needed = (5 + stats.norm.isf(chance)) / 10
    assert (table["x"] + table["y"]).to_numpy() == pytest.approx(needed, abs=0.004)
    assert table["x"].to_numpy() == pytest.approx(np.linspace(0, needed, 7), abs=0.04)


def test_a_chance_as_an_objective_and_an_equality(project):
    table = solve(
        project,
        lambda x, y, a: {"load": 4 * y + a},
        decisions={"x": UNIT, "y": UNIT},
        environment={"a": NORMAL},
        outputs=["load"],
        optimize={"minimize": "x", "maximize": "prob(load <= 2)", "subject_to": "x + y == 1"},
        pareto={"points": 8},
    )
    assert (table["x"] + table["y"]).to_numpy() == pytest.approx(1)
    assert table["x"].agg(["min", "max"]).tolist() == pytest.approx([0, 1], abs=1e-3)
    truth = stats.norm.cdf(2 - 4 * table["y"])
    assert table["prob(load <= 2)"].to_numpy() == pytest.approx(truth, abs=0.005)


def test_safety_keeps_the_frontier_back_from_a_noisy_limit(project):
    def sums(**options):
        rng = np.random.default_rng(0)
        table = solve(
            project,
            lambda x, y: {"load": x + y + 0.1 * rng.standard_normal(len(x))},
            decisions={"x": UNIT, "y": UNIT},
            environment=None,
            outputs=["load"],
            fit={"noise": "estimate"},
            optimize={"maximize": ["x", "y"], "subject_to": "load <= 1", **options},
            pareto={"points": 5},
        )
        return table["mean(load)"]

    assert sums().to_numpy() == pytest.approx(1, abs=1e-3)
    assert sums(safety=0.95).between(0.8, 0.98).all()


def test_objectives_that_agree_and_limits_that_nothing_meets(project):
    agreeing = {"minimize": ["mean(cost)", "2 * mean(cost)"]}
    table = solve(project, eoq_cost, "bootstrap", optimize=agreeing)
    assert table["Q"].tolist() == pytest.approx([25298], rel=1e-3)
    assert "one decision is best in all" in project("pareto").err
    impossible = BOTH | {"subject_to": "std(cost) <= 8000"}
    table = solve(project, eoq_cost, "report", code=3, optimize=impossible)
    assert (table["Q"].item(), table["_feasible"].item()) == (45000, False)


def test_refine_under_approach_1_runs_all_along_the_frontier(project):
    design = {"approach": 1, "points": 3, "scenarios": 3}
    project.configure(design=design, optimize=BOTH, pareto=None, refine={"budget": 15})
    project("run", "--until", "pareto")
    assert project.table("refinements")["Q"].nunique() == 5
    assert project.table("pareto")["Q"].min() == pytest.approx(25298, rel=0.03)


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"optimize": {"minimize": []}}, "expected an expression such as mean(cost), or a list"),
        ({"optimize": {"minimize": ["cost", "cots"]}}, "optimize.minimize[1]"),
        (
            {"optimize": {"minimize": "mean(cost)", "maximize": "mean(cost)"}},
            "an objective already",
        ),
        (
            {"optimize": {"minimize": [f"mean(cost)^{n}" for n in range(2, 7)]}},
            "limit is 4 objectives",
        ),
        ({"optimize": BOTH | {"tolerance": 5}}, "must be a percentage"),
        ({"optimize": BOTH, "pareto": {"thresholds": 4}}, "the frontier has `points`"),
        ({"pareto": {"points": 4}}, "the frontier has `thresholds`"),
        ({"optimize": BOTH, "refine": {"budget": 9, "domain_reduction": True}}, "would lose"),
    ],
)
def test_bad_objectives(project, sections, cause):
    project.configure(**{"pareto": None} | sections)
    assert cause in project("check", code=2).err


def test_a_comma_within_an_objective_of_a_bracketed_list(project):
    project.configure(pareto=None)
    listed = "optimize.minimize=[mean(cost), cvar(cost, 0.9)]"
    assert project("check", "--set", listed).code == 0


@given(st.lists(st.floats(-3, 3), min_size=4, max_size=4))
def test_the_achievement_is_the_largest_shortfall_and_has_its_slope(numbers):
    problem = Problem(Criterion("u", "u"), (), (Criterion("v", "v", -1),))
    scaling = Scaling(problem, np.zeros(2), np.array([2.0, 0.5]))
    expression = scaling.achievement(reference := np.array(numbers[:2])).objective.expression
    values = dict(zip("uv", np.array(numbers[2:]), strict=True))
    level, slope = differentiate(expression, values, dict(zip("uv", np.eye(2), strict=True)))
    shortfalls = (np.array(numbers[2:]) * [1, -1] - reference) / scaling.scales
    assert level == pytest.approx(shortfalls.max() + 1e-3 * shortfalls.sum(), abs=1e-3)
    moved = [evaluate(expression, values | {n: values[n] + 1e-8}) for n in "uv"]
    assert slope == pytest.approx((np.array(moved) - level) / 1e-8, abs=1e-3)


@given(st.integers(2, 30), st.integers(0, 99))
def test_even_points_on_a_line_whatever_the_density_of_candidates(count, seed):
    along = np.append([0, 1], np.random.default_rng(seed).random(3000) ** 2)
    chosen = evenly(np.column_stack([along, 1 - along]), count, [0, 1])
    gaps = np.diff(np.sort(along[chosen]))
    assert len(gaps) == count - 1
    assert gaps.max() < 1.6 * gaps.min()
