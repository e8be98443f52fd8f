"""The report as one HTML file that needs nothing else."""

import base64
import hashlib
import importlib.util
from importlib import resources
from pathlib import Path

import jinja2
import yaml

from robustcli.report.drawing import Picture, style
from robustcli.report.findings import Findings
from robustcli.report.interaction import views
from robustcli.report.recommendation import recommend
from robustcli.report.sections import sections


def _embedded(picture: Picture) -> str:
    """As an image, in which no script could run."""
    return "data:image/svg+xml;base64," + base64.b64encode(picture.svg).decode()


def _own_file(name: str) -> str:
    return resources.files("robustcli.report").joinpath(name).read_text(encoding="utf-8")


def _scripts() -> list[str]:
    """BokehJS is read from its package, whose import would take longer than the whole page."""
    package = importlib.util.find_spec("bokeh")
    if package is None or package.origin is None:
        return []
    folder = Path(package.origin).parent / "server" / "static" / "js"
    library = ((folder / f"{name}.min.js").read_text("utf-8") for name in ("bokeh", "bokeh-api"))
    return [*library, _own_file("page.js")]


def _allowance(script: str) -> str:
    """The page's policy lets no script run but these."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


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
        loader=jinja2.FunctionLoader(_own_file),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    data = {key: own for key, own in views(findings).items() if key in [s.key for s in parts]}
    scripts = _scripts() if data else []

    def is_still(picture: Picture) -> bool:
        """An interactive view shows all that it does."""
        is_only_effect = (
            picture.name.startswith("effect") and len(findings.study.free_decisions) == 1
        )
        return picture.name == "frontier" or is_only_effect

    warnings = [
        text for summary in findings.summaries.values() for text in summary.get("warnings", ())
    ]
    page = environment.get_template("page.html").render(
        title=findings.study.config.name or findings.study.path.stem,
        advice=recommend(findings),
        warnings=list(dict.fromkeys(text.partition("; `simulate`")[0] for text in warnings)),
        sections=parts,
        findings=findings,
        config=_config(findings),
        embedded=_embedded,
        is_still=is_still,
        views=data,
        scripts=scripts,
        hashes=" ".join(map(_allowance, scripts)),
    )
    return page, [picture for section in parts for picture in section.pictures]
