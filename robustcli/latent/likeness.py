"""Which categories are alike: each gets a place of its own, by maximum likelihood.

At first all differ equally (Gower's distance), apart from their properties. With enough runs, the
properties are weighted and each category gets two latent coordinates (Zhang et al. 2020).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from robustcli.arrays import Floats
from robustcli.metamodels.kriging import Kriging, factorize
from robustcli.metamodels.selection import FitOptions, Hyperparameters, fit_kriging
from robustcli.metamodels.stretch import codes_at
from robustcli.metamodels.trends import monomials
from robustcli.sampling.axes import Axis, Box
from robustcli.tuning import LatentTuning, SelectionTuning

_COORDINATES = 2
_STEPS = 30
_LOG_WEIGHTS = (-7.0, 3.0)


def _tables(axis: Axis) -> Floats:
    """Squared distances as (kind, category, category): by name alone, then by each property."""
    count = len(axis.levels)
    tables = [1 - np.eye(count)]
    for _, given in axis.properties:
        values = np.log(given) if min(given) > 0 else np.array(given)
        if np.ptp(values):
            tables.append(np.subtract.outer(values, values) ** 2 / (2 * values.var(ddof=1)))
    return np.array(tables)


def categories_of(box: Box) -> dict[int, Floats]:
    """For `FitOptions`, by input."""
    return {at: _tables(axis) for at, axis in enumerate(box.axes) if axis.is_unordered}


@dataclass(frozen=True)
class _Places:
    """Of one input's categories. Its parameters are log weights of `tables`, then coordinates."""

    column: int
    tables: Floats
    coordinates: int

    @property
    def count(self) -> int:
        return len(self.tables[0])

    @property
    def size(self) -> int:
        return len(self.tables) + self.count * self.coordinates

    @property
    def freedom(self) -> int:
        """Beyond the one scale. A shift or a turn of the coordinates changes nothing."""
        return self.size - 1 - self.coordinates * (self.coordinates + 1) // 2

    def _parts(self, parameters: Floats) -> tuple[Floats, Floats]:
        logs, places = np.split(parameters, [len(self.tables)])
        return np.exp(logs), places.reshape(self.count, self.coordinates)

    def distances(self, parameters: Floats) -> Floats:
        weights, places = self._parts(parameters)
        latent = cdist(places, places, "sqeuclidean") if self.coordinates else 0
        return np.asarray(np.tensordot(weights, self.tables, 1) + latent)

    def gradient(self, parameters: Floats, by_distance: Floats) -> Floats:
        weights, places = self._parts(parameters)
        pulls = 4 * _laplacian(by_distance) @ places
        return np.append(weights * np.tensordot(self.tables, by_distance, 2), pulls)

    def start(self, by_distance: Floats) -> Floats:
        """Coordinates of 0 are a saddle, so they start along its steepest ways up."""
        ways = np.linalg.eigh(_laplacian(by_distance))[1][:, ::-1][:, : self.coordinates]
        shares = np.full(len(self.tables), 1 / (len(self.tables) + bool(self.coordinates)))
        return np.append(np.log(shares), ways * np.sqrt(self.count / 8))


def _laplacian(table: Floats) -> Floats:
    return np.asarray(np.diag(table.sum(axis=1)) - table)


class _Likelihood:
    """Of the categories' distances, with the model's other hyperparameters fixed."""

    def __init__(self, model: Kriging, columns: list[int]) -> None:
        self._model, scales = model, model.stretch.scales.copy()
        scales[columns] = 0
        others = replace(model, stretch=replace(model.stretch, scales=scales))
        self._others = others.correlation(model.x, model.x)
        self._terms = monomials(model.x, model.exponents)

    def at(self, distances: dict[int, Floats]) -> tuple[float, dict[int, Floats]]:
        """Its logarithm, and the gradient by each table."""
        model, exponent, members = self._model, np.zeros(self._others.shape), {}
        for column, table in distances.items():
            codes = codes_at(model.x[:, column], len(table))
            exponent += model.stretch.scales[column] ** 2 * table[codes][:, codes]
            members[column] = np.eye(len(table))[codes]
        correlation, y = self._others * np.exp(-exponent), model.y - model.y.mean()
        factor = factorize(correlation.copy(), model.noise_ratios)
        inverse = linalg.cho_solve((factor, True), np.eye(len(y)), check_finite=False)
        weighted = inverse @ self._terms
        trend = np.linalg.lstsq(self._terms.T @ weighted, weighted.T @ y, rcond=None)[0]
        alphas = inverse @ (residuals := y - self._terms @ trend)
        square = max(float(residuals @ alphas) / len(y), 1e-300)
        variance = model.known_variance or square
        value = -0.5 * len(y) * (np.log(variance) + square / variance)
        pull = -0.5 * (np.outer(alphas, alphas) / variance - inverse) * correlation
        return float(value - np.log(factor.diagonal()).sum()), {
            column: model.stretch.scales[column] ** 2 * own.T @ pull @ own
            for column, own in members.items()
        }


def with_likeness(model: Kriging, options: FitOptions, variances: Floats | None = None) -> Kriging:
    """The model with learnt distances, if they pay for their parameters by Akaike's criterion."""
    known = {at: own for at, own in options.categories.items() if len(own[0]) > 2}
    known = {at: own for at, own in known.items() if model.stretch.scales[at] > 0}
    if not known or model.y.ndim > 1 or len(model.x) > SelectionTuning.most_choice_points:
        return model
    likelihood = _Likelihood(model, list(known))
    base, slopes = likelihood.at({at: own.mean(axis=0) for at, own in known.items()})
    best, least = None, base
    for coordinates in range(_COORDINATES + 1):
        places = [_Places(at, own, coordinates) for at, own in known.items()]
        freedom = sum(each.freedom for each in places)
        if 0 < freedom <= len(model.x) / LatentTuning.runs_per_likeness:
            value, distances = _climbed(likelihood, places, slopes)
            if value - freedom > least:
                best, least = (distances, freedom), value - freedom
    if best is None:
        return model
    tables = tuple(best[0].get(at, own) for at, own in enumerate(model.stretch.distances))
    start = Hyperparameters(model.kernel, replace(model.stretch, distances=tables), model.noise)
    learnt = {at: own[None] for at, own in enumerate(tables) if own is not None}
    options = replace(options, categories=learnt, trend=model.trend)
    found = fit_kriging(model.x, model.y, options, variances=variances, start=start)
    bar = max(1 - model.leave_one_out.q2, SelectionTuning.near_rounding)
    is_as_good = 1 - found.leave_one_out.q2 < bar
    return replace(found, further_parameters=best[1]) if is_as_good else model


def _climbed(
    likelihood: _Likelihood, places: list[_Places], slopes: dict[int, Floats]
) -> tuple[float, dict[int, Floats]]:
    ends = np.cumsum([each.size for each in places])[:-1]

    def distances(parameters: Floats) -> dict[int, Floats]:
        parts = zip(places, np.split(parameters, ends), strict=True)
        return {each.column: each.distances(own) for each, own in parts}

    def loss(parameters: Floats) -> tuple[float, Floats]:
        value, by_table = likelihood.at(distances(parameters))
        parts = zip(places, np.split(parameters, ends), strict=True)
        return -value, -np.concatenate([p.gradient(own, by_table[p.column]) for p, own in parts])

    found = optimize.minimize(
        loss,
        np.concatenate([each.start(slopes[each.column]) for each in places]),
        jac=True,
        method="L-BFGS-B",
        bounds=[
            _LOG_WEIGHTS if at < len(each.tables) else (None, None)
            for each in places
            for at in range(each.size)
        ],
        options={"maxiter": _STEPS, "maxfun": 2 * _STEPS, "ftol": 1e-4},
    )
    return -float(found.fun), distances(found.x)
