"""Imports run one way, and the numerics know nothing of files, tables or the terminal."""

import ast

import pytest
from project import ROOT

OUTSIDE = ("cli", "stages", "config", "store", "simulators", "report")
FORBIDDEN = {
    "stages": ["robustcli.cli", "click"],
    **{name: ["robustcli.cli", "robustcli.stages", "click"] for name in OUTSIDE[2:]},
    **{
        name: [
            *(f"robustcli.{layer}" for layer in OUTSIDE),
            "click",
            "pandas",
            "pyarrow",
            "pathlib",
        ]
        for name in ("sampling", "metamodels", "robust")
    },
}


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_run_one_way(package):
    imported = set()
    for file in (ROOT / "robustcli" / package).glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imported |= {prefix + alias.name for alias in node.names}
    assert imported
    assert [name for name in imported if name.startswith(tuple(FORBIDDEN[package]))] == []
