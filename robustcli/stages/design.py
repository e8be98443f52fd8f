"""`design`: which runs to make."""

from robustcli.adapters.design import build_design, design_warnings, size_of
from robustcli.pipeline.context import Context, Outcome


def execute(context: Context) -> Outcome:
    design = build_design(context.study)
    return Outcome({"design": design}, size_of(design), design_warnings(context.study, design))
