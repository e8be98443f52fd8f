"""The (s, S) inventory system of Biles et al. (2007), section 3.1.

Stock is reviewed at the start of each day. Unmet demand waits. Costs are per day.
"""

import numpy as np

from robustcli.arrays import Floats
from robustcli.examples.compiling import compiled

OPTIMUM = {"s": 25, "S": 61, "Total": 118.0}  # with Hold <= 25 and Short <= 10; it is very flat
_SIZES_UP_TO = (0.17, 0.5, 0.83)


def simulate(
    s: int, S: int, seed: int, demand_rate: float = 10.0, days: int = 120
) -> dict[str, float]:
    # A stream per purpose keeps the demands common to all policies.
    arrivals, sizes, leads = np.random.default_rng(seed).spawn(3)
    expected = demand_rate * days
    times = np.cumsum(arrivals.exponential(1 / demand_rate, int(expected + 8 * expected**0.5 + 20)))
    amounts = 1 + np.searchsorted(_SIZES_UP_TO, sizes.random(len(times))).astype(float)
    held, short, orders, ordered, demanded, left = _events(
        float(s), float(S), times, amounts, leads.uniform(0.5, 1, days)
    )
    costs = {
        "Hold": held / days,
        "Short": 5 * short / days,
        "Order": (32 * orders + 3 * ordered) / days,
    }
    flows = {"ordered": ordered, "demanded": demanded, "left": left}
    return costs | {"Total": sum(costs.values())} | flows


@compiled
def _events(
    s: float, S: float, times: Floats, amounts: Floats, leads: Floats
) -> tuple[float, float, float, float, float, float]:
    level, now, customer = S, 0.0, 0
    held = short = orders = ordered = demanded = 0.0
    for day in range(len(leads)):
        # An order arrives within the day, so at a review the level is the position.
        coming, due = 0.0, np.inf
        if level <= s and level < S:
            coming, due = S - level, day + leads[day]
            orders, ordered = orders + 1, ordered + coming
        while now < day + 1:
            arrival = times[customer] if customer < len(times) else np.inf
            then = min(arrival, due, day + 1.0)
            held += max(level, 0.0) * (then - now)
            short += max(-level, 0.0) * (then - now)
            now = then
            if then == due:
                level, due = level + coming, np.inf
            elif then == arrival:
                level, demanded = level - amounts[customer], demanded + amounts[customer]
                customer += 1
    return held, short, orders, ordered, demanded, level
