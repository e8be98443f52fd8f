"""The report as one HTML file that needs nothing else."""

import base64
from importlib import resources

import jinja2
import yaml

from robustcli.report.drawing import Picture, style
from robustcli.report.findings import Findings
from robustcli.report.recommendation import recommend
from robustcli.report.sections import sections


def _embedded(picture: Picture) -> str:
    """As an image, in which no script could run."""
    return "data:image/svg+xml;base64," + base64.b64encode(picture.svg).decode()


def _config(findings: Findings) -> str:
    """As it was used, with `--set` applied. `execution` changes no result, and may name hosts."""
    config = findings.study.config.model_dump(
        mode="json", exclude_unset=True, exclude={"execution"}
    )
    for factor in config.get("environment", {}).values():
        if factor["dist"] in ("values", "data"):
            del factor["dist"]
    return yaml.safe_dump(
        config, sort_keys=False, allow_unicode=True, default_flow_style=None, width=90
    )


def render(findings: Findings) -> tuple[str, list[Picture]]:
    with style():
        parts = sections(findings)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = resources.files("robustcli.report").joinpath("page.html").read_text(encoding="utf-8")
    warnings = [
        text for summary in findings.summaries.values() for text in summary.get("warnings", ())
    ]
    page = environment.from_string(template).render(
        title=findings.study.config.name or findings.study.path.stem,
        advice=recommend(findings),
        warnings=list(dict.fromkeys(text.partition("; `simulate`")[0] for text in warnings)),
        sections=parts,
        findings=findings,
        config=_config(findings),
        embedded=_embedded,
    )
    return page, [picture for section in parts for picture in section.pictures]
