"""The Python interface, which the command line also goes through. See docs/python.md."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from robustcli.config.load import load_study, plain_copy
from robustcli.errors import (
    Exit,
    InfeasibleError,
    InputError,
    NoDecisionError,
    PoorFitError,
    RobustError,
    StaleError,
    UnsettledError,
    as_robust_errors,
    suggestion,
)
from robustcli.pipeline.context import Context
from robustcli.pipeline.freshness import require_accepted_fit, require_fresh, state_of
from robustcli.pipeline.graph import STAGES, stages_of
from robustcli.pipeline.runner import update
from robustcli.pipeline.terminal import Terminal
from robustcli.store.run_directory import RunDirectory

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "InfeasibleError",
    "InputError",
    "NoDecisionError",
    "PoorFitError",
    "RobustError",
    "StaleError",
    "Study",
    "UnsettledError",
    "open_study",
]

Result: TypeAlias = dict[str, Any]  # what a command prints under --json
Location: TypeAlias = str | os.PathLike[str]


def open_study(
    config: Location | Mapping[str, Any],
    run_dir: Location | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    jobs: int | None = None,
    verbose: bool = False,
) -> "Study":
    """From a YAML file, or a mapping of the same keys. It is checked at once, and makes no runs.

    `overrides` has values by dotted key. Relative paths are taken from the present folder.
    """
    _expect("config", config, str | os.PathLike | Mapping, "a file or a mapping")
    _expect("run_dir", run_dir, str | os.PathLike | None, "a folder")
    _expect("overrides", overrides, Mapping | None, 'a mapping, as in {"design.points": 20}')
    if jobs is not None:
        _expect_whole("jobs", jobs)
    if isinstance(config, Mapping):
        path, content = Path("study").absolute(), config
    else:
        path, content = Path(config).expanduser().absolute(), None
    root = Path(run_dir or Path("runs", path.stem)).expanduser().absolute()
    with as_robust_errors():
        load_study(path, overrides or {}, content)
    content, changes = plain_copy(content), plain_copy(overrides or {})

    def context() -> Context:
        study, reporter = load_study(path, changes, content), _Collector(opened.warnings, verbose)
        return _PythonContext(
            study, RunDirectory(root), reporter, "", int(jobs or study.config.execution.jobs)
        )

    opened = Study(context)
    return opened


class Study:
    """A config and its run directory. Each call sees both as they are on disk at that moment."""

    def __init__(self, context: Callable[[], Context]) -> None:
        """Use `open_study`."""
        self._context = context
        self.results: dict[str, Result] = {}  # of the latest run's stages, also if it failed
        self.warnings: list[str] = []  # of the latest call

    @property
    def run_dir(self) -> Path:
        return self._context().directory.root

    @contextlib.contextmanager
    def _call(self) -> Iterator[Context]:
        self.warnings = []
        with as_robust_errors(), np.errstate(all="warn", under="ignore"):  # NumPy's defaults
            yield self._context()

    def run(
        self,
        until: str | None = None,
        *,
        force: bool = False,
        on_stage: Callable[[str, Result], object] | None = None,
    ) -> dict[str, Result]:
        """Run every stage that is stale, in order. `on_stage` is told of each as it ends."""
        with self._call() as context:
            names = list(STAGES)[: list(STAGES).index(_known(until or "report")) + 1]
            wanted = [name for name in stages_of(context.study) if name in names]
            return self._update(context, wanted, force, on_stage)

    def run_stage(
        self,
        name: str,
        *,
        force: bool = False,
        results_from: Location | None = None,
        on_stage: Callable[[str, Result], object] | None = None,
    ) -> Result:
        """One stage, as its own command runs it: failed runs are tried again."""
        with self._call() as context:
            study = context.study.with_section(_known(name))
            if reason := STAGES[name].skipped_because(study):
                raise study.error((name,), f"nothing to do, as {reason}")
            if results_from and name not in ("simulate", "refine"):
                raise InputError(f"results_from: is for simulate and refine, not for {name}")
            if results_from and study.config.simulator.table:
                cause = "already holds the study's runs; add the rows of --from to it"
                raise study.error(("simulator", "table"), cause)
            context = replace(
                context,
                study=study,
                repeat_runs=force and name == "simulate",
                restart_search=force and name == "refine" and not results_from,
                makes_runs=not (results_from and name == "refine"),
                retry_failed=True,
                results_from=Path(results_from) if results_from else None,
            )
            return self._update(context, [name], force, on_stage)[name]

    def _update(
        self,
        context: Context,
        names: list[str],
        force: bool,
        on_stage: Callable[[str, Result], object] | None,
    ) -> dict[str, Result]:
        results = self.results = {}
        with context.directory.locked():
            brought = {} if context.makes_runs else _bring_results(context)
            for name in names:
                result = results[name] = {}
                report = update(STAGES[name], context, force)
                result |= {"status": report.status, "exit_code": int(report.exit_code)}
                result |= report.summary | brought
                if name == "report":
                    result["report"] = str(context.directory.root / "report.html")
                if on_stage is not None:
                    on_stage(name, result)
                if report.exit_code == Exit.POOR_FIT:
                    require_accepted_fit(context)
        if (judged := results.get("bootstrap")) and judged["exit_code"] == Exit.POOR_FIT:
            place = context.study.issues.place(("bootstrap", "require"))
            raise UnsettledError(
                f"{place}: the answer is unsettled. {judged['verdict']['_advice']}"
            )
        if unmet := [name for name in names if results[name]["exit_code"] == Exit.INFEASIBLE]:
            table = STAGES[unmet[0]].writes[0]
            place = context.study.issues.place(("optimize", "subject_to"))
            raise InfeasibleError(f'{place}: no decision meets them; "{table}" has the nearest')
        return results

    def status(self) -> dict[str, Result]:
        """By stage: a `status` (fresh, stale, missing or skipped) and its `reason`."""
        with self._call() as context:
            states = {n: state_of(each, context) for n, each in stages_of(context.study).items()}
            return {n: {"status": each.name, "reason": each.reason} for n, each in states.items()}

    def check(self, trial: bool = False) -> Result:
        """Load the simulator, and count the runs. With `trial`, make one that is not kept."""
        from robustcli.stages.check import check

        with self._call() as context:
            return check(context, trial)

    def suggest(self, count: int) -> "pd.DataFrame":
        """The runs most worth making next, with a column for each factor. It makes none."""
        from threadpoolctl import threadpool_limits

        from robustcli.stages.suggest import suggest

        _expect_whole("count", count)
        with self._call() as context, threadpool_limits(1):
            return suggest(context, int(count))

    def table(self, name: str) -> "pd.DataFrame":
        """An artifact, such as "optimum" or "pareto". A stale one is refused."""
        from robustcli.stages.export import exported

        with self._call() as context:
            return exported(context, str(name))

    def predict(self, frame: "pd.DataFrame | Mapping[str, Any] | Location") -> "pd.DataFrame":
        """The table of decisions, with each statistic and its standard error."""
        from robustcli.stages.predict import as_frame, predict

        with self._call() as context:
            require_fresh(["model"], context)
            require_accepted_fit(context)
            return predict(
                context, Path(frame) if isinstance(frame, str | os.PathLike) else as_frame(frame)
            )


def _expect(name: str, value: object, kinds: Any, wanted: str) -> None:
    if not isinstance(value, kinds):
        raise InputError(f"{name}: expected {wanted}, found {value!r}")


def _expect_whole(name: str, value: Any) -> None:
    if not (isinstance(value, Real) and value % 1 == 0 and float(value) >= 1):
        raise InputError(f"{name}: expected a whole number from 1, found {value!r}")


def _bring_results(context: Context) -> Result:
    """For `refine --from`. Under a budget they may be the first runs, and stand for a design."""
    from robustcli.runs.finished import bring_in
    from robustcli.runs.ledger import open_journal

    assert context.results_from is not None
    if context.study.budget is None:
        require_fresh(["simulations"], context)
    with open_journal(context) as journal:
        imported = bring_in(context.study, context.results_from, journal, context.reporter.warn)
    if state_of(STAGES["simulate"], context).name != "fresh":
        for name in ("design", "simulate"):
            update(STAGES[name], replace(context, results_from=None), force=True)
    return {"imported": imported}


def _known(stage: str) -> str:
    if stage not in STAGES:
        raise InputError(f'"{stage}" is not a stage' + suggestion(str(stage), STAGES))
    return stage


class _PythonContext(Context):
    def command(self, name: str, options: str = "") -> str:
        """As a call, for a message's advice."""
        arguments = [f'"{name}"'] * (name != "run")
        if options:
            option, _, value = options.removeprefix("--").partition(" ")
            arguments.append(f'{option}="{value}"' if value else f"{option}=True")
        return f"study.run{'_stage' * (name != 'run')}({', '.join(arguments)})"


class _Collector(Terminal):
    """It keeps the warnings, and prints only if `verbose`."""

    def __init__(self, warnings: list[str], verbose: bool) -> None:
        super().__init__(quiet=not verbose, verbose=verbose)
        self._warnings = warnings

    def warn(self, text: str) -> None:
        self._warnings.append(text)
        self.note(f"warning: {text}")
