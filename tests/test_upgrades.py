"""A new release repeats no run of an example, and reads no stored part as something else."""

import json
import os
import shutil

import pandas as pd
import pytest
from project import ROOT, call

from robustcli.errors import InputError
from robustcli.simulators.own_code import fingerprint, former_hashes
from robustcli.store.model_file import model_from_frame


def test_only_an_examples_own_statements_make_it_another_simulator(project):
    package = project.folder / "lib" / "robustcli"
    shutil.copytree(ROOT / "robustcli", package)
    simulator = project.config["simulator"] | {"python": "robustcli.examples.eoq:simulate"}
    project.configure(simulator=simulator, design={"points": 3, "scenarios": 2})

    def made_after(**additions):
        for name, text in additions.items():
            with next(package.glob(name.replace("eoq", "examples/eoq") + ".py")).open("a") as file:
                file.write(text)
        env = os.environ | {"PYTHONPATH": str(package.parent)}
        printed = project.start("run", "--until", "simulate", "--json", env=env).communicate()[0]
        return json.loads(printed)["stages"]["simulate"].get("made", 0)

    assert made_after() == 6
    assert made_after(__init__="VERSION = 9\n", arrays="MORE = 1\n", eoq="\n# A comment\n") == 0
    assert made_after(eoq="SHIFT = 1\n") == 6


@pytest.mark.parametrize(
    "example",
    [
        "eoq",
        "inventory",
        "minimax",
        "mm1",
        "newsvendor",
        "noisy_functions",
        "production",
        "supply_chain",
    ],
)
def test_a_released_example_keeps_its_statements(example):
    """An edit would repeat its users' runs. Add a new example instead."""
    code = (ROOT / "robustcli" / "examples" / f"{example}.py").read_text(encoding="utf-8")
    assert former_hashes({example: fingerprint(code)})


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_examples_runs_from_an_earlier_format_stand(tmp_path, version):
    shutil.copytree(ROOT / "tests" / "data" / f"format-{version}", tmp_path, dirs_exist_ok=True)
    stored = pd.read_parquet(tmp_path / "runs" / "example" / "simulations.parquet")
    stages = call("run", "example.yaml", "--until", "simulate", "--json", cwd=tmp_path).json[
        "stages"
    ]
    assert [each["status"] for each in stages.values()] == ["fresh", "fresh"]
    (tmp_path / "runs" / "example" / "simulations.parquet").unlink()
    assert call("simulate", "example.yaml", "--json", cwd=tmp_path).json["made"] == 0
    again = pd.read_parquet(tmp_path / "runs" / "example" / "simulations.parquet")
    assert again["cost"].equals(stored["cost"])


@pytest.mark.parametrize(
    ("column", "known"), [("_type", "Stretch"), ("_type", "none"), ("_text", "gaussian")]
)
def test_an_unknown_part_of_a_model_is_an_error(column, known):
    frame = pd.read_parquet(ROOT / "tests/data/format-1/runs/crossed/model.parquet")
    frame.loc[frame[column].eq(known).idxmax(), column] = "FromTheFuture"
    with pytest.raises(InputError, match=r'part "model.* the unknown type "FromTheFuture"'):
        model_from_frame(frame)
