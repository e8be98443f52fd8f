"""The import paths and names of earlier releases, which keep working.

The `__init__` of each package that lost a module imports this one, and so installs its finder.
"""

import functools
import importlib
import inspect
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

_Released = TypeVar("_Released")

# Each of these is one module under both names, so patching it works under either.
MOVED = {
    "cli.terminal": "pipeline.terminal",
    "config.environment_checks": "config.checks",
    "config.parser": "grammar.goals",
    "metamodels.compression": "metamodels.transforms",
    "metamodels.lssvm": "metamodels.selection",
    "metamodels.replications": "metamodels.noise",
    "robust.ball": "solver.ball",
    "robust.crossed": "surrogates.crossed",
    "robust.crossed_fit": "fitting.tables",
    "robust.decision_intervals": "inference.decision_intervals",
    "robust.divergences": "problem.divergences",
    "robust.domain": "sequential.trust_region",
    "robust.expressions": "problem.expressions",
    "robust.global_search": "solver.global_search",
    "robust.margins": "solver.safety",
    "robust.model": "estimators.model",
    "robust.next_scenario": "sequential.next_scenario",
    "robust.optimality": "solver.kkt",
    "robust.problem": "problem.problem",
    "robust.problem_functions": "solver.functions",
    "robust.region": "inference.regions",
    "robust.response": "surrogates.base",
    "robust.rivals": "sequential.other_basins",
    "robust.rsm": "surrogates.rsm",
    "robust.run_noise": "sequential.trust_region",
    "robust.sobol": "inference.sensitivity",
    "robust.solver": "solver.solver",
    "robust.surfaces": "surrogates.surfaces",
    "robust.trust": "solver.near_runs",
    "robust.two_level": "surrogates.two_level",
    "simulators.bundle": "execution.bundle",
    "simulators.cluster": "execution.cluster",
    "simulators.dispatch": "execution.dispatch",
    "simulators.remote": "execution.remote",
    "simulators.worker": "execution.worker",
    "stages.ambiguity": "adapters.ambiguity",
    "stages.context": "pipeline.context",
    "stages.fit_warnings": "adapters.fit_warnings",
    "stages.fresh_runs": "adapters.confirmation",
    "stages.freshness": "pipeline.freshness",
    "stages.graph": "pipeline.graph",
    "stages.imported_runs": "runs.imports",
    "stages.noise": "metamodels.noise",
    "stages.replications": "runs.replications",
    "stages.run_tables": "runs.tables",
    "stages.runner": "pipeline.runner",
    "stages.search_state": "sequential.state",
}
# Where the names of each of these are now. The first home that has a name gives it.
SPLIT = {
    "metamodels.focus": "metamodels.local_fit",
    "robust.compressed_view": "_legacy.views",
    "robust.evidence": "_legacy.risk inference.confirmation",
    "robust.improvement": "sequential.acquisition",
    "robust.joint": "surrogates.joint",
    "robust.landscapes": "surrogates.base surrogates.joint surrogates.crossed",
    "robust.local_search": "solver.local_search solver.functions",
    "robust.outlook": "estimators.quadrature",
    "robust.proposals": "sequential.candidates sequential.batches",
    "robust.risk": "_legacy.risk estimators.base",
    "robust.risk_errors": "_legacy.risk",
    "robust.statistics": "_legacy.risk problem.moments",
    "robust.tails": "problem.tails problem.moments",
    "robust.view": "_legacy.views",
    "robust.worst_case": "_legacy.risk",
    "sampling.dense": "sampling.dense",
    "simulators.local": "execution.local _legacy.runs",
    "stages.compressions": "_legacy.fitting adapters.observations",
    "stages.confirm": "adapters.confirmation",
    "stages.finished_runs": "runs.ledger _legacy.runs",
    "stages.fit": "_legacy.fitting",
    "stages.fitting": "_legacy.fitting surrogates.base",
    "stages.model_views": "adapters.report_data",
    "stages.observations": "_legacy.fitting",
    "stages.run_maker": "runs.maker runs.caller",
    "stages.search_model": "_legacy.fitting estimators.model sequential.trust_region",
    "stages.search_step": "_legacy.fitting",
    "stages.simulate": "runs.caller",
    "stages.simulator_identity": "simulators.identity simulators.files _legacy.runs",
    "stages.simulator_setup": "runs.caller _legacy.runs",
    "stages.solutions": "adapters.solutions store.exports",
    "stages.space": "adapters.factors",
}
RENAMED = {
    "ColumnLandscape": "ColumnSurrogate",
    "CrossedLandscape": "CrossedSurrogate",
    "CrossedSurface": "SurfaceAtScenarios",
    "Focus": "Linearization",
    "JointLandscape": "JointSurrogate",
    "Judge": "Acquisition",
    "Landscape": "Bilinear",
    "Outlook": "Quadrature",
    "OverRange": "WorstCaseEstimator",
    "OverScenarios": "TailEstimator",
    "Prospects": "Predictions",
    "Rule": "QuadratureRule",
    "Sampled": "SampleEstimate",
    "Step": "Proposal",
    "batch_of": "runs_in",
    "fit_focused": "fit_locally",
    "outlook_of": "quadrature_of",
    "with_views": "with_model_data",
}


def _names(module: str) -> dict[str, Any]:
    names: dict[str, Any] = {}
    for home in reversed(SPLIT[module.removeprefix("robustcli.")].split()):
        names |= vars(importlib.import_module(f"robustcli.{home}"))
    names = {old: names[new] for old, new in RENAMED.items() if new in names} | names
    return {name: thing for name, thing in names.items() if not name.startswith("__")}


class _Finder:
    """It comes last, so it is only asked for modules that have no file."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        is_ours = package == "robustcli" and (rest in MOVED or rest in SPLIT)
        return ModuleSpec(name, self) if is_ours else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if new := MOVED.get(module.__name__.removeprefix("robustcli.")):
            sys.modules[module.__name__] = importlib.import_module(f"robustcli.{new}")
        else:
            vars(module).update(_names(module.__name__))


sys.meta_path.append(_Finder())


def moved_from(module: str) -> Callable[[str], Any]:
    """The `__getattr__` of a module that stays, but has lost names."""

    def lookup(name: str) -> Any:
        if name.startswith("__") or name not in (names := _names(module)):
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return names[name]

    return lookup


def formerly(*members: str, **renamed: str) -> Callable[[_Released], _Released]:
    """Keep the old names of arguments and attributes, each given as `old="new"`.

    `members` are those of a class that only `_legacy.members` still has.
    """

    def decorate(thing: Any) -> Any:
        if not inspect.isclass(thing):
            return _taking(thing, renamed)
        for name in members:
            setattr(thing, name, _LegacyMember(thing.__name__, name))
        for old, new in renamed.items():
            setattr(thing, old, _RenamedMember(new))
        if "__init__" in vars(thing):
            setattr(thing, "__init__", _taking(vars(thing)["__init__"], renamed))  # noqa: B010
        return thing

    return decorate


def _taking(function: Callable[..., Any], renamed: dict[str, str]) -> Callable[..., Any]:
    arguments = function.__code__.co_varnames[: function.__code__.co_argcount]
    if not (renamed := {old: new for old, new in renamed.items() if new in arguments}):
        return function

    @functools.wraps(function)
    def call(*given: Any, **named: Any) -> Any:
        # The old name wins, since `dataclasses.replace` passes the field's present value too.
        for old in renamed.keys() & named.keys():
            named[renamed[old]] = named.pop(old)
        return function(*given, **named)

    vars(call)["former_arguments"] = renamed
    return call


class _RenamedMember:
    def __init__(self, new: str) -> None:
        self._new = new

    def __get__(self, instance: object, owner: type) -> Any:
        if instance is None:
            return getattr(owner, self._new, self)
        return getattr(instance, self._new)


class _LegacyMember:
    def __init__(self, holder: str, name: str) -> None:
        self._holder, self._name = holder, name

    def __get__(self, instance: object, owner: type) -> Any:
        holder = getattr(importlib.import_module("robustcli._legacy.members"), self._holder)
        return vars(holder)[self._name].__get__(instance, owner)
