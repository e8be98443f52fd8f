"""What was released keeps working: run directories open whole, and no run is made again."""

import contextlib
import shutil

import pandas as pd
import pytest
from project import ROOT, call, eoq_cost

from robustcli.config.load import load_study
from robustcli.simulators.local import make_runs
from robustcli.stages.finished_runs import runs_of, unfinished
from robustcli.stages.simulator_setup import simulator_of


@pytest.mark.parametrize("study", ["crossed", "two_level"])
def test_format_1(tmp_path, study):
    shutil.copytree(ROOT / "tests" / "data" / "format-1", tmp_path, dirs_exist_ok=True)
    stored = pd.read_parquet(tmp_path / "runs" / study / "optimum.parquet").iloc[0]

    def command(name, *options):
        done = call(name, f"{study}.yaml", "--json", *options, cwd=tmp_path)
        assert done.code == 0, done.err
        return done.json

    stages = command("run")["stages"]
    assert [name for name in stages if stages[name]["status"] != "fresh"] == ["report"]
    assert call("run", f"{study}.yaml", "-v", cwd=tmp_path).out.count("confidence region") == 2
    again = command("optimize", "--force")["optimum"]
    assert again["Q"] == pytest.approx(stored["Q"], rel=1e-3)
    assert again["std(cost)"] == pytest.approx(stored["std(cost)"], rel=1e-5)
    assert command("bootstrap", "--force")["status"] == "ran"
    (tmp_path / "runs" / study / "simulations.parquet").unlink()
    assert command("simulate")["made"] == 0


@pytest.mark.parametrize("study", ["full", "rsm"])
def test_format_2(tmp_path, study):
    shutil.copytree(ROOT / "tests" / "data" / "format-2", tmp_path, dirs_exist_ok=True)
    folder = tmp_path / "runs" / study
    stored = pd.read_parquet(folder / "optimum.parquet").iloc[0]

    def command(name, *options):
        done = call(name, f"{study}.yaml", "--json", *options, cwd=tmp_path)
        assert done.code == 0, done.err
        return done.json

    stages = command("run")["stages"]
    assert [name for name in stages if stages[name]["status"] == "ran"] == ["report"]
    assert "Q" in (folder / "report.html").read_text(encoding="utf-8")
    assert command("optimize", "--force")["optimum"]["Q"] == pytest.approx(stored["Q"], rel=1e-3)
    (folder / "simulations.parquet").unlink()
    assert command("simulate")["made"] == 0
    if study == "full":
        added = pd.read_parquet(folder / "refinements.parquet")
        (folder / "refinements.parquet").unlink()
        assert command("refine")["made"] == 0
        assert pd.read_parquet(folder / "refinements.parquet")["cost"].equals(added["cost"])


def test_format_3(tmp_path):
    shutil.copytree(ROOT / "tests" / "data" / "format-3", tmp_path, dirs_exist_ok=True)
    folder = tmp_path / "runs" / "limited"
    stored = pd.read_parquet(folder / "pareto.parquet")
    stages = call("run", "limited.yaml", "--json", cwd=tmp_path).json["stages"]
    assert [name for name in stages if stages[name]["status"] != "fresh"] == ["report"]
    assert call("pareto", "limited.yaml", "--force", cwd=tmp_path).code == 0
    pd.testing.assert_frame_equal(pd.read_parquet(folder / "pareto.parquet"), stored, rtol=1e-2)
    (folder / "compression.parquet").unlink()
    assert call("refine", "limited.yaml", "--json", cwd=tmp_path).json["made"] == 0
    assert pd.read_parquet(folder / "compression.parquet")["_output"].tolist() == ["wait"]


def test_format_4(tmp_path):
    shutil.copytree(ROOT / "tests" / "data" / "format-4", tmp_path, dirs_exist_ok=True)
    folder = tmp_path / "runs" / "confirmed"
    stored = pd.read_parquet(folder / "confirmation.parquet")
    stages = call("run", "confirmed.yaml", "--until", "confirm", "--json", cwd=tmp_path).json[
        "stages"
    ]
    assert {each["status"] for each in stages.values()} == {"fresh"}
    assert call("confirm", "confirmed.yaml", "--force", "--json", cwd=tmp_path).json["made"] == 0
    pd.testing.assert_frame_equal(
        pd.read_parquet(folder / "confirmation.parquet"), stored, rtol=1e-2
    )


def test_a_rare_tail_that_format_4_solved_gets_a_warning(tmp_path):
    shutil.copytree(ROOT / "tests" / "data" / "format-4", tmp_path, dirs_exist_ok=True)
    done = call("run", "rare.yaml", "--until", "optimize", cwd=tmp_path)
    assert done.code == 0
    assert "had too few scenarios to see a rare tail" in done.err
    assert "earlier release" not in call("optimize", "rare.yaml", "--force", cwd=tmp_path).err


def test_format_5(tmp_path):
    shutil.copytree(ROOT / "tests" / "data" / "format-5", tmp_path, dirs_exist_ok=True)
    stored = pd.read_parquet(tmp_path / "runs" / "budget" / "optimum.parquet").iloc[0]

    def command(name, *options):
        done = call(name, "budget.yaml", "--json", *options, cwd=tmp_path)
        assert done.code == 0, done.err
        return done.json

    stages = command("run", "--until", "bootstrap")["stages"]
    assert {each["status"] for each in stages.values()} == {"fresh", "skipped"}
    again = command("optimize", "--force")["optimum"]
    assert (again["maker"], again["size"]) == (stored["maker"], stored["size"])
    assert again["mean(peak)"] == pytest.approx(stored["mean(peak)"], rel=1e-6)
    formulas = "outputs={peak: max(level), final: last(level)}"
    stages = command("run", "--until", "refine", "--set", formulas)["stages"]
    assert (stages["simulate"]["made"], stages["refine"]["made"]) == (0, 0)
    assert stages["simulate"]["runs"] + stages["refine"]["runs"] == 24


def test_released_functions_that_the_stages_do_not_call(project):
    project.configure(design={"points": 3, "scenarios": 2})
    project("design")
    study = load_study(project.folder / "study.yaml")
    runs = runs_of(project.table("design"), list(study.factors))
    assert unfinished(study, runs + runs, None) == runs
    costs = {}

    def keep(run, result):
        costs[run.number] = result.outputs["cost"]

    with contextlib.chdir(project.folder):
        make_runs(simulator_of(study, project.runs), runs, keep)
    assert costs == pytest.approx({run.number: eoq_cost(**run.inputs) for run in runs})
