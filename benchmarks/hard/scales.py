"""Outputs that are smooth only on another scale: over decades, or between bounds."""

import numpy as np
from scipy.special import expit

from benchmarks.hard import exact
from benchmarks.hard.problem import Problem, between, lognormal, normal, uniform

KIND = "outputs over decades"


def _log_loss(x1, x2, x3):
    """Its mean, and its slope in each factor."""
    return 3 - 3 * x1 - 2 * (x2 + x3), (1.2 - 0.6 * x1, 0.8, 0.3 + 0.5 * x3)


def exponential_loss(x1, x2, x3, z1, z2, z3):
    centre, (first, second, third) = _log_loss(x1, x2, x3)
    return {"loss": np.exp(centre + first * z1 + second * z2 + third * z3)}


def _exponential_loss_truth(x1, x2, x3):
    centre, slopes = _log_loss(x1, x2, x3)
    return {"mean(loss)": np.exp(centre + np.dot(slopes, slopes) / 2)}


EXPONENTIAL_LOSS = Problem(
    name="expsum",
    kind=KIND,
    origin="A lognormal loss, whose median and spread both depend on the decisions",
    budget=100,
    decisions=dict.fromkeys(("x1", "x2", "x3"), between(0, 1)),
    environment=dict.fromkeys(("z1", "z2", "z3"), normal(0, 1)),
    simulator=exponential_loss,
    outputs=("loss",),
    truth=_exponential_loss_truth,
    objective="x1^2 + x2^2 + x3^2",
    cost=lambda x1, x2, x3: x1**2 + x2**2 + x3**2,
    limits={"mean(loss)": 0.5},
)


def tandem(m1, m2, lam, scv):
    first, second = (lam / rate / (rate - lam) for rate in (m1, m2))
    return {"wait": (first + second) * (1 + scv) / 2}


def _tandem_truth(m1, m2):
    """The wait is linear in the variability, and its integral over arrival rates is elementary."""
    rates = np.array([m1, m2])
    waits = np.log((rates - 0.6) / (rates - 0.99)) / 0.39 - 1 / rates
    return {"mean(wait)": waits.sum() * (1 + 1.25) / 2}


TANDEM = Problem(
    name="tandem",
    kind=KIND,
    origin="Kingman's approximation for two stations, at utilizations that reach 0.99",
    budget=60,
    decisions=dict.fromkeys(("m1", "m2"), between(1, 2)),
    environment={"lam": uniform(0.6, 0.99), "scv": uniform(0.5, 2)},
    simulator=tandem,
    outputs=("wait",),
    truth=_tandem_truth,
    objective="m1 + 2 * m2",
    cost=lambda m1, m2: m1 + 2 * m2,
    limits={"mean(wait)": 4},
)


def disinfection(dose, contact, demand, hill):
    exposure = dose * (1 - np.exp(-contact / 10))
    return {"surviving": expit(-hill * np.log(exposure / demand))}


def _disinfection_truth(dose, contact):
    scores, weights = exact.normal_rule(80)
    hill, shares = exact.uniform_rule(3, 6, 16)
    centre, spread = exact.log_moments(1, 0.35)
    table = disinfection(dose, contact, np.exp(centre + spread * scores)[:, None], hill)
    return {"mean(surviving)": weights @ table["surviving"] @ shares}


DISINFECTION = Problem(
    name="hill",
    kind="a bounded output",
    origin="The share of germs that survive a dose, by Hill's curve. It saturates at 0 and at 1",
    budget=60,
    decisions={"dose": between(0.5, 6), "contact": between(2, 30)},
    environment={"demand": lognormal(1, 0.35), "hill": uniform(3, 6)},
    simulator=disinfection,
    outputs=("surviving",),
    truth=_disinfection_truth,
    objective="dose + 0.1 * contact",
    cost=lambda dose, contact: dose + 0.1 * contact,
    limits={"mean(surviving)": 0.03},
)
