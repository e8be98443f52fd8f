"""Every statistic is in its output's own units, unbiased by skew, and has the model's error."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from robustcli.api import open_study
from robustcli.problem import tails
from robustcli.problem.measures import MEASURES, Measure
from robustcli.store.model_file import model_from_frame


@given(st.floats(0.1, 4), st.floats(-3, 3), st.sampled_from([1, -1]))
def test_a_probability_is_unbiased_however_skewed_the_output(sigma, score, side):
    scores = np.linspace(-5, 5, 2001)
    weights = stats.norm.pdf(scores) / stats.norm.pdf(scores).sum()
    values, bound = side * np.exp(sigma * scores)[None], side * math.exp(sigma * score)
    found, truth = (
        tails.probability(values, weights, bound, False)[0][0],
        stats.norm.cdf(side * score),
    )
    # The rule's own resolution is half of one point's weight.
    assert found == pytest.approx(
        truth, abs=0.0025 * stats.norm.pdf(score) + 0.005 * min(truth, 1 - truth)
    )


@pytest.mark.parametrize("approach", [1, 2])
def test_the_statistics_of_a_lognormal_output(project, approach):
    shape = stats.lognorm(1.5)
    truths = {
        "mean(y)": shape.mean(),
        "std(y)": shape.std(),
        "prob(y <= 0.1)": shape.cdf(0.1),
        "prob(y >= 20)": shape.sf(20),
        "quantile(y, 0.1)": shape.ppf(0.1),
        "quantile(y, 0.95)": shape.ppf(0.95),
        "cvar(y, 0.9)": shape.mean() * stats.norm.cdf(1.5 - stats.norm.ppf(0.9)) / 0.1,
    }
    project.solve(
        lambda x, z: x * z,
        until="bootstrap",
        pareto={"vary": "mean(y)", "thresholds": [99]},
        decisions={"x": {"low": 1, "high": 2}},
        environment={"z": {"dist": "lognormal", "mean": shape.mean(), "std": shape.std()}},
        outputs=["y"],
        design={"approach": approach},
        optimize={"minimize": "mean(y)", "subject_to": [f"{name} <= 99" for name in truths]},
    )
    found = project.table("bootstrap").query("_solution == 'optimum'").set_index("_statistic")
    # Much of the variance lies beyond any run, where the model must own to its error.
    assert found["_lower"]["std(y)"] <= shape.std() * 1.001
    assert found["_upper"]["std(y)"] >= shape.std() * 0.999
    del truths["std(y)"]
    assert found["_estimate"][list(truths)].tolist() == pytest.approx(
        list(truths.values()), rel=0.01
    )


def test_a_compressed_output_has_every_statistic_in_its_own_units(project):
    noise, level = 0.1, stats.norm.ppf(0.9)
    wait = f"1 / (x + 0.002) ** 1.5 + {noise} * rng.normal()"
    project.write("sim.py", f"def simulate(x, rng):\n    return dict(cost=x, w={wait})")
    project.configure(
        decisions={"x": {"low": 0, "high": 1}},
        environment=None,
        simulator={"python": "sim.py:simulate"},
        outputs=["cost", "w"],
        design={"points": 12, "replications": 8, "common_random_numbers": False},
        refine={"budget": 32},
        optimize={"minimize": "mean(cost)", "subject_to": "mean(w) <= 50", "randomness": "include"},
    )
    project("run", "--until", "optimize")
    assert project.table("compression")["_output"].tolist() == ["w"]
    beyond = {"cvar(w, 0.9)": stats.norm.pdf(level) / 0.1, "quantile(w, 0.9)": level, "std(w)": 1}
    for name, scores in beyond.items():
        project("pareto", "--set", f"pareto.vary={name}")
        frontier = project.table("pareto")
        excess = frontier[name] - frontier["mean(w)"] * (name != "std(w)")
        # A std from 100 degrees of freedom is good to 7%, and to twice that at an end of its range.
        assert excess.tolist() == pytest.approx([noise * scores] * len(excess), rel=0.3)


@pytest.mark.parametrize("name", ["quantile(y, 0.9)", "cvar(y, 0.9)", "worst(y)", "prob(y <= 9)"])
def test_a_tail_has_the_error_of_the_model_in_its_scenarios(project, name):
    """With two scenarios far apart, a tail is the higher one, whose error Kriging itself gives."""
    project.solve(
        lambda x, a: np.sin(9 * x) + 8 * a,
        until="bootstrap",
        decisions={"x": {"low": 0, "high": 1}},
        environment={"a": {"values": [0, 1], "probabilities": [0.5, 0.5]}},
        outputs=["y"],
        design={"approach": 2, "points": 11},
        optimize={"minimize": name},
    )
    model = model_from_frame(project.table("model"))
    surface, x = model.responses[0].surface, np.linspace(0, 1, 400)
    places = np.column_stack([x, np.ones(len(x))])
    errors = surface.standard_error(places)
    if name.startswith("prob"):  # it steps from 1/2 to 1 where the higher one passes its bound
        at, expected = np.argmin((9 - surface.predict(places)).clip(0) / errors), math.sqrt(1 / 8)
    else:
        at, expected = np.argmax(errors), errors.max()
    found = open_study(project.folder / "study.yaml", project.runs).predict({"x": x[at]})
    assert errors[at] > 1e-3
    assert found[f"se({name})"][0] == pytest.approx(expected, rel=1e-6)
    if not name.startswith("prob"):
        error = surface.standard_error(np.array([[project.optimum["x"], 1]]))[0]
        # Student's tails with 8 degrees of freedom, from 200 draws.
        assert project.table("bootstrap_draws")["_value"].std() == pytest.approx(
            1.15 * error, rel=0.3
        )


@pytest.fixture
def semideviation():
    class Semideviation(Measure):
        name, is_spread, bounds = "semideviation", True, (0, math.inf)

        def reduce(self, values, over):
            weights = over.weights
            above = (values - (weights * values).sum(axis=1, keepdims=True)).clip(0)
            value = np.sqrt((weights * above**2).sum(axis=1))
            pull = weights * (above - (weights * above).sum(axis=1, keepdims=True))
            return value, pull / value.clip(1e-300)[:, None]

        def words(self):
            return f"spread of {self.output} above its average"

    yield
    del MEASURES["semideviation"]


@pytest.mark.usefixtures("semideviation")
def test_a_new_statistic_is_one_class(project):
    limit = f"semideviation(cost) <= {8250 / math.sqrt(2)}"  # the cost is normal
    project.reports = True
    project.configure(
        design={"approach": 2, "points": 30},
        optimize={"minimize": "mean(cost)", "subject_to": limit},
        pareto={"thresholds": 2},
        refine={"budget": 2},
        confirm={"neighbours": 0},
    )
    project("run")
    assert project.optimum["Q"] == pytest.approx(38400, rel=0.01)
    row = project.table("confirmation").query("_role == 'constraint'").iloc[0]
    assert row["_lower"] < 8250 / math.sqrt(2) < row["_upper"]
    assert "semideviation(cost)" in project.table("bootstrap")["_statistic"].tolist()
    assert "cost above its average" in (project.runs / "report.html").read_text(encoding="utf-8")
