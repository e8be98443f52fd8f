"""`refine` under a limit on an output that is far from linear."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from benchmarks.limits import config_of, exactly, lowest_cost
from robustcli.adapters.factors import decision_box, environment_of
from robustcli.adapters.observations import Observations
from robustcli.config.load import load_study
from robustcli.metamodels.selection import FitOptions, fit_kriging
from robustcli.metamodels.transforms import Compression, choose_compression
from robustcli.problem.problem import Constraint, Criterion, Problem
from robustcli.problem.statistics import Statistic
from robustcli.solver.near_runs import _best_mix
from robustcli.store.model_file import model_from_frame

COST, WAIT = Statistic("mean", "cost"), Statistic("mean", "wait")
QUEUE = """\
def simulate(x, y, rng):
    wait = 1 / x + 1 / y
    return {"cost": x + 4 * y, "wait": wait * (1 + 0.02 * rng.normal())}
"""


@given(st.floats(-1e4, 1e4), st.floats(1e-3, 1e3), st.floats(0, 5))
def test_a_compression_keeps_each_results_side_and_can_be_undone(value, scale, span):
    compression, values = Compression(1, 1 + span, scale), np.array([value])
    drawn_in = compression(values)
    assert np.sign(compression.excess(drawn_in)) == np.sign(compression.excess(values))
    assert abs(compression.excess(drawn_in)) <= abs(compression.excess(values)) * (1 + 1e-9) + 1e-12
    assert compression.inverse(drawn_in) == pytest.approx(values, rel=1e-8, abs=1e-9)
    step = 1e-4 * scale
    rise = compression.inverse(drawn_in + step) - compression.inverse(drawn_in - step)
    assert compression.inverse_slope(drawn_in) == pytest.approx(rise / (2 * step), rel=1e-4)


@pytest.mark.parametrize(("shape", "is_compressed"), [(lambda s: 1 / s**3, True), (abs, False)])
def test_only_an_output_that_gains_by_it_is_compressed(shape, is_compressed):
    rng = np.random.default_rng(0)
    x = rng.random((40, 3))
    y = shape(x + 0.1).mean(axis=1) * (1 + 0.02 * rng.normal(size=40))
    limit, options = np.quantile(y, 0.2), FitOptions(noise="estimate")
    chosen = choose_compression(Compression(limit, limit), lambda c: fit_kriging(x, c(y), options))
    assert np.isfinite(chosen.scale) == is_compressed


def test_an_output_with_any_other_use_is_not_compressed():
    def limited(*expressions):
        limits = (Constraint(each, "", 1, at) for at, each in enumerate(expressions))
        return Problem(Criterion(COST, ""), tuple(limits)).limits_on_means

    assert limited(WAIT, COST, WAIT) == {"wait": (0, 2)}
    assert limited(WAIT, Statistic("std", "wait")) == {}


def test_the_best_mix_of_runs_lies_on_the_limit():
    points = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]])
    table = np.column_stack([points @ [1, 3], -points.sum(axis=1)])
    problem = Problem(Criterion(COST, ""), (Constraint(WAIT, "", -1, 1.25),))
    assert _best_mix(points, table, problem) == pytest.approx([1, 0.25])


def test_without_noise_the_answer_truly_keeps_a_steep_limit(project):
    project.configure(environment=None, pareto=None, **config_of("beam", seed=1))
    project("run", "--until", "optimize")
    truth = exactly("beam", **project.optimum.filter(regex="^x"))
    assert truth["load"] <= 1
    by_lagrange = 0.0624 * (np.array([61, 37, 19, 7, 1]) ** 0.25).sum() ** (4 / 3)
    assert [lowest_cost("beam"), truth["cost"]] == pytest.approx([by_lagrange] * 2, rel=0.005)


def test_every_table_shows_a_compressed_output_in_its_own_units(project):
    project.write("sim.py", QUEUE)
    project.configure(
        decisions={name: {"low": 0.01, "high": 2} for name in "xy"},
        environment=None,
        simulator={"python": "sim.py:simulate"},
        outputs=["cost", "wait"],
        design={"points": 20, "common_random_numbers": False},
        refine={"budget": 24, "batch": 4},
        optimize={"minimize": "mean(cost)", "subject_to": "mean(wait) <= 3"},
        pareto={"thresholds": [2, 3, 6]},
    )
    project("run")
    assert project.table("compression")[["_output", "_low", "_high"]].values.tolist() == [
        ["wait", 3, 3]
    ]
    # By Lagrange, a wait of T costs 9 / T, so both are known at least as well as from one run, to
    # 2%. That is at the limit: the frontier's ends stay among the runs, wherever those fell.
    frontier = project.table("pareto")
    at_limit = [frontier["mean(cost)"][1], frontier.eval("1 / x + 1 / y")[1]]
    assert at_limit == pytest.approx([3, 3], rel=3 * 0.02)
    assert (frontier["mean(cost)"].diff()[1:] < 0).all()
    assert (frontier["mean(wait)"] <= frontier["_threshold"]).all()

    runs = pd.concat([project.table("simulations"), project.table("refinements")])
    left_out = project.table("validation").query("_model == 'mean(wait)'").merge(runs, on="_run")
    assert left_out["_observed"].tolist() == pytest.approx(left_out["wait"].tolist())
    far = project.table("moments").query("1 / x + 1 / y > 8")
    # Undoing the compression multiplies the errors of far points, so go by the typical one.
    assert (far["mean(wait)"] / far.eval("1 / x + 1 / y")).median() == pytest.approx(1, rel=0.3)
    region = project.table("bootstrap").query("_statistic == 'mean(wait)'")
    # Rounding steers the search, so each processor has other runs, and one region in ten may miss.
    # Twice the reach on either side makes that 3.3 standard errors.
    ends = [2 * region[end] - region["_estimate"] for end in ("_lower", "_upper")]
    assert region.eval("1 / x + 1 / y").between(*ends).all()
    assert region["_estimate"].iloc[1:].tolist() == pytest.approx(frontier["mean(wait)"].tolist())

    model, point = model_from_frame(project.table("model")), np.array([0.2, 0.1])
    differences = optimize.approx_fprime(
        point, lambda at: model.statistics([WAIT], at[None])[WAIT][0], 1e-6
    )
    assert model.symbol_gradients([WAIT], point)[1][WAIT] == pytest.approx(differences, rel=1e-3)

    project.configure(optimize={"minimize": "mean(wait)"}, pareto=None)
    stages, calls = project.rerun()
    assert ("fit" in stages, calls) == (True, 0)
    assert not (project.runs / "compression.parquet").exists()
    assert not any(model_from_frame(project.table("model")).compressions)


def test_the_box_stays_wide_enough_to_show_a_noisy_limit(project):
    widths = []
    for limit in (0, 100):
        formula = "{'cost': (x - 1) ** 2, 'load': x + rng.normal(0, 0.5)}"
        project.write("sim.py", f"def simulate(x, rng):\n    return {formula}")
        project.configure(
            decisions={"x": {"low": -2, "high": 2}},
            environment=None,
            simulator={"python": "sim.py:simulate"},
            outputs=["cost", "load"],
            design={"points": 20, "common_random_numbers": False},
            refine={"budget": 60, "batch": 5, "domain_reduction": True},
            optimize={"minimize": "mean(cost)", "subject_to": f"mean(load) <= {limit}"},
        )
        project("run", "--until", "simulate")
        project("refine", "--force")
        widths.append(project.table("domain").eval("_high - _low").item())
    assert widths[0] > 1 > 2 * widths[1]


@pytest.mark.parametrize("seed", [0, 8])
def test_rare_large_results_are_not_compressed_out_of_the_mean(seed):
    rng, options = np.random.default_rng(seed), FitOptions(noise="estimate")
    x = rng.random((150, 2))
    y = 0.1 * x[:, 0] + rng.normal(0, 0.01, 150) + (rng.random(150) < 0.05)
    chosen = choose_compression(Compression(0.1, 0.1), lambda c: fit_kriging(x, c(y), options))
    assert chosen.scale == np.inf


def test_replications_are_compressed_by_their_mean(project):
    project.configure(environment=None, design={"points": 3, "replications": 4})
    runs = project.results_from(lambda Q: np.resize([0.0, 0, 0, 4], len(Q)) * (Q > 20000))
    study, compression = load_study(project.folder / "study.yaml"), Compression(0.5, 0.5, 0.1)
    runs = runs.assign(_status="ok")
    seen = Observations(study, "", runs, decision_box(study), environment_of(study))
    drawn_in = replace(seen, compressions={"cost": compression}).data.compressed()
    drawn_in = runs.assign(**drawn_in.outputs)
    means, compressed = (each.groupby("Q")["cost"].mean().to_numpy() for each in (runs, drawn_in))
    assert sorted(means) == [0, 1, 1]
    assert compressed == pytest.approx(compression(means))
