"""Imports run one way, and the numerics know nothing of files, tables or the terminal."""

import ast
import re

import pytest
from project import ROOT

from robustcli.problem.measures import MEASURES

PACKAGE = ROOT / "robustcli"
BASICS = ["arrays", "errors", "limits", "tuning", "_moved"]
NUMERICS = [
    "sampling",
    "metamodels",
    "latent",
    "problem",
    "grammar",
    "surrogates",
    "fitting",
    "estimators",
    "solver",
    "inference",
    "frontiers",
    "sequential",
    "settling",
]
OUTER = [
    "store",
    "config",
    "simulators",
    "execution",
    "report",
    "pipeline",
    "runs",
    "adapters",
    "stages",
    "api",
    "cli",
]
ORDER = [*BASICS, *NUMERICS, *OUTER, "examples", "_legacy", "robust", "__main__", "__init__"]


def files_of(part):
    return [*(PACKAGE / part).rglob("*.py"), *PACKAGE.glob(f"{part}.py")]


def imports_of(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{file} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from ((prefix + alias.name).split(".") for alias in node.names)


def test_every_part_has_its_place():
    parts = {file.relative_to(PACKAGE).parts[0] for file in PACKAGE.rglob("*.py")}
    assert {part.removesuffix(".py") for part in parts} == set(ORDER)


@pytest.mark.parametrize("part", ORDER)
def test_imports_run_one_way(part):
    allowed, barred = ORDER[: ORDER.index(part) + 1], set()
    if part in BASICS + NUMERICS:
        barred |= {"click", "pandas", "pyarrow", "pathlib", "pydantic"}
    assert [
        f"{file.name}: {'.'.join(name)}"
        for file in files_of(part)
        for name in imports_of(file)
        if name[0] in barred or (name[0] == "robustcli" and name[1] not in allowed)
    ] == []


def test_no_stage_is_a_library_to_another():
    imported = (name[:2] for file in files_of("stages") for name in imports_of(file))
    assert ["robustcli", "stages"] not in list(imported)


def test_no_package_is_a_heap():
    folders = {file.parent for file in PACKAGE.rglob("*.py")}
    assert {folder.name for folder in folders if len(list(folder.glob("[!_]*.py"))) > 15} == set()


def test_only_a_measure_knows_its_kind():
    kinds = "|".join(MEASURES)
    asks = re.compile(rf'''\.kind (==|!=|in|not in) [(\[{{]?"({kinds})"''')
    assert asks.search('statistic.kind in ("cvar", "worst")')
    assert [f.name for f in PACKAGE.rglob("*.py") if asks.search(f.read_text("utf-8"))] == []
