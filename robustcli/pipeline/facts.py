"""The little that some stages need of sections that they do not depend on as a whole.

A stage declares such a fact in place of the keys behind it, and reads it through the same
function. So a changed threshold, say, does not make the design or the fit stale.
"""

from robustcli.config.study import Study
from robustcli.config.values.tables import TableName
from robustcli.problem.problem import Constraint
from robustcli.problem.statistics import Statistic


def is_refined(study: Study) -> bool:
    return study.config.refine is not None


def budget_of(study: Study) -> int | None:
    return study.budget


def is_settling(study: Study) -> bool:
    """The policy of `budget` chooses the runs, as no key asks for another."""
    refine, is_crossed = study.config.refine, study.config.design.approach == 1
    if study.budget is None or refine is None or (is_crossed and study.uncertain_factors):
        return False
    return refine.criterion == "auto" and not refine.domain_reduction


def table_of_runs(study: Study) -> TableName | None:
    return study.config.simulator.table


def constraints_on_decisions(study: Study) -> list[Constraint]:
    return study.decision_constraints


def limited_by_refine(study: Study) -> list[str]:
    """The outputs that only have limits on their mean, which a reduced domain fits differently."""
    is_reduced = study.config.refine is not None and study.config.refine.domain_reduction
    return sorted(study.problem.limits_on_means) if is_reduced else []


def tabulated_statistics(study: Study) -> list[Statistic]:
    """What `moments` has besides moments. None depends on a threshold, which must not refit."""
    return [
        each
        for each in study.problem.statistics
        if each.measure.needs != "moments"
        and not (each.measure.is_probability or each.measure.is_ambiguous)
    ]
