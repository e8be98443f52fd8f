"""The commands."""

import atexit
import gc
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from robustcli.cli.invocation import Invocation, study_command
from robustcli.cli.setup_commands import completion, init, schema
from robustcli.errors import Exit, InputError

if TYPE_CHECKING:
    import pandas as pd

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


def _show(invocation: Invocation, name: str, result: dict[str, Any], gap: str = "") -> None:
    from robustcli.cli.results import render
    from robustcli.pipeline.runner import Report

    report = Report(name, result["status"], result["exit_code"], result)
    if text := render(invocation.context.study, report):
        invocation.show(gap + text)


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
        def ended(name: str, result: dict[str, Any]) -> None:
            invocation.result.update(result)
            _show(invocation, name, result)

        invocation.result["stage"] = name
        invocation.study.run_stage(
            name, force=invocation.force, results_from=results_from, on_stage=ended
        )
        return Exit.DONE

    describe = main.command(
        name, help=f"{_STAGE_HELP[name]}\n\nExample: robustcli {name} study.yaml"
    )
    describe(_FROM(stage) if name in ("simulate", "refine") else stage)


for _name in _STAGE_HELP:
    _add_stage_command(_name)


@main.command()
@click.option("--until", type=click.Choice(list(_STAGE_HELP)), help="Stop after this stage.")
@study_command
def run(invocation: Invocation, until: str | None) -> int:
    """Run every stage that is stale, in order, and print the answer.

    Example: robustcli run study.yaml --set design.points=20 --until fit
    """

    def show(name: str, result: dict[str, Any]) -> None:
        _show(invocation, name, result, "" if name in ("design", "simulate", "refine") else "\n")

    study, verbose = invocation.study, invocation.verbose
    try:
        study.run(until, force=invocation.force, on_stage=show if verbose else None)
    finally:
        invocation.result["stages"] = study.results
        done = {name: result for name, result in study.results.items() if result}
        if "optimize" in done and not invocation.as_json:
            from robustcli.cli.screen import screen

            invocation.show("\n" * verbose + screen(invocation.context.study, done))
        elif not verbose:  # there is no answer yet
            for name, result in done.items():
                show(name, result)
    return Exit.DONE


@main.command()
@study_command
def status(invocation: Invocation) -> int:
    """Say of each stage: fresh, missing, or stale and why.

    Example: robustcli status study.yaml
    """
    from robustcli.cli.text_table import text_table

    states = invocation.result["stages"] = invocation.study.status()
    rows = [(name, state["status"], state["reason"]) for name, state in states.items()]
    invocation.show(text_table(["stage", "status", ""], rows))
    ready = all(state["status"] in ("fresh", "skipped") for state in states.values())
    return Exit.DONE if ready else Exit.STALE


@main.command()
@click.option("--trial", is_flag=True, help="Also make one simulator run, and show it.")
@study_command
def check(invocation: Invocation, trial: bool) -> int:
    """Validate the study and say how many runs it costs.

    Example: robustcli check study.yaml --trial
    """
    from robustcli.cli.results import size, trial_results
    from robustcli.runs.tables import describe

    summary = invocation.study.check(trial)
    invocation.result.update(summary)
    path = invocation.context.study.path
    invocation.show(f"{path} is valid: {size(summary)}, {summary['to_make']:,} still to make")
    for step, count in summary.get("further", {}).items():
        invocation.show(f"  and up to {count:,} more for {step}")
    if "budget" in summary:
        invocation.show(f"  {summary['spent']:,} of the budget of {summary['budget']:,} are spent")
    if "start" in summary:
        invocation.show(f"  design.start adds {summary['start']:,} runs that cost nothing")
    if made := summary["trial"]:
        inputs, outputs = describe(made["inputs"]), describe(made["outputs"])
        invocation.show(f"Trial: {inputs} gave {outputs} in {made['seconds']:.2g} s, with start-up")
        invocation.show(trial_results(made))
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
    return _deliver(invocation, invocation.study.predict(points), output, "predictions")


@main.command()
@_OUTPUT
@study_command
@click.argument("artifact", shell_complete=_artifact_names)
def export(invocation: Invocation, artifact: str, output: Path | None) -> int:
    """Write an artifact, such as design or pareto, for other tools.

    Example: robustcli export study.yaml design -o design.csv
    """
    frame = invocation.study.table(artifact)
    return _deliver(invocation, frame, output, artifact.removesuffix(".parquet"))


@main.command()
@click.option(
    "-n",
    "count",
    type=click.IntRange(1, 1000),
    default=1,
    metavar="N",
    help="How many runs.  [default: 1]",
)
@_OUTPUT
@study_command
def suggest(invocation: Invocation, count: int, output: Path | None) -> int:
    """Name the runs most worth making next, and make none.

    Example: robustcli suggest study.yaml -n 5 -o next.csv
    """
    return _deliver(invocation, invocation.study.suggest(count), output, "suggestions")


for _command in (init, schema, completion):
    main.add_command(_command)
