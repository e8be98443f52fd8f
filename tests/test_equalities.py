"""An equality over decisions holds in every run, and the answer on it is judged honestly."""

import numpy as np
import pytest

SIMULATOR = """\
def simulate(a, b, c, d):
    return (a - 0.5) ** 2 + (b - 0.4) ** 2 + (c - 0.4) ** 2 + d**2 + 1
"""


@pytest.fixture
def blend(project):
    project.write("sim.py", SIMULATOR)
    project.configure(
        decisions={name: {"low": 0, "high": 1} for name in "abcd"},
        environment=None,
        simulator={"python": "sim.py:simulate"},
        design=None,
        optimize={"minimize": "cost", "subject_to": ["a + b + c + d == 1"], "tolerance": 1e-4},
        confirm={},
    )
    return project


@pytest.mark.parametrize("search", [{"budget": 60}, {"refine": {"budget": 4}}])
@pytest.mark.parametrize(
    ("more", "best"), [([], [0.4, 0.3, 0.3, 0]), (["a == 2 * b"], np.array([16, 8, 11, 0]) / 35)]
)
def test_every_run_keeps_it_and_the_optimum_is_that_of_lagrange(blend, search, more, best):
    limits = blend.config["optimize"]["subject_to"] + more
    blend.configure(optimize=blend.config["optimize"] | {"subject_to": limits}, **search)
    blend("run")
    for name in ("simulations", "refinements", "confirmation_runs"):
        runs = blend.table(name)
        assert np.abs(runs[list("abcd")].sum(axis=1) - 1).max() < 1e-12
        assert not more or np.abs(runs["a"] - 2 * runs["b"]).max() < 1e-12
    assert blend.table("confirmation")["_point"].nunique() > 2
    assert blend.optimum[list("abcd")].tolist() == pytest.approx(best, abs=5e-3)


def test_a_rough_model_is_not_called_settled_for_want_of_rivals(blend):
    blend.write("sim.py", "from math import sin\n" + SIMULATOR.replace("+ 1", "+ sin(9 * a * b)"))
    blend.configure(design={"points": 18}, confirm=None)
    blend("run")
    verdict = blend.table("verdict").iloc[0]
    assert verdict["_verdict"] == "unsettled"
    assert verdict["_regret"] > 1e-3


def test_whole_numbers_that_must_add_up(project):
    names, wanted = list("uvwxyz"), np.array([3, 20, 7, 11, 1, 18])
    project.solve(
        lambda **given: sum((given[n] - w - 0.3) ** 2 for n, w in zip(names, wanted, strict=True)),
        decisions={name: {"low": 0, "high": 30, "type": "integer"} for name in names},
        environment=None,
        design={},
        optimize={"minimize": "cost", "subject_to": [" + ".join(names) + " == 60"]},
    )
    assert project.table("design")[names].sum(axis=1).tolist() == [60] * 60
    assert project.optimum[names].tolist() == wanted.tolist()
