"""Where `refine` looks when its model is sure, and what later stages make of its runs."""

import numpy as np
import pandas as pd
import pytest
from test_refine import SQUARE, UNTIL, study

INDEPENDENT = {"common_random_numbers": False}


def test_a_deeper_valley_is_found_after_the_first_is_exhausted(project):
    wide = "np.exp(-4 * sum((v - 0.25) ** 2 for v in x.values()))"
    narrow = "1.5 * np.exp(-25 * sum((v - 0.8) ** 2 for v in x.values()))"
    decisions = {name: {"low": 0, "high": 1} for name in "xyz"}
    sizes = {"design": {"points": 10}, "refine": {"budget": 50}}
    study(project, f"-{wide} - {narrow}", "**x", decisions=decisions, seed=1, **sizes)
    project("run", *UNTIL)
    assert project.table("trace")["x"].iloc[10] == pytest.approx(0.25, abs=0.05)
    assert project.optimum[list(decisions)].tolist() == pytest.approx([0.8] * 3, abs=0.02)


def test_a_batch_in_a_reduced_domain_spreads_out(project):
    study(
        project,
        "sum((v - 0.4) ** 2 for v in x.values())",
        "**x",
        decisions={f"x{at}": SQUARE["x"] for at in range(6)},
        design={"points": 60},
        refine={"budget": 20, "batch": 20, "domain_reduction": True},
    )
    project("run", "--until", "refine")
    runs = project.table("refinements")
    assert runs["cost"].min() < 0.01
    assert runs.filter(regex="^x").std().min() > 0.2
    assert not runs.filter(regex="^x").duplicated().any()


def test_without_noise_the_answer_is_a_run_unless_the_model_is_sure_of_better(project):
    study(project, "np.abs(x - 0.7) + 2 * np.abs(y + 0.4)", refine={"budget": 10})
    project("run", *UNTIL)
    runs = pd.concat([project.table("simulations"), project.table("refinements")])
    best = runs.loc[runs["cost"].argmin() == np.arange(len(runs)), ["x", "y"]].iloc[0]
    assert project.optimum[["x", "y"]].tolist() == pytest.approx(best.tolist(), abs=1e-12)


def test_in_noise_the_optimum_and_the_frontier_stay_among_the_runs(project):
    total, noise = "sum(x.values())", "np.random.default_rng(seed).normal(0, 0.01)"
    study(
        project,
        f"{{'cost': {noise} - {total}, 'load': x['x0'] - {noise}}}",
        "seed, **x",
        decisions={f"x{at}": SQUARE["x"] for at in range(5)},
        outputs=["cost", "load"],
        design={"points": 40} | INDEPENDENT,
        refine={"budget": 1, "absolute_improvement": 1e9},
        optimize={"minimize": "mean(cost)", "subject_to": "mean(load) <= 1"},
        pareto={"thresholds": [-1, 0, 1]},
    )
    project("run", "--until", "pareto")
    frontier, runs = project.table("pareto"), project.table("simulations")
    # The model's own optimum is the far corner, at a cost of -9.
    assert frontier["mean(cost)"].min() > runs["cost"].min() - 0.1 > -8.5
    assert frontier["mean(cost)"].is_monotonic_decreasing
    assert frontier["_feasible"].all()
    assert frontier["mean(cost)"].iloc[-1] == pytest.approx(project.optimum["mean(cost)"], abs=0.05)


def test_a_search_aims_at_the_room_that_safety_asks_for(project):
    aims = []
    for safety in (None, 0.999):
        goal = {"minimize": "mean(cost)", "subject_to": "mean(load) <= 1"}
        study(
            project,
            "{'cost': -x, 'load': x + np.random.default_rng(seed).normal(0, 0.3)}",
            "x, seed",
            decisions={"x": SQUARE["x"]},
            outputs=["cost", "load"],
            design={"points": 20} | INDEPENDENT,
            refine={"budget": 1},
            optimize=goal | ({"safety": safety} if safety else {}),
        )
        project("run", "--until", "simulate")
        project("refine", "--force")
        aims.append(project.table("trace")["x"].item())
    assert aims[0] == pytest.approx(1, abs=0.25)
    assert 0.2 < aims[0] - aims[1] < 1
