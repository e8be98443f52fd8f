"""Approach 1: reduce each row of a crossed table first, then fit one surface per statistic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from robustcli.arrays import Floats, in_chunks
from robustcli.metamodels.kriging import Kriging, LeaveOneOut
from robustcli.robust.joint import JointResponse
from robustcli.robust.response import draw_statistics, resample_columns, student_scales
from robustcli.robust.statistics import clip_spreads, reduce, sensitivities
from robustcli.sampling.weighted import Integration, Scenarios

_POWER_OF_STD = {"std": 1.0, "var": 2.0}


@dataclass(frozen=True)
class StatisticSurface:
    """Kriging of one statistic. A surface of the std also gives the variance, and the reverse."""

    kind: str
    kriging: Kriging

    def convert(self, kind: str, fitted: Floats) -> Floats:
        if kind not in _POWER_OF_STD:
            return fitted
        return np.asarray(np.maximum(fitted, 0) ** (_POWER_OF_STD[kind] / _POWER_OF_STD[self.kind]))

    def error(self, kind: str, fitted: Floats, error: Floats) -> Floats:
        """An error of the fitted statistic as one of `kind`; a secant stays finite at zero."""
        fitted = clip_spreads([self.kind], fitted)
        return self.convert(kind, fitted + error) - self.convert(kind, fitted)

    def gradient(self, kind: str, point: Floats) -> tuple[float, Floats]:
        fitted, gradient = self.kriging.value_and_gradient(point)
        if kind not in _POWER_OF_STD:
            return fitted, gradient
        if fitted <= 0:
            return 0.0, 0 * gradient
        power = _POWER_OF_STD[kind] / _POWER_OF_STD[self.kind]
        return fitted**power, power * fitted ** (power - 1) * gradient

    def leave_one_out(self, kind: str) -> LeaveOneOut:
        own = self.kriging.leave_one_out
        observed, predicted = self.convert(kind, own.observed), self.convert(kind, own.predicted)
        return LeaveOneOut(observed, predicted, self.error(kind, own.predicted, own.std))


@dataclass(frozen=True)
class CrossedResponse:
    mean: StatisticSurface
    spread: StatisticSurface
    along: Kriging  # the table over the decisions, one column per scenario
    across: Kriging | None  # the table over the environment; None with very many scenarios
    scenarios: Scenarios
    integration: Integration
    interpolated: bool  # the statistics come from `across`, not from the scenarios' weights

    def surface(self, kind: str) -> StatisticSurface:
        return self.spread if kind in _POWER_OF_STD else self.mean

    def observed(self, kinds: Sequence[str]) -> Floats:
        """What the surfaces were fitted to, as (design point, statistic)."""
        return np.column_stack(
            [self.surface(kind).convert(kind, self.surface(kind).kriging.y) for kind in kinds]
        )

    def values(self, kinds: Sequence[str], points: Floats) -> Floats:
        return np.column_stack(
            [self.surface(k).convert(k, self.surface(k).kriging.predict(points)) for k in kinds]
        )

    def gradients(self, kinds: Sequence[str], point: Floats) -> tuple[Floats, Floats]:
        pairs = [self.surface(kind).gradient(kind, point) for kind in kinds]
        return np.array([value for value, _ in pairs]), np.array([slope for _, slope in pairs])

    def _scenario_errors(
        self, across: Kriging, kinds: Sequence[str], points: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Interpolate the output between the scenarios, to see what their statistics miss.

        Per point: the output at the fine scenarios, its error variance, the statistics as the
        study takes them, and the error of the fine rule.
        """
        rows = self.along.predict(points)
        model = replace(across, y=rows.T)
        fine, coarse = self.integration.fine, self.integration.coarse
        outputs = model.predict(fine.values).T
        exact = reduce(kinds, outputs, fine)
        taken = exact if self.interpolated else reduce(kinds, rows, self.scenarios)
        rule_errors = reduce(kinds, model.predict(coarse.values).T, coarse) - exact
        return outputs, model.error_variance, taken, rule_errors

    def _error_root(self, across: Kriging) -> Floats:
        fine = self.integration.fine.values
        return across.error_root(across.correlation(fine, fine), across.correlation(fine, across.x))

    def _scenario_variance(self, kinds: Sequence[str], points: Floats) -> Floats:
        across, fine = self.across, self.integration.fine
        root = np.empty(0) if across is None else self._error_root(across)

        def chunk(rows: Floats) -> Floats:
            if across is None:  # the delta method for a large independent sample
                table = self.along.predict(rows)
                pull = sensitivities(kinds, table, self.scenarios)
                influence = pull * (table - reduce(["mean"], table, self.scenarios))
                halved = np.array([1.0 if kind == "mean" else 0.5 for kind in kinds])
                return np.asarray(len(self.scenarios) * influence.var(axis=-1).T * halved**2)
            outputs, variances, taken, rule_errors = self._scenario_errors(across, kinds, rows)
            shares = ((sensitivities(kinds, outputs, fine) @ root) ** 2).sum(axis=-1).T
            bias = taken - reduce(kinds, outputs, fine)
            return np.asarray(variances[:, None] * shares + bias**2 + rule_errors**2)

        return in_chunks(chunk, points, max(len(fine), len(self.scenarios)))

    def standard_errors(self, kinds: Sequence[str], points: Floats) -> Floats:
        errors = []
        for kind in kinds:
            surface = self.surface(kind)
            fitted, error = surface.kriging.predict(points), surface.kriging.standard_error(points)
            errors.append(surface.error(kind, fitted, error))
        return np.sqrt(np.column_stack(errors) ** 2 + self._scenario_variance(kinds, points))

    def draws(
        self, kinds: Sequence[str], points: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        fitted = {}
        for surface in (self.mean, self.spread):
            kriging = surface.kriging
            errors = rng.standard_t(kriging.degrees_of_freedom, (count, 1))
            fitted[surface.kind] = kriging.predict(points) + errors * kriging.standard_error(points)
        draws = np.stack(
            [self.surface(k).convert(k, fitted[self.surface(k).kind]) for k in kinds], axis=-1
        )
        if self.across is None:
            draws += self.resample(kinds, points, count, rng) - self.values(kinds, points)
            return clip_spreads(kinds, draws)

        root, fine = self._error_root(self.across), self.integration.fine
        scales = student_scales(self.across.degrees_of_freedom, count, rng)
        parts = zip(*self._scenario_errors(self.across, kinds, points), strict=True)
        for at, (outputs, variance, taken, rule_error) in enumerate(parts):
            spread = scales * np.sqrt(variance)
            true = draw_statistics(kinds, outputs, root, spread, fine, rule_error, rng)
            draws[:, at] += true - taken
        return clip_spreads(kinds, draws)

    def resample(
        self, kinds: Sequence[str], points: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        """Each resample is fitted with the original hyperparameters, so it is a weighted sum."""
        surfaces = [self.surface(kind) for kind in kinds]
        fitted = [surface.kind for surface in surfaces]
        moments = resample_columns(fitted, self.along.y, self.scenarios, count, rng)
        columns = [
            surface.convert(kind, replace(surface.kriging, y=moments[..., k].T).predict(points).T)
            for k, (kind, surface) in enumerate(zip(kinds, surfaces, strict=True))
        ]
        return np.stack(columns, axis=-1)

    def nominal(self) -> JointResponse:
        across, centre = self.across, self.integration.centre[None]
        if across is None:
            nearest = np.argmin(((self.scenarios.values - centre) ** 2).sum(axis=1))
            outputs = self.along.y[:, nearest]
        else:
            outputs = across.predict(centre)[0]
        certain = Integration.certain()
        return JointResponse(replace(self.along, y=outputs), certain.fine, certain)
