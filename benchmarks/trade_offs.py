"""Robust problems with several objectives, whose statistics have closed forms.

Decisions lie in the unit box, the environment is standard normal, and all is minimized.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

TAIL = 0.75
_TAIL_MEAN = stats.norm.pdf(stats.norm.ppf(TAIL)) / (1 - TAIL)
_CENTRES = np.array([[0.2, 0.2], [0.8, 0.3], [0.4, 0.85]])


@dataclass(frozen=True)
class TradeOff:
    simulate: Callable[..., dict]
    truth: Callable[..., list]
    objectives: tuple[tuple[str, str], ...]  # a statistic and its output
    grid: tuple[int, ...]  # levels of each decision that resolve the frontier
    factors: int = 1

    @property
    def decisions(self) -> list[str]:
        return [f"x{at}" for at in range(len(self.grid))]

    @property
    def outputs(self) -> list[str]:
        return list(dict.fromkeys(output for _, output in self.objectives))

    def config(self, **sections) -> dict:
        name = self.simulate.__name__
        normal = {"dist": "normal", "mean": 0, "std": 1}
        texts = [f"{k}({y}{f', {TAIL}' * (k == 'cvar')})" for k, y in self.objectives]
        return {
            "decisions": {name: {"low": 0, "high": 1} for name in self.decisions},
            "environment": dict.fromkeys("ab"[: self.factors], normal),
            "simulator": {"python": f"{__file__}:{name}", "version": "1"},
            "outputs": self.outputs,
            "optimize": {"minimize": texts},
        } | sections

    def levels(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack(self.truth(*points.T))

    def lattice(self, fineness: int = 1) -> np.ndarray:
        axes = (np.linspace(0, 1, fineness * (count - 1) + 1) for count in self.grid)
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(self.grid))

    @functools.cached_property
    def frontier(self) -> np.ndarray:
        import moocore  # the peers' environment lacks it

        return moocore.filter_dominated(self.levels(self.lattice(5)))

    def shares(self, levels: np.ndarray) -> np.ndarray:
        return (levels - self.frontier.min(axis=0)) / np.ptp(self.frontier, axis=0)

    def hypervolume(self, points: np.ndarray) -> float:
        """Of the truth at these decisions, over the exact frontier's. The reference point lies a
        tenth of each range past its end."""
        import moocore

        own, exact = (self.shares(each) for each in (self.levels(points), self.frontier))
        return moocore.hypervolume(own, ref=1.1) / moocore.hypervolume(exact, ref=1.1)


def eoq(x0, a):
    order, demand = 15000 + 30000 * x0, 8000 + 800 * a
    return {"cost": demand * (12000 / order + 10) + 0.15 * order}


def _eoq(x0):
    return [eoq(x0, 0)["cost"], eoq(x0, 1)["cost"] - eoq(x0, 0)["cost"]]


def concave(x0, x1, a):
    """After Fonseca and Fleming, with the first decision off by the environment."""
    u, v = 3 * x0 - 1.5 + 0.2 * a, 3 * x1 - 1.5
    return {
        name: 1 - np.exp(-((u - centre) ** 2) - (v - centre) ** 2)
        for name, centre in (("f", 0.7), ("g", -0.7))
    }


def _concave(x0, x1):
    u, v, wider = 3 * x0 - 1.5, 3 * x1 - 1.5, 1 + 2 * 0.2**2
    return [1 - np.exp(-((u - c) ** 2) / wider - (v - c) ** 2) / wider**0.5 for c in (0.7, -0.7)]


def pieces(x0, x1, a, b):
    """The ripple cuts the frontier in three."""
    ripple = 2 - x0**2 - 0.5 * x0 * np.sin(4 * np.pi * x0)
    return {"f": x0 + 0.05 * a, "g": ripple + 2 * (x1 - 0.3) ** 2 + 0.1 * (1 + x1) * b}


def _pieces(x0, x1):
    return list(pieces(x0, x1, 0, _TAIL_MEAN).values())


def bowls(x0, x1, a):
    """The squared distances to three places, from a point that drifts."""
    return {
        name: (x0 + 0.1 * a - u) ** 2 + (x1 + 0.05 * a * x0 - v) ** 2
        for name, (u, v) in zip("fgh", _CENTRES, strict=True)
    }


def _bowls(x0, x1):
    return [own + 0.1**2 + (0.05 * x0) ** 2 for own in bowls(x0, x1, 0).values()]


def sphere(x0, x1, x2, a):
    """After DTLZ2, whose frontier is concave in every direction."""
    radius, up, round_ = (1 + (x2 - 0.5) ** 2) * (1 + 0.1 * a), np.pi / 2 * x0, np.pi / 2 * x1
    flat = radius * np.cos(up)
    return {"f": flat * np.cos(round_), "g": flat * np.sin(round_), "h": radius * np.sin(up)}


def _sphere(x0, x1, x2):
    means = sphere(x0, x1, x2, 0)
    return [means["f"], means["g"], sphere(x0, x1, x2, _TAIL_MEAN)["h"]]


_F, _G, _H = (("mean", name) for name in "fgh")
PROBLEMS = {
    "eoq": TradeOff(eoq, _eoq, (("mean", "cost"), ("std", "cost")), (401,)),
    "concave": TradeOff(concave, _concave, (_F, _G), (121, 121)),
    "pieces": TradeOff(pieces, _pieces, (_F, ("cvar", "g")), (301, 41), 2),
    "bowls": TradeOff(bowls, _bowls, (_F, _G, _H), (81, 81)),
    "sphere": TradeOff(sphere, _sphere, (_F, _G, ("cvar", "h")), (61, 61, 5)),
}
