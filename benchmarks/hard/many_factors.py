"""Ten to fifty environmental factors."""

from functools import cache

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from benchmarks.hard import exact
from benchmarks.hard.problem import Problem, between, lognormal, uniform

KIND = "many factors"

_SPAN = 24.0
_LOADED = np.arange(2, _SPAN, 4)  # the upper joints, in metres from the left support


@cache
def _flexibilities():
    """As (group of bars, load): the midspan deflection times the bars' stiffness, by virtual work.

    A chord 4 m long carries the bending moment over the height of 2 m, and a diagonal
    sqrt(8) m long carries sqrt(2) times the shear.
    """
    loads = np.append(_LOADED, _SPAN / 2)  # the last is the virtual one

    def work(forces, length):
        return length * forces[:, -1] @ forces[:, :-1]

    def moments(places):
        near, far = np.minimum.outer(places, loads), np.maximum.outer(places, loads)
        return near * (_SPAN - far) / _SPAN

    shears = np.less.outer(np.arange(1, _SPAN, 2), loads) - loads / _SPAN
    bottom, top = moments(_LOADED) / 2, moments(np.arange(4, _SPAN, 4)) / 2
    return np.array([work(bottom, 4), work(top, 4), work(np.sqrt(2) * shears, np.sqrt(8))])


def _deflections(bottom, top, web, loads):
    """Of the chords and of the diagonals at unit stiffness. In cm, from kN, cm^2 and MPa."""
    lower, upper, diagonal = 1000 * _flexibilities() @ loads
    return lower / bottom + upper / top, diagonal / web


def truss(bottom, top, web, E1, E2, A1, A2, P1, P2, P3, P4, P5, P6):
    chords, diagonals = _deflections(bottom, top, web, np.array([P1, P2, P3, P4, P5, P6]))
    return {"w": chords / (E1 * A1) + diagonals / (E2 * A2)}


@cache
def _truss_scores():
    return ndtri(qmc.Sobol(7, seed=0).random_base2(14)).T


def _truss_truth(bottom, top, web):
    """The chords' stiffness in closed form, and the rest on Sobol points: good to about 1e-5."""
    modulus, area = exact.log_moments(2.1e5, 2.1e4), exact.log_moments(1, 0.1)
    centre, spread = modulus[0] + area[0], np.hypot(modulus[1], area[1])
    load, scores = exact.log_moments(50, 7.5), _truss_scores()
    chords, diagonals = _deflections(bottom, top, web, np.exp(load[0] + load[1] * scores[1:]))
    typical, rest = np.log(chords) - centre, diagonals / np.exp(centre + spread * scores[0])
    usual = np.mean(np.exp(typical) + rest)

    def excess(level):
        return exact.lognormal_excess(typical, spread, level - rest).mean()

    return {"cvar(w, 0.95)": exact.cvar(excess, 0.95, usual, 1.5 * usual)}


TRUSS = Problem(
    name="truss10",
    kind=KIND,
    origin="The truss of Blatman and Sudret (2011). Its loads are lognormal here, its areas free",
    budget=130,
    decisions={"bottom": between(10, 40), "top": between(10, 40), "web": between(3, 20)},
    environment=dict.fromkeys(("E1", "E2"), lognormal(2.1e5, 2.1e4))
    | dict.fromkeys(("A1", "A2"), lognormal(1, 0.1))
    | {f"P{joint}": lognormal(50, 7.5) for joint in range(1, 7)},
    simulator=truss,
    outputs=("w",),
    truth=_truss_truth,
    objective="24 * bottom + 20 * top + 33.94 * web",
    cost=lambda bottom, top, web: 24 * bottom + 20 * top + 33.94 * web,
    limits={"cvar(w, 0.95)": 11},
)

_WELCH_SLOPES = {2: 0.05, 3: 0.08, 5: 1, 6: -0.03, 7: 0.03, 9: -0.09, 10: -0.01, 11: -0.07}
_WELCH_SLOPES |= {14: -0.04, 15: 0.06, 17: -0.01, 18: -0.03}


def _welch_curved_terms(d1, d2, d3, d4, e01, e04, e12, e13, e19, e20):
    """No two of them share a factor."""
    x1, x4, x12, x19 = d1 + 0.4 * e01, d2 + 0.4 * e04, d3 + 0.4 * e12, d4 + 0.4 * e19
    return 5 * x12 / (1 + x1), 5 * (x4 - e20) ** 2, 40 * x19**3 - 5 * x19, 0.25 * e13**2


def welch(d1, d2, d3, d4, **factors):
    curved = (factors[f"e{at:02}"] for at in (1, 4, 12, 13, 19, 20))
    straight = sum(slope * factors[f"e{at:02}"] for at, slope in _WELCH_SLOPES.items())
    return {"y": sum(_welch_curved_terms(d1, d2, d3, d4, *curved)) + straight}


def _welch_truth(d1, d2, d3, d4):
    nodes, weights = exact.uniform_rule(-0.5, 0.5, 12)
    u, v = np.meshgrid(nodes, nodes)
    terms = np.array(_welch_curved_terms(d1, d2, d3, d4, u, u, v, u, u, v))
    means, squares = terms @ weights @ weights, terms**2 @ weights @ weights
    variance = (squares - means**2).sum() + sum(s**2 for s in _WELCH_SLOPES.values()) / 12
    return {"mean(y)": means.sum(), "std(y)": np.sqrt(variance)}


def _welch(factors: int, budget: int) -> Problem:
    return Problem(
        name=f"welch{factors}",
        kind=KIND,
        origin="The screening function of Welch et al. (1992). Decisions shift four of its inputs",
        budget=budget,
        decisions=dict.fromkeys(("d1", "d2", "d3", "d4"), between(-0.3, 0.3)),
        environment={f"e{at + 1:02}": uniform(-0.5, 0.5) for at in range(factors)},
        simulator=welch,
        outputs=("y",),
        truth=_welch_truth,
        objective="mean(y)",
        limits={"std(y)": 0.9},
        has_natural_zero=False,
    )


WELCH = (_welch(20, 200), _welch(50, 300))

_INPUTS = [f"x{at + 1:02}" for at in range(55)]
_CHOSEN = ("x02", "x03", "x50", "x54", "x55")
_TOPS = dict.fromkeys(_INPUTS, 2) | {"x20": 3}


def _scalable_sums(x):
    """Each input's term in the plain sum and in the sum under the logarithm."""
    ranks = np.arange(1, 56) / 55
    return (ranks * (x**3 - 5 * x).T).T, (ranks * (x**2 + x**4).T).T / 3


def _scalable_products(x01, x02, x03, x04, x05, x50, x51, x54, **_):
    return x01 * x02**2 + x02 * x04 - x03 * x05 + x51 + x50 * x54**2


def scalable(**inputs):
    plain, logged = _scalable_sums(np.array(np.broadcast_arrays(*map(inputs.get, _INPUTS))))
    return {"y": 3 + plain.sum(axis=0) + np.log(logged.sum(axis=0)) + _scalable_products(**inputs)}


def _scalable_truth(**chosen):
    """E log T is the integral of (exp(-s) - E exp(-s T)) / s, and E exp(-s T) factorizes."""
    nodes, weights = exact.uniform_rule(0, 1, 12)
    x = np.array([chosen.get(name, 1 + (_TOPS[name] - 1) * nodes) + 0 * nodes for name in _INPUTS])
    plain, logged = _scalable_sums(x)
    mean = (logged @ weights).sum()
    rates, shares = exact.uniform_rule(0, 40, 48)
    transform = (np.exp(-np.multiply.outer(rates, logged / mean)) @ weights).prod(axis=1)
    logarithm = np.log(mean) + 40 * shares @ ((np.exp(-rates) - transform) / rates)
    products = _scalable_products(**dict(zip(_INPUTS, x @ weights, strict=True)))
    return {"mean(y)": 3 + (plain @ weights).sum() + logarithm + products}


SCALABLE = Problem(
    name="dense50",
    kind=KIND,
    origin="Luethen et al. (2021), with 55 inputs that all matter. Five are decisions",
    budget=300,
    decisions=dict.fromkeys(_CHOSEN, between(1, 2)),
    environment={name: uniform(1, top) for name, top in _TOPS.items() if name not in _CHOSEN},
    simulator=scalable,
    outputs=("y",),
    truth=_scalable_truth,
    objective="mean(y)",
    has_natural_zero=False,
)
