"""Outputs over decades, between bounds, at rest or with a step, and summed errors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from robustcli.latent.hinges import find_hinges
from robustcli.latent.links import Censoring, Johnson, Step

NORMAL = {"dist": "normal", "mean": 0, "std": 1}
JOINT, CROSSED = {"approach": 2, "points": 60}, {"points": 8, "scenarios": 15}
LINKS = [Johnson(low=2.0), Johnson(high=-1.0), Johnson(0.0, 100.0)]


@given(st.sampled_from(LINKS), st.floats(-15, 15))
def test_a_transform_is_undone_by_its_inverse(link, modelled):
    assert link(link.inverse(np.array(modelled))) == pytest.approx(modelled, abs=1e-6)


@given(st.sampled_from([*LINKS, Censoring(-1.0, 1.0), Step(0.0, 2.0)]), st.integers(0, 10**6))
def test_a_links_slopes_are_its_derivatives(link, seed):
    parts = np.random.default_rng(seed).normal(0, 2, (3 if isinstance(link, Step) else 1, 20))
    for slope, move in zip(link.slopes(parts), 1e-7 * np.eye(len(parts))[..., None], strict=True):
        difference = (link.value(parts + move) - link.value(parts - move)) / 2e-7
        assert slope == pytest.approx(difference, rel=1e-4, abs=1e-6)


@pytest.fixture
def study(project):
    project.configure(
        decisions={"x": {"low": 0, "high": 3}},
        environment={"z": NORMAL},
        outputs=["y"],
        design=JOINT,
        optimize={"minimize": "x", "subject_to": "mean(y) <= 0.1"},
        pareto={"thresholds": [0.1]},
    )
    return project


def transforms(project):
    return {each["transform"] for each in project("fit", "--json").json["models"]}


def holds(project, truth):
    region = project.table("bootstrap").iloc[0]
    return region["_lower"] <= truth <= region["_upper"]


def loss(x, z):
    return np.exp(3 - 3 * x + z)


@pytest.mark.parametrize("design", [JOINT, CROSSED])
def test_every_statistic_of_an_output_over_decades_is_in_its_own_units(study, design):
    law = stats.lognorm(1, scale=np.exp(-3))
    truths = {
        "mean(y)": law.mean(),
        "std(y)": law.std(),
        "quantile(y, 0.9)": law.ppf(0.9),
        "cvar(y, 0.9)": law.mean() * special.ndtr(1 - special.ndtri(0.9)) / 0.1,
        "prob(y >= 0.2)": law.sf(0.2),
        "worst(y)": 1.0,
    }
    goal = {"minimize": "x", "subject_to": [f"{each} <= 0.9" for each in truths]}
    study.solve(loss, until="fit", design=design, optimize=goal)
    assert transforms(study) == {"log"}
    found = study.predict(x=2)
    assert {each: found[each] for each in truths} == pytest.approx(truths, rel=0.02)


@pytest.mark.parametrize(
    ("function", "name", "mean"),
    [
        (
            lambda x, z: special.ndtr(4 - 4 * x + z),
            "logit",
            lambda x: special.ndtr((4 - 4 * x) / 2**0.5),
        ),
        (
            lambda x, z: np.maximum(z - x + 1, 0),
            "censored",
            lambda x: stats.norm.pdf(x - 1) - (x - 1) * special.ndtr(1 - x),
        ),
        (lambda x, z: 0.01 * x + (z > x - 1), "step", lambda x: 0.01 * x + special.ndtr(1 - x)),
    ],
)
def test_a_bound_a_rest_and_a_step_are_followed(study, function, name, mean):
    study.solve(function, until="bootstrap", bootstrap={"confidence": 0.995, "resamples": 2000})
    assert transforms(study) == {name}
    truth = mean(study.optimum["x"])
    assert holds(study, truth)
    assert truth == pytest.approx(0.1, rel=0.25 if name == "step" else 0.02)


@pytest.mark.parametrize(
    ("asked", "used"), [("none", "none"), ({"y": "log"}, "log"), ({"y": "auto"}, "log")]
)
def test_the_key_overrules_the_choice(study, asked, used):
    study.solve(loss, until="fit", fit={"transform": asked})
    assert transforms(study) == {used}


@pytest.mark.parametrize(
    "fit",
    [{"metamodel": "rsm"}, {"kernel": "matern52"}, {"two_level": {"points": 30, "scenarios": 400}}],
)
def test_a_logarithm_serves_every_metamodel(study, fit):
    study.solve(loss, until="bootstrap", fit=fit | {"transform": "log"})
    assert np.exp(3.5 - 3 * study.optimum["x"]) == pytest.approx(0.1, rel=0.1)


def test_a_smooth_output_keeps_its_scale(study):
    study.solve(lambda x, z: 2 + np.sin(2 * x) + 0.2 * z, until="fit")
    assert transforms(study) == {"none"}


def test_the_mean_of_a_noisy_logarithm_is_not_its_median(study):
    rng = np.random.default_rng(0)
    study.solve(
        lambda x, z: loss(x, z) * rng.lognormal(-0.32, 0.8, len(x)),
        design={"approach": 2, "points": 400},
        fit={"transform": "log", "noise": "estimate"},
    )
    assert np.exp(3.5 - 3 * study.optimum["x"]) == pytest.approx(0.1, rel=0.15)  # not 0.138


def test_a_logarithm_names_the_run_that_it_cannot_take(study):
    done = study.solve(lambda x, z: x + z, code=2, fit={"transform": "log"})
    assert "fit.transform: log needs results above 0, but y is -" in done.err
    study.configure(fit={"transform": {"yy": "log"}})
    assert "yy" in study("check", code=2).err


def test_a_staircase_that_is_smoothed_over_widens_the_region(study):
    def cost(x, z):
        return (x - 1.5) ** 2 + z + np.floor(40 * x + z / 20) % 2

    study.solve(cost, until="bootstrap", optimize={"minimize": "mean(y)"}, pareto=None)
    assert holds(
        study, cost(study.optimum["x"], stats.norm.ppf(np.linspace(5e-4, 1 - 5e-4, 1000))).mean()
    )


@pytest.mark.parametrize("further", [None, {"budget": 6, "batch": 2}])
def test_a_decision_and_its_error_are_one_input(study, further):
    """Eighteen runs can follow this along one input, and not over two."""
    study.write("sim.py", "import math\ndef simulate(x):\n    return math.sin(4 * x) + x / 4\n")
    study.configure(
        decisions={"x": {"low": 0, "high": 3, "error": {"dist": "normal", "mean": 0, "std": 0.2}}},
        environment=None,
        simulator={"python": "sim.py:simulate"},
        design={"approach": 2, "points": 12 if further else 18},
        optimize={"minimize": "mean(y)", "subject_to": ["worst(y) <= 5", "cvar(y, 0.9) <= 5"]},
        pareto={"thresholds": [5]},
        refine=further,
    )
    study("run")
    x, damping = study.optimum["x"], np.exp(-0.32)
    assert x == pytest.approx((2 * np.pi - np.arccos(-1 / 16 / damping)) / 4, abs=0.005)
    assert study.optimum["mean(y)"] == pytest.approx(damping * np.sin(4 * x) + x / 4, abs=0.005)
    reached = x + np.linspace(-0.6, 0.6, 1001)
    assert study.optimum["worst(y)"] == pytest.approx(
        (np.sin(4 * reached) + reached / 4).max(), abs=0.01
    )
    assert len(study("fit", "--json").json["models"][0]["scales"]) == 1


def test_filled_gaps_widen_the_region(study):
    def output(x, z):
        return (x - 1.5) ** 2 + np.sin(2.5 * z) + np.abs(z - 0.8) ** 3

    widths = []
    for highest in (9, 1.2):
        study.configure(design=CROSSED, optimize={"minimize": "mean(y)"}, pareto=None)
        runs = study.results_from(output)
        failed = (runs["z"] > highest) & runs["x"].between(1, 2)
        study.put("simulations", runs.assign(_status=np.where(failed, "failed", "ok")))
        study("run")
        widths.append(study.table("bootstrap").eval("_upper - _lower")[0])
    assert holds(study, stats.norm.expect(lambda z: output(study.optimum["x"], z)))
    assert widths[1] > 1.5 * widths[0]


def test_the_best_point_of_a_noisy_model_is_allowed_to_be_worse_than_it_looks(study):
    rng = np.random.default_rng(0)
    study.solve(
        lambda x: 0.5 * np.sin(9 * x) + rng.normal(0, 0.3, len(x)),
        until="bootstrap",
        environment=None,
        design={"points": 40},
        fit={"noise": "estimate"},
        optimize={"minimize": "y"},
        pareto=None,
        bootstrap={"resamples": 4000},
    )
    region = study.table("bootstrap").iloc[0]
    assert region["_upper"] - region["_estimate"] > 1.2 * (region["_estimate"] - region["_lower"])


def test_factors_with_no_effect_are_named(study):
    study.solve(
        lambda x, **z: (x - 1) ** 2 + z["z0"] * z["z1"] + z["z2"],
        until="fit",
        environment={f"z{at}": NORMAL for at in range(15)},
        design={"approach": 2, "points": 90},
    )
    idle = study("fit", "--json").json["idle_factors"]["y"]
    assert set(idle) == {f"z{at}" for at in range(3, 15)}


@pytest.mark.parametrize("count", range(6, 14))
def test_too_few_runs_for_a_kink_find_none(count):
    x = np.random.default_rng(count).random((count, 4))
    assert len(find_hinges(x, np.abs(x[:, 0] - x[:, 1]))[1]) == 0
