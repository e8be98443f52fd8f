"""The likelihood's peak among many inputs, by stepwise selection (Welch et al. 1992).

A climb in all the log scales at once fits chance patterns with inert inputs, and never recovers an
input whose scale has run off towards zero. Here an input is in or out, and pays for being in.
"""

import copy
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from robustcli.arrays import Flags, Floats
from robustcli.metamodels.kernels import PowerExponential
from robustcli.metamodels.kriging import Kriging, solve_lower
from robustcli.metamodels.likelihood import Estimate, Likelihood
from robustcli.metamodels.stretch import Stretch
from robustcli.tuning import SelectionTuning

_PROBE = 1e-9  # a scale that changes no correlation, and still has a derivative
_MOST_ROUNDS = 15
_STEPS_PER_ROUND = 12
_WORTH_A_ROUND = 1.0  # of log likelihood
_FEWEST_TRIED = 4
_MOST_KEPT = 8  # in a row, after which the stronger inputs are not tested
_WAVES = 6  # the most half-periods of an effect that is looked for in the residuals


def inert_inputs(model: Kriging) -> Flags:
    """Those in which the runs show no effect. At scale 0, an input may still act in the trend."""
    count, terms = len(model.x), len(model.exponents)
    variances = model.unexplained(0.0, np.eye(terms, count + terms, count))
    squares = model.weights[count:].reshape(terms, -1) ** 2
    needed = SelectionTuning.telling_term**2 * np.outer(variances, model.error_variance)
    is_telling = (squares > needed).any(axis=1)
    return np.asarray((model.stretch.scales == 0) & ~model.exponents[is_telling].any(axis=0))


def _highest(estimates: Iterable[Estimate]) -> Estimate:
    return max(estimates, key=lambda each: each.log_likelihood)


def _part(stretch: Stretch, inputs: Flags) -> Stretch:
    return Stretch(stretch.centre[inputs], stretch.scales[inputs], stretch.bends[inputs])


class Screening(Likelihood):
    """The restricted likelihood, less a cost for each input whose scale is not 0."""

    _least_scale = 1e-6  # under a large process variance, this is still a slope
    _is_restricted = True

    def at(self, stretch: Stretch, noise: float) -> Estimate:
        active = stretch.scales > 0
        found = self._over(active)._decompose(_part(stretch, active), noise).estimate
        return self._charged(found, active)

    def maximize(self, noisy: bool) -> Estimate:
        """From all inputs and from none. A noise term stands in for those not yet found."""
        count, inputs = self._x.shape
        starts = [self.at(Stretch.straight(np.full(inputs, inputs**-0.5)), self._noise_scan[-1])]
        if count < SelectionTuning.points_for_one_start * inputs:
            first = self._widened(self.at(Stretch.straight(np.zeros(inputs)), 1.0))
            starts += [first] if first else []
        best = _highest(self._stepwise(start, False, self._all_moves) for start in starts)
        return best if noisy else self.climb(replace(best, noise=0.0))

    def climb(self, start: Estimate, bend: bool = False, most_steps: int | None = None) -> Estimate:
        return self._stepwise(start, bend, self._near_moves)

    def _stepwise(
        self, start: Estimate, bend: bool, moves: Callable[[Estimate], Iterator[Estimate]]
    ) -> Estimate:
        best = self._settled(start, bend)
        for _ in range(_MOST_ROUNDS):
            needed = best.log_likelihood + _WORTH_A_ROUND
            for move in moves(best):
                best = _highest([best, self._settled(move, bend)])
                if best.log_likelihood > needed:
                    break
            else:
                break
        return best

    def _near_moves(self, best: Estimate) -> Iterator[Estimate]:
        yield self._widened(best) or best

    def _all_moves(self, best: Estimate) -> Iterator[Estimate]:
        """A leap refits with the residuals' likeliest causes (Fan and Lv 2008), on equal terms."""
        yield from self._near_moves(best)
        present, usual = best.stretch.scales, SelectionTuning.entering_scale
        evidence, wanted = self._signs(best)
        is_lacking = (present == 0) | (wanted > np.maximum(2 * present, usual))
        order = np.argsort(-evidence)
        for count, dropped in SelectionTuning.leaps:
            scales = usual * (present >= np.quantile(present[present > 0], dropped))
            chosen = order[is_lacking[order]][:count]
            scales[chosen] = wanted[chosen]
            leap = self.at(Stretch.straight(scales.astype(float)), self._noise_scan[-1] / 10)
            yield self._widened(leap) or leap

    def _signs(self, best: Estimate) -> tuple[Floats, Floats]:
        """How strongly the residuals depend on each input, and a scale that could follow that.

        The score at scale 0 sees little but a slope. Neyman's smooth test sees waves, in the
        residuals or their size, and products show pairs of inputs that only act together.
        """
        active, (count, inputs) = best.stretch.scales > 0, self._x.shape
        parts = self._over(active)._decompose(_part(best.stretch, active), best.noise)
        signed = solve_lower(parts.factor, parts.residuals, transposed=True)
        residuals = np.stack([signed, np.abs(signed)])
        residuals -= residuals.mean(axis=1, keepdims=True)
        residuals /= np.linalg.norm(residuals, axis=1, keepdims=True).clip(1e-300)
        ranks = [np.searchsorted(np.sort(column), column) for column in self._x.T]
        angles = np.pi * (np.transpose(ranks) + 0.5) / count
        waves = np.cos(angles[..., None] * np.arange(1, _WAVES + 1))
        waves -= waves.mean(axis=0)
        waves /= waves.std(axis=0).clip(1e-9)
        squares = (np.einsum("aiw,kac->kiwc", waves, residuals) ** 2).mean(axis=-1)
        alone = np.cumsum(squares - 2, axis=-1).max(axis=0)  # Akaike's charge for each wave
        slopes = waves[..., 0]
        pairs = np.mean([(slopes.T * column @ slopes) ** 2 for column in residuals[0].T], axis=0)
        np.fill_diagonal(pairs, 0)
        paired = pairs.max(axis=1) - 2 * math.log(inputs)  # which the best partner gets by chance
        wavy = (alone.argmax(axis=1) + 1) / 2 * (alone.max(axis=1) > paired)
        return np.maximum(alone.max(axis=1), paired), wavy.clip(SelectionTuning.entering_scale)

    def _widened(self, best: Estimate) -> Estimate | None:
        """With the inputs that a score test favours, at most doubling their number."""
        present = best.stretch.scales
        scores, information = self._scores(
            replace(best.stretch, scales=np.maximum(present, _PROBE)), best.noise
        )
        chosen = np.argsort(np.where(present > 0, np.inf, -scores))
        chosen = chosen[: max(_FEWEST_TRIED, int(np.count_nonzero(present)))]
        chosen = chosen[(scores[chosen] > SelectionTuning.least_score) & (present[chosen] == 0)]
        if not len(chosen):
            return None
        # One Newton step, in the power of the scale that the correlations are linear in.
        power = self.kernel.power if isinstance(self.kernel, PowerExponential) else 2
        steps = np.zeros(len(present))
        ratios = power * scores[chosen] / np.sqrt(information[chosen])
        steps[chosen] = np.minimum(_PROBE * ratios ** (1 / power), 1)
        return _highest(self._rescaled(best, present + factor * steps) for factor in (1, 3))

    def _settled(self, start: Estimate, bend: bool) -> Estimate:
        """Climb in the inputs that are in, then drop those that do not pay."""
        active = start.stretch.scales > 0
        part = self._over(active)
        start = replace(start, stretch=_part(start.stretch, active))
        peak = part._ascend(start, bend, _STEPS_PER_ROUND)
        information, best = part._scores(peak.stretch, peak.noise)[1], self._charged(peak, active)
        # By Wald's test, an input gains at least an eighth of the information on its log scale.
        doubtful = np.count_nonzero(information < 8 * SelectionTuning.cost_of_input)
        kept = 0
        for weak in np.flatnonzero(active)[np.argsort(information)[:doubtful]]:
            scales = best.stretch.scales.copy()
            scales[weak] = 0
            if kept == _MOST_KEPT or not scales.any():
                break
            best = _highest([best, without := self._rescaled(best, scales)])
            kept = 0 if best is without else kept + 1
        return best

    def _scores(self, stretch: Stretch, noise: float) -> tuple[Floats, Floats]:
        """The gradient by each log scale, in standard errors, and the information on it."""
        gradient, curvature = self._slope(self._decompose(stretch, noise), bend=False)
        information = curvature.diagonal()[:-1].clip(1e-300)
        return gradient[:-1] / np.sqrt(information), information

    def _over(self, inputs: Flags) -> "Screening":
        part = copy.copy(self)
        part._x, part._most = self._x[:, inputs], self._most[inputs]
        part._distances = tuple(itertools.compress(self._distances, inputs))
        return part

    def _rescaled(self, given: Estimate, scales: Floats) -> Estimate:
        bends = np.where(scales > 0, given.stretch.bends, 0)
        return self.at(replace(given.stretch, scales=scales, bends=bends), given.noise)

    @staticmethod
    def _charged(part: Estimate, active: Flags) -> Estimate:
        """Over all the inputs, from an estimate over the active ones."""
        centre, scales, bends = np.zeros((3, len(active)))
        scales[active], bends[active] = part.stretch.scales, part.stretch.bends
        value = part.log_likelihood - SelectionTuning.cost_of_input * int(active.sum())
        return Estimate(Stretch(centre, scales, bends), part.noise, value)
