"""Programs that need no wrapper: steps, their environment, and results in several files."""

import json

import numpy as np
import pytest
from test_results import METALS, simulate

MESH = 'echo call >> "$(dirname "$0")/calls.log"\necho "$1" > mesh\nprintf "%s" "$NOTE" > note'
SOLVE = """\
x=$(cat mesh)
printf 'time,y\\n0,0\\n2,%s\\n' "$x" > out.csv
mkdir parts
for n in 9 10; do echo "stress $n" > parts/$n.txt; done
echo "stress $x" >> parts/10.txt
echo "MASS $x"
exit 4"""
RESULTS = {"table": "out.csv", "file": ["parts/*.txt"], "series": [r"^stress (?P<stress>\S+)$"]}


@pytest.fixture
def chain(project):
    for name, body in {"mesh.sh": MESH, "solve.sh": SOLVE}.items():
        project.write(name, f"#!/bin/sh\n{body}\n").chmod(0o755)
    project.configure(
        decisions={"x": {"low": 1, "high": 3}},
        environment=None,
        simulator={
            "steps": ["./mesh.sh {{twice}}", ["./solve.sh"]],
            "inputs": {"twice": "2 * x"},
            "env": {"NOTE": "$(x) is {{x}}"},
            "exit_codes": [0, 4],
            "results": RESULTS,
        },
        outputs={"area": "integral(y, time)", "ends": "100 * first(stress) + last(stress)"},
        design={"points": 3},
        optimize={"minimize": "area"},
    )
    return project


def test_steps_share_a_folder_and_give_series(chain):
    simulate(chain)
    runs = chain.table("simulations")
    assert runs[["area", "ends"]].to_numpy().tolist() == [[2, 902], [4, 904], [6, 906]]
    assert min((chain.runs / "work").glob("*/note")).read_text() == "$(x) is 1"
    results = chain("check", "--trial", "--json").json["trial"]["results"]
    assert results == {"time": 2, "y": 2, "stress": 3}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("exit_codes=0", "step 2 (./solve.sh) exited with code 4"),
        ("steps=['./mesh.sh {{x}}', ./unbuilt]", "step 2 (./unbuilt) could not start"),
        ("results.fail_on=^MASS 2", 'stdout.log matches results.fail_on: "MASS 2"'),
        ("results.file=a*.dat", "the program wrote no a*.dat"),
        ("results.series=(?P<stress>never)", 'the series "stress" is empty'),
        ("inputs.twice=1 / (x - 1)", 'the input "twice" has no value'),
    ],
)
def test_a_failure_is_named(chain, change, cause):
    assert cause in simulate(chain, f"simulator.{change}", code=1).err


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            "simulator.env.NOTE=a {{twise}}",
            "env.NOTE: {{twise}}: unknown placeholder; did you mean",
        ),
        ("simulator.steps=['./mesh.sh {{x}}', no-such-program]", "there is no program"),
        ("simulator.steps=['./mesh.sh | cat']", "needs a shell"),
        ("simulator.results.series=stress (.*)", "has no named group"),
        ("simulator.results.fail_on=error|", "every run would fail"),
        ("decisions.idle={low: 0, high: 1}", "decisions.idle: nothing uses it"),
    ],
)
def test_a_fault_is_found_before_any_run(chain, change, cause):
    assert cause in simulate(chain, change, code=2).err
    assert chain.calls == 0


def test_under_a_budget_another_reading_costs_no_runs_though_folders_were_tidied(chain):
    chain.configure(budget=3, simulator=chain.config["simulator"] | {"keep": "failed"})
    assert simulate(chain, "outputs.area=crossing(y, time, 99)", code=1)
    simulate(chain)
    folders = sorted((chain.runs / "work").iterdir())
    assert [(folder / "mesh").exists() for folder in folders].count(True) == 1
    assert all((folder / "parts" / "9.txt").exists() for folder in folders)
    simulate(
        chain,
        "simulator.results.file=[parts/*.txt, stdout.log]",
        r"simulator.results.patterns.mass=MASS (\S+)",
        "outputs.heavy=mass + 1",
        "seed=5",
    )
    runs = chain.table("simulations")
    np.testing.assert_allclose(runs["heavy"], 2 * runs["x"] + 1)
    assert (len(runs), chain.calls) == (3, 3)
    narrowed = ["--set", "simulator.exit_codes=0"]
    assert chain("check", "--json", *narrowed).json["to_make"] == 3


@pytest.mark.parametrize(("comment", "repeated"), [("", 0), ("# reads inputs.json", 1)])
def test_a_program_is_given_the_properties_that_it_can_read(chain, comment, repeated):
    chain.write("say.sh", f'#!/bin/sh\n{comment}\necho "y = $2"\necho "$1" > metal').chmod(0o755)
    chain.configure(
        decisions={"metal": {"values": METALS}},
        simulator={"command": "./say.sh {{metal}} {{modulus:d}}"},
        outputs=["y"],
        design={"points": 2},
        optimize={"minimize": "y * price"},
    )
    simulate(chain)
    assert chain.table("simulations").set_index("metal")["y"].to_dict() == {"steel": 200, "tin": 50}
    folder = next((chain.runs / "work").iterdir())
    given = json.loads((folder / "inputs.json").read_text())
    assert ("price" in given, given["metal"] + "\n") == (repeated, (folder / "metal").read_text())
    dearer = ["--set", "decisions.metal.values.tin.price=10"]
    assert chain("check", "--json", *dearer).json["to_make"] == repeated


def test_a_dakota_driver_gets_texts_and_inputs_and_its_results_go_into_formulas(chain):
    body = (
        'grep -q "tin metal" "$1" && n=1\necho "${n:-0} f1 $(grep " half" "$1" | head -1)" > "$2"'
    )
    chain.write("driver.sh", f"#!/bin/sh\n{body}").chmod(0o755)
    chain.configure(
        decisions={"metal": {"values": METALS}},
        simulator={"command": "./driver.sh", "protocol": "dakota", "inputs": {"half": "price / 2"}},
        outputs={"area": "100 * is_tin + cost"},
    )
    simulate(chain)
    assert set(chain.table("simulations")["area"]) == {0.75, 104.5}


def test_retries_wait_longer_each_time(chain):
    chain.write("busy.sh", '#!/bin/sh\ndate +%s.%N >> "$(dirname "$0")/times"\nexit 1').chmod(0o755)
    simulator = {"command": "./busy.sh", "retries": 2, "retry_wait": 0.2}
    chain.configure(simulator=simulator)
    simulate(chain, code=1)
    assert (np.diff(np.loadtxt(chain.folder / "times")) >= [0.2, 0.4]).all()


def test_the_short_forms_in_yaml(chain):
    chain.write(
        "study.yaml",
        """\
decisions: {x: {low: 1, high: 3}}
simulator:
  steps: [./mesh.sh {{twice:.1f}}, [./solve.sh, 010]]
  inputs: {twice: max(2 * x, 0, 0)}
  env: {NOTE: 1.10, OWN: {{x}}}
  exit_codes: [0, 4]
  results: {table: out.csv}
outputs: {calm: settling(y, time, 0.5, 99), area: integral(y, time)}
design: {points: 3}
optimize: {minimize: area}
""",
    )
    simulate(chain)
    np.testing.assert_allclose(chain.table("simulations")["calm"], [1 / 2, 1 / 4, 1 / 6])
    assert min((chain.runs / "work").glob("*/note")).read_text() == "1.10"
    assert chain("check", "--trial").out.split()[-6:] == ["result", "values", "time", "2", "y", "2"]
