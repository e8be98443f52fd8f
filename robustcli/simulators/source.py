"""Where a Python simulator's code is, and which local modules it imports. Nothing is run."""

import ast
import contextlib
import os
import unicodedata
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

from robustcli.errors import own_warning_filters


@dataclass(frozen=True)
class Source:
    module: str
    function: str
    file: Path
    folder: Path  # the config's
    roots: tuple[Path, ...]  # folders whose modules all count as local
    package_root: Path  # the folder that holds the module's top-level package

    def files(self) -> dict[str, Path]:
        """The code by name: the file, and the local modules that it imports, directly or not."""
        found: dict[Path, str] = {}
        waiting = [self.file, *self._files_of(self.module.rpartition(".")[0])]
        while waiting:
            file = waiting.pop()
            if file not in found:
                found[file] = self._label(file)
                for level, module in _imports(file):
                    near = [file.parents[level - 1]] if 0 < level <= len(file.parents) else None
                    waiting += self._files_of(module, near)
        return {label: file for file, label in found.items()}

    def arguments(self) -> set[str]:
        """The function's, if its file defines it plainly."""
        defined = (n for n in parsed(self.file).body if isinstance(n, ast.FunctionDef))
        own = [node.args for node in defined if node.name == self.function][-1:]
        return {each.arg for arguments in own for each in arguments.args + arguments.kwonlyargs}

    def may_take(self, name: str) -> bool:
        """False only if the file shows that the function has no such argument."""
        tree = parsed(self.file)
        defined = [n for n in ast.walk(tree) if getattr(n, "name", None) == self.function]
        assigned = (n for n in ast.walk(tree) if isinstance(n, ast.Name) and n.id == self.function)
        if len(defined) != 1 or any(isinstance(each.ctx, ast.Store) for each in assigned):
            return True
        node = defined[0]
        if not isinstance(node, ast.FunctionDef) or node not in tree.body or node.decorator_list:
            return True
        return bool(node.args.kwarg) or unicodedata.normalize("NFKC", name) in self.arguments()

    def _label(self, file: Path) -> str:
        # Labels do not depend on where the study lies, so it can be moved.
        installed = self.package_root not in self.roots and file.is_relative_to(self.package_root)
        return Path(
            os.path.relpath(file, self.package_root if installed else self.folder)
        ).as_posix()

    def _files_of(self, module: str, folders: list[Path] | None = None) -> Iterator[Path]:
        if folders is None:
            own_package = module.split(".")[0] == self.module.split(".")[0]
            folders = [*self.roots, *[self.package_root] * own_package]
        yield from filter(None, _walk(module, folders))


def locate(reference: str, folder: Path) -> Source:
    """Raises FileNotFoundError with the cause."""
    place, _, function = reference.rpartition(":")
    folder = folder.resolve()
    if place.endswith(".py"):
        file = (folder / Path(place).expanduser()).resolve()
        if not file.is_file():
            raise FileNotFoundError(f"there is no file {file}")
        top = file.parent
        while (top / "__init__.py").exists() and top.name.isidentifier():
            top = top.parent
        module = ".".join([*file.parent.relative_to(top).parts, file.stem])
        return Source(module, function, file, folder, (file.parent, folder), top)

    package_root = _root_of(place.split(".")[0], folder)
    steps = list(_walk(place, [package_root])) if package_root else []
    found = steps[-1] if len(steps) == place.count(".") + 1 else None
    if package_root is None or found is None:
        raise FileNotFoundError(f'there is no module "{place}" beside the config or installed')
    return Source(place, function, found, folder, (folder,), package_root)


def _root_of(package: str, folder: Path) -> Path | None:
    if not package.isidentifier():
        return None
    local = PathFinder.find_spec(package, [str(folder)])
    # A bare folder of that name must not hide an installed package.
    spec = local if local and local.origin else find_spec(package) or local
    if spec is None:
        return None
    if spec.submodule_search_locations:
        return Path(next(iter(spec.submodule_search_locations))).parent
    return Path(spec.origin).parent if spec.origin and spec.has_location else None


def _walk(module: str, folders: list[Path]) -> Iterator[Path | None]:
    """The file of each package on the way to a module, then its own, as far as they exist."""
    search = [str(folder) for folder in folders]
    for part in module.split(".") if module else ():
        spec = PathFinder.find_spec(part, search)
        if spec is None:
            return
        yield Path(spec.origin) if spec.origin else None
        search = [str(Path(folder, part)) for folder in search if Path(folder, part).is_dir()]


def parsed(file: Path) -> ast.Module:
    """Empty if the file cannot be read, which loading or hashing it reports."""
    with contextlib.suppress(SyntaxError, ValueError, OSError), own_warning_filters():
        warnings.simplefilter("ignore")
        return ast.parse(file.read_bytes() if file.suffix == ".py" else "")
    return ast.Module([], [])


def _imports(file: Path) -> Iterator[tuple[int, str]]:
    """Each imported name, with the number of leading dots."""
    for node in ast.walk(parsed(file)):
        if isinstance(node, ast.Import):
            yield from ((0, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:  # the name may be a module or a thing in one
                yield node.level, ".".join(filter(None, [node.module, alias.name]))
