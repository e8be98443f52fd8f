"""Importance sampling of a rare region, in the space of independent normal scores.

Subset simulation (Au and Beck 2001) walks into the region, in all its parts. A normal mixture is
fitted to the walkers, and Sobol points from that mixture make a rule with exact weights.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from robustcli.arrays import Floats, Ints
from robustcli.sampling.dense import QuadratureRule
from robustcli.sampling.dependent import DependentEnvironment
from robustcli.sampling.designs import sobol
from robustcli.sampling.distributions import FURTHEST
from robustcli.sampling.environment import Environment
from robustcli.sampling.weighted import Scenarios
from robustcli.tuning import RareTuning

Harm: TypeAlias = Callable[[Floats], Floats]  # from rows of scores; the rare region is its top

BATCHES = 8  # independent parts of a rule, whose disagreement is its error
_STEPS = 8  # of a chain, so that each level keeps an eighth of the walkers
_CLUSTERS = 20
_NARROWEST = 0.4  # variance of one normal, beside others of variance 1 that bound the weights
_ROUNDS = 12


@dataclass(frozen=True)
class Mixture:
    """Of normals, each with the covariance `root @ root.T`. The first is the standard one."""

    shares: Floats
    means: Floats
    roots: Floats

    @classmethod
    def standard(cls, dimensions: int) -> "Mixture":
        return cls(np.ones(1), np.zeros((1, dimensions)), np.eye(dimensions)[None])

    @classmethod
    def of(cls, mixtures: Sequence["Mixture"]) -> "Mixture":
        """All of them, in equal shares."""
        shares = [np.mean([each.shares[0] for each in mixtures], keepdims=True)]
        shares += [each.shares[1:] / len(mixtures) for each in mixtures]
        means = np.vstack([mixtures[0].means[:1], *(each.means[1:] for each in mixtures)])
        roots = np.vstack([mixtures[0].roots[:1], *(each.roots[1:] for each in mixtures)])
        return cls(np.concatenate(shares), means, roots)

    def sample(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats, Ints]:
        """About `count` rows of scores, their weights, which sum to 1, and the batch of each."""
        wanted, dimensions = self.shares * count / BATCHES, self.means.shape[1]
        # Sobol points are most even in powers of two.
        sizes = (2 ** np.round(np.log2(wanted.clip(1)))).astype(int)
        unit, blocks, batches = sobol(int(sizes.max()), dimensions, rng), [], []
        for size, mean, root in zip(sizes, self.means, self.roots, strict=True):
            moved = (unit[:size] + rng.random((BATCHES, 1, dimensions))) % 1
            blocks.append(
                mean + special.ndtri(np.concatenate(moved).clip(1e-12, 1 - 1e-12)) @ root.T
            )
            batches.append(np.repeat(np.arange(BATCHES), size))
        scores = np.vstack(blocks)
        logs = np.log(BATCHES * sizes)[:, None] + self._log_densities(scores)
        # The standard part's share of the density at each point is also its importance weight.
        bulk = np.exp(logs[0] - special.logsumexp(logs, axis=0))
        weights = bulk / (BATCHES * sizes[0])
        # What the weights lack of 1 goes to the bulk, and leaves the rare region exact.
        weights *= 1 + bulk * (1 - weights.sum()) / (weights @ bulk)
        return scores, weights, np.concatenate(batches)

    def refitted(self, scores: Floats, weights: Floats, rng: np.random.Generator) -> "Mixture":
        """To a weighted sample of the region: a step of the cross-entropy method.

        Walkers are near copies of each other, and leave the means rough in many dimensions.
        """
        weights = weights.clip(max=weights.sum() / math.sqrt(len(weights)))  # Ionides (2008)
        weights /= weights.sum()
        found = _fitted(scores, weights, (self.means[1], self.roots[1]), rng)
        found.roots[2] = _around(scores, weights, _NARROWEST)[1]
        logs = found._log_densities(scores)[2:]
        densities, shares = np.exp(logs - logs.max(axis=0)), found.shares[2:].copy()
        for _ in range(_ROUNDS):
            shares *= densities @ (weights / (shares @ densities))
        shares = 0.8 * shares * found.shares[2:].sum() + 0.2 * found.shares[2:]
        return replace(found, shares=np.append(found.shares[:2], shares))

    def _log_densities(self, scores: Floats) -> Floats:
        rows = [
            -0.5 * (((scores - mean) @ np.linalg.inv(root).T) ** 2).sum(axis=1)
            - np.linalg.slogdet(root)[1]
            for mean, root in zip(self.means, self.roots, strict=True)
        ]
        return np.array(rows)


def conditions_at(environment: Environment, scores: Floats) -> Floats:
    """In the unit box, or beyond it. Further columns of scores are for noise, and stay."""
    own, noise = np.hsplit(scores.clip(-FURTHEST, FURTHEST), [len(environment)])
    return np.hstack([environment.box.to_unit(environment.far_at_scores(own)), noise])


def rule_of(
    environment: Environment, mixture: Mixture, count: int, rng: np.random.Generator
) -> QuadratureRule:
    scores, weights, batches = mixture.sample(count, rng)
    conditions, noise = np.hsplit(conditions_at(environment, scores), [len(environment)])
    rows = np.empty((len(scores), 0), dtype=np.int64)
    if isinstance(environment, DependentEnvironment):
        rows = environment.history_rows(scores)
    return QuadratureRule(Scenarios(conditions, weights), False, rows, noise, batches)


def adapted(
    harm: Harm, dimensions: int, bound: float, chance: float, walkers: int, rng: np.random.Generator
) -> Mixture:
    """For the region where `harm` reaches `bound`, or for its top `chance` if that is larger."""
    far, harms, masses = _far_out(harm, dimensions, 2 * walkers, rng)
    level = min(float(harms[np.searchsorted(np.cumsum(masses)[:-1], chance)]), bound)
    own = masses[harms >= level]
    if own.sum() ** 2 > math.sqrt(walkers) * (own @ own) and 4 * len(own) < len(masses):
        # Among few factors the wide sample has enough effective points, and spares the walk.
        halfway = _around(far[: len(own)] / 2, own / own.sum())
        return _fitted(far[: len(own)], own / own.sum(), halfway, rng)
    scores = special.ndtri(sobol(walkers, dimensions, rng).clip(1e-12, 1 - 1e-12))
    values, reached, stride, on_the_way = harm(scores), 1.0, 0.6, [scores]
    while True:
        level = min(float(np.quantile(values, 1 - max(1 / _STEPS, chance / reached))), bound)
        inside = values >= level
        if level < bound and inside.mean() > 2 / _STEPS and (values > level).any():
            inside = values > level  # many stand on a plateau, as on a history's values
            level = float(values[inside].min())
        share = min(1 / _STEPS, inside.mean())  # the step off a plateau may be a long one
        is_last = level >= bound or reached * share <= chance or inside.all()
        reached *= inside.mean()
        scores, values, stride = _walk(
            harm, scores[inside], values[inside], level, stride, walkers, rng
        )
        if is_last:
            break
        on_the_way.append(scores)
    far, weights = far[harms >= level], masses[harms >= level]
    weights = np.append(np.full(len(scores), reached / len(scores)), weights.clip(max=reached / 16))
    halfway = on_the_way[(len(on_the_way) + 1) // 2 - (len(on_the_way) == 1)]
    way = _around(halfway, np.full(len(halfway), 1 / len(halfway)))
    return _fitted(np.vstack([scores, far]), weights / weights.sum(), way, rng)


def _walk(
    harm: Harm,
    scores: Floats,
    values: Floats,
    level: float,
    stride: float,
    count: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, float]:
    """Chains that stay above the level, by adaptive conditional sampling (Papaioannou 2015)."""
    starts = np.resize(rng.permutation(len(scores)), count // _STEPS)
    chains = [(scores[starts], values[starts])]
    for _ in range(_STEPS):
        scores, values = chains[-1]
        trials = math.sqrt(1 - stride**2) * scores + stride * rng.standard_normal(scores.shape)
        stays = (found := harm(trials)) >= level
        chains.append((np.where(stays[:, None], trials, scores), np.where(stays, found, values)))
        stride = min(stride * math.exp(stays.mean() - 0.4), 1.0)
    places, heights = zip(*chains[1:], strict=True)
    return np.vstack(places), np.concatenate(heights), stride


def _far_out(
    harm: Harm, dimensions: int, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Points of a wide normal from the worst down, their harm and their weights.

    They find a part that no gentle slope leads to.
    """
    width = math.sqrt(1 + RareTuning.far_radius**2 / max(dimensions, 3))
    scores = width * special.ndtri(sobol(count, dimensions, rng).clip(1e-12, 1 - 1e-12))
    order = np.argsort(-(values := harm(scores)))
    scores = scores[order]
    logs = dimensions * math.log(width) - 0.5 * (1 - width**-2) * (scores**2).sum(axis=1)
    return scores, values[order], np.exp(logs) / count


def _fitted(
    scores: Floats, weights: Floats, halfway: tuple[Floats, Floats], rng: np.random.Generator
) -> Mixture:
    """Unit normals on the region's parts, and one wide normal each for all of it and for the way
    there. No variance is below 1, since the weights would then have no bound."""
    means, masses = _clusters(scores, weights, rng)
    wide = [halfway, _around(scores, weights)]
    bulk, way, whole = RareTuning.shares
    shares = np.sqrt(masses) / np.sqrt(masses).sum() * (1 - bulk - way - whole)
    return Mixture(
        np.array([bulk, way, whole, *shares]),
        np.vstack([np.zeros(scores.shape[1]), *(mean for mean, _ in wide), means]),
        np.array([np.eye(scores.shape[1]), *(root for _, root in wide), *map(_facing, means)]),
    )


def _around(scores: Floats, weights: Floats, least: float = 1.0) -> tuple[Floats, Floats]:
    mean = weights @ scores
    variances, axes = np.linalg.eigh((scores - mean).T * weights @ (scores - mean))
    order = np.argsort(-np.abs(np.log(variances.clip(1e-9))))  # the first are the most even
    return mean, (axes * np.sqrt(variances.clip(least)))[:, order]


def _facing(mean: Floats) -> Floats:
    """A rotation that turns the first, and most even, of the Sobol axes across the boundary."""
    return np.asarray(np.linalg.qr(np.column_stack([mean, np.eye(len(mean))]))[0])


def _clusters(scores: Floats, weights: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The means and masses of unit normals, by expectation maximization from spread starts."""
    means, distances = np.empty((0, scores.shape[1])), np.ones(len(scores))
    while len(means) < _CLUSTERS and distances.any():
        chances = weights * distances**2
        means = np.vstack([means, scores[rng.choice(len(scores), p=chances / chances.sum())]])
        distances = cdist(scores, means, "sqeuclidean").min(axis=1)
    masses = np.ones(len(means))
    for _ in range(_ROUNDS):
        logs = means @ scores.T + (np.log(masses) - 0.5 * (means**2).sum(axis=1))[:, None]
        shares = special.softmax(logs, axis=0) * weights
        masses = shares.sum(axis=1).clip(1e-300)
        means = shares @ scores / masses[:, None]
    kept: list[int] = []
    for row in np.argsort(-masses):  # normals that overlap are one
        gaps = np.linalg.norm(means[kept] - means[row], axis=1)
        if gaps.min(initial=np.inf) < 1:
            other = kept[int(gaps.argmin())]
            means[other] += (means[row] - means[other]) * masses[row] / masses[[row, other]].sum()
            masses[other] += masses[row]
        elif masses[row] > 1e-4:
            kept.append(int(row))
    return means[kept], masses[kept]
