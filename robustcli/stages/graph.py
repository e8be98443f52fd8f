"""Each stage's one declaration, from which `run`, `status` and staleness all follow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from robustcli.config.schema import Config
from robustcli.config.study import Study
from robustcli.robust.statistics import Statistic
from robustcli.stages.simulator_identity import (
    code_hashes,
    dakota_order,
    data_hashes,
    history_hashes,
    table_hash,
)

RULES = "the constraints on decisions in optimize.subject_to"


def _nothing(study: Study) -> dict[str, Any]:
    return {}


@dataclass(frozen=True)
class Stage:
    """Its work is the function `execute` in the module of the same name."""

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
    return factors | dakota_order(study)


def _runs_without_result(study: Study, summary: dict[str, Any]) -> str:
    waiting = summary.get("waiting") if study.config.simulator.on_failure == "stop" else 0
    return f"{waiting:,} runs have no result, and simulator.on_failure is stop" if waiting else ""


def _rules(study: Study) -> dict[str, Any]:
    rules = sorted(map(str, study.rules)) if study.config.simulator.table is None else []
    return {RULES: rules} if rules else {}


def _tabulated(study: Study) -> dict[str, Any]:
    names = sorted(f"{each} on side {each.side}" for each in tabulated_statistics(study))
    return {"the tail statistics in optimize": names} if names else {}


def tabulated_statistics(study: Study) -> list[Statistic]:
    """What `moments` has besides moments. None depends on a threshold, which must not refit."""
    return [each for each in study.problem.statistics if each.kind in ("quantile", "cvar", "worst")]


def _simulator_files(study: Study) -> dict[str, str]:
    code = code_hashes(study) if study.config.simulator.version is None else {}
    return code | data_hashes(study) | table_hash(study)


def _no_frontier(study: Study) -> str:
    return (
        "" if study.trade_off else "the study has no constraint on a statistic and no pareto.vary"
    )


_SPACE = ("seed", "decisions", "environment", "correlation")
_REPLICATIONS = ("design.replications", "design.common_random_numbers")
_COMMAND = ("command", "templates", "stdin", "results", "protocol")
_SIMULATOR = tuple(
    f"simulator.{key}" for key in ("python", "table", "parameters", "version", *_COMMAND)
)

STAGES = {
    stage.name: stage
    for stage in (
        Stage(
            "design",
            (),
            ("design",),
            (*_SPACE, "design"),
            derived=_rules,
            files=lambda study: table_hash(study) | history_hashes(study),
            swappable=True,
        ),
        Stage(
            "simulate",
            ("design",),
            ("simulations",),
            ("seed", "outputs", *_SIMULATOR, *_REPLICATIONS),
            derived=_factor_names,
            files=_simulator_files,
            swappable=True,
            unfinished_because=_runs_without_result,
        ),
        Stage(
            "refine",
            ("simulations",),
            ("refinements", "trace"),
            (*_SPACE, "outputs", "design", "optimize", "refine", *_SIMULATOR),
            files=lambda study: _simulator_files(study) | history_hashes(study),
            extras=("domain", "compression"),
            is_optional=True,
        ),
        Stage(
            "fit",
            ("simulations", "refinements", "domain", "compression"),
            ("model", "moments", "validation"),
            (*_SPACE, "outputs", "design.approach", "design.sampling", "design.scenarios", "fit"),
            derived=_tabulated,
            files=history_hashes,
        ),
        Stage(
            "optimize",
            ("model",),
            ("optimum", "classic"),
            ("seed", "optimize"),
            files=history_hashes,
            extras=("constraints", "price", "worst_case", "ball"),
        ),
        Stage(
            "pareto",
            ("model",),
            ("pareto",),
            ("seed", "optimize", "pareto"),
            skipped_because=_no_frontier,
        ),
        Stage(
            "bootstrap",
            ("simulations", "model", "optimum", "pareto"),
            ("bootstrap", "bootstrap_draws"),
            ("seed", "optimize", "pareto.vary", "bootstrap"),
            extras=("bootstrap_decisions",),
        ),
        Stage(
            "confirm",
            ("model", "optimum"),
            ("confirmation", "confirmation_runs"),
            ("seed", "optimize", "confirm", "outputs", *_SIMULATOR, *_REPLICATIONS),
            files=_simulator_files,
            is_optional=True,
        ),
        Stage(
            "report",
            (
                "simulations",
                "refinements",
                "model",
                "optimum",
                "pareto",
                "bootstrap",
                "confirmation",
            ),
            ("sensitivity",),
            tuple(key for key in Config.model_fields if key != "execution"),
            takes_what_exists=True,
        ),
    )
}


def writer(artifact: str) -> Stage:
    return next(stage for stage in STAGES.values() if artifact in stage.writes + stage.extras)


def stages_of(study: Study) -> dict[str, Stage]:
    return {name: stage for name, stage in STAGES.items() if stage.is_part_of(study)}
