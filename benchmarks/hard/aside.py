"""Problems that are kept aside. Choose no default or constant with these in view."""

import numpy as np
from scipy import optimize
from scipy.special import gammainc, ndtr, poch

from benchmarks.hard import exact
from benchmarks.hard.problem import Problem, between, gamma, lognormal, normal, uniform


def _compliances(kx, ky):
    return 1 / kx + 0.1 / ky, 0.7 / ky


def rotor(kx, ky, ux, uy, speed):
    across, upright = _compliances(kx, ky)
    return {"orbit": speed**2 * np.sqrt(0.05 + (across * ux) ** 2 + (upright * uy) ** 2)}


def _rotor_truth(kx, ky):
    """In each direction of the unbalance, its squared size is exponential."""
    angles, weights = exact.uniform_rule(0, np.pi / 2, 48)
    speeds, shares = exact.uniform_rule(0.8, 1.1, 24)
    across, upright = _compliances(kx, ky)
    variances = (across * np.cos(angles)) ** 2 + (upright * np.sin(angles)) ** 2

    def beyond(orbit):
        squares = ((orbit / speeds**2) ** 2 - 0.05).clip(0)
        return shares @ np.exp(-0.5 * np.outer(squares, 1 / variances)) @ weights

    return {"quantile(orbit, 0.99999)": optimize.brentq(lambda r: beyond(r) - 1e-5, 0, 20)}


ROTOR = Problem(
    name="rotor",
    kind="rare failures",
    origin="The orbit of an unbalanced rotor on unequal bearings, large in opposite directions",
    budget=100,
    decisions={"kx": between(1, 4), "ky": between(1, 4)},
    environment={"ux": normal(0, 1), "uy": normal(0, 1), "speed": uniform(0.8, 1.1)},
    simulator=rotor,
    outputs=("orbit",),
    truth=_rotor_truth,
    objective="2 * kx + ky",
    cost=lambda kx, ky: 2 * kx + ky,
    limits={"quantile(orbit, 0.99999)": 2.5},
)


def _arrhenius(cooling, heat):
    return np.exp(20_000 * (1 / 800 - 1 / (heat - 150 * cooling)))


def creep(wall, cooling, pressure, heat, exponent):
    return {"rate": (pressure / wall) ** exponent * _arrhenius(cooling, heat)}


def _creep_truth(wall, cooling):
    """A gamma variable's moments are rising factorials, and the temperature factors out."""
    exponents, weights = exact.uniform_rule(4, 6, 16)
    heat, shares = exact.uniform_rule(820, 900, 16)
    stress = weights @ (poch(25, exponents) * (0.04 / wall) ** exponents)
    return {"mean(rate)": stress * (shares @ _arrhenius(cooling, heat))}


CREEP = Problem(
    name="creep",
    kind="outputs over decades",
    origin="Norton's power law for a hot pipe, with an uncertain exponent",
    budget=80,
    decisions={"wall": between(0.6, 3), "cooling": between(0, 1)},
    environment={"pressure": gamma(25, 0.04), "heat": uniform(820, 900), "exponent": uniform(4, 6)},
    simulator=creep,
    outputs=("rate",),
    truth=_creep_truth,
    objective="wall + 1.5 * cooling^2",
    cost=lambda wall, cooling: wall + 1.5 * cooling**2,
    limits={"mean(rate)": 0.05},
)


def coating(inner, outer, colour):
    first, second = 2 * np.pi * inner / colour, 2 * np.pi * outer / colour
    echo = 0.3 + 0.35 * np.exp(1j * second) + 0.25 * np.exp(1j * (first + second))
    return {"glare": np.abs(echo) ** 2 + 0.04 * (1.5 - inner) ** 2 + 0.02 * outer}


def _coating_truth(inner, outer):
    errors, weights = exact.uniform_rule(-0.12, 0.12, 12)
    colours, shares = exact.uniform_rule(0.9, 1.1, 12)
    glare = coating(*np.ix_(inner + errors, outer + errors, colours))["glare"]
    return {"mean(glare)": glare @ shares @ weights @ weights}


COATING = Problem(
    name="coating",
    kind="implementation errors",
    origin="Interference in two layers whose thicknesses miss by a uniform error",
    budget=100,
    decisions=dict.fromkeys(("inner", "outer"), between(0.2, 1.6, uniform(-0.12, 0.12))),
    environment={"colour": uniform(0.9, 1.1)},
    simulator=coating,
    outputs=("glare",),
    truth=_coating_truth,
    objective="mean(glare)",
    has_natural_zero=False,
)

_FAINT = {f"z{at:02}": 0.02 * np.cos(at) for at in range(1, 31, 2) if at not in (7, 23)}


def _plant(x1, x2, x3, z07, z18):
    """The loss given two factors: its mean, and its slopes in two more."""
    mean = 2 + 3 * (x1 - 0.3) ** 2 + 2 * (x2 - x3) ** 2 + (1.2 - x3) * np.exp(0.5 * z07)
    return mean + 0.6 * np.sin(z18 + 2 * x2), (1.1 - x1) * (1 + 0.3 * z07), 0.2 + 0.8 * x3**2


def plant(x1, x2, x3, z07, z18, z23, z26, **others):
    mean, first, second = _plant(x1, x2, x3, z07, z18)
    faint = sum(slope * others[name] for name, slope in _FAINT.items())
    return {"loss": mean + first * z23 + second * z26 + faint}


def _plant_truth(x1, x2, x3):
    """Given two of the factors, the loss is normal."""
    scores, weights = exact.normal_piece(-7, 7, 96)
    mean, first, second = _plant(x1, x2, x3, scores[:, None], scores)
    std = np.sqrt(first**2 + second**2 + sum(slope**2 for slope in _FAINT.values()))

    def excess(level):
        return weights @ exact.normal_excess(mean, std, level) @ weights

    return {"cvar(loss, 0.9)": exact.cvar(excess, 0.9, 0, 15)}


PLANT = Problem(
    name="plant30",
    kind="many factors",
    origin="A tail over thirty normal factors: four matter, thirteen barely, the rest not at all",
    budget=250,
    decisions=dict.fromkeys(("x1", "x2", "x3"), between(0, 1)),
    environment={f"z{at:02}": normal(0, 1) for at in range(1, 31)},
    simulator=plant,
    outputs=("loss",),
    truth=_plant_truth,
    objective="cvar(loss, 0.9)",
    has_natural_zero=False,
)

_TASKS = {"w1": (16, 1.0), "w2": (9, 1.2), "w3": (25, 0.3)}  # the shape and scale of their work


def project(c1, c2, c3, w1, w2, w3):
    return {"days": np.maximum.reduce([w1 / c1, 2 + w2 / c2, 4 + w3 / c3])}


def _project_truth(c1, c2, c3):
    """The mean is the integral of the chance that some task is still going on."""
    days, weights = exact.uniform_rule(4, 64, 200)
    paths = zip(_TASKS.values(), (c1, c2, c3), (0, 2, 4), strict=True)
    done = [gammainc(shape, (days - start) * crew / scale) for (shape, scale), crew, start in paths]
    return {"mean(days)": 4 + 60 * weights @ (1 - np.prod(done, axis=0))}


PROJECT = Problem(
    name="project",
    kind="a kink",
    origin="The longest of three parallel tasks, each with a crew to choose",
    budget=120,
    decisions=dict.fromkeys(("c1", "c2", "c3"), between(0.8, 3)),
    environment={name: gamma(*work) for name, work in _TASKS.items()},
    simulator=project,
    outputs=("days",),
    truth=_project_truth,
    objective="c1 + c2 + c3",
    cost=lambda c1, c2, c3: c1 + c2 + c3,
    limits={"mean(days)": 11},
)

_SCRAP = "prob(sag >= 1 or stress >= 1)"


def shelf(width, depth, load, stiffness, strength):
    return {
        "sag": 3 * load / (stiffness * width * depth**3),
        "stress": 1.6 * load / (strength * width * depth**2),
    }


def _shelf_truth(width, depth):
    """Given the load, the two specifications are independent."""
    scores, weights = exact.normal_rule(80)
    centre, spread = exact.log_moments(1, 0.2)
    needs = shelf(width, depth, np.exp(centre + spread * scores), 1, 1)
    typical, scatter = exact.log_moments(1, 0.15)
    sags = ndtr((np.log(needs["sag"]) - typical) / scatter)
    breaks = ndtr((needs["stress"] - 1) / 0.12)
    return {_SCRAP: weights @ (sags + breaks - sags * breaks)}


SHELF = Problem(
    name="shelf",
    kind="a yield",
    origin="A beam is scrapped if it sags or breaks under one and the same load",
    budget=80,
    decisions={"width": between(0.5, 2), "depth": between(1, 3)},
    environment={
        "load": lognormal(1, 0.2),
        "stiffness": lognormal(1, 0.15),
        "strength": normal(1, 0.12),
    },
    simulator=shelf,
    outputs=("sag", "stress"),
    truth=_shelf_truth,
    objective="width * depth + 0.2 * depth^2",
    cost=lambda width, depth: width * depth + 0.2 * depth**2,
    limits={_SCRAP: 0.005},
)

PROBLEMS = (ROTOR, CREEP, COATING, PLANT, PROJECT, SHELF)
