"""From a study's `refine` section to its policy, and what a search leaves behind."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from robustcli.adapters.factors import allowed_of, quadrature_of
from robustcli.adapters.observations import Observations, fit_settings
from robustcli.adapters.verdict import tolerance_of
from robustcli.config.schema import Refine
from robustcli.pipeline.facts import is_settling
from robustcli.sequential.local_model import LocalModel, SequentialSettings
from robustcli.sequential.policies import policy_for
from robustcli.sequential.policy import Policy, Proposal
from robustcli.sequential.state import SearchState
from robustcli.sequential.whole_frontier import ParEgoPolicy
from robustcli.settling.policy import FrontierSettlingPolicy, SettlingPolicy


@dataclass(frozen=True)
class Search:
    policy: Policy
    runs: pd.DataFrame  # beyond those of `simulate`
    trace: list[dict[str, Any]]
    forecasts: pd.DataFrame
    state: SearchState
    stop: str


def policy_of(first: Observations, options: Refine, settles: bool = False) -> Policy:
    """`first` holds the runs of the design. A policy that `settles` is that of `budget`."""
    study, settles = first.study, settles or is_settling(first.study)
    settings = SequentialSettings(
        criterion="settle" if settles else options.criterion,
        batch=0 if settles and "batch" not in options.model_fields_set else options.batch,
        domain_reduction=options.domain_reduction and not settles,
        safety=study.config.optimize.safety,
        replications=study.replications[0],
        follows_paper=study.config.fit.metamodel == "lssvm" and options.criterion != "auto",
    )
    fit, allowed = fit_settings(first, settles), allowed_of(study, first.box)
    local = LocalModel(first.data, study.problem, quadrature_of(study), fit, settings)
    if not settles:
        return (ParEgoPolicy if study.problem.others else policy_for)(local, allowed)
    policy = FrontierSettlingPolicy if study.problem.others else SettlingPolicy
    return policy(local, allowed, tolerance_of(study), study.config.bootstrap.confidence)


def reason_to_stop(step: Proposal, options: Refine, seconds: float) -> str:
    if not len(step.values):
        return "no point is left to try"
    if options.seconds and seconds > options.seconds:
        return "the time is up"
    if step.criterion in ("auto", "ei"):
        if step.gain < (options.absolute_improvement or 0):
            return "the expected improvement is below refine.absolute_improvement"
        if step.gain < (options.relative_improvement or 0) * (step.state.first_gain or 0):
            return "the expected improvement is below refine.relative_improvement"
    return ""
