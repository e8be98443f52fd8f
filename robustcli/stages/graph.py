"""Each stage's one declaration, from which `run`, `status` and staleness all follow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from robustcli.config.study import Study
from robustcli.stages.simulator_identity import code_hashes, dakota_order, data_hashes, table_hash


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

    def settings(self, study: Study) -> dict[str, Any]:
        return study.settings(*self.keys) | self.derived(study)

    def inputs(self, study: Study) -> list[str]:
        return [name for name in self.reads if not writer(name).skipped_because(study)]


def _factor_names(study: Study) -> dict[str, Any]:
    """A user's design says nothing of constants, so `simulate` watches them itself."""
    factors = {f"factor {name}": study.constants.get(name, "varies") for name in study.factors}
    return factors | dakota_order(study)


def _runs_without_result(study: Study, summary: dict[str, Any]) -> str:
    waiting = summary.get("waiting") if study.config.simulator.on_failure == "stop" else 0
    return f"{waiting:,} runs have no result, and simulator.on_failure is stop" if waiting else ""


def _simulator_files(study: Study) -> dict[str, str]:
    code = code_hashes(study) if study.config.simulator.version is None else {}
    return code | data_hashes(study) | table_hash(study)


def _no_frontier(study: Study) -> str:
    return (
        "" if study.trade_off else "the study has no constraint on a statistic and no pareto.vary"
    )


_SPACE = ("seed", "decisions", "environment")
_COMMAND = ("command", "templates", "stdin", "results", "protocol")
_SIMULATOR = tuple(
    f"simulator.{key}" for key in ("python", "table", "parameters", "version", *_COMMAND)
)

STAGES = {
    stage.name: stage
    for stage in (
        Stage("design", (), ("design",), (*_SPACE, "design"), files=table_hash, swappable=True),
        Stage(
            "simulate",
            ("design",),
            ("simulations",),
            ("seed", "outputs", *_SIMULATOR),
            derived=_factor_names,
            files=_simulator_files,
            swappable=True,
            unfinished_because=_runs_without_result,
        ),
        Stage(
            "fit",
            ("simulations",),
            ("model", "moments", "validation"),
            (*_SPACE, "outputs", "design.approach", "design.sampling", "design.scenarios", "fit"),
        ),
        Stage("optimize", ("model",), ("optimum", "classic"), ("seed", "optimize")),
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
        ),
    )
}


def writer(artifact: str) -> Stage:
    return next(stage for stage in STAGES.values() if artifact in stage.writes)
