"""Errors that grow with the decision, against closed forms."""

import numpy as np
import pytest

NORMAL = {"dist": "normal", "mean": 0, "std": "10%"}
# With its mean and its variance at x.
ERRORS = [
    ("15%", lambda x: (0, (0.15 * x) ** 2 / 3)),
    (NORMAL, lambda x: (0, (0.1 * x) ** 2)),
    (NORMAL | {"mean": 0.3}, lambda x: (0.3, (0.1 * x) ** 2)),
    ({"values": ["-10%", "20 %"]}, lambda x: (0.05 * x, (0.15 * x) ** 2)),
    (
        {"dist": "uniform", "low": -0.2, "high": "10%"},
        lambda x: (0.05 * x - 0.1, (0.1 * x + 0.2) ** 2 / 12),
    ),
]


def loss(x, **others):
    return (x + others["error(x)"] - 4) ** 2


@pytest.mark.parametrize("design", [{"approach": 2, "points": 24}, {"points": 7, "scenarios": 7}])
@pytest.mark.parametrize(("error", "moments"), ERRORS)
def test_the_mean_and_the_optimum_follow_the_decision(project, error, moments, design):
    project.solve(
        loss,
        decisions={"x": {"low": 0, "high": 8, "error": error}},
        environment=None,
        design=design,
        optimize={"minimize": "mean(cost)"},
    )
    x = np.linspace(0, 8, 8001)
    truth = (x + moments(x)[0] - 4) ** 2 + moments(x)[1]
    assert project.optimum["x"] == pytest.approx(x[truth.argmin()], abs=0.01)
    assert project.predict(x=7)["mean(cost)"] == pytest.approx(truth[7000], rel=2e-3)


def test_the_simulator_gets_the_sum_and_another_percentage_is_noticed(project):
    project.write("sim.py", "def simulate(x):\n    return x\n")
    project.configure(
        decisions={"x": {"values": [10, 22, 47], "error": "5%"}},
        environment=None,
        simulator={"python": "sim.py:simulate"},
        design={"approach": 2, "points": 20},
        optimize={"maximize": "mean(cost)", "subject_to": ["std(cost) <= 1"]},
    )
    project("run")
    runs = project.table("simulations")
    assert runs["cost"].equals(runs["x"] + runs["error(x)"])
    assert 0.04 < (runs["error(x)"] / runs["x"]).abs().max() <= 0.05
    assert project.optimum[["x", "std(cost)"]].tolist() == pytest.approx([22, 1.1 / 3**0.5], 1e-3)
    amounts = "decisions.x.error={dist: uniform, low: -0.05, high: 0.05}"
    assert "design" in project.rerun("--set", amounts)[0]
    assert project.optimum["x"] == 47


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (5, "expected a percentage, or a distribution"),
        ("-5%", "5% means either way"),
        ("five%", "expected a number or a percentage"),
        (NORMAL | {"low": -1}, "mixes amounts and percentages"),
        ({"dist": "uniform", "low": 1000, "high": "5%"}, "its low is above its high"),
    ],
)
def test_a_faulty_error_is_named(project, error, message):
    project.configure(decisions={"Q": {"low": 15000, "high": 45000, "error": error}})
    text = project("check", code=2).err
    assert "decisions.Q.error" in text
    assert message in text
