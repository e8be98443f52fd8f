"""A simulator finds what it would in plain Python or under Dakota, and leaves no process."""

import importlib
import platform
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from programs import needs
from test_command_simulator import program, simulate
from test_python_simulator import wait_until_all_ended

from robustcli.config.simulator import split_command
from robustcli.errors import InputError
from robustcli.sampling.classical import classical_design
from robustcli.simulators import identity, windows
from robustcli.simulators.kinds import dakota_order

AS_PLAIN = """\
import argparse, multiprocessing as mp, os, sys
argparse.ArgumentParser().parse_args()
IS_OPEN = mp.get_start_method(allow_none=True) is None
PRICE = 1
def part(i): return PRICE * i
def simulate(**inputs):
    global PRICE
    PRICE = 7
    with mp.Pool(1) as pool:
        cost = sum(pool.map(part, range(4)))
    if not (pid := os.fork()):
        sys.exit(3)
    code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    is_main = mp.parent_process() is None and mp.current_process().name == "MainProcess"
    return {"cost": cost + 100 * code + 1000 * (IS_OPEN + is_main + (sys.argv == ["sim.py"]))}
if __name__ == "__main__":
    print(simulate()["cost"])
"""
# One fork leaves the session, and one program clears its environment.
LEAVES_TWO = """\
import os, subprocess, time
def simulate(**inputs):
    if not (fork := os.fork()):
        os.setsid(); os.closerange(0, 256); time.sleep(100); os._exit(0)
    while os.getsid(fork) != fork:
        time.sleep(0.01)
    child = subprocess.Popen(["/bin/sleep", "100"], env={})
    with open("pids", "w") as file:
        file.write(f"{fork} {child.pid}")
"""


def test_a_function_gives_what_it_does_in_plain_python(project):
    project.write("sim.py", AS_PLAIN)
    plain = subprocess.check_output([sys.executable, "sim.py"], cwd=project.folder)
    assert project("check", "--trial", "--json").json["trial"]["outputs"] == {"cost": int(plain)}


@pytest.mark.parametrize(("ending", "code"), [("os._exit(9)", 1), ("return 1", 0)])
def test_no_orphan_outlives_the_command(project, ending, code):
    project.write("sim.py", f"{LEAVES_TWO}    {ending}\n")
    project("check", "--trial", code=code)
    wait_until_all_ended(project)


def driver(project):
    """It goes by position, and finds its solver as under Dakota."""
    names = "awk 'NR > 1 && NR < 8 {printf \"%s \", $2}' $DAKOTA_PARAMETERS_FILE"
    project.write("solver", "#!/bin/sh\nawk 'NR == 2 {print $1}' \"$1\"\n").chmod(0o755)
    body = f'{names} > "$home/order.log"\nsolver "$1" > "$DAKOTA_RESULTS_FILE"'
    program(project, body, "./sim.sh", protocol="dakota", parameters={"mat": "steel", "k": 0.5})
    project.configure(
        decisions={"n": {"low": 11, "high": 19, "type": "integer"}, "x": {"low": 1, "high": 5}},
        environment={
            "u": {"dist": "uniform", "low": 0, "high": 1},
            "a": {"dist": "normal", "mean": 8, "std": 1},
        },
    )


@needs("awk")
def test_a_driver_gets_dakotas_order_and_environment(project):
    driver(project)
    assert "in Dakota's order (x, n, a, u, k, mat)" in simulate(project).err
    assert (project.folder / "order.log").read_text() == "x n a u k mat "
    runs = project.table("simulations")
    assert runs["cost"].tolist() == runs["x"].tolist()


@needs("awk")
def test_a_stored_study_keeps_its_runs_and_their_order(project, monkeypatch):
    driver(project)
    with monkeypatch.context() as earlier_release:
        for module in (dakota_order, identity):
            earlier_release.setattr(module, "by_type", dakota_order.as_listed)
        simulate(project)
    assert "in the config's order (n, x, u, a, mat, k), and so will" in simulate(project, "-v").err
    assert project.calls == 12
    simulate(project, "--set", "design.points=5", "--set", "simulator.version=1")
    runs = project.table("simulations")
    assert project.calls > 12
    assert runs["cost"].tolist() == runs["n"].tolist()


@pytest.mark.parametrize("factors", [3, 7])
def test_box_behnken_pairs_all_factors_whatever_the_python(factors):
    design = classical_design("box-behnken", 2, factors)
    assert len(design) == 2 * factors * (factors - 1) + 1
    assert set((design != 0.5).sum(axis=1)) == {0, 2}
    if sys.version_info < (3, 12):
        with warnings.catch_warnings(action="ignore"):
            released = importlib.import_module("pyDOE2").bbdesign(factors, center=1)
        assert np.array_equal(design, np.unique((released + 1) / 2, axis=0))


@pytest.mark.parametrize(
    ("system", "command", "words"),
    [
        ("Windows", r"bin\run.exe \\host\a {{Q}}", [r"bin\run.exe", r"\\host\a", "{{Q}}"]),
        ("Windows", r'"C:\My Apps\a.exe" "D:\out\" ' + r"'a\b'", None),
        ("Linux", r"C:\Apps\a.exe --in=D:\x a\ b", [r"C:\Apps\a.exe", r"--in=D:\x", "a b"]),
        ("Linux", "./a \\\n  deck", ["./a", "deck"]),
    ],
)
def test_backslashes(monkeypatch, system, command, words):
    monkeypatch.setattr(platform, "system", lambda: system)
    assert split_command(command) == (words or [r"C:\My Apps\a.exe", "D:\\out\\", r"a\b"])


def test_what_windows_cannot_do_points_to_wsl(project, monkeypatch):
    program(project, command=r"C:\Apps\solver.exe {{Q}} {{a}}")
    assert "under WSL it starts with /mnt/c/" in project("check", code=2).err
    monkeypatch.setattr(platform, "system", lambda: "Windows")
    assert "for more, use WSL" in project("check", "-j", 100, code=2).err
    assert windows.launcher(Path("a.py")) == [sys.executable, "a.py"]
    with pytest.raises(InputError, match=r"cannot start sim\.sh by itself.*WSL"):
        windows.launcher(Path("sim.sh"))
    with pytest.raises(InputError, match='cannot be given "R&D" as text'):
        windows.refuse_code_in(["run.BAT", "1.5", "R&D"])
