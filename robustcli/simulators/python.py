"""The `python` simulator: a user's function, called with keywords."""

import copy
import functools
import importlib
import importlib.util
import inspect
import math
import os
import sys
import traceback
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Any

from robustcli.errors import InputError, suggestion
from robustcli.simulators.results.series import as_series, fields_of, flattened
from robustcli.simulators.runs import Result, Run, Simulator, doubling
from robustcli.simulators.source import Source, locate
from robustcli.store.series import Series


@dataclass
class PythonSimulator(Simulator):
    source: Source
    factors: list[str]
    parameters: dict[str, Any]
    outputs: list[str]
    further: list[str] = field(default_factory=list)  # inputs that it gets if it names them
    # For each name that must reach the function, those through which it may. By default, itself.
    routes: dict[str, list[str]] | None = None
    strict: bool = True  # or else `outputs` are names of results, which formulas will judge
    retry_wait: float = 0.0
    _function: Callable[..., Any] = field(init=False)
    _keywords: dict[str, str] = field(init=False)
    _random: set[str] = field(init=False)  # which of `seed` and `rng` are ours to give
    _pid: int = field(init=False, default=0)

    def load(self) -> None:
        source = self.source
        os.chdir(source.folder)
        self._pid = os.getpid()
        is_below = source.file.is_relative_to(source.folder)
        sys.argv = [str(source.file.relative_to(source.folder) if is_below else source.file)]
        # Python trusts a cached .pyc after a same-length edit within one second.
        sys.dont_write_bytecode = True
        sys.path[:0] = map(str, source.roots)
        sys.path.append(str(source.package_root))
        try:
            module = self._import()
        except BaseException as error:
            raise InputError(
                f"{source.file.name} cannot be imported: {_describe(error)}"
            ) from error
        try:
            function: Any = functools.reduce(getattr, source.function.split("."), module)
        except AttributeError:
            function = None
        if not callable(function):
            known = [name for name, value in vars(module).items() if inspect.isfunction(value)]
            hint = suggestion(source.function, known)
            raise InputError(f'{source.file.name} has no function "{source.function}"{hint}')
        self._function = function
        self._bind()

    def pause(self, attempt: int) -> float:
        return doubling(self.retry_wait, attempt)

    def moved_to(self, folder: Path, work: Path) -> Simulator:
        source, name = self.source, self.source.module
        if source.file.parent in source.roots and source.file.suffix == ".py":
            name = os.path.relpath(source.file, source.folder)
        try:
            return replace(self, source=locate(f"{name}:{source.function}", folder))
        except FileNotFoundError as error:
            raise InputError(str(error)) from error

    def _import(self) -> ModuleType:
        source = self.source
        if source.file.stem != source.module:
            return importlib.import_module(source.module)
        # By path, as the file may be called `my-model.py`, or `queue.py` like a loaded module.
        name = source.module if source.module not in sys.modules else f"_user_{source.module}"
        spec = importlib.util.spec_from_file_location(name, source.file)
        assert spec is not None
        assert spec.loader is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module

    def _bind(self) -> None:
        given = [*self.factors, *self.further, *self.parameters]
        try:
            signature = inspect.signature(self._function)
        except ValueError:  # compiled functions may not tell
            self._keywords, self._random = {name: name for name in given}, set()
            return
        named = signature.parameters
        # Python normalizes identifiers: an argument typed with a micro sign is a Greek mu.
        forms = {name: unicodedata.normalize("NFKC", name) for name in given}
        self._keywords = {name: form if form in named else name for name, form in forms.items()}
        self._random = {"seed", "rng"} & named.keys() - set(given)
        if not any(each.kind is each.VAR_KEYWORD for each in named.values()):
            self._keywords = {name: form for name, form in self._keywords.items() if form in named}
        try:
            for name, routes in (
                {n: [n] for n in given} if self.routes is None else self.routes
            ).items():
                if not self._keywords.keys() & routes:
                    hint = suggestion(name, named.keys() - given)
                    near = hint * hint.endswith("?")
                    raise TypeError(f'it has no argument "{name}", and nothing else uses it{near}')
            signature.bind(**dict.fromkeys([*self._keywords.values(), *self._random]))
        except TypeError as error:
            function = f"{self.source.function}({', '.join(named)})"
            cause = f"{function} cannot be called with {', '.join(given)}: {error}"
            raise InputError(cause) from error

    def __call__(self, run: Run) -> Result:
        given = run.inputs | copy.deepcopy(self.parameters)  # a run may change a list in place
        returned = self._attempt(given, run.seed, run.seed)
        return returned if isinstance(returned, Result) else self._result(returned)

    def _attempt(self, given: dict[str, Any], seed: Any, rng_seed: int) -> Any:
        """What the function returns, or else a failed Result."""
        keywords = {form: given[name] for name, form in self._keywords.items()}
        if "seed" in self._random:
            keywords["seed"] = seed
        if "rng" in self._random:
            import numpy as np  # a worker starts twice as fast without it

            keywords["rng"] = np.random.default_rng(rng_seed)
        try:
            return self._function(**keywords)
        except BaseException as error:  # `sys.exit` too
            if os.getpid() != self._pid:  # it ends a fork of the simulator, and not the run
                raise
            return Result("failed", error=_describe(error))

    def _named(self, returned: Any) -> dict[Any, Any] | Result:
        fields = fields_of(returned)
        if fields is None and hasattr(returned, "keys") and not _is_column(returned, self.outputs):
            fields = dict(returned)
        if fields is not None:
            named = dict(flattened(fields))
        elif len(self.outputs) == 1:
            named = {self.outputs[0]: returned}
        else:
            cause = f"returned {returned!r:.80}, not a mapping of {', '.join(self.outputs)}"
            return Result("failed", error=cause)
        if missing := [name for name in self.outputs if self.strict and name not in named]:
            cause = f'returned no "{missing[0]}", only: {", ".join(map(str, named)) or "nothing"}'
            return Result("failed", error=cause)
        return named

    def _result(self, returned: Any) -> Result:
        named = self._named(returned)
        return named if isinstance(named, Result) else self._judged(named)

    def _judged(self, named: dict[str, Any]) -> Result:
        # Results that the study does not name are kept too: naming one later costs no runs.
        finite, series = {}, {}
        for name, value in named.items():
            if math.isfinite(number := _number(value)):
                finite[name] = number
            elif (values := as_series(value)) is not None:
                series[name] = values
        for name in (name for name in self.outputs if self.strict and name not in finite):
            cause = f'"{name}" is {named[name]!r:.80}, not a finite number'
            if len(series.get(name, ())) > 1:
                cause += f"; reduce a series by a formula, as in outputs: {{peak: max({name})}}"
            return Result("failed", error=cause)
        kept = Series(series) if series else None
        return Result("ok", finite, used_seed=bool(self._random), series=kept)


def _is_column(returned: Any, outputs: list[str]) -> bool:
    """A pandas Series has keys too, whether it maps names or holds one output of many runs."""
    return getattr(returned, "ndim", 0) == 1 and not any(name in returned for name in outputs[:1])


def _number(value: Any) -> float:
    try:
        if hasattr(value, "item"):
            value = value.item()
        return math.nan if isinstance(value, str | bytes) else float(value)
    except (TypeError, ValueError, OverflowError, RuntimeError):
        return math.nan


def _describe(error: BaseException) -> str:
    """The exception, and the innermost line of the user's code."""
    text = f"{type(error).__name__}: {error}"
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename != __file__ and "importlib" not in frame.filename
    ]
    own = [frame for frame in frames if "site-packages" not in frame.filename] or frames
    return f"{text} ({os.path.basename(own[-1].filename)}:{own[-1].lineno})" if own else text
