"""A queue with one server and exponential times, whose noise grows steeply with the load."""

import numpy as np


def true_wait(load: float) -> float:
    """In the queue, in mean service times."""
    return load / (1 - load)


def simulate(load: float, rng: np.random.Generator, customers: int = 2000) -> dict[str, float]:
    """The first wait is drawn from the steady state, so no warm-up is needed."""
    first = rng.exponential(1 / (1 - load)) * (rng.random() < load)
    walk = np.cumsum(rng.exponential(1, customers) - rng.exponential(1 / load, customers))
    waits = walk - np.minimum(np.minimum.accumulate(walk), -first)  # Lindley's recursion
    return {"wait": float(waits.mean())}
