"""The commands."""

import atexit
import gc
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from robustcli.cli.invocation import Invocation, study_command
from robustcli.cli.setup_commands import completion, init, schema
from robustcli.errors import Exit, InputError

if TYPE_CHECKING:
    import pandas as pd

    from robustcli.pipeline.runner import Report

_STAGE_HELP = {
    "design": "Choose the simulator runs to make.",
    "simulate": "Make the design's runs that were never made, or that failed.",
    "refine": "Spend a budget of further runs where they matter most.",
    "fit": "Fit metamodels and validate them.",
    "optimize": "Find the best decision within the constraints.",
    "pareto": "Trace the optimum as the threshold moves.",
    "bootstrap": "Give confidence regions for the solutions.",
    "confirm": "Test the optimum and its neighbours with fresh runs.",
    "report": "Write report.html, a page to decide from, and its figures.",
}


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrder, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(package_name="robustcli", message="robustcli %(version)s")
def main() -> None:
    """Robust simulation optimization: the decision that is best on average within a risk limit.

    Example: robustcli init python && robustcli run study.yaml
    """
    # The libraries' objects live to the end. Sweeping them at import and exit only costs time.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    if hasattr(sys.stdout, "reconfigure"):  # a factor's name must not crash a narrow locale
        sys.stdout.reconfigure(errors="backslashreplace")


def _entry(report: "Report") -> dict[str, Any]:
    return {"status": report.status, "exit_code": int(report.exit_code), **report.summary}


def _update(invocation: Invocation, name: str, record: dict[str, Any], gap: str = "") -> int:
    from robustcli.cli.results import render
    from robustcli.pipeline.freshness import require_accepted_fit
    from robustcli.pipeline.graph import STAGES
    from robustcli.pipeline.runner import update

    report = update(STAGES[name], invocation.context, invocation.force)
    record.update(_entry(report))
    if name == "report":
        record["report"] = str(invocation.context.directory.root / "report.html")
        report = replace(report, summary=record)
    if text := render(invocation.context.study, report):
        invocation.show(gap + text)
    if report.exit_code == Exit.POOR_FIT:
        require_accepted_fit(invocation.context)
    return report.exit_code


_FROM = click.option(
    "--from",
    "results_from",
    type=click.Path(path_type=Path),
    metavar="TABLE",
    help="Take results made elsewhere from this table, and make no runs.",
)


def _add_stage_command(name: str) -> None:
    @study_command
    def stage(invocation: Invocation, results_from: Path | None = None) -> int:
        from robustcli.pipeline.graph import STAGES

        context = replace(
            invocation.context,
            repeat_runs=invocation.force and name == "simulate",
            restart_search=invocation.force and name == "refine",
            retry_failed=True,
            results_from=results_from,
        )
        context = replace(context, study=context.study.with_section(name))
        if reason := STAGES[name].skipped_because(context.study):
            raise context.study.error((name,), f"nothing to do, as {reason}")
        if results_from and context.study.config.simulator.table:
            cause = "already holds the study's runs; add the rows of --from to it"
            raise context.study.error(("simulator", "table"), cause)
        invocation.result["stage"] = name
        with context.directory.locked():
            return _update(replace(invocation, context=context), name, invocation.result)

    describe = main.command(
        name, help=f"{_STAGE_HELP[name]}\n\nExample: robustcli {name} study.yaml"
    )
    describe(_FROM(stage) if name == "simulate" else stage)


for _name in _STAGE_HELP:
    _add_stage_command(_name)


@main.command()
@click.option("--until", type=click.Choice(list(_STAGE_HELP)), help="Stop after this stage.")
@study_command
def run(invocation: Invocation, until: str | None) -> int:
    """Run every stage that is stale, in order.

    Example: robustcli run study.yaml --set design.points=20 --until fit
    """
    from robustcli.pipeline.graph import STAGES

    stages = invocation.result["stages"] = {}
    code: int = Exit.DONE
    with invocation.context.directory.locked():
        for name, stage in STAGES.items():
            gap = "" if name in ("design", "simulate", "refine") else "\n"
            if stage.is_part_of(invocation.context.study):
                code = max(code, _update(invocation, name, stages.setdefault(name, {}), gap))
            if name == until:
                break
    return code


@main.command()
@study_command
def status(invocation: Invocation) -> int:
    """Say of each stage: fresh, missing, or stale and why.

    Example: robustcli status study.yaml
    """
    from robustcli.cli.text_table import text_table
    from robustcli.pipeline.freshness import state_of
    from robustcli.pipeline.graph import stages_of

    stages = stages_of(invocation.context.study)
    states = {name: state_of(stage, invocation.context) for name, stage in stages.items()}
    invocation.result["stages"] = {
        name: {"status": state.name, "reason": state.reason} for name, state in states.items()
    }
    rows = [(name, state.name, state.reason) for name, state in states.items()]
    invocation.show(text_table(["stage", "status", ""], rows))
    ready = all(state.name in ("fresh", "skipped") for state in states.values())
    return Exit.DONE if ready else Exit.STALE


@main.command()
@click.option("--trial", is_flag=True, help="Also make one simulator run, and show it.")
@study_command
def check(invocation: Invocation, trial: bool) -> int:
    """Validate the study and say how many runs it costs.

    Example: robustcli check study.yaml --trial
    """
    from robustcli.cli.results import size
    from robustcli.runs.tables import describe
    from robustcli.stages.check import check as check_study

    summary = check_study(invocation.context, trial)
    invocation.result.update(summary)
    path = invocation.context.study.path
    invocation.show(f"{path} is valid: {size(summary)}, {summary['to_make']:,} still to make")
    for step, count in summary.get("further", {}).items():
        invocation.show(f"  and up to {count:,} more for {step}")
    if made := summary["trial"]:
        inputs, outputs = describe(made["inputs"]), describe(made["outputs"])
        invocation.show(f"Trial: {inputs} gave {outputs} in {made['seconds']:.2g} s, with start-up")
    elif trial:
        invocation.context.reporter.note("no trial: the study's runs already exist as a table")
    return Exit.DONE


def _artifact_names(context: click.Context, parameter: click.Parameter, start: str) -> list[str]:
    from robustcli.pipeline.graph import STAGES

    return [
        n for stage in STAGES.values() for n in stage.writes + stage.extras if n.startswith(start)
    ]


_OUTPUT = click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    metavar="OUT",
    help="A .csv, .tsv, .json, .xlsx or .parquet file.  [default: print the rows]",
)


def _deliver(invocation: Invocation, frame: "pd.DataFrame", output: Path | None, name: str) -> int:
    from robustcli.cli.text_table import text_table
    from robustcli.pipeline.graph import STAGES
    from robustcli.store.exports import records, write_table

    invocation.result["rows"] = len(frame)
    if output is None:
        rows = invocation.result[name] = records(frame)
        invocation.show(text_table(list(frame.columns), [list(row.values()) for row in rows]))
        return Exit.DONE
    artifacts = (artifact for stage in STAGES.values() for artifact in stage.writes)
    if output.resolve() in (invocation.context.directory.path(a).resolve() for a in artifacts):
        raise InputError(f"{output}: is an artifact of this study; write to another file")
    write_table(frame, output)
    invocation.result["output"] = str(output)
    invocation.show(f"{name.capitalize()}: {len(frame):,} rows in {output}")
    return Exit.DONE


@main.command()
@_OUTPUT
@study_command
@click.argument("points", type=click.Path(path_type=Path))
def predict(invocation: Invocation, points: Path, output: Path | None) -> int:
    """Predict the statistics at the decisions in a table.

    Example: robustcli predict study.yaml candidates.csv -o predictions.csv
    """
    from robustcli.pipeline.freshness import require_accepted_fit, require_fresh
    from robustcli.stages.predict import predict as predict_at

    require_fresh(["model"], invocation.context)
    require_accepted_fit(invocation.context)
    return _deliver(invocation, predict_at(invocation.context, points), output, "predictions")


@main.command()
@_OUTPUT
@study_command
@click.argument("artifact", shell_complete=_artifact_names)
def export(invocation: Invocation, artifact: str, output: Path | None) -> int:
    """Write an artifact, such as design or pareto, for other tools.

    Example: robustcli export study.yaml design -o design.csv
    """
    from robustcli.stages.export import exported

    frame = exported(invocation.context, artifact)
    return _deliver(invocation, frame, output, artifact.removesuffix(".parquet"))


for _command in (init, schema, completion):
    main.add_command(_command)
