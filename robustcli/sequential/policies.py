"""The policies of `criterion: auto` and of Wan et al., and which one a study gets."""

import math
from dataclasses import replace

import numpy as np

from robustcli.arrays import Floats
from robustcli.estimators.model import Model, surfaces_of
from robustcli.estimators.propagation import standard_error
from robustcli.metamodels.selection import FitOptions, fit_kriging
from robustcli.sampling.allowed import Allowed
from robustcli.sequential.acquisition import Acquisition
from robustcli.sequential.batches import batch_of, spread_out
from robustcli.sequential.candidates import SAME_RUN, Admits, cloud_around
from robustcli.sequential.local_model import LocalModel
from robustcli.sequential.other_basins import in_rival_valley
from robustcli.sequential.policy import Policy
from robustcli.sequential.state import SearchState
from robustcli.sequential.trust_region import followed, objective_noise, weakest_signal
from robustcli.solver.functions import functions_of
from robustcli.surrogates.base import Response
from robustcli.surrogates.data import Dataset
from robustcli.surrogates.joint import JointResponse
from robustcli.tuning import SequentialTuning


def policy_for(local: LocalModel, allowed: Allowed) -> Policy:
    if local.settings.criterion == "auto":
        return (TrustRegionPolicy if local.approach else PolicyWithoutEnvironment)(local, allowed)
    return (WanPolicy if local.settings.follows_paper else Policy)(local, allowed)


class TrustRegionPolicy(Policy):
    """Its reduced domain follows the best decisions."""

    def _reduced(
        self,
        model: Model,
        data: Dataset,
        state: SearchState,
        best: Floats,
        rng: np.random.Generator,
    ) -> tuple[Floats, SearchState]:
        box, problem = np.array(state.box), self.local.problem
        spots = np.vstack([best, np.full(len(best), 0.5), cloud_around(best, 100, rng)])
        if state.best is not None:
            spots[1] = ((np.array(state.best) - box[0]) / (box[1] - box[0])).clip(0, 1)
        table = functions_of(model, problem).values(spots)
        levels, spreads = table[:, 0], np.nanstd(table[2:], axis=0)
        error = standard_error(model, problem.objective.expression, spots[1:2])[0]
        gaining = levels[1] - levels[0] > max(error, SequentialTuning.gaining * spreads[0])
        signal = weakest_signal(model, problem, best, table[0], spreads)
        pace = min(self._settings.batch / (len(best) + 4), 1.0)
        whole = box[0] + best * (box[1] - box[0])
        return followed(box, whole, gaining, signal, pace), replace(state, best=whole.tolist())


class PolicyWithoutEnvironment(TrustRegionPolicy):
    """Each run shows the objective itself, so runs can test the optimum and other valleys."""

    def _acquisition(self, plain: Acquisition) -> Acquisition:
        # Errors that are widened to make intervals safe would make it explore for too long.
        surface = next(iter(surfaces_of(plain.model).values()))
        share = surface.process_variance / surface.error_variance if surface.error_variance else 1
        noise = objective_noise(plain.model, plain.problem, plain.anchor)
        return super()._acquisition(replace(plain, noise=noise, error_scale=math.sqrt(share)))

    def _batch(
        self,
        acquisition: Acquisition,
        points: Floats,
        criteria: list[str],
        gain: float,
        admits: Admits,
        number: int,
        rng: np.random.Generator,
    ) -> Floats:
        tries_best = number % 2 and _is_worth_trying(acquisition, admits)
        if not (tries_best or acquisition.noise or number % SequentialTuning.polishing_every == 1):
            rival = in_rival_valley(acquisition, gain, admits, rng)
            acquisition, points = rival or (acquisition, points)
        chosen = batch_of(acquisition, points, criteria, False)
        if self._settings.domain_reduction:
            chosen = spread_out(acquisition, chosen, admits, rng)
        if tries_best:
            others = chosen[np.abs(chosen - acquisition.anchor).max(axis=1) > SAME_RUN]
            chosen = np.vstack([acquisition.anchor, others])[: len(chosen)]
        return chosen


def _is_worth_trying(acquisition: Acquisition, admits: Admits) -> bool:
    """Whether the model's own optimum is a likely gain, which the criterion is slow to take."""
    if acquisition.noise or acquisition.incumbent is None:
        return False
    there = acquisition.predictions(acquisition.anchor[None])
    gain = acquisition.incumbent - there.levels[0, 0]
    likely = gain > SequentialTuning.likely_gain * there.errors[0, 0] and there.log_success[0] > -1
    return bool(likely and admits(acquisition.anchor[None])[0])


class WanPolicy(Policy):
    """The framework of Wan, Pekny and Reklaitis (2005)."""

    def _criteria(self, made: int) -> list[str]:
        """Its emphasis shifts by degrees, but not by the budget, which may be raised."""
        if self._settings.criterion != "ei":
            return super()._criteria(made)
        span = SequentialTuning.exploring_share * len(self.local.first)
        counts = np.arange(self._settings.batch + 1)
        due = np.floor(span * -np.expm1(-(made + counts) / span) + 0.5)
        return ["variance" if more else "ei" for more in np.diff(due)]

    def _acquisition(self, plain: Acquisition) -> Acquisition:
        model = replace(plain.model, responses=tuple(map(_denoised, plain.model.responses)))
        return super()._acquisition(replace(plain, model=model))


def _denoised(response: Response) -> Response:
    """Section 2.4: Kriging that interpolates the LSSVM's predictions at the runs."""
    if not isinstance(response, JointResponse):
        return response
    x = response.surface.x
    tables = enumerate(response.surface.stretch.distances)
    categories = {at: own[None] for at, own in tables if own is not None}
    options = FitOptions("gaussian", "none", categories=categories)
    surface = fit_kriging(x, response.surface.predict(x), options)
    return replace(response, surface=surface, common=None)
