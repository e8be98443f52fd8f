"""Finding kinks along planes in the factors' own units, by hinging hyperplanes (Breiman 1993).

A cost that switches where one quantity passes another, as at a shortage, is smooth but for such
hinges. They are added one at a time to an additive quadratic, and all are refitted together.
"""

from dataclasses import dataclass

import numpy as np

from robustcli.arrays import Floats
from robustcli.metamodels.trends import orthonormal
from robustcli.tuning import LatentTuning

_DIRECTIONS = 400
_STARTS = 3
_MOST_STEPS = 15
_EXACT = 1e-18  # of the results' sum of squares


@dataclass(frozen=True)
class Hinges:
    planes: Floats  # (hinge, term): a constant, and then each standardized factor
    signs: Floats  # 1 where the kink is convex
    squares: float  # the sum of squared residuals


class _Fit:
    def __init__(self, values: Floats, y: Floats) -> None:
        scores = (values - values.mean(axis=0)) / values.std(axis=0).clip(1e-300)
        self.terms = np.column_stack([np.ones(len(y)), scores])
        self.smooth = orthonormal(np.hstack([self.terms, scores**2]))[0]
        self._y = y

    def _rough(self, columns: Floats) -> Floats:
        return np.asarray(columns - self.smooth @ (self.smooth.T @ columns))

    def residuals(self, planes: Floats, signs: Floats) -> Floats:
        return self._rough(self._y - (self.terms @ planes.T).clip(0) @ signs)

    def jacobian(self, planes: Floats, signs: Floats) -> Floats:
        slopes = (self.terms @ planes.T > 0) * signs
        return self._rough((slopes[..., None] * self.terms[:, None]).reshape(len(slopes), -1))

    def refined(self, planes: Floats, signs: Floats) -> Hinges:
        """By Gauss-Newton steps, halved until they gain."""
        left = self.residuals(planes, signs)
        for _ in range(_MOST_STEPS):
            jacobian = self.jacobian(planes, signs)
            normal = jacobian.T @ jacobian + 1e-10 * np.eye(planes.size)
            step = np.linalg.solve(normal, jacobian.T @ left).reshape(planes.shape)
            for share in (1, 0.5, 0.25):
                trial = self.residuals(planes + share * step, signs)
                if trial @ trial < (1 - 1e-3) * (left @ left):
                    planes, left = planes + share * step, trial
                    break
            else:
                break
        return Hinges(planes, signs, float(left @ left))

    def extended(self, known: Hinges, rng: np.random.Generator) -> Hinges:
        """From the random planes, mostly of two or three factors, that best fit what is left."""
        count, width = self.terms.shape
        shape = (_DIRECTIONS, width - 1)
        ranks = rng.random(shape).argsort(axis=1)
        directions = rng.standard_normal(shape) * (
            ranks < rng.choice([1, 2, 2, 3, width], (_DIRECTIONS, 1))
        )
        through = self.terms[rng.integers(count, size=(2, _DIRECTIONS)), 1:].mean(axis=0)
        planes = np.column_stack([-(directions * through).sum(axis=1), directions])
        features = self._rough((self.terms @ planes.T).clip(0))
        sizes = (features**2).sum(axis=0).clip(1e-9)
        slopes = self.residuals(known.planes, known.signs) @ features / sizes
        trials = (
            self.refined(
                np.vstack([known.planes, abs(slopes[at]) * planes[at]]),
                np.append(known.signs, np.sign(slopes[at])),
            )
            for at in np.argsort(-(slopes**2) * sizes)[:_STARTS]
        )
        return min(trials, key=lambda each: each.squares)


def find_hinges(values: Floats, y: Floats) -> tuple[Floats, Floats, float, float]:
    """Each hinge's plane at the runs as a column, its sign, the share of the runs' freedom that is
    left, and the typical residual. Their number is chosen by generalized cross-validation."""
    fit, rng, (count, width) = _Fit(values, y / y.std()), np.random.default_rng(0), values.shape
    found = [Hinges(np.empty((0, width + 1)), np.empty(0), np.inf)]

    def freedom(hinges: Hinges) -> float:
        return float(1 - (hinges.planes.size + fit.smooth.shape[1]) / count)

    def score(hinges: Hinges) -> float:
        return hinges.squares / freedom(hinges) ** 4 if len(hinges.signs) else np.inf

    while len(found) <= LatentTuning.most_hinges and found[-1].squares > _EXACT * count:
        if freedom(found[-1]) - (width + 1) / count < LatentTuning.least_freedom:
            break
        found.append(fit.extended(found[-1], rng))
        if len(found) > 2 and score(found[-1]) > score(found[-2]):
            break
    best = min(found, key=score)
    miss = float(y.std() * np.abs(fit.residuals(best.planes, best.signs)).mean())
    return y.std() * fit.terms @ best.planes.T, best.signs, freedom(best), miss
