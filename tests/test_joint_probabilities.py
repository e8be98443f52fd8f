"""The chance of an event over several outputs, against bivariate normal probabilities."""

import numpy as np
import pytest
from scipy import special, stats

NORMAL = {"dist": "normal", "mean": 0, "std": 1}
SIMULATOR = """\
def simulate(x, u, v):
    return {"a": x + u, "b": 1000 * (0.6 * u + 0.8 * v - x)}
"""
PAIR = stats.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], abseps=1e-10, seed=0)


def outputs(x, u, v):
    return {"a": x + u, "b": 1000 * (0.6 * u + 0.8 * v - x)}


def both_below(x, a, b):
    return PAIR.cdf([a - x, b / 1000 + x])


@pytest.fixture
def pair(project):
    project.write("sim.py", SIMULATOR)
    project.configure(
        decisions={"x": {"low": -1, "high": 2}},
        environment={"u": NORMAL, "v": NORMAL},
        simulator={"python": "sim.py:simulate"},
        outputs=["a", "b"],
        design={"approach": 2, "points": 25},
        optimize={"maximize": "prob(a <= 2 and b <= 1000)"},
        pareto=None,
    )
    return project


@pytest.mark.parametrize(
    ("event", "truth"),
    [
        ("a <= 1 and b >= 200", special.ndtr(0.7) - both_below(0.3, 1, 200)),
        ("a >= 1 or b >= 1000", 1 - both_below(0.3, 1, 1000)),
        ("1 <= a <= 2", special.ndtr(1.7) - special.ndtr(0.7)),
        (
            "(a <= -1 or a >= 1) and b <= 0",
            special.ndtr(0.3) - both_below(0.3, 1, 0) + both_below(0.3, -1, 0),
        ),
        ("a <= -5 or a >= 5.5", special.ndtr(-5.3) + special.ndtr(-5.2)),
    ],
)
def test_an_event_has_its_probability_under_its_own_spelling(pair, event, truth):
    pair.solve(outputs, until="fit", optimize={"maximize": f"prob({event})"})
    assert pair.predict(x=0.3)[f"prob({event})"] == pytest.approx(
        truth, rel=0.1 if truth < 0.01 else 0.02
    )


@pytest.mark.parametrize(
    "sections",
    [
        {"design": {"points": 5, "scenarios": 12}},
        {"design": {"approach": 2, "points": 10}, "refine": {"budget": 6, "batch": 2}},
    ],
)
def test_the_best_yield_goes_through_every_stage(pair, sections):
    pair.configure(confirm={"runs": 60, "neighbours": 0}, **sections)
    pair.reports = "refine" in sections
    pair("run")
    truth = both_below(pair.optimum["x"], 2, 1000)
    assert truth == pytest.approx(both_below(0.5, 2, 1000), abs=0.002)
    region, fresh = pair.table("bootstrap").iloc[0], pair.table("confirmation").iloc[0]
    assert truth - 0.02 < region["_lower"] <= truth <= region["_upper"] < truth + 0.02
    runs = pair.table("confirmation_runs")
    assert fresh["_simulated"] == ((runs["a"] <= 2) & (runs["b"] <= 1000)).mean()
    if pair.reports:
        page = (pair.runs / "report.html").read_text("utf-8")
        assert "a is at most 2 and b is at most 1,000" in page


def test_a_yield_as_a_limit_has_a_frontier(pair):
    goal = {"minimize": "x", "subject_to": "prob(a <= 3 and b <= 1000) >= 0.8"}
    pair.solve(outputs, until="bootstrap", optimize=goal, pareto={"thresholds": [0.6, 0.8, 0.9]})
    truths = [both_below(x, 3, 1000) for x in pair.table("pareto")["x"]]
    assert np.sort(truths) == pytest.approx([0.6, 0.8, 0.9], abs=0.01)


def test_over_listed_values_it_is_exact(pair):
    listed = {"values": [-1, 0, 1], "probabilities": [0.2, 0.5, 0.3]}
    goal = {"maximize": "prob(a <= 0.5 and b <= 0)"}
    pair.solve(outputs, until="fit", environment={"u": listed, "v": listed}, optimize=goal)
    assert pair.predict(x=0.3)[goal["maximize"]] == pytest.approx(0.2 + 0.5 * 0.7)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ("a <= 1 and c >= 2", "c"),
        ("a <= 1 and", "expected"),
        ("2 <= a <= 1", "wrong way round"),
        ("(a <= 1", ")"),
    ],
)
def test_a_bad_event_is_named_with_its_line(pair, event, message):
    pair.configure(optimize={"maximize": f"prob({event})"})
    error = pair("check", code=2).err
    assert "study.yaml:" in error
    assert message in error.split("optimize.maximize")[1]
