"""`report`: a page to decide from, made of whatever is fresh."""

import platform
from importlib import metadata
from pathlib import Path

import pandas as pd

from robustcli.adapters.report_data import SENSITIVITY, with_model_data
from robustcli.pipeline.context import Context, Outcome
from robustcli.pipeline.freshness import state_of, written_by
from robustcli.pipeline.graph import stages_of
from robustcli.report.drawing import Picture
from robustcli.report.findings import Findings
from robustcli.report.page import render
from robustcli.runs.tables import read_runs
from robustcli.store.files import replacing

_LIBRARIES = ("robustcli", "numpy", "scipy", "pandas", "pyarrow")


def _findings(context: Context) -> Findings:
    tables, summaries, unready = {}, {}, {}
    for name, stage in stages_of(context.study).items():
        if name == "report" or (state := state_of(stage, context)).name == "skipped":
            continue
        if state.name != "fresh":
            unready[name] = "it has not been run" if state.name == "missing" else state.reason
        elif name != "design":
            for artifact in set(written_by(stage, context)) - {"model", "bootstrap_draws"}:
                read = (
                    read_runs(context, artifact)
                    if stage.swappable
                    else context.directory.read(artifact)
                )
                tables[artifact] = read
            if provenance := context.directory.provenance(stage.writes[0]):
                summaries[name] = provenance.summary
    if "simulate" not in unready:
        unready.pop("design", None)  # a user's own runs need none
    versions = {name: metadata.version(name) for name in _LIBRARIES}
    return Findings(
        context.study, tables, summaries, unready, versions | {"Python": platform.python_version()}
    )


def execute(context: Context) -> Outcome:
    findings = _findings(context)
    sensitivity = pd.DataFrame(columns=SENSITIVITY)
    if "fit" in findings.summaries:
        findings = with_model_data(context, findings)
        sensitivity = findings.tables["sensitivity"]
    page, pictures = render(findings)
    root, before = context.directory.root, context.directory.provenance("sensitivity")
    files = _write_figures(root / "figures", pictures)
    for name in set(before.summary.get("files", ()) if before else ()) - {*files, "report.html"}:
        (root / "figures" / Path(name).name).unlink(missing_ok=True)
    with replacing(root / "report.html") as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")
    left_out = [
        f"the report leaves out {stage}, as {reason}" for stage, reason in findings.unready.items()
    ]
    summary = {"files": ["report.html", *files], "figures": len(pictures)}
    return Outcome({"sensitivity": sensitivity}, summary, left_out[:1])


def _write_figures(folder: Path, pictures: list[Picture]) -> list[str]:
    folder.mkdir(exist_ok=True)
    files = {
        f"{each.name}.{kind}": data
        for each in pictures
        for kind, data in (("png", each.png), ("svg", each.svg))
    }
    for name, data in files.items():
        with replacing(folder / name) as partial:
            partial.write_bytes(data)
    return [f"{folder.name}/{name}" for name in files]
