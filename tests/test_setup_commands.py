"""`init`, `schema`, completion and help; and a wheel, outside the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import jsonschema
import pytest
from programs import needs
from project import ROOT, call

from robustcli.cli.main import main
from robustcli.config.issues import Issues
from robustcli.config.yaml_reader import read_yaml
from robustcli.store.starters import examples


@pytest.mark.parametrize("name", ["python", pytest.param("program", marks=needs("awk")), "table"])
def test_the_starters_run_and_agree(tmp_path, name):
    assert (
        "Next: robustcli run 'my study/study.yaml'"
        in call("init", name, "my study", cwd=tmp_path).out
    )
    done = call("run", "my study/study.yaml", "--until", "optimize", "--json", cwd=tmp_path)
    assert (done.code, done.err) == (0, "")
    # The std of price * cold is 14.51, so the limit of 2 needs 1 + thickness = 14.51.
    assert done.json["stages"]["optimize"]["optimum"]["thickness"] == pytest.approx(13.51, rel=0.01)


def test_every_example_starts_with_its_files(tmp_path):
    names = call("init", "--list", "--json", cwd=tmp_path).json["examples"]
    assert {path.stem for path in (ROOT / "configs").glob("*.yaml")} < names.keys()
    for name in names:
        assert call("init", name, name, cwd=tmp_path).code == 0
        assert call("status", f"{name}/study.yaml", cwd=tmp_path).code == 5


@pytest.mark.parametrize(
    "name", [pytest.param("beam_program", marks=needs("awk")), "minimax_f1", "inventory_table"]
)
def test_a_started_example_passes_its_trial(tmp_path, name):
    assert call("init", name, name, cwd=tmp_path).code == 0
    assert call("check", f"{name}/study.yaml", "--trial", cwd=tmp_path).code == 0


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "eoq.py").write_text("mine")
    done = call("init", "eoq", cwd=tmp_path)
    assert (done.code, [path.name for path in tmp_path.iterdir()]) == (2, ["eoq.py"])
    assert 'did you mean "python"' in call("init", "pyton", cwd=tmp_path).err


def test_the_schema_takes_every_example_and_refuses_faults(tmp_path):
    validator = jsonschema.Draft202012Validator(call("schema", cwd=tmp_path).json)
    validator.check_schema(validator.schema)
    for path in examples().values():
        validator.validate(config := read_yaml(path.read_text(), Issues("")))
    for fault in (
        {"sede": 1},
        {"design": {"points": 1}},
        {"fit": {"kernel": "cubic"}},
        {"environment": {"a": {"dist": "normal"}}},
    ):
        assert not validator.is_valid(config | fault)


@pytest.mark.parametrize("name", main.commands)
def test_every_help_has_an_example(tmp_path, name):
    assert f"robustcli {name}" in " ".join(
        call(name, "--help", cwd=tmp_path).out.split("Example:")[1].split()
    )


@needs("bash")
def test_completion_in_bash():
    script = """eval "$(robustcli completion bash)"; COMP_WORDS=($@); COMP_CWORD=$(($# - 1))
        _robustcli_completion robustcli; echo "${COMPREPLY[@]}" """
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for words, expected in (
        ("pa", "pareto"),
        ("export s.yaml opt", "optimum"),
        ("init pyt", "python"),
    ):
        assert subprocess.check_output(
            ["bash", "-c", script, "-", "robustcli", *words.split()], env=env, text=True
        ).split() == [expected]


def test_a_wheel_holds_all_that_the_package_needs(tmp_path):
    source = tmp_path / "source"
    for name in ("robustcli", "configs"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-c", "from setuptools import build_meta as b; b.build_wheel('..')"],
        cwd=source,
        check=True,
        capture_output=True,
    )
    wheel = zipfile.ZipFile(next(tmp_path.glob("*.whl")))
    needed = {path.relative_to(source).as_posix() for path in (source / "robustcli").rglob("*.*")}
    assert needed <= set(wheel.namelist())
    wheel.extractall(tmp_path / "installed")
    code = "from robustcli.store import starters as s\n"
    code += "print(s.__file__, sum(len(s.files_of(name)) for name in s.examples()))"
    found = [
        subprocess.check_output([sys.executable, "-c", code], cwd=cwd, text=True).rsplit(maxsplit=1)
        for cwd in (tmp_path / "installed", ROOT)
    ]
    assert "installed" in found[0][0]
    assert found[0][1] == found[1][1]


def test_no_import_assumes_posix():
    """The libraries load first, as their own imports go by the real platform."""
    code = """
import importlib, os, pkgutil, signal, sys
import robustcli
names = [m.name for m in pkgutil.walk_packages(robustcli.__path__, "robustcli.")]
list(map(importlib.import_module, names))
for name in names:
    del sys.modules[name]
sys.modules.update(dict.fromkeys(["fcntl", "resource", "pwd", "grp", "termios", "posix"]))
posix = {os: "setsid fork killpg getuid wait4", signal: "SIGKILL SIGHUP SIGALRM pthread_sigmask"}
for module, gone in posix.items():
    for name in gone.split():
        delattr(module, name)
list(map(importlib.import_module, names))
"""
    subprocess.run([sys.executable, "-c", code], check=True)
