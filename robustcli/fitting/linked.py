"""From the hidden surfaces of an output to its response, and to checks in its own units."""

import math
from dataclasses import replace

import numpy as np

from robustcli.arrays import Floats
from robustcli.latent.choice import Latent
from robustcli.latent.links import IDENTITY, Johnson
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.noise import Scatter, fit_scatter
from robustcli.metamodels.regression import Regression
from robustcli.metamodels.validation import LeaveOneOut
from robustcli.problem.moments import reduce, sensitivities
from robustcli.sampling.dense import dense_rule
from robustcli.sampling.environment import Environment
from robustcli.sampling.streams import stream
from robustcli.sampling.weighted import Integration
from robustcli.surrogates.base import Response, Validated
from robustcli.surrogates.crossed import CrossedResponse
from robustcli.surrogates.joint import JointResponse
from robustcli.surrogates.linked import LinkedResponse, Part
from robustcli.surrogates.summed import SummedSurrogate, Sums
from robustcli.surrogates.transformed import TransformedResponse
from robustcli.tuning import LatentTuning


def joint_response(
    latent: Latent, first: JointResponse, sums: Sums | None, environment: Environment, seed: int
) -> Response:
    """`first` holds the rules, and the errors that common random numbers share."""
    link, scenarios, integration = latent.link, first.scenarios, first.integration
    parts: list[Part] = [
        SummedSurrogate(each, sums) if sums else replace(first, surface=each)
        for each in latent.surfaces
    ]
    if isinstance(only := parts[0], JointResponse):
        if link == IDENTITY:
            return only
        if isinstance(link, Johnson) and not len(environment):
            return TransformedResponse(only, link)
    if link != IDENTITY and not isinstance(link, Johnson) and len(environment):
        # A rule that matches moments is no help at a kink or a step.
        rule = dense_rule(environment, False, stream(seed, "dense"))
        half = rule.thinned(len(rule.scenarios) // 2)
        scenarios = rule.scenarios if scenarios is integration.fine else scenarios
        blocks = len(rule.parts()) if len(rule.scenarios) % 2 == 0 else 0
        integration = Integration(rule.scenarios, half.scenarios, integration.centre, blocks)
    return LinkedResponse(tuple(parts), link, scenarios, integration)


def crossed_response(inner: CrossedResponse, link: Johnson) -> LinkedResponse:
    """The few scenarios of a design suit a polynomial, and not its exponential."""
    across, scenarios = inner.across, inner.scenarios
    is_sure = across is not None and 1 - across.leave_one_out.q2 < LatentTuning.sure_across
    if inner.interpolated or (is_sure and not scenarios.sample_size):
        scenarios = inner.integration.fine
    return LinkedResponse((inner,), link, scenarios, inner.integration)


def crossed_checks(inner: CrossedResponse, link: Johnson, output: str) -> list[Validated]:
    """The moments of each row of the table, beside those of the row's prediction."""
    own, kinds, rule = inner.along.leave_one_out, ["mean", "std"], inner.scenarios
    rows = link.inverse(own.observed), link.inverse(own.predicted)
    observed, predicted = (reduce(kinds, each, rule).T for each in rows)
    errors = own.std * link.inverse_slope(own.predicted)
    stds = (np.abs(sensitivities(kinds, rows[1], rule)) * errors).sum(axis=-1)
    return [
        Validated(f"{kind}({output})", inner.along, LeaveOneOut(*columns), link=link)
        for kind, *columns in zip(kinds, observed, predicted, stds, strict=True)
    ]


def noise_deviations(model: Kriging | Regression) -> Floats:
    """Of the points around their true means, as far as left-out points show them."""
    if isinstance(model, Regression):
        return model.residuals
    sizes = np.sqrt(np.multiply.outer(model.noise_ratios, model.process_variance))
    return np.asarray(model.leave_one_out.standardized * sizes)


def smearing(link: Johnson, deviations: Floats) -> float:
    """What the mean of noisy logarithms lacks of the logarithm of the mean (Duan 1983)."""
    side = 1 if math.isinf(link.high) else -1
    return side * math.log(np.exp(side * (deviations - deviations.mean())).mean())


def scatter_in_own_units(
    scatter: Scatter, x: Floats, modelled: Floats, link: Johnson
) -> Scatter | None:
    """For noise that was estimated on the modelled scale, at runs that were not replicated."""
    sizes = np.sqrt(scatter.variance(x)) * link.inverse_slope(modelled)
    return fit_scatter(x, np.outer(sizes, [1, -1]) / np.sqrt(2))
