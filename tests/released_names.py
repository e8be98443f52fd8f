"""Usage: python tests/released_names.py, which lists what this checkout offers to programs.

A release adds its lines to tests/data/released-names.txt, and none is ever taken out.
"""

import ast
import dataclasses
import importlib
import inspect
import pkgutil

import robustcli


def arguments(thing):
    """As written in a call: `a` is needed, `b=` may be left out, and `*` ends the positional."""
    words = []
    for each in inspect.signature(thing).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        words.append(stars + each.name + "=" * (each.default is not each.empty))
    return words


def _own_names(body):
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name, node
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                yield from ((n.id, None) for n in ast.walk(target) if isinstance(n, ast.Name))
        elif isinstance(node, ast.ImportFrom):
            yield from ((each.name, None) for each in node.names if each.asname == each.name)


def _lines(label, holder, body, extra=()):
    for name, node in (dict.fromkeys(extra) | dict(_own_names(body))).items():
        if name.startswith("_"):
            continue
        thing = inspect.getattr_static(holder, name, None)
        is_plain = inspect.isclass(thing) and (
            dataclasses.is_dataclass(thing) or "__init__" in vars(thing)
        )
        is_method = isinstance(thing, staticmethod | classmethod)
        if inspect.isfunction(thing) or is_method or (is_plain and not _is_protocol(thing)):
            yield f"{label}{name}({','.join(arguments(getattr(holder, name)))})"
        else:
            yield f"{label}{name}"
        if isinstance(node, ast.ClassDef):
            yield from _lines(f"{label}{name}.", thing, node.body)


def _is_protocol(thing):
    return getattr(thing, "_is_protocol", False)


def listing():
    for found in pkgutil.walk_packages(robustcli.__path__, "robustcli."):
        if "._" not in found.name:
            module = importlib.import_module(found.name)
            body = ast.parse(inspect.getsource(module)).body
            yield f"{found.name}:"
            yield from _lines("  ", module, body, getattr(module, "__all__", ()))


if __name__ == "__main__":
    print("\n".join(listing()))
