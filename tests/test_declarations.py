"""A stage reads no key or file beyond its declaration, so it is never fresh after one changed."""

import sys
from dataclasses import replace

import pytest
from project import eoq_cost
from reads import watch

from robustcli.pipeline.graph import STAGES

SMALL = {"pareto": {"thresholds": 2}, "bootstrap": {"resamples": 40}}
CONFIRM = {"runs": 4, "neighbours": 1}
NOISY = """\
from helper import SIZE
def simulate(Q, rng, a=8000, **constants):
    cost = a * 12000 / Q + 10 * a + 0.15 * Q + SIZE * rng.normal()
    return {"cost": cost, "wait": (Q / 20000) ** 9 + 0.01 * rng.normal()}
"""
STUDIES = {
    "crossed": {"design": {"approach": 1, "points": 5, "scenarios": 4}, "refine": {"budget": 4}},
    "budget": {
        "budget": 22,
        "decisions": {"Q": {"low": 15000, "high": 45000, "step": 500, "error": "2%"}},
        "design": {"start": "made.csv"},
        "outputs": ["cost"],
    },
    "history": {
        "environment": {"a": {"data": "demand.csv"}},
        "design": {"approach": 2, "points": 16, "replications": 2},
        "optimize": {
            "minimize": "worst_mean(cost) + worst(cost)",
            "subject_to": ["prob(cost <= 1e5) >= 0.5", "Q >= 16000"],
        },
        "refine": {"budget": 2},
    },
    "limited": {
        "environment": None,
        "design": {"points": 10, "common_random_numbers": False},
        "optimize": {"minimize": "mean(cost)", "subject_to": ["mean(wait) <= 3"], "safety": 0.9},
        "refine": {"budget": 4, "batch": 2, "domain_reduction": True},
    },
    "program": {
        "simulator": {
            "command": [sys.executable, "-S", "model.py", "{{Q}}", "{{a}}"],
            "templates": {"deck": "deck.in"},
            "files": ["demand.csv"],
        },
        "outputs": ["cost"],
        "design": {"approach": 2, "points": 8},
        "fit": {"two_level": {"points": 5, "scenarios": 9}, "require": {"q2": -9}},
    },
    "table": {
        "simulator": {"table": "made.csv"},
        "outputs": ["cost"],
        "design": None,
        "fit": {"metamodel": "rsm"},
        "confirm": None,
    },
}


def prepare(project, name):
    project.write("sim.py", NOISY)
    project.write("helper.py", "SIZE = 20")
    project.write("model.py", "import sys\nprint(float(sys.argv[1]) + float(sys.argv[2]))")
    project.write("deck.in", "{{Q}}")
    project.write("demand.csv", "a\n" + "\n".join(str(7000 + 100 * n) for n in range(20)))
    runs = [(Q, a) for Q in range(15000, 45001, 10000) for a in (6000, 8000, 10000)]
    project.write(
        "made.csv", "Q,a,cost\n" + "\n".join(f"{Q},{a},{eoq_cost(Q, a)}" for Q, a in runs)
    )
    project.configure(**SMALL | {"outputs": ["cost", "wait"], "confirm": CONFIRM} | STUDIES[name])


@pytest.mark.parametrize("study", STUDIES)
def test_stages_read_only_what_they_declare(project, monkeypatch, study):
    prepare(project, study)
    found = watch(monkeypatch)
    project.reports = study == "history"
    assert project("run", code=None).code in (0, 3)
    assert len(found) >= 6
    assert {stage: beyond for stage, beyond in found.items() if beyond} == {}


def test_a_key_a_file_and_an_artifact_that_are_left_out_are_noticed(project, monkeypatch):
    prepare(project, "history")
    project.configure(refine=None, optimize={"minimize": "worst_mean(cost)"})
    keys = tuple(key for key in STAGES["optimize"].keys if key != "environment")
    careless = replace(STAGES["optimize"], keys=keys, files=lambda study: {}, reads=())
    monkeypatch.setitem(STAGES, "optimize", careless)
    found = watch(monkeypatch)
    project("run", "--until", "optimize")
    assert {"environment.a.data", "demand.csv", "model.parquet"} <= found["optimize"]
    assert found["fit"] == set()
