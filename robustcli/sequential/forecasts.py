"""What a model expects of a run before it is made, and how surprising the results then are."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from robustcli.arrays import Floats
from robustcli.estimators.model import Model
from robustcli.latent.links import Step, Warp
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.transforms import Transform
from robustcli.surrogates.base import Surrogate
from robustcli.surrogates.joint import JointSurrogate
from robustcli.surrogates.linked import Linked
from robustcli.surrogates.summed import SummedSurrogate
from robustcli.surrogates.transformed import Transformed
from robustcli.tuning import BudgetTuning

_SIDES = np.array([0.0, -1.0, 1.0])


def forecasts(
    model: Model, runs: Floats, compressions: Mapping[str, Transform]
) -> dict[str, Floats]:
    """By output, as (run, 3): the prediction, and one standard error below and above it."""
    points, conditions = np.hsplit(runs, [len(model.box)])
    found = {
        name: _forecast(model.response(name).surrogate(None), points, conditions)
        for name in model.outputs
    }
    return found | {name: each.inverse(found[name]) for name, each in compressions.items()}


def _forecast(surrogate: Surrogate, points: Floats, conditions: Floats) -> Floats:
    if isinstance(surrogate, Transformed):
        return surrogate.transform.inverse(_forecast(surrogate.inner, points, conditions))
    if not isinstance(surrogate, Linked):
        assert isinstance(surrogate, JointSurrogate | SummedSurrogate)
        surface, inputs = surrogate.surface, surrogate.inputs(points, conditions)
        return np.asarray(surface.predict(inputs)[:, None] + _errors(surface, inputs) * _SIDES)
    parts, link = [_forecast(part, points, conditions) for part in surrogate.parts], surrogate.link
    if isinstance(link, Step):
        lower, upper, side = parts
        scores = side[:, :1] / (side[:, 2:] - side[:, :1]).clip(1e-100)
        own = np.where(scores > 0, upper, lower)
        across = (upper - lower)[:, :1] * np.sqrt(special.ndtr(-np.abs(scores)))
        return np.asarray(own[:, :1] + np.hypot(own[:, 2:] - own[:, :1], across) * _SIDES)
    if not isinstance(link, Warp):  # a hinge's own plane is all but exact
        return np.asarray(link.value([parts[0], *(each[:, :1] for each in parts[1:])]))
    found = link.inverse(parts[0])
    # Where it rests at a bound, a result beyond that is as far out as on the hidden surface.
    return np.where(found == found[:, :1], found[:, :1] + parts[0] - parts[0][:, :1], found)


def _errors(surface: Kriging, inputs: Floats) -> Floats:
    """With no widening for earlier surprises, which would hide the next."""
    variances = surface.standard_error(inputs) ** 2 / surface.surprise**2
    variances += surface.noise * surface.process_variance + surface.rounding_error**2
    return np.sqrt(variances)[:, None]


def standardized(forecast: Floats, observed: Floats) -> Floats:
    predicted, lower, upper = forecast.T
    errors = np.where(observed > predicted, upper - predicted, predicted - lower)
    return np.asarray((observed - predicted) / errors.clip(1e-100 + 1e-12 * np.abs(observed)))


def surprise(scores: Floats, runs: int) -> float:
    """The factor by which the latest of these results erred more than was expected, at least 1."""
    latest = scores[-max(BudgetTuning.fewest_forecasts, runs // 4) :]
    capped = np.minimum(np.abs(latest), BudgetTuning.most_surprise)
    return max(float(np.sqrt((capped**2).mean())), 1.0) if len(latest) else 1.0
