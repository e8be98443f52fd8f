"""Stepped, listed and categorical decisions, and named scenarios, as a user meets them."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from robustcli.config.factors import Decision
from robustcli.sampling.axes import Box

MATERIALS = {
    "steel": {"stiffness": 210, "price": 1.3},
    "aluminium": {"stiffness": 70, "price": 0.5},
    "=carbon <b>": {"stiffness": 150, "price": 4.0},
}
WEATHER = {"wet": 1.4, "dry": 1.0, "icy": 1.1}
CHANCES = [0.3, 0.6, 0.1]
OFFERS = """\
def simulate(x, maker):
    best, least = dict(north=(0.2, 2), east=(0.8, 1.5), south=(0.5, 3), abroad=(0.4, 1))[maker]
    return least + 4 * (x - best) ** 2
"""
SIZES = [2.7, 3.3, 3.9, 5.6]


def sag(material, size, depth, weather, load, **_):
    stiffness = material.map(lambda name: MATERIALS[name]["stiffness"])
    return 1e3 * load * weather.map(WEATHER) / (stiffness * size * depth**2)


@pytest.fixture
def beam(project):
    project.configure(
        decisions={
            "material": {"values": MATERIALS},
            "size": {"values": SIZES},
            "depth": {"low": 1, "high": 3.05, "step": 0.1},
        },
        environment={
            "weather": {"values": list(WEATHER), "probabilities": CHANCES},
            "load": {"dist": "normal", "mean": 1, "std": 0.1},
        },
        outputs=["sag"],
        design={"approach": 2, "points": 90},
        optimize={"minimize": "price * size * depth", "subject_to": ["mean(sag) <= 0.5"]},
        pareto={"thresholds": [0.2, 0.5]},
    )
    return project


def cheapest(limit):
    severity, options = np.dot(list(WEATHER.values()), CHANCES), []
    for (name, own), size, tenths in itertools.product(MATERIALS.items(), SIZES, range(10, 31)):
        if 1e3 * severity / (own["stiffness"] * size * (tenths / 10) ** 2) <= limit:
            options.append((own["price"] * size * tenths / 10, name, size, tenths / 10))
    return min(options)


@pytest.mark.parametrize("design", [{"approach": 2, "points": 90}, {"points": 45, "scenarios": 12}])
def test_choices_go_through_every_stage_and_table(beam, design):
    done = beam.solve(sag, "report" if "approach" in design else "bootstrap", design=design)
    runs = beam.table("design")
    assert set(runs["material"]) == set(MATERIALS)
    assert set(runs["weather"]) == set(WEATHER)
    assert set(runs["size"]) == set(SIZES)
    assert set(runs["depth"]) <= {tenths / 10 for tenths in range(10, 31)}
    frontier = beam.table("pareto")[["_objective", "material", "size", "depth"]].to_numpy()
    assert list(map(tuple, frontier)) == [pytest.approx(cheapest(each)) for each in (0.2, 0.5)]
    best = cheapest(0.5)[1]
    assert beam.optimum["material"] == best
    assert best in done.out
    for name in ("moments", "validation", "classic", "price", "bootstrap"):
        assert set(beam.table(name)["material"]) <= set(MATERIALS)
    chances = beam.table("bootstrap_categories")
    assert chances.iloc[0].tolist() == ["material", best, pytest.approx(1, abs=0.1)]
    if "approach" in design:
        assert "carbon <b>" not in (beam.runs / "report.html").read_text()


def test_an_exported_table_and_other_spellings_are_read_back(beam):
    beam.solve(sag)
    beam("export", "moments", "-o", "points.csv")
    assert "'=carbon" in (beam.folder / "points.csv").read_text()
    again = pd.DataFrame(beam("predict", "points.csv", "--json").json["predictions"])
    assert again["material"].tolist() == beam.table("moments")["material"].tolist()
    assert beam.predict(material=" STEEL", size=3.3, depth=2)["mean(sag)"] == pytest.approx(
        1e3 * 1.13 / (210 * 3.3 * 4), rel=0.01
    )
    beam.write("points.csv", "material,size,depth\nsteel,3.3,2\nstel,3.3,2\n")
    error = beam("predict", "points.csv", code=2).err
    assert 'row 3, column "material": "stel" is none of its categories' in error


def test_the_order_of_categories_changes_nothing(beam):
    beam.solve(sag)
    first = beam.table("design"), beam.table("optimum")
    decisions = beam.config["decisions"] | {
        "material": {"values": dict(reversed(MATERIALS.items()))}
    }
    weather = {"values": list(WEATHER)[::-1], "probabilities": CHANCES[::-1]}
    beam.solve(
        sag, decisions=decisions, environment=beam.config["environment"] | {"weather": weather}
    )
    pd.testing.assert_frame_equal(beam.table("design"), first[0])
    pd.testing.assert_frame_equal(beam.table("optimum"), first[1])


def test_a_worst_case_is_over_the_named_scenarios(project):
    project.solve(
        lambda x, weather: (x - weather.map(WEATHER)) ** 2,
        decisions={"x": {"low": 0, "high": 2}},
        environment={"weather": {"values": list(WEATHER), "counts": [30, 60, 10]}},
        design={},
        optimize={"minimize": "worst(cost)", "subject_to": ["worst_mean(cost) <= 9"]},
    )
    assert project.optimum["x"] == pytest.approx(1.2, abs=1e-3)
    cells = project.table("worst_case").set_index("weather")["_observed"]
    assert cells.to_dict() == pytest.approx(dict(zip(WEATHER, CHANCES, strict=True)))


@pytest.mark.parametrize(("count", "kind"), [(6, "names"), (20, "numbers"), (20, "names")])
def test_many_decisions_of_five_values_reach_the_exact_optimum(project, count, kind):
    rng = np.random.default_rng(count)
    values = [1.0, 1.5, 2.2, 3.3, 4.7] if kind == "numbers" else list("abcde")
    if kind == "numbers":
        costs = (np.array(values) - rng.uniform(1, 4.7, (count, 1))) ** 2
    else:
        costs = rng.permuted(np.tile(np.arange(5.0), (count, 1)), axis=1)
    names = [f"x{at}" for at in range(count)]

    def total(**given):
        tables = (dict(zip(values, own, strict=True)) for own in costs)
        return 10 + sum(given[name].map(own) for name, own in zip(names, tables, strict=True))

    project.solve(
        total,
        decisions={name: {"values": values} for name in names},
        environment=None,
        design={},
        optimize={"minimize": "cost"},
    )
    assert project.optimum[names].tolist() == [values[at] for at in costs.argmin(axis=1)]


@pytest.mark.parametrize(
    ("decision", "message"),
    [
        ({"values": []}, "Q.values: must not be empty"),
        ({"values": [1, 2, 1.0]}, "holds a value twice"),
        ({"values": [True, False]}, "write 0 and 1"),
        ({"values": [1, 2], "low": 0}, "Q.low: cannot stand beside `values`"),
        ({"values": ["a", "b"], "error": "5%"}, "Q.error: belongs to a number"),
        ({"values": {"a": {"E": 1}, "b": {}}}, '"b" lacks the property "E"'),
        ({"values": {"a": {"E": "high"}}}, '"E" of "a" must be a finite number'),
        ({"values": {"a": 1, "b": 2}}, '"a" needs its properties by name'),
        ({"low": 0, "high": 1, "step": 2}, "Q.step: is wider than the range"),
        ({"low": 0, "high": 9, "step": 0.5, "type": "integer"}, "needs whole numbers"),
        ({"low": 0}, "Q.high: required, but missing"),
    ],
)
def test_a_faulty_choice_is_named(project, decision, message):
    project.configure(decisions={"Q": decision})
    assert message in project("check", code=2).err


@pytest.mark.parametrize("key", ["fit.metamodel=rsm", "fit.engine=smt", "design.method=ccd"])
def test_a_method_that_needs_an_order_is_refused(beam, key):
    assert "cannot take the categories of material" in beam("check", "--set", key, code=2).err


def test_a_budget_finds_the_category_and_a_new_one_costs_only_its_own_runs(project):
    project.write("sim.py", OFFERS)
    project.configure(
        budget=40,
        decisions={"x": {"low": 0, "high": 1}, "maker": {"values": ["north", "east", "south"]}},
        environment=None,
        simulator={"python": "sim.py:simulate"},
        design=None,
        optimize={"minimize": "cost", "tolerance": 0.01},
        confirm={},
    )
    project("run")
    assert project.optimum[["maker", "x"]].tolist() == ["east", pytest.approx(0.8, abs=0.02)]
    assert set(project.table("confirmation")["maker"]) == {"north", "east", "south"}
    before = project.table("simulations"), project.table("refinements")
    wider = "decisions.maker.values=[north, east, south, abroad]"
    project("run", "--until", "bootstrap", "--set", wider, "--set", "budget=60")
    assert project.optimum[["maker", "x"]].tolist() == ["abroad", pytest.approx(0.4, abs=0.02)]
    assert set(pd.concat(before)["cost"]) <= set(project.table("simulations")["cost"])


@given(st.integers(-500, 500), st.integers(1, 70), st.integers(1, 40), st.integers(0, 3))
def test_steps_are_the_decimals_that_a_user_would_type(low, step, count, places):
    typed = [json.loads(f"{low + at * step}e-{places}") for at in range(count + 1)]
    box = Box((Decision(low=typed[0], high=typed[-1], step=step / 10**places).axis,))
    assert box.every_point()[:, 0].tolist() == typed
    assert box.settle(box.to_unit(box.every_point()))[:, 0].tolist() == typed
    assert box.size == len(typed)
