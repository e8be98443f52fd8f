"""Spall's simultaneous perturbation stochastic approximation, a baseline for noisy searches."""

import itertools
from collections.abc import Callable

import numpy as np

# The first step and the perturbation, as shares of the range.
GAINS = list(itertools.product((0.015, 0.03, 0.06), (0.02, 0.05, 0.1, 0.2)))


def minimize(
    cost: Callable[[np.ndarray, int], float],
    inputs: int,
    runs: int,
    gains: tuple[float, float],
    seed: int,
) -> np.ndarray:
    """`cost` takes a point of the unit box and a seed.

    Spall's gain sequences from the middle of the box, with bounded steps, and the mean of the last
    fifth of the iterates as the answer.
    """
    rng, steps, (first_step, size) = np.random.default_rng(seed), runs // 2, gains
    path, slopes = [np.full(inputs, 0.5)], []
    for step in range(steps):
        offset = size / (step + 1) ** 0.101 * rng.choice([-1, 1], inputs)
        up, down = (
            cost((path[-1] + sign * offset).clip(0, 1), int(rng.integers(10**9)))
            for sign in (1, -1)
        )
        slope = (up - down) / (2 * offset)
        slopes.append(abs(slope[0]))
        decay = ((1 + 0.1 * steps) / (step + 1 + 0.1 * steps)) ** 0.602
        move = first_step * np.clip(decay * slope / np.mean(slopes[:10]), -3, 3)
        path.append((path[-1] - move).clip(0, 1))
    return np.mean(path[-steps // 5 :], axis=0)
