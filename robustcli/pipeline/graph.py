"""Each stage's one declaration, from which `run`, `status` and staleness all follow."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from robustcli.config.schema import Config
from robustcli.config.study import Study
from robustcli.pipeline.facts import (
    budget_of,
    constraints_on_decisions,
    is_refined,
    is_settling,
    limited_by_refine,
    table_of_runs,
    tabulated_statistics,
)
from robustcli.simulators.cautions import cautions
from robustcli.simulators.identity import (
    code_hashes,
    dakota_order,
    data_hashes,
    history_hashes,
    journal_names,
    table_hash,
)
from robustcli.store.provenance import hash_file

RANDOM = "the simulator's use of a seed"
PROPERTIES = "the properties"
RULES = "the constraints on decisions in optimize.subject_to"


def _nothing(study: Study) -> dict[str, Any]:
    return {}


@dataclass(frozen=True)
class Stage:
    """Its work is the function `execute` in the module of the same name.

    That may read only what is declared here; tests/test_declarations.py holds it to that.
    """

    name: str
    reads: tuple[str, ...]
    writes: tuple[str, ...]
    keys: tuple[str, ...]
    derived: Callable[[Study], dict[str, Any]] = _nothing  # settings that are no key of their own
    files: Callable[[Study], dict[str, str]] = _nothing  # hashes of the user's files that it uses
    swappable: bool = False  # a user's own file may stand in for what it writes
    skipped_because: Callable[[Study], str] = lambda study: ""
    unfinished_because: Callable[[Study, dict[str, Any]], str] = lambda study, summary: ""
    extras: tuple[str, ...] = ()  # artifacts that it writes for some studies only
    is_optional: bool = False  # it is part of a study only if the config has its section
    takes_what_exists: bool = False  # it leaves out a stale input instead of refusing it
    asks_if_random: bool = False  # of the simulator, which `is_random` tells
    # Warnings from the study and its run directory, which are due before the work and without it.
    cautions: Callable[[Study, Path], list[str]] = lambda study, root: []

    def is_part_of(self, study: Study) -> bool:
        return not self.is_optional or getattr(study.config, self.name) is not None

    def is_active_in(self, study: Study) -> bool:
        return self.is_part_of(study) and not self.skipped_because(study)

    def settings(self, study: Study) -> dict[str, Any]:
        return study.settings(*self.keys) | self.derived(study)

    def inputs(self, study: Study) -> list[str]:
        return [name for name in self.reads if writer(name).is_active_in(study)]


def _factor_names(study: Study) -> dict[str, Any]:
    """A user's design says nothing of constants, so `simulate` watches them itself."""
    factors = {f"factor {name}": study.constants.get(name, "varies") for name in study.factors}
    whole = sorted(name for name, factor in study.factors.items() if factor.whole)
    facts = {"the whole-number factors": whole} if whole else {}
    return {**factors, **facts, **dakota_order(study), **_of_categories(study)}


def _of_other_runs(study: Study) -> dict[str, Any]:
    """A run from elsewhere is split into the nearest decision and its error."""
    has_others = study.budget is not None or study.config.design.start is not None
    return _factor_names(study) | (study.settings("decisions") if has_others else {})


def _of_categories(study: Study) -> dict[str, Any]:
    values = {name: by_text for name, (_, by_text) in study.properties.items()}
    facts = {"the categories": {n: list(own) for n, own in study.categories.items()}}
    return {name: fact for name, fact in {**facts, PROPERTIES: values}.items() if fact}


def _runs_without_result(study: Study, summary: dict[str, Any]) -> str:
    waiting = summary.get("waiting") if study.config.simulator.on_failure == "stop" else 0
    return f"{waiting:,} runs have no result, and simulator.on_failure is stop" if waiting else ""


def _of_first_runs(study: Study) -> dict[str, Any]:
    """Under a budget, they depend on what this simulator's runs have shown already."""
    if study.budget is None:
        return _of_design(study)
    simulator = journal_names(study, study.config.simulator.version)[0]
    known = {"the simulator": simulator, "the first design's size": study.points}
    return _of_design(study) | known | study.settings("outputs", *_SIMULATOR)


def _start_hash(study: Study) -> dict[str, str]:
    if (name := study.config.design.start) is None:
        return {}
    if not study.file(name).is_file():
        raise study.error(("design", "start"), f"there is no file {study.file(name)}")
    return {name: hash_file(study.file(name))}


def _of_verdict(study: Study) -> dict[str, Any]:
    facts = {
        "budget": budget_of(study),
        "the use of simulator.table": table_of_runs(study) is not None,
    }
    return {name: fact for name, fact in facts.items() if fact} | _of_solving(study)


def _of_refine(study: Study) -> dict[str, Any]:
    stops = study.settings("bootstrap.confidence") if is_settling(study) else {}
    return _of_design(study) | stops


def _of_design(study: Study) -> dict[str, Any]:
    rules = (
        sorted(map(str, constraints_on_decisions(study))) if table_of_runs(study) is None else []
    )
    return {RULES: rules} if rules else {}


def _of_fit(study: Study) -> dict[str, Any]:
    facts = {
        "the tail statistics in optimize": sorted(
            f"{each} on side {each.side}" for each in tabulated_statistics(study)
        ),
        "the outputs that optimize only limits": limited_by_refine(study),
        "the use of constraints on decisions": bool(constraints_on_decisions(study)),
        "the use of simulator.table": table_of_runs(study) is not None,
        "the use of budget": is_settling(study),
    }
    return {name: fact for name, fact in facts.items() if fact} | _of_solving(study)


def _of_solving(study: Study) -> dict[str, Any]:
    return {"the use of refine": True} if is_refined(study) else {}


def _simulator_files(study: Study) -> dict[str, str]:
    code = code_hashes(study) if study.config.simulator.version is None else {}
    return code | data_hashes(study) | table_hash(study)


def _no_frontier(study: Study) -> str:
    cause = "the study has no constraint on a statistic and no pareto.vary"
    return "" if study.has_frontier else cause


def _all_files(study: Study) -> dict[str, str]:
    return _simulator_files(study) | history_hashes(study)


# They say how runs are made, or are hashed as files, and change no result by their own value.
NEUTRAL_KEYS = (
    "execution",
    *(f"simulator.{key}" for key in ("timeout", "retries", "retry_wait", "on_failure", "keep")),
    *(f"simulator.{key}" for key in ("vectorized", "files")),
)
_SPACE = ("seed", "decisions", "environment", "correlation")
_REPLICATIONS = ("design.replications", "design.common_random_numbers")
_COMMAND = ("command", "steps", "templates", "stdin", "env", "exit_codes", "results", "protocol")
_FMU = ("fmu", "stop_time", "output_interval")
_OF_ANY = ("python", "table", "parameters", "inputs", "version")
_SIMULATOR = ("formulas", *(f"simulator.{key}" for key in (*_OF_ANY, *_COMMAND, *_FMU)))
_SOLVING = (*_SPACE, "outputs", "optimize")
_STAGES = [
    Stage(
        "design",
        (),
        ("design",),
        (*_SPACE, "design", "budget"),
        derived=_of_first_runs,
        files=lambda study: table_hash(study) | history_hashes(study) | _start_hash(study),
        swappable=True,
    ),
    Stage(
        "simulate",
        ("design",),
        ("simulations",),
        ("seed", "outputs", "budget", "design.start", *_SIMULATOR, *_REPLICATIONS),
        derived=_of_other_runs,
        files=lambda study: _simulator_files(study) | _start_hash(study),
        swappable=True,
        unfinished_because=_runs_without_result,
        cautions=cautions,
    ),
    Stage(
        "refine",
        ("simulations",),
        ("refinements", "trace"),
        (*_SOLVING, "design", "refine", "budget", "fit", *_SIMULATOR),
        derived=_of_refine,
        files=_all_files,
        extras=("domain", "compression", "forecasts"),
        is_optional=True,
        asks_if_random=True,
    ),
    Stage(
        "fit",
        ("simulations", "refinements", "domain", "compression", "forecasts"),
        ("model", "moments", "validation"),
        (*_SPACE, "outputs", "design.approach", "design.sampling", "design.scenarios", "fit"),
        derived=_of_fit,
        files=history_hashes,
        asks_if_random=True,
    ),
    Stage(
        "optimize",
        ("model",),
        ("optimum", "classic"),
        (*_SOLVING, "fit.metamodel", "pareto.points"),
        derived=_of_solving,
        files=history_hashes,
        extras=("constraints", "price", "worst_case", "ball"),
        asks_if_random=True,
    ),
    Stage(
        "pareto",
        ("model", "domain"),
        ("pareto",),
        (*_SOLVING, "fit.metamodel", "pareto"),
        derived=_of_solving,
        files=history_hashes,
        skipped_because=_no_frontier,
        asks_if_random=True,
    ),
    Stage(
        "bootstrap",
        ("simulations", "model", "optimum", "pareto"),
        ("bootstrap", "bootstrap_draws"),
        (*_SOLVING, "pareto.vary", "bootstrap", "baseline"),
        derived=_of_verdict,
        files=history_hashes,
        extras=("bootstrap_decisions", "bootstrap_categories", "verdict", "comparison"),
    ),
    Stage(
        "confirm",
        ("simulations", "model", "optimum"),
        ("confirmation", "confirmation_runs"),
        (*_SOLVING, "confirm", "baseline", *_SIMULATOR, *_REPLICATIONS),
        derived=_of_design,
        files=_all_files,
        is_optional=True,
        asks_if_random=True,
    ),
]
_REPORT = Stage(
    "report",
    tuple(name for stage in _STAGES[1:] for name in stage.writes + stage.extras),
    ("sensitivity",),
    tuple(key for key in Config.model_fields if key != "execution"),
    files=history_hashes,
    takes_what_exists=True,
)
STAGES = {stage.name: stage for stage in (*_STAGES, _REPORT)}


def writer(artifact: str) -> Stage:
    return next(stage for stage in STAGES.values() if artifact in stage.writes + stage.extras)


def stages_of(study: Study) -> dict[str, Stage]:
    return {name: stage for name, stage in STAGES.items() if stage.is_part_of(study)}
