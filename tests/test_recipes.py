import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from programs import needs
from project import ROOT, call
from test_python_simulator import SMALL

RECIPES = ROOT / "configs" / "recipes"


def run(project, *words):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = {k: v for k, v in os.environ.items() if not k.startswith("MAKE")} | {"PATH": path}
    return subprocess.run(words, cwd=project.folder, env=env, capture_output=True, text=True)


@needs("make", "grep")
def test_the_makefile_builds_everything_and_then_settles(project):
    make = ["make", "-f", RECIPES / "Makefile", "SIMULATOR=sim.py"]
    assert run(project, *make, "all", "runs/study/pareto.csv").returncode == 0
    assert project.optimum["Q"] == pytest.approx(38400, rel=1e-4)
    assert run(project, *make, "--question").returncode == 0
    (project.folder / "sim.py").touch()
    assert run(project, *make, "--question").returncode == 1
    assert run(project, *make).returncode == 0
    assert run(project, *make, "--question").returncode == 0
    assert project.calls == 250


@needs("make", "grep")
def test_the_makefile_works_without_a_frontier(project):
    project.configure(optimize={"minimize": "mean(cost)"}, pareto=None, design=SMALL)
    make = ["make", "-f", RECIPES / "Makefile", "SIMULATOR=sim.py"]
    project("run", "--until", "optimize")
    assert run(project, *make).returncode == 0
    assert len(project.table("bootstrap"))
    assert run(project, *make, "--question").returncode == 0


@needs("make", "grep")
def test_the_makefile_refines_a_study_that_asks_for_it(project):
    def stages():
        plan = run(project, "make", "-n", "-f", RECIPES / "Makefile", "runs/study/model.parquet")
        return [line.split()[1] for line in plan.stdout.splitlines()]

    assert stages() == ["design", "simulate", "fit"]
    project.configure(refine={"budget": 25})
    assert stages() == ["design", "simulate", "refine", "fit"]
    project.configure(refine=None, budget=300)
    assert stages() == ["design", "simulate", "run"]


@needs("make", "grep")
def test_make_keeps_the_runs_when_a_stage_dies_after_writing_them(project):
    project.write("dies.sh", 'mkdir -p "$4"; echo whole > "$4/simulations.parquet"; kill -KILL $$')
    make = [
        "make",
        "-f",
        RECIPES / "Makefile",
        "ROBUSTCLI=exec sh dies.sh",
        "-o",
        "runs/study/design.parquet",
    ]
    done = run(project, *make, "runs/study/simulations.parquet")
    assert "Killed" in done.stderr
    assert (project.folder / "runs/study/simulations.parquet").read_text() == "whole\n"


def test_the_ci_gate_passes_and_fails_by_the_exit_code(project):
    written = call("init", "recipes", "--json", cwd=project.folder).json["files"]
    assert written == ["Makefile", "gate.sh", ".github/workflows/robustcli.yml"]
    steps = yaml.safe_load((project.folder / written[2]).read_text())["jobs"]["study"]["steps"]
    (line,) = (step["run"] for step in steps if "gate.sh" in step.get("run", ""))
    gate = [*line.split(), "--until", "bootstrap", "--set", "pareto.thresholds=[8250]"]
    assert run(project, *gate).stdout.startswith("passed")
    done = run(project, *gate, "--set", "design.points=3")
    assert (done.returncode, "the answer is unsettled" in done.stderr) == (4, True)
    done = run(project, *gate, "--set", "optimize.subject_to=std(cost) <= 1")
    assert (done.returncode, done.stdout) == (3, "failed: no decision meets the risk limit\n")
