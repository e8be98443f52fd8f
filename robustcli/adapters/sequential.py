"""From a study's `refine` section to its policy."""

from robustcli.adapters.factors import allowed_of, quadrature_of
from robustcli.adapters.observations import Observations, fit_settings
from robustcli.config.schema import Refine
from robustcli.sequential.local_model import LocalModel, SequentialSettings
from robustcli.sequential.policies import policy_for
from robustcli.sequential.policy import Policy


def policy_of(first: Observations, options: Refine) -> Policy:
    """`first` holds the runs of the design."""
    study = first.study
    settings = SequentialSettings(
        criterion=options.criterion,
        batch=options.batch,
        domain_reduction=options.domain_reduction,
        safety=study.config.optimize.safety,
        replications=study.replications[0],
        follows_paper=study.config.fit.metamodel == "lssvm" and options.criterion != "auto",
    )
    local = LocalModel(
        first.data, study.problem, quadrature_of(study), fit_settings(first), settings
    )
    return policy_for(local, allowed_of(study, first.box))
