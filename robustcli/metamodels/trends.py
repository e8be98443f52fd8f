"""Polynomials of points in the unit box, as products of one factor per input."""

import itertools

import numpy as np

from robustcli.arrays import Floats, Ints

DEGREES = {"constant": 0, "linear": 1, "quadratic": 2, "additive": 3}
ADDITIVE = DEGREES["additive"]  # no degree: each input and its square, with no products


def exponents_for(x: Floats, degree: int) -> Ints:
    """As (term, input), the constant first. A power needs more levels of its input than that."""
    inputs = x.shape[1]
    levels = np.array([len(np.unique(column)) if degree else 1 for column in x.T], dtype=int)
    if degree == ADDITIVE:
        own = np.eye(inputs, dtype=np.int64)
        return np.vstack([np.zeros((1, inputs), np.int64), own[levels > 1], 2 * own[levels > 2]])
    terms = [
        np.bincount(np.array(chosen, dtype=np.int64), minlength=inputs)
        for order in range(degree + 1)
        for chosen in itertools.combinations_with_replacement(range(inputs), order)
    ]
    return np.array([term for term in terms if (term < levels).all()], dtype=np.int64)


def monomials(points: Floats, exponents: Ints) -> Floats:
    """As (point, term), with each input coded from -1 to 1."""
    values = np.ones((len(points), len(exponents)))
    for column in np.flatnonzero(exponents.any(axis=0)):
        used = np.flatnonzero(exponents[:, column])
        values[:, used] *= (2 * points[:, column, None] - 1) ** exponents[used, column]
    return values


def monomial_slopes(points: Floats, exponents: Ints) -> Floats:
    """As (point, term, input)."""
    slopes = np.zeros((len(points), *exponents.shape))
    coded = 2 * points - 1
    for column in np.flatnonzero(exponents.any(axis=0)):
        used = np.flatnonzero(exponents[:, column])
        lowered = exponents[used] - np.eye(exponents.shape[1], dtype=np.int64)[column]
        slopes[:, used, column] = (
            2 * exponents[used, column] * (coded[:, None] ** lowered).prod(axis=2)
        )
    return slopes


def orthonormal(basis: Floats) -> tuple[Floats, Floats]:
    """Q with orthonormal columns and T with `basis @ T = Q`. Dependent terms drop out."""
    if basis.shape[1] == 1:
        size = np.linalg.norm(basis)
        return basis / size, np.array([[1 / size]])
    sizes = np.linalg.norm(basis, axis=0).clip(1e-300)
    left, values, right = np.linalg.svd(basis / sizes, full_matrices=False)
    kept = values > 1e-11 * values[0]
    return left[:, kept], right[kept].T / values[kept] / sizes[:, None]
