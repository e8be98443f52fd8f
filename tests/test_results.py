"""Formulas and further inputs around functions, and what an edit of them costs in runs."""

import shutil

import jsonschema
import numpy as np
import pandas as pd
import pytest
from project import EOQ

from robustcli.config.json_schema import json_schema

RAMP = """\
def simulate(x):
    with open("calls.log", "a") as log:
        log.write("call\\n")
    time = [0, 1, 2, 3, 4]
    return {"time": time, "path": {"y": [x * t for t in time]}, "n": 5}
"""
BEAM = """\
def simulate(area, modulus, metal, count):
    with open("calls.log", "a") as log:
        log.write("call\\n")
    return {"stiffness": area * modulus * len(range(count)), "letters": len(metal)}
"""
METALS = {"steel": {"modulus": 200, "price": 1.5}, "tin": {"modulus": 50, "price": 9}}


def simulate(project, *changes, code=0):
    options = [word for change in changes for word in ("--set", change)]
    return project("run", "--until", "simulate", *options, code=code)


@pytest.fixture
def ramp(project):
    project.write("sim.py", RAMP)
    project.configure(
        decisions={"x": {"low": 1, "high": 4}},
        environment=None,
        simulator={"python": "sim.py:simulate"},
        outputs={"top": "max(path.y)", "n": None},
        design={"points": 4},
        optimize={"minimize": "top"},
    )
    return project


@pytest.mark.parametrize("budget", [None, 4])
def test_a_new_or_mended_formula_costs_no_runs(ramp, budget):
    skipping = {"python": "sim.py:simulate", "on_failure": "skip"}
    ramp.configure(budget=budget, simulator=skipping, outputs={"top": "crossing(path.y, time, 9)"})
    assert '"top" has no value: the series never reaches 9' in simulate(ramp).err
    before = ramp.table("simulations")
    assert ((before["_status"] == "ok") == (4 * before["x"] >= 9)).all()
    ramp("simulate")
    simulate(ramp, "outputs.top=crossing(path.y, time, 2)", "outputs.area=integral(path.y, time)")
    runs = ramp.table("simulations")
    assert sorted(runs["x"]) == sorted(before["x"])
    np.testing.assert_allclose(runs[["top", "area"]], np.c_[2 / runs["x"], 8 * runs["x"]])
    refusal = simulate(ramp, "outputs.top=max(path.z)", code=2).err
    assert 'outputs.top: the finished runs have no result "path.z"; did you mean' in refusal
    assert ramp.calls == 4


def test_a_formula_with_no_value_stops_the_study_once(ramp):
    for _ in range(2):
        message = simulate(ramp, "outputs.top=1 / (x - 1)", code=1).err
        assert 'run 0 (x = 1) failed: "top" has no value: it divides by zero' in message
    assert ramp.calls == 1
    assert "path.y (5 values)" in simulate(ramp, "outputs.top=max(z)", code=1).err
    simulate(ramp)
    assert ramp.table("simulations")["top"].tolist() == [4, 8, 12, 16]
    assert ramp.calls == 5


def test_a_plain_study_keeps_its_series_and_survives_their_loss(ramp):
    simulate(ramp, "outputs=[n]", "optimize.minimize=n")
    simulate(ramp)
    assert ramp.calls == 4
    shutil.rmtree(ramp.runs / "journal")
    assert ramp("check", "--json").json["to_make"] == 0
    simulate(ramp, "outputs.top=mean(path.y)")
    assert ramp.table("simulations")["top"].tolist() == [2, 4, 6, 8]
    assert ramp.calls == 8


def test_a_series_past_the_limit_serves_the_present_formulas(ramp):
    long = "import numpy\ndef simulate(x):\n    return {'y': numpy.full(1_000_001, x), 'n': 1}"
    ramp.write("sim.py", long)
    assert 'the series "y" is not kept' in simulate(ramp, "outputs.top=max(y)").err
    assert ramp("check", "--json", "--set", "outputs.top=max(y)").json["to_make"] == 0
    assert ramp("check", "--json", "--set", "outputs.top=min(y)").json["to_make"] == 4


def test_outputs_from_a_table_hold_for_their_formula_alone(ramp):
    ramp("design")
    ramp.write("made.csv", "x,top,n\n1,10,5\n2,20,5\n3,30,5\n4,40,5")
    ramp("simulate", "--from", "made.csv")
    assert ramp.table("simulations")["top"].tolist() == [10, 20, 30, 40]
    assert ramp("check", "--json", "--set", "outputs.half=n / 2").json["to_make"] == 0
    assert ramp("check", "--json", "--set", "outputs.top=min(path.y)").json["to_make"] == 4


@pytest.mark.parametrize("points", [5, 7])
def test_a_vectorized_function_gives_a_row_for_each_run(ramp, points):
    ramp.write(
        "sim.py",
        "import numpy as np\ndef simulate(slope):\n    time = np.arange(5.0)\n"
        "    return {'time': time, 'y': np.outer(slope, time), 'n': slope}",
    )
    simulator = {"python": "sim.py:simulate", "vectorized": True, "inputs": {"slope": "2 * x"}}
    ramp.configure(simulator=simulator, design={"points": points})
    simulate(ramp, "outputs.top=integral(y, time)")
    assert ramp("check", "--json", "--set", "outputs.top=last(y)").json["to_make"] == 0
    runs = ramp.table("simulations")
    np.testing.assert_allclose(runs[["top", "n"]], np.outer(runs["x"], [16, 2]))


@pytest.fixture
def beam(project):
    project.write("sim.py", BEAM)
    project.configure(
        budget=8,
        decisions={"metal": {"values": METALS}, "w": {"values": [2, 3, 5, 8], "error": "5%"}},
        environment=None,
        simulator={
            "python": "sim.py:simulate",
            "parameters": {"layers": 2},
            "inputs": {"area": "w * depth", "depth": "w / 2", "count": "layers + 1"},
        },
        outputs=["letters", {"worth": "stiffness / price"}],
        design={"points": 8},
        optimize={"maximize": "mean(worth)"},
    )
    return project


def assert_worth(runs, metals):
    own = pd.DataFrame(metals).T.loc[runs["metal"]].reset_index(drop=True)
    width = runs["w"] + runs["error(w)"]
    np.testing.assert_allclose(runs["worth"], 1.5 * width**2 * own["modulus"] / own["price"])
    assert runs["letters"].tolist() == runs["metal"].map(len).tolist()


def test_an_edit_of_categories_repeats_only_the_runs_that_it_affects(beam):
    simulate(beam)
    first = beam.table("simulations")
    assert_worth(first, METALS)
    metals = {"gold": {"modulus": 80, "price": 99}, **METALS, "tin": {"modulus": 50, "price": 7}}
    beam.configure(decisions=beam.config["decisions"] | {"metal": {"values": metals}})
    simulate(beam)
    runs = beam.table("simulations")
    assert_worth(runs, metals)
    assert (beam.calls, sorted(runs["w"])) == (8, sorted(first["w"]))

    metals["tin"] = {"modulus": 60, "price": 7}
    beam.configure(decisions=beam.config["decisions"] | {"metal": {"values": metals}})
    assert beam("check", "--json").json["spent"] == (steel := (first["metal"] == "steel").sum())
    simulate(beam)
    assert_worth(beam.table("simulations"), metals)
    assert beam.calls == 16 - steel

    simulate(beam, "decisions.metal.values={tin: {modulus: 50, price: 9}}")
    assert_worth(runs := beam.table("simulations"), METALS)
    assert (set(runs["metal"]), beam.calls) == ({"tin"}, 16 - steel)


def test_a_vectorized_function_gets_texts_and_properties(beam):
    beam.write(
        "sim.py",
        "def simulate(area, modulus, metal, count):\n"
        "    return {'stiffness': area * modulus * count, 'letters': [len(m) for m in metal]}",
    )
    simulate(beam, "simulator.vectorized=true")
    assert_worth(beam.table("simulations"), METALS)


def test_the_schema_takes_formulas(beam):
    schema = json_schema()
    for outputs in (beam.config["outputs"], {"worth": "stiffness / price", "letters": None}):
        jsonschema.validate(
            beam.config | {"outputs": outputs, "decisions": EOQ["decisions"]}, schema
        )
    assert "formulas" not in schema["properties"]


def test_texts_come_in_from_tables(beam):
    beam.write("old.csv", "metal,w,letters,worth\nTin,3.1,3,7\nsteel,5,5,8")
    beam.configure(budget=None, design={"points": 4, "start": "old.csv"})
    beam("design")
    made = beam.table("design")[["metal", "w", "error(w)"]].assign(letters=1, worth=range(4))
    made[::-1].to_csv(beam.folder / "made.csv")
    beam("simulate", "--from", "made.csv")
    runs = beam.table("simulations")
    assert runs["worth"].tolist() == [0, 1, 2, 3, 7, 8]
    assert runs[["metal", "w"]][-2:].to_numpy().tolist() == [["tin", 3], ["steel", 5]]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("simulator.inputs.depth=ww / 2", 'inputs.depth: unknown name "ww"; did you mean "w"'),
        ("simulator.inputs.depth=area", "go in a circle"),
        ("simulator.inputs.depth=2 * metal", '"metal" is no number; use a property'),
        ("simulator.inputs.price=2", '"price" is taken already'),
        ("outputs={worth: avg(stiffness)}", 'outputs.worth: in "avg(stiffness)"'),
        ("outputs={worth: [1]}", "expected a formula"),
        ("formulas={a: b}", "write them under outputs"),
        ("decisions.idle={low: 1, high: 2}", 'no argument "idle", and nothing else uses it'),
        ("simulator.keep=failed", "belongs to a `command` simulator"),
    ],
)
def test_a_fault_is_found_before_any_run(beam, change, cause):
    assert cause in beam("check", "--set", change, code=2).err
    assert beam.calls == 0


def test_a_formula_with_no_value_is_not_retried(ramp):
    simulate(ramp, "outputs.top=1 / (x - 1)", "simulator.retries=2", code=1)
    assert ramp.calls == 1
