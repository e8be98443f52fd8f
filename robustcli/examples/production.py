"""The production-inventory system of Biles et al. (2007), section 3.2.

When the inventory position falls to s, an order for all that is missing to S = s + Q joins the
factory's queue. Orders are made first come, first served, and delivered whole. A customer takes
what is in stock, and waits for the rest.
"""

import numpy as np

from robustcli.arrays import Floats
from robustcli.examples.compiling import compiled

_ARRIVAL_RATE, _EXTRA_UNITS, _SQUARED_VARIATION = 2.0, 2.0, 2.0
_HOLDING_COST, _ORDER_COST = 0.1, 6.5


def simulate(
    s: int,
    Q: int,
    seed: int,
    customers: int = 100_000,
    warm_up: int = 2_000,
    utilization: float = 0.8,
) -> dict[str, float]:
    """The first `warm_up` customers are not counted, and `customers` more follow."""
    arrivals, sizes, work = np.random.default_rng(seed).spawn(3)
    times = np.cumsum(arrivals.exponential(1 / _ARRIVAL_RATE, warm_up + customers))
    amounts = 1 + sizes.poisson(_EXTRA_UNITS, len(times)).astype(float)
    # Each unit's production time is drawn with its demand, so all policies share these too.
    unit_time = utilization / (_ARRIVAL_RATE * (1 + _EXTRA_UNITS))
    durations = work.gamma(amounts / _SQUARED_VARIATION, unit_time * _SQUARED_VARIATION)
    held, orders, served, busy, made = _events(
        float(s), float(s + Q), times, amounts, durations, warm_up
    )
    span = float(times[-1] - times[warm_up])
    return {
        "cost": (_HOLDING_COST * held + _ORDER_COST * orders) / span,
        "service": served / float(amounts[warm_up:].sum()),
        "busy": busy / span,
        "throughput": made / span,
    }


@compiled
def _events(
    s: float, S: float, times: Floats, amounts: Floats, durations: Floats, warm_up: int
) -> tuple[float, float, float, float, float]:
    due, sizes = np.empty(len(times)), np.empty(len(times))
    placed = delivered = 0
    level = position = S
    now = free_at = work = held = orders = served = busy = made = 0.0
    for customer in range(len(times)):
        while delivered < placed and due[delivered] <= times[customer]:
            held += max(level, 0.0) * (due[delivered] - now)
            now, level, made = due[delivered], level + sizes[delivered], made + sizes[delivered]
            delivered += 1
        held += max(level, 0.0) * (times[customer] - now)
        now = times[customer]
        if customer == warm_up:
            held = orders = served = busy = made = 0.0
        served += min(max(level, 0.0), amounts[customer])
        level, position = level - amounts[customer], position - amounts[customer]
        work += durations[customer]
        if position <= s:
            free_at = max(free_at, now) + work
            due[placed], sizes[placed] = free_at, S - position
            placed, orders, busy = placed + 1, orders + 1, busy + work
            position, work = S, 0.0
    return held, orders, served, busy, made
