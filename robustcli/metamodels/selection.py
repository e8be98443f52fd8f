"""Fitting Kriging to data: which kernel, whether inputs are bent, and whether there is noise."""

import copy
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from robustcli.arrays import Floats, Ints
from robustcli.metamodels.kernels import KERNELS, Kernel, PowerExponential
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.likelihood import Estimate, Likelihood
from robustcli.metamodels.screening import Screening
from robustcli.metamodels.stretch import Stretch
from robustcli.metamodels.trends import ADDITIVE, exponents_for, monomials
from robustcli.tuning import Calibration, SelectionTuning

_MOST_SEARCH_COLUMNS = 40
_POWERS = (1.9, 1.6, 1.3, 1.0)
_NEARLY_GAUSSIAN = (2.0, 1.99)


@dataclass(frozen=True)
class FitOptions:
    kernel: str = "auto"  # a named one gives the textbook model, with all inputs, and straight
    noise: str = "auto"  # auto, none, estimate, or replications: the given variances are exact
    may_be_random: bool = False
    trend: int = 0  # the polynomial's degree
    engine: str = "native"
    is_searched: bool = False  # `refine` chooses runs with this model, or has chosen some
    # By categorical input: kinds of squared distances between its categories, which count equally.
    categories: Mapping[int, Floats] = field(default_factory=dict, compare=False)

    def distances(self, inputs: int) -> tuple[Floats | None, ...]:
        """For a `Stretch` over the leading inputs."""
        tables = {at: own.mean(axis=0) for at, own in self.categories.items() if at < inputs}
        return tuple(map(tables.get, range(inputs))) if tables else ()

    def after(self, inputs: int) -> "FitOptions":
        """For a model without the leading inputs."""
        later = {at - inputs: own for at, own in self.categories.items() if at >= inputs}
        return replace(self, categories=later)

    def ordered(self, x: Floats) -> Floats:
        """With each categorical input constant, and so in no trend."""
        return x * [at not in self.categories for at in range(x.shape[1])]


@dataclass(frozen=True)
class Hyperparameters:
    kernel: Kernel
    stretch: Stretch
    noise: float


class _Data:
    """Runs as the likelihood takes them, with each input that varies spanning [-1/2, 1/2]."""

    def __init__(
        self, x: Floats, y: Floats, options: FitOptions, variances: Floats | None, rows: Ints
    ) -> None:
        self._spans = np.ptp(x, axis=0)
        self._centre, self.active = x.min(axis=0) + self._spans / 2, self._spans > 0
        self._distances, self.ordered = options.distances(x.shape[1]), options.ordered(x[rows])
        for at in (at for at in options.categories if at < x.shape[1]):
            self._centre[at], self._spans[at] = 0, 1
        self.x, self.y, self.trend = x[rows], y[rows], options.trend
        self.variances = None if variances is None else variances[rows]
        self._is_exact = options.noise == "replications" and variances is not None
        self._scale = float(np.median(variances[variances > 0])) if variances is not None else 1.0
        self.columns, self._is_pooled = _varying(self.y), options.is_searched
        has_many = bool(min(self.active.sum(), len(rows)) >= SelectionTuning.many_inputs)
        self.is_screened = has_many and options.kernel == "auto" and not options.is_searched

    def with_trend(self, trend: int) -> "_Data":
        other = copy.copy(self)
        other.trend = trend
        return other

    def likelihood(self, kernel: Kernel) -> Likelihood:
        return (Screening if self.is_screened else Likelihood)(
            (self.x - self._centre)[:, self.active] / self._spans[self.active],
            self.columns,
            kernel,
            monomials(self.x, exponents_for(self.ordered, self.trend)),
            None if self.variances is None else self.variances / self._scale,
            self._scale if self._is_exact else None,
            self._is_pooled,
            tuple(itertools.compress(self._distances, self.active)),
        )

    def outer(self, kernel: Kernel, found: Estimate) -> Hyperparameters:
        scales, bends = np.zeros((2, len(self._spans)))
        scales[self.active] = found.stretch.scales / self._spans[self.active]
        bends[self.active] = found.stretch.bends / self._spans[self.active]
        stretch = Stretch(self._centre, scales, bends, self._distances)
        return Hyperparameters(kernel, stretch, found.noise)

    def inner(self, given: Hyperparameters) -> Estimate:
        stretch, active = replace(given.stretch, distances=()), self.active
        scales = stretch.by_point(self._centre) * self._spans
        moved = Stretch(
            np.zeros(active.sum()), scales[active], (stretch.bends * self._spans)[active]
        )
        return Estimate(moved, given.noise, -math.inf)

    def model(self, found: Hyperparameters) -> Kriging:
        shape = None if self.variances is None else self.variances / self._scale
        known = self._scale / found.noise if self._is_exact and self.y.ndim == 1 else 0.0
        return Kriging(
            self.x, self.y, found.kernel, found.stretch, found.noise, self.trend, shape, known
        )


@dataclass(frozen=True)
class _Candidate:
    data: _Data
    kernel: Kernel
    estimate: Estimate

    @cached_property
    def model(self) -> Kriging:
        return self.data.model(self.data.outer(self.kernel, self.estimate))

    @cached_property
    def leans_on_nugget(self) -> bool:
        """A huge process variance can turn the nugget into noise. Such a peak is no guide."""
        if self.estimate.noise or self.shortfall < SelectionTuning.near_rounding:
            return False
        misses = self.model.predict(self.data.x) - self.data.y
        return bool(np.linalg.norm(misses) > 0.5 * np.linalg.norm(self.model.leave_one_out.errors))

    @property
    def seems_rough(self) -> bool:
        """A few points stand out from its errors, as at a kink."""
        scores = self.model.leave_one_out.standardized
        heavy = (scores**4).mean() > SelectionTuning.heavy_tails * (scores**2).mean() ** 2
        return bool(heavy and self.shortfall > SelectionTuning.noticeable)

    @property
    def rank(self) -> tuple[bool, float]:
        if (variances := self.data.variances) is None:
            shortfall = self.shortfall
        else:  # or the noisiest points alone would choose the model
            errors = self.model.leave_one_out.errors.reshape(len(variances), -1)
            shortfall = float((errors**2).sum(axis=1) @ (1 / (variances + np.median(variances))))
        # In noise, leave-one-out itself is noisy, and a rough model must win by more than chance.
        is_rough = self.estimate.noise and self.kernel.name != "gaussian"
        return self.leans_on_nugget, shortfall * (1 + SelectionTuning.by_chance * bool(is_rough))

    @property
    def expected_shortfall(self) -> float:
        """Throughout the box, where leave-one-out flatters a model in two ways.

        The scales were fitted to the same points. And among many inputs, all points of a design
        are about equally far from its centre, so what lies within is an extrapolation.
        """
        model, x = self.model, self.data.x
        spare = len(x) - len(model.exponents)
        share = int(np.count_nonzero(self.estimate.stretch.scales)) / spare
        points = np.random.default_rng(0).uniform(x.min(axis=0), x.max(axis=0), x.shape)
        anywhere = model.relative_variance(points).mean() + model.noise_ratios.mean()
        left_out = (model.leave_one_out.std**2).mean() / (model.process_variance.mean() or 1)
        farther = max(float(anywhere / (left_out or 1)), 1)
        return self.shortfall * farther * (1 + Calibration.widening * share) ** 2

    @cached_property
    def shortfall(self) -> float:
        return 1 - min([self.model.leave_one_out.q2, *self.model.q2_between_levels.values()])


def fit_kriging(
    x: Floats,
    y: Floats,
    options: FitOptions | None = None,
    *,
    variances: Floats | None = None,
    start: Hyperparameters | None = None,
) -> Kriging:
    """Fit each allowed kernel by maximum likelihood, and keep the best at leave-one-out.

    `variances` are each point's noise: exactly under `noise: replications`, and else up to a
    factor. From a `start`, only that model's hyperparameters are improved.
    """
    options = options or FitOptions()
    while options.trend and len(exponents_for(options.ordered(x), options.trend)) > len(x) - 3:
        options = replace(options, trend=options.trend - 1)
    if options.noise == "none" or variances is None or not variances.any():
        variances = None
    noisy = options.noise == "estimate" or variances is not None
    close = SelectionTuning.close_in_clusters if options.is_searched else SelectionTuning.close
    rows = _search_rows(x, 0 if noisy else close)
    if not _varying(y[rows]).size or not np.ptp(x[rows], axis=0).any():
        # Nothing to learn from: the mean, and any scatter as noise.
        return Kriging(x, y, KERNELS["gaussian"], Stretch.straight(np.zeros(x.shape[1])), noise=1.0)
    data = _Data(x, y, options, variances, rows)
    if options.engine != "native":
        found = _by_smt(data, options, noisy)
    elif start is not None and start.stretch.scales.any() and (start.noise > 0) >= noisy:
        found = _improved(data, start)
    else:
        some = np.sort(
            np.random.default_rng(1).permutation(rows)[: SelectionTuning.most_choice_points]
        )
        few = data if len(some) == len(rows) else _Data(x, y, options, variances, some)
        best = _choose(few if few.columns.size else data, options, noisy)
        if len(some) == len(x):
            return best.model
        if _may_hide_noise(best, options) and len(x) <= SelectionTuning.most_choice_points:
            rival = _choose(_Data(x, y, options, variances, np.arange(len(x))), options, noisy)
            if rival.estimate.noise:
                return rival.model
        found, options = (
            best.data.outer(best.kernel, best.estimate),
            replace(options, trend=best.data.trend),
        )
        if len(best.data.x) < len(rows):
            found = _improved(data.with_trend(options.trend), found)
    whole = _Data(x, y, options, variances, np.arange(len(x)))
    if (
        options.is_searched
        and options.engine == "native"
        and len(rows) < len(x) <= SelectionTuning.most_likelihood_points
    ):
        return _reconciled(whole, data, found)
    return whole.model(found)


def _may_hide_noise(best: _Candidate, options: FitOptions) -> bool:
    """The clusters that were left out of the choice are the best evidence of noise."""
    is_open = options.is_searched and options.may_be_random and options.noise == "auto"
    return is_open and not best.estimate.noise and best.shortfall > SelectionTuning.near_rounding


def _reconciled(whole: _Data, thinned: _Data, found: Hyperparameters) -> Kriging:
    """Clusters may contradict what the points apart suggest, and make that model swing wildly."""
    model = whole.model(found)
    expected = thinned.model(found).process_variance.sum()
    if model.process_variance.sum() <= SelectionTuning.contradiction * expected:
        return model
    rival = whole.model(_improved(whole, found))
    return max(model, rival, key=lambda each: each.leave_one_out.q2)


def _improved(data: _Data, start: Hyperparameters) -> Hyperparameters:
    bend = bool(start.stretch.bends.any())
    found = data.likelihood(start.kernel).climb(data.inner(start), bend, most_steps=6)
    return data.outer(start.kernel, found)


def _by_smt(data: _Data, options: FitOptions, noisy: bool) -> Hyperparameters:
    from robustcli.metamodels.smt_engine import estimate

    noisy = noisy or (options.noise == "auto" and options.may_be_random)
    name = "gaussian" if options.kernel == "auto" else options.kernel
    reduced = options.engine == "smt-kpls"
    kernel, stretch, noise = estimate(
        data.x[:, data.active], data.columns, name, options.trend, noisy, reduced
    )
    centre, scales = np.zeros((2, len(data.active)))
    centre[data.active], scales[data.active] = stretch.centre, stretch.scales
    noise = max(noise, 1e-12) if noisy else 0.0
    return Hyperparameters(kernel, Stretch(centre, scales, np.zeros(len(scales))), noise)


def _choose(data: _Data, options: FitOptions, noisy: bool) -> _Candidate:
    start = None
    if data.is_screened:
        screened = _screened(data)
        data, start = screened.data, screened.estimate
    found = _by_kernel(data, options, noisy, None, start)
    if (
        options.noise == "auto"
        and not noisy
        and all(c.shortfall > SelectionTuning.good_enough for c in found)
    ):
        evidence = (
            SelectionTuning.evidence_if_random
            if options.may_be_random
            else SelectionTuning.evidence_if_deterministic
        )
        needed = max(each.estimate.log_likelihood for each in found) + evidence
        if start is None:
            rivals = _by_kernel(data, options, True, found[0], None)
        else:
            is_likely = start.log_likelihood > found[0].estimate.log_likelihood + evidence
            rivals = _by_kernel(data, options, True, None, start) if is_likely else []
        found = [each for each in rivals if each.estimate.log_likelihood > needed] or found
    return min(found, key=lambda each: each.rank)


def _screened(data: _Data) -> _Candidate:
    """The inputs that matter and the trend, by the quickest kernel and with a noise term.

    A product kernel gives an input a curve only along with all its interactions. So it flattens
    the curves of weak inputs, and those errors add up in a mean. An additive trend does not.
    """
    trends = [data.trend]
    share = len(exponents_for(data.ordered, ADDITIVE)) / len(data.x)
    if not data.trend and share <= SelectionTuning.most_trend_share:
        trends.append(ADDITIVE)
    fits = (
        _fit_one(data.with_trend(trend), KERNELS["gaussian"], True, True, None, None)
        for trend in trends
    )
    plain, *others = filter(None, fits)
    for additive in others:
        needed = SelectionTuning.trend_must_win_by * additive.expected_shortfall
        if plain.expected_shortfall > max(needed, SelectionTuning.good_enough):
            return additive
    return plain


def _by_kernel(
    data: _Data,
    options: FitOptions,
    noisy: bool,
    leader: _Candidate | None,
    start: Estimate | None = None,
) -> list[_Candidate]:
    """From smooth to rough, for as long as that helps."""
    kernels: list[Kernel]
    if options.kernel == "power-exponential":
        kernels = [PowerExponential(power) for power in (*_NEARLY_GAUSSIAN, *_POWERS)]
        fits = [_fit_one(data, kernel, noisy, False, None, None) for kernel in kernels]
        return [max(filter(None, fits), key=lambda each: each.estimate.log_likelihood)]
    may_bend = options.kernel == "auto"
    kernels = [*KERNELS.values(), PowerExponential(1.5)] if may_bend else [KERNELS[options.kernel]]
    found: list[_Candidate] = []
    for kernel in kernels:
        latest = _fit_one(data, kernel, noisy, may_bend, found[-1] if found else leader, start)
        if latest is None:
            break
        found.append(latest)
        if latest.shortfall < SelectionTuning.good_enough or latest.rank > min(
            each.rank for each in found
        ):
            break
    return found


def _fit_one(
    data: _Data,
    kernel: Kernel,
    noisy: bool,
    may_bend: bool,
    leader: _Candidate | None,
    start: Estimate | None,
) -> _Candidate | None:
    """None if a first look shows that it will not beat the leader."""
    likelihood, inputs = data.likelihood(kernel), int(data.active.sum())
    if (
        leader is not None
        and len(data.x) >= SelectionTuning.thorough_below
        and not leader.leans_on_nugget
    ):
        noises = [leader.estimate.noise]
        if noisy and not leader.estimate.noise:
            left_out = leader.model.leave_one_out
            unexplained = (left_out.errors**2).mean() / leader.model.process_variance.mean()
            noises = [float(np.clip(share * unexplained, 1e-12, 1)) for share in (0.03, 0.4)]
        rival = likelihood.challenge(
            leader.estimate, noises, kernel is leader.kernel, leader.seems_rough
        )
        return None if rival is None else _Candidate(data, kernel, rival)
    if start is None:
        peak = likelihood.maximize(noisy)
    else:
        bend = bool(start.stretch.bends.any())
        peak = likelihood.climb(replace(start, noise=start.noise * noisy), bend)
        may_bend = may_bend and not bend
    straight = _Candidate(data, kernel, peak)
    inputs = int(np.count_nonzero(peak.stretch.scales)) if data.is_screened else inputs
    if may_bend and len(data.x) >= SelectionTuning.points_per_bend * inputs:
        bent = _Candidate(data, kernel, likelihood.climb(straight.estimate, bend=True))
        gain = (bent.estimate.log_likelihood - straight.estimate.log_likelihood) / inputs
        # Near rounding level the likelihood also gains from what only looks like a better fit.
        if gain > SelectionTuning.evidence_per_bend and (
            bent.shortfall > SelectionTuning.near_rounding or bent.shortfall < straight.shortfall
        ):
            return bent
    return straight


def _search_rows(x: Floats, closest: float) -> Ints:
    """The points from which the hyperparameters are learnt: well apart, and not too many.

    Points in a tight cluster predict each other down to rounding, and the likelihood rewards
    that with correlation lengths that are far too short elsewhere.
    """
    rows = np.arange(len(x))
    if len(x) > SelectionTuning.most_likelihood_points:
        rows = np.sort(
            np.random.default_rng(0).choice(
                rows, SelectionTuning.most_likelihood_points, replace=False
            )
        )
    spans = np.ptp(x[rows], axis=0)
    unit = x[rows][:, spans > 0] / spans[spans > 0]
    if not unit.size or not closest:
        return rows
    usual_distance = len(unit) ** (-1 / unit.shape[1])
    keep = np.ones(len(rows), dtype=bool)
    for first, second in sorted(KDTree(unit).query_pairs(closest * usual_distance)):
        keep[second] &= not keep[first]
    return rows[keep] if keep.sum() >= 5 * unit.shape[1] + 5 else rows


def _varying(y: Floats) -> Floats:
    columns = y.reshape(len(y), -1)
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    return columns[:, :: math.ceil(columns.shape[1] / _MOST_SEARCH_COLUMNS) or 1]


def lssvm_options(options: FitOptions | None = None) -> FitOptions:
    """The least-squares support vector machine of Wan et al. (2005), equations 1 to 5.

    Its linear system is that of Kriging with a Gaussian kernel, an estimated mean and a noise ratio
    of gamma, and its evidence is that model's likelihood. So its three levels of inference are one
    fit.
    """
    return replace(
        options or FitOptions(), kernel="gaussian", noise="estimate", trend=0, engine="native"
    )
