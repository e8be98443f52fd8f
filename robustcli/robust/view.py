"""All statistics of one output. Moments come from its response, and the rest from `risk`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from robustcli.arrays import Floats
from robustcli.metamodels.replications import Scatter
from robustcli.robust.landscapes import JointLandscape
from robustcli.robust.response import Response, student_scales
from robustcli.robust.statistics import REDUCTIONS, Statistic, sensitivities

if TYPE_CHECKING:  # imported when needed, as they load scipy.stats
    from robustcli.robust.outlook import Outlook
    from robustcli.robust.risk import Focus, OverRange, OverScenarios

_DRAWS_FOR_AN_ERROR = 200


class View:
    """Arrays have the statistics along their last axis, in the order given."""

    def __init__(
        self, response: Response, outlook: "Outlook | None", scatter: Scatter | None
    ) -> None:
        self.response, self._outlook, self._scatter = response, outlook, scatter
        self._risks: dict[Statistic, OverScenarios | OverRange] = {}

    def risk(self, statistic: Statistic) -> "OverScenarios | OverRange":
        from robustcli.robust.risk import risk_of

        if statistic not in self._risks:
            assert self._outlook is not None
            self._risks[statistic] = risk_of(statistic, self.response, self._outlook, self._scatter)
        return self._risks[statistic]

    def _is_moment(self, statistic: Statistic) -> bool:
        noisy = self._scatter is not None and self._outlook and self._outlook.includes_noise
        return statistic.kind == "mean" or (statistic.kind in REDUCTIONS and not noisy)

    def has_cheap_error(self, statistic: Statistic) -> bool:
        return self._is_moment(statistic) and not (self._outlook and self._outlook.observations)

    def _split(self, statistics: Sequence[Statistic]) -> tuple[list[int], list[str], list[int]]:
        """The places and kinds of the moments, and the places of the others."""
        moments = [at for at, statistic in enumerate(statistics) if self._is_moment(statistic)]
        others = [at for at in range(len(statistics)) if at not in moments]
        return moments, [statistics[at].kind for at in moments], others

    def values(self, statistics: Sequence[Statistic], points: Floats) -> Floats:
        moments, kinds, others = self._split(statistics)
        found = np.empty((len(points), len(statistics)))
        if moments:
            found[:, moments] = self.response.values(kinds, points)
        for at in others if len(points) else ():
            found[:, at] = self.risk(statistics[at]).values(points)
        return found

    def gradients(self, statistics: Sequence[Statistic], point: Floats) -> tuple[Floats, Floats]:
        """The gradients are (statistic, decision)."""
        moments, kinds, others = self._split(statistics)
        values, slopes = np.empty(len(statistics)), np.empty((len(statistics), len(point)))
        if moments:
            values[moments], slopes[moments] = self.response.gradients(kinds, point)
        for at in others:
            values[at], slopes[at] = self.risk(statistics[at]).gradient(point)
        return values, slopes

    def focus(self, statistic: Statistic, point: Floats) -> "Focus":
        from robustcli.robust.risk import Focus

        if not self._is_moment(statistic):
            return self.risk(statistic).focus(point)
        fine, landscape = self.response.integration.fine, self.response.landscape(None)
        row = landscape.basis(fine.values) @ landscape.loadings(point[None])[0]
        return Focus(fine.values, sensitivities([statistic.kind], row, fine)[0])

    def _history(self, statistic: Statistic, points: Floats, count: int, seed: int) -> Floats:
        if self._outlook is None or not self._outlook.observations:
            return np.zeros((count, len(points)))
        from robustcli.robust.risk_errors import history_effects

        return history_effects(self.risk(statistic), self._outlook, points, count, seed)

    def _risk_errors(self, statistic: Statistic, points: Floats, scores: Floats) -> Floats:
        """As (draw, point), from two standardized errors per draw."""
        from robustcli.robust.risk_errors import effect_of_shifts, other_error, surface_root

        risk, columns = self.risk(statistic), []
        for point in points:
            shifts = scores[:, :1] * np.linalg.norm(surface_root(risk, point[None]))
            effects = effect_of_shifts(risk, point[None], shifts)[:, 0]
            columns.append(effects + scores[:, 1] * other_error(risk, point))
        return np.column_stack(columns)

    def standard_errors(self, statistics: Sequence[Statistic], points: Floats) -> Floats:
        moments, kinds, others = self._split(statistics)
        errors = np.empty((len(points), len(statistics)))
        if moments:
            errors[:, moments] = self.response.standard_errors(kinds, points)
        for at in others:
            signs = np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]])
            errors[:, at] = np.sqrt(
                (self._risk_errors(statistics[at], points, signs) ** 2).mean(axis=0)
            )
        for at, statistic in enumerate(
            statistics if self._outlook and self._outlook.observations else ()
        ):
            spreads = [
                self._history(statistic, p[None], _DRAWS_FOR_AN_ERROR, 0).std() for p in points
            ]
            errors[:, at] = np.hypot(errors[:, at], spreads)
        return errors

    def draws(
        self,
        statistics: Sequence[Statistic],
        points: Floats,
        count: int,
        method: str,
        rng: np.random.Generator,
        shared_seed: int,
    ) -> Floats:
        """As (draw, point, statistic). What all outputs share is resampled from `shared_seed`."""
        moments, kinds, others = self._split(statistics)
        draws = np.empty((count, len(points), len(statistics)))
        if moments and method == "percentile":
            shared = np.random.default_rng(shared_seed)
            draws[..., moments] = self.response.resample(kinds, points, count, shared)
        elif moments:
            own = getattr(self.response, method + "_draws", self.response.draws)
            draws[..., moments] = own(kinds, points, count, rng)
        for at in others:
            scales = student_scales(self.response.degrees_of_freedom, count, rng)
            errors = self._risk_errors(
                statistics[at], points, scales[:, None] * rng.standard_normal((count, 2))
            )
            draws[..., at] = self.risk(statistics[at]).values(points) + errors
        for at, statistic in enumerate(statistics):
            if method == "auto" and self._outlook and self._outlook.observations:
                effects = [self._history(statistic, p[None], count, shared_seed) for p in points]
                draws[..., at] += np.hstack(effects)
            draws[..., at] = draws[..., at].clip(*statistic.bounds)
        return draws

    def error_root(self, statistic: Statistic, points: Floats, jointly: bool = True) -> Floats:
        """The part of the error that runs can remove, as A with A A' its covariance.

        It is for points near the first. Unless `jointly`, only the rows' lengths mean anything.
        """
        from robustcli.robust.risk_errors import effect_of_shifts, surface_root

        if self._is_moment(statistic):
            landscape = self.response.landscape(None)
            if isinstance(landscape, JointLandscape) and not landscape.has_environment:
                return landscape.own_error_root(points, jointly) * (statistic.kind == "mean")
            focus = self.focus(statistic, points[0])
            return landscape.error_root(points, focus.conditions, focus.weights)
        root = surface_root(self.risk(statistic), points)
        sizes = np.linalg.norm(root, axis=1)
        if statistic.kind == "prob":
            effects = effect_of_shifts(self.risk(statistic), points, np.array([sizes, -sizes]))
            root = root * (np.abs(effects).mean(axis=0) / sizes.clip(1e-300))[:, None]
        return root

    def paths(
        self,
        statistic: Statistic,
        points: Floats,
        count: int,
        method: str,
        rng: np.random.Generator,
        shared_seed: int,
    ) -> Floats:
        """Draws as (draw, point), each one plausible function over points near the first."""
        from robustcli.robust.risk_errors import effect_of_shifts, other_error, surface_root

        is_moment = self._is_moment(statistic)
        if is_moment and method == "percentile":
            return self.draws([statistic], points, count, method, rng, shared_seed)[..., 0]
        if is_moment:  # the root gives the errors' shape, and the response their size
            focus = self.focus(statistic, points[0])
            root = self.response.landscape(None).error_root(points, focus.conditions, focus.weights)
            sizes = self.response.standard_errors([statistic.kind], points)[:, 0]
            own = np.linalg.norm(root, axis=1)
            root = root * min(1.0, float(np.linalg.norm(sizes) / (np.linalg.norm(own) or 1)))
            rest = np.sqrt((sizes**2 - (root**2).sum(axis=1)).clip(0))
        else:
            root = surface_root(self.risk(statistic), points)
            rest = np.full(len(points), other_error(self.risk(statistic), points[0]))
        scales = student_scales(self.response.degrees_of_freedom, count, rng)[:, None]
        errors = scales * (rng.standard_normal((count, root.shape[1])) @ root.T)
        if not is_moment:
            errors = effect_of_shifts(self.risk(statistic), points, errors)
        errors += scales * rng.standard_normal((count, 1)) * rest
        if method == "auto":
            errors += self._history(statistic, points, count, shared_seed)
        return np.asarray((self.values([statistic], points)[:, 0] + errors).clip(*statistic.bounds))
