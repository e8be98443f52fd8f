"""`design`: which runs to make."""

from robustcli.adapters.design import build_design, design_warnings, size_of
from robustcli.adapters.factors import history_notes
from robustcli.pipeline.context import Context, Outcome
from robustcli.runs.capacity import refuse_too_many
from robustcli.runs.finished import warn_of_unused_runs


def execute(context: Context) -> Outcome:
    study, known = context.study, 0
    refuse_too_many(study)
    if study.budget is None:
        design = build_design(study)
        if context.change:
            warn_of_unused_runs(context, design, context.change)
    else:
        from robustcli.adapters.top_up import design_within_budget

        design, earlier = design_within_budget(context)
        known = len(earlier)
    summary = size_of(design) | ({"known": known} if known else {})
    warnings = [] if known else design_warnings(study, design)
    return Outcome({"design": design}, summary, history_notes(study) + warnings)
