"""`init`: a working study to edit, from the configs that ship with the package."""

import re
from pathlib import Path

from robustcli.errors import InputError, suggestion

_PACKAGE = Path(__file__).parent.parent
_EXAMPLE_MODULE = re.compile(r"robustcli\.examples\.(\w+):")
_ALIASES = {"eoq": "eoq_approach1", "supply_chain": "supply_chain_10", "command": "program"}
_MAKE = {"Makefile": "Makefile"}
_CI = {"gate.sh": "gate.sh", ".github/workflows/robustcli.yml": "github-actions.yml"}
# What each is, and its files in configs/recipes by their names in the user's folder.
RECIPES = {
    "make": ("A Makefile with a target for each artifact", _MAKE),
    "ci": ("A GitHub workflow that fails unless the answer is settled", _CI),
    "recipes": ("Both of these", _MAKE | _CI),
}


def _configs() -> Path:
    """A wheel has them inside the package, and a checkout beside it."""
    return _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def examples() -> dict[str, Path]:
    """The starters first."""
    folders = (sorted(_configs().glob(f"{kind}/*/study.yaml")) for kind in ("starters", "tools"))
    starters = {path.parent.name: path for own in folders for path in own}
    return starters | {path.stem: path for path in sorted(_configs().glob("*.yaml"))}


def title_of(config: Path) -> str:
    found = re.search(r"^name: (.*)", config.read_text(encoding="utf-8"), re.MULTILINE)
    return found[1] if found else ""


def first_step(text: str) -> str:
    """The command that a study's opening comment says to run first, if any."""
    found = re.match(r"# First: (.*)", text)
    return found[1] if found else ""


def files_of(example: str) -> dict[str, bytes]:
    """By name in the new folder. An example's simulator is copied too, so that it can be edited."""
    known, name = examples(), example.replace("-", "_")
    if name in RECIPES:
        return {
            n: (_configs() / "recipes" / own).read_bytes() for n, own in RECIPES[name][1].items()
        }
    if (config := known.get(_ALIASES.get(name, name))) is None:
        raise InputError(f'"{example}" is not an example' + suggestion(name, [*known, *RECIPES]))
    text = config.read_text(encoding="utf-8")
    files = {"study.yaml": _EXAMPLE_MODULE.sub(r"\1.py:", text).encode()}
    for module in _EXAMPLE_MODULE.findall(text):
        files[f"{module}.py"] = (_PACKAGE / "examples" / f"{module}.py").read_bytes()
    for word in re.findall(r"\w[\w/]*\.\w+", re.sub("#.*", "", text) + first_step(text)):
        if (config.parent / word).is_file():
            files[word] = (config.parent / word).read_bytes()
    return files


def start(example: str, folder: Path, replace: bool) -> list[str]:
    """Write all of the files, or none."""
    files = files_of(example)
    for name, content in files.items():
        path = folder / name
        if path.exists() and not replace and not (path.is_file() and path.read_bytes() == content):
            raise InputError(f"{path}: exists already; name another folder, or give --force")
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
        if content.startswith(b"#!"):
            (folder / name).chmod(0o755)
    return list(files)
