"""How robustcli's own files count in a simulator's identity, so that an upgrade repeats no run.

An example counts by its statements. The rest is a library, as NumPy is.
"""

import ast
import contextlib
import functools
import hashlib
import io
import itertools
import json
import tokenize
from collections.abc import Mapping
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent
_NO_SIMULATORS = ("__init__.py", "compiling.py")
# For each example's fingerprint, the hashes under which earlier releases knew the same simulator.
_FORMER = Path(__file__).with_name("former_examples.json")


def is_own(file: Path) -> bool:
    return file.resolve().is_relative_to(_PACKAGE)


def fingerprints(files: Mapping[str, Path]) -> dict[str, str]:
    """Of the examples among the files."""
    return {
        label: fingerprint(file.read_text(encoding="utf-8"))
        for label, file in files.items()
        if file.resolve().parent == _PACKAGE / "examples" and file.name not in _NO_SIMULATORS
    }


@functools.cache
def fingerprint(code: str) -> str:
    """A hash of the lines, without comments and docstrings. A syntax tree's differs by Python."""
    lines = code.split("\n")
    with contextlib.suppress(SyntaxError, tokenize.TokenError):  # loading the file reports it
        for token in tokenize.generate_tokens(io.StringIO(code).readline):
            if token.type == tokenize.COMMENT:
                lines[token.start[0] - 1] = lines[token.start[0] - 1][: token.start[1]]
        for node in ast.walk(ast.parse(code)):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                rows = range(node.lineno - 1, node.end_lineno or 0)
                lines[rows.start : rows.stop] = [""] * len(rows)
    statements = "\n".join(filter(None, (line.rstrip() for line in lines)))
    return hashlib.sha256(statements.encode()).hexdigest()


def former_hashes(current: Mapping[str, str]) -> list[dict[str, str]]:
    """What earlier releases had in place of these `fingerprints`, the latest first."""
    known: dict[str, list[dict[str, str]]] = json.loads(_FORMER.read_bytes()) if current else {}
    by_example = [known.get(each, []) for each in current.values()]
    combined = itertools.product(*by_example) if current else ()
    return [{k: v for hashes in each for k, v in hashes.items()} for each in combined]
