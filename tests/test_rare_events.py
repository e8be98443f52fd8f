"""Small probabilities and far tails, against closed forms and OpenTURNS."""

import numpy as np
import openturns as ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from benchmarks.limit_states import LIMIT_STATES, estimator_of, standard_normals
from robustcli.problem.statistics import Statistic
from robustcli.sampling.distributions import FAMILIES
from robustcli.sampling.environment import Environment
from robustcli.sampling.importance import Mixture, adapted

POINT = np.zeros(1)
NORMAL = {"dist": "normal", "mean": 0, "std": 1}
MARGIN = """\
def simulate(x, u, v):
    with open("calls.log", "a") as log:
        log.write("call\\n")
    return {"g": x - 0.6 * u - 0.8 * v}
"""


def value_and_error(statistic, function, environment):
    estimator = estimator_of(statistic, function, environment, seed=0)
    return estimator.values(POINT[None])[0], estimator.other_error(POINT)


@pytest.mark.parametrize(
    ("state", "chance"),
    [(state, 1e-9) for state in LIMIT_STATES] + [(state, 1e-3) for state in LIMIT_STATES[::4]],
    ids=lambda each: each if isinstance(each, float) else f"{each.name}-{each.factors}",
)
def test_a_probability_is_within_a_tenth_and_knows_its_error(state, chance):
    statistic = Statistic("prob", "y", state.level(chance), -1)
    found, error = value_and_error(statistic, state.function, standard_normals(state.factors))
    assert found == pytest.approx(chance, rel=0.1)
    assert abs(found - chance) < 5 * error < 0.25 * chance


def test_openturns_agrees_where_there_is_no_closed_form():
    def stress(x):
        return (x[:, 0] + x[:, 1] ** 1.2) / x[:, 2]

    ot.RandomGenerator.SetSeed(0)
    laws = [ot.LogNormalMuSigma(10, 2).getDistribution(), ot.Gamma(4, 1), ot.Normal(2, 0.1)]
    inputs = ot.RandomVector(ot.JointDistribution(laws))
    function = ot.SymbolicFunction(["a", "b", "c"], ["(a + b^1.2) / c"])
    event = ot.ThresholdEvent(ot.CompositeRandomVector(function, inputs), ot.Greater(), 30)
    peer = ot.DirectionalSampling(event)
    peer.setMaximumOuterSampling(8000)
    peer.setMaximumCoefficientOfVariation(0)
    peer.run()
    theirs, spread = (
        peer.getResult().getProbabilityEstimate(),
        peer.getResult().getStandardDeviation(),
    )
    factors = FAMILIES["lognormal"](10, 2), FAMILIES["gamma"](4, 1), FAMILIES["normal"](2, 0.1)
    found, error = value_and_error(Statistic("prob", "y", 30, -1), stress, Environment(factors))
    assert theirs < 1e-5
    assert abs(found - theirs) < 3 * np.hypot(error, spread) < 0.3 * theirs


@settings(max_examples=8)
@given(st.integers(2, 6), st.floats(3, 9), st.sampled_from([1, -1]))
def test_far_quantiles_and_cvar_of_a_normal_output(factors, decades, side):
    def output(z):
        return z.sum(axis=1) / np.sqrt(factors)

    chance, environment = 10**-decades, standard_normals(factors)
    score, level = stats.norm.isf(chance), 1 - chance if side > 0 else chance
    quantile = value_and_error(Statistic("quantile", "y", level), output, environment)[0]
    cvar = value_and_error(Statistic("cvar", "y", 1 - chance, side), output, environment)[0]
    # A tenth of the tail's probability moves a normal score by 0.1 / score.
    assert quantile == pytest.approx(side * score, abs=0.1 / score)
    assert cvar == pytest.approx(side * stats.norm.pdf(score) / chance, abs=0.1 / score)


@given(st.integers(0, 10**6))
def test_any_mixture_weighs_its_points_back_to_the_standard_normal(seed):
    rng = np.random.default_rng(seed)
    means = np.vstack([np.zeros(2), rng.normal(0, 3, (2, 2))])
    roots = np.eye(2) * np.array([1, *rng.uniform(1, 2, 2)])[:, None, None]
    scores, weights, _ = Mixture(np.array([0.5, 0.25, 0.25]), means, roots).sample(8192, rng)
    assert weights.sum() == pytest.approx(1)
    assert weights @ (scores[:, 0] > 1) == pytest.approx(special.ndtr(-1), abs=0.01)


@pytest.fixture
def margin(project):
    """P(g <= 0) is that of a standard normal beyond x."""
    project.write("sim.py", MARGIN)
    project.configure(
        decisions={"x": {"low": 1, "high": 7}},
        environment={"u": NORMAL, "v": NORMAL},
        simulator={"python": "sim.py:simulate"},
        outputs=["g"],
        design={"approach": 2, "points": 25},
        optimize={"minimize": "x", "subject_to": ["prob(g <= 0) <= 1e-7"]},
        pareto={"thresholds": [1e-7]},
    )
    return project


def failure(project):
    return special.ndtr(-project.optimum["x"])


@pytest.mark.parametrize("design", [{"approach": 2, "points": 25}, {"points": 5, "scenarios": 12}])
def test_a_rare_limit_is_kept_and_another_costs_no_runs(margin, design):
    margin.configure(design=design, bootstrap={"resamples": 1000, "confidence": 0.99})
    done = margin("run")
    assert failure(margin) == pytest.approx(1e-7, rel=0.1)
    region = margin.table("bootstrap").iloc[0]
    assert 0.5e-7 < region["_lower"] <= failure(margin) <= region["_upper"] < 2e-7
    assert "lie beyond the runs" in done.err
    other = "optimize.subject_to=prob(g >= 0) >= 0.999999999"
    assert margin.rerun("--set", other, "--until", "optimize")[1] == 0
    assert failure(margin) == pytest.approx(1e-9, rel=0.1)


def test_a_frontier_over_a_probability_goes_by_decades(margin):
    margin.configure(decisions={"x": {"low": 1, "high": 40}}, pareto={"thresholds": 5})
    margin.reports = True
    margin("run")
    frontier = margin.table("pareto")
    thresholds = frontier["_threshold"].to_numpy()
    assert thresholds == pytest.approx(np.geomspace(1e-9, special.ndtr(-1), 5), rel=0.02)
    assert special.ndtr(-frontier["x"].to_numpy()) == pytest.approx(thresholds, rel=0.1)
    assert "1e-07" in (margin.runs / "report.html").read_text(encoding="utf-8")


def test_a_rare_probability_may_be_the_objective(margin):
    goal = {"minimize": "prob(g <= 0)"}
    margin.solve(lambda x, u, v: 5 - (x - 3) ** 2 - 0.6 * u - 0.8 * v, optimize=goal, pareto=None)
    assert margin.optimum["x"] == pytest.approx(3, abs=0.02)
    assert margin.optimum["prob(g <= 0)"] == pytest.approx(special.ndtr(-5), rel=0.1)


def test_correlated_factors_reach_their_far_tail(margin):
    margin.solve(lambda x, u, v: x - v, correlation=[["u", "v", 0.5]])
    assert failure(margin) == pytest.approx(1e-7, rel=0.1)


def test_included_noise_counts_in_a_rare_tail(margin):
    rng = np.random.default_rng(0)
    margin.solve(
        lambda x, u, v: x - 0.6 * u - 0.7 * v + rng.normal(0, 0.15**0.5, len(x)),
        design={"approach": 2, "points": 40, "replications": 6},
        optimize=margin.config["optimize"] | {"randomness": "include"},
        until="bootstrap",
    )
    region = margin.table("bootstrap").iloc[0]
    assert region["_lower"] <= failure(margin) <= region["_upper"]
    assert margin.optimum["x"] == pytest.approx(stats.norm.isf(1e-7), abs=0.25)


def test_safety_keeps_room_from_a_rare_limit(margin):
    def bent(x, u, v):
        return x - 0.6 * u - 0.8 * v + 0.1 * np.sin(2 * u + v)

    margin.solve(bent)
    plain = margin.optimum["x"]
    margin.solve(bent, optimize=margin.config["optimize"] | {"safety": 0.9})
    assert margin.optimum["x"] > plain
    assert margin.table("constraints")["_probability"][1] == pytest.approx(0.9, abs=0.04)


def test_refine_runs_the_failure_region_and_confirm_exposes_a_model_that_has_not(margin):
    """Past four standard deviations the load grows faster, which no run of the design sees."""
    load = "0.6 * u + 0.8 * v"
    margin.write("sim.py", MARGIN.replace("0.6 * u - 0.8 * v", f"max({load}, 2 * ({load}) - 4.2)"))
    margin.configure(confirm={"runs": 30, "neighbours": 0})
    assert "lie beyond the runs" in margin("run", code=None).err
    assert (
        margin.table("confirmation").query("_role == 'constraint'")["_verdict"].item() == "broken"
    )
    margin.configure(refine={"budget": 24, "batch": 4}, confirm=None)
    assert "lie beyond the runs" not in margin("run", "--until", "optimize").err
    assert margin.optimum["x"] == pytest.approx(2 * stats.norm.isf(1e-7) - 4.2, abs=0.15)


def test_confirm_never_calls_a_rare_limit_met_on_a_few_runs(margin):
    margin.configure(confirm={"runs": 20, "neighbours": 0})
    margin("run")
    row = margin.table("confirmation").query("_role == 'constraint'").iloc[0]
    assert row["_verdict"] == "unclear"
    assert row["_lower"] < 1e-7 < row["_upper"]


def test_a_walk_ends_where_a_step_off_a_plateau_passes_the_chance():
    def harm(scores):
        return (scores[:, 0] > 3.3).astype(float)

    rng = np.random.default_rng(0)
    scores, weights, _ = adapted(harm, 8, np.inf, 0.01, 4096, rng).sample(8192, rng)
    assert weights @ harm(scores) == pytest.approx(special.ndtr(-3.3), rel=0.1)
