"""The three-stage supply chain of Wan, Pekny and Reklaitis (2005), section 4.

Each product passes two factories and a warehouse. A factory holds raw material and finished
stock, and its one machine makes batches of 4 of all products. Every demand is passed at once to
all stages, which ship what they have and owe the rest. The five base-stock levels of product p are
raw1_p, made1_p, raw2_p, made2_p and store_p.

No stage waits on a later one, so the chain is simulated stage by stage, each from the event times
of the one before. That gives the same history as an event calendar, in a fraction of the time.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from robustcli.arrays import Floats, Ints
from robustcli.examples.compiling import compiled

STOCKS = ("raw1", "made1", "raw2", "made2", "store")
_BATCH = 4.0
_TRANSPORT, _QUANTITY = (5.0, 8.0, 12.0), (4.0, 6.0, 8.0)  # low, mode and high
# Odd products are the paper's first and even ones its second.
_DEMAND_INTERVAL, _DEMAND_SHAPE = (12.0, 4.0), 3.0
_HOLDING, _BACKLOG = ((3, 3, 6, 6, 9), (1, 1, 2, 2, 3)), (60, 20)

Flow: TypeAlias = tuple[Floats, Floats]  # times in order, and the quantity that moves at each


def simulate(
    seed: int,
    processing: Sequence[float] = (1.0, 2.2),
    priority: bool = False,
    periods: int = 200_000,
    warm_up: int = 10_000,
    **levels: float,
) -> dict[str, float]:
    """`processing` is each product's mean time per batch. With `priority`, lower numbers go first.

    `service` is the lowest share, among the products, of demand that is met from stock at once.
    """
    rng = np.random.default_rng(seed)
    products, start, end = range(len(processing)), float(warm_up), float(periods)
    demands = [_demands(rng, _DEMAND_INTERVAL[p % 2], end) for p in products]
    shipped, cost, found = demands, 0.0, {}

    def holding(p: int, stock: int, inflow: Flow, outflow: Flow) -> float:
        level = float(levels[f"{STOCKS[stock]}_{p + 1}"])
        stays = _mean_moved(*inflow, start, end) - _mean_moved(*outflow, start, end)
        return _HOLDING[p % 2][stock] * (level + stays)

    def issue(p: int, stock: int, supply: Flow) -> Flow:
        return _issue(float(levels[f"{STOCKS[stock]}_{p + 1}"]), *supply, *demands[p])

    for stock in (0, 2):
        raw = [_transported(rng, *flow) for flow in shipped]
        ready = [
            _ready(float(levels[f"{STOCKS[stock]}_{p + 1}"]), *raw[p], *demands[p])
            for p in products
        ]
        bounds = np.cumsum([0, *map(len, ready)])
        means = np.array(processing, dtype=float)
        begun, done = _machine(rng, np.concatenate(ready), bounds, means, bool(priority))
        found[f"busy{stock // 2 + 1}"] = float(
            (done.clip(start, end) - begun.clip(start, end)).sum()
        ) / (end - start)
        shipped = []
        for p in products:
            own, batches = slice(bounds[p], bounds[p + 1]), np.full(len(ready[p]), _BATCH)
            shipped.append(issue(p, stock + 1, (done[own], batches)))
            cost += holding(p, stock, raw[p], (begun[own], batches))
            cost += holding(p, stock + 1, (done[own], batches), shipped[p])

    services, delivered = [], 0.0
    for p in products:
        arrivals = _transported(rng, *shipped[p])
        times, amounts = sold = issue(p, 4, arrivals)
        owed = _mean_moved(*demands[p], start, end) - _mean_moved(*sold, start, end)
        cost += holding(p, 4, arrivals, sold) + _BACKLOG[p % 2] * owed
        services.append(_share_at_once(*demands[p], *sold, start))
        delivered += float(amounts[(times >= start) & (times < end)].sum()) / (end - start)
    return {"cost": cost, "service": min(services), "delivered": delivered} | found


@compiled
def _triangular(rng: np.random.Generator, shape: tuple[float, float, float], count: int) -> Floats:
    """A mix of the lower and the higher of two uniform draws, which needs no root or branch."""
    low, mode, high = shape
    draws = np.empty(count)
    for at in range(count):
        first, second = rng.random(), rng.random()
        draws[at] = low + (high - mode) * min(first, second) + (mode - low) * max(first, second)
    return draws


@compiled
def _demands(rng: np.random.Generator, interval: float, end: float) -> Flow:
    times = np.empty(int(end / interval + 8 * np.sqrt(end / interval) + 20))
    now, count = rng.standard_gamma(_DEMAND_SHAPE) * interval / _DEMAND_SHAPE, 0
    while count < len(times) and now < end:
        times[count], count = now, count + 1
        now += rng.standard_gamma(_DEMAND_SHAPE) * interval / _DEMAND_SHAPE
    return times[:count], _triangular(rng, _QUANTITY, count)


@compiled
def _transported(rng: np.random.Generator, times: Floats, amounts: Floats) -> Flow:
    """Shipments may overtake each other, but only a few, so each is sorted in as it comes."""
    arrivals, moved = _triangular(rng, _TRANSPORT, len(times)), np.empty(len(times))
    for shipment in range(len(times)):
        arrival, place = times[shipment] + arrivals[shipment], shipment
        while place and arrivals[place - 1] > arrival:
            arrivals[place], moved[place] = arrivals[place - 1], moved[place - 1]
            place -= 1
        arrivals[place], moved[place] = arrival, amounts[shipment]
    return arrivals, moved


@compiled
def _ready(
    stock: float, arrivals: Floats, supplies: Floats, times: Floats, amounts: Floats
) -> Floats:
    """When each batch can start: a whole batch has been demanded, and its material is there."""
    ready = np.empty(int(amounts.sum() / _BATCH) + 1)
    count = supply = 0
    owed = stocked_at = 0.0
    for demand in range(len(times)):
        owed += amounts[demand]
        while owed >= _BATCH and count < len(ready):
            while stock < _BATCH and supply < len(arrivals):
                stock, stocked_at, supply = stock + supplies[supply], arrivals[supply], supply + 1
            if stock < _BATCH:
                return ready[:count]
            ready[count] = max(times[demand], stocked_at)
            owed, stock, count = owed - _BATCH, stock - _BATCH, count + 1
    return ready[:count]


@compiled
def _machine(
    rng: np.random.Generator, ready: Floats, bounds: Ints, means: Floats, priority: bool
) -> Flow:
    """When each batch begins and ends. Product p's are `bounds[p]` to `bounds[p + 1]`."""
    begun, done, heads, now = np.empty(len(ready)), np.empty(len(ready)), bounds[:-1].copy(), 0.0
    for _ in range(len(ready)):
        chosen, earliest = 0, np.inf
        for product in range(len(means)):
            if heads[product] < bounds[product + 1] and ready[heads[product]] < earliest:
                chosen, earliest = product, ready[heads[product]]
                if priority and earliest <= now:
                    break
        batch = heads[chosen]
        begun[batch] = max(now, earliest)
        now = done[batch] = begun[batch] + means[chosen] * rng.standard_exponential()
        heads[chosen] += 1
    return begun, done


@compiled
def _issue(
    stock: float, arrivals: Floats, supplies: Floats, times: Floats, amounts: Floats
) -> Flow:
    """What a stock ships: orders in turn, each in parts as the goods come in."""
    size = len(arrivals) + len(times)
    when, moved, count, supply, stocked_at = np.empty(size), np.empty(size), 0, 0, 0.0
    for order in range(len(times)):
        owed = amounts[order]
        while owed > 0:
            if stock <= 0:
                if supply == len(arrivals):
                    return when[:count], moved[:count]
                stock, stocked_at, supply = supplies[supply], arrivals[supply], supply + 1
            part, now = min(stock, owed), max(times[order], stocked_at)
            if count and when[count - 1] == now:
                moved[count - 1] += part
            else:
                when[count], moved[count], count = now, part, count + 1
            stock, owed = stock - part, owed - part
    return when[:count], moved[:count]


@compiled
def _mean_moved(times: Floats, amounts: Floats, start: float, end: float) -> float:
    """The time average of the quantity that has moved so far."""
    total = 0.0
    for event in range(len(times)):
        total += amounts[event] * (end - min(max(times[event], start), end))
    return total / (end - start)


@compiled
def _share_at_once(
    times: Floats, amounts: Floats, sold_at: Floats, sold: Floats, start: float
) -> float:
    served = asked = 0.0
    sale = 0
    for demand in range(len(times)):
        while sale < len(sold_at) and sold_at[sale] < times[demand]:
            sale += 1
        if times[demand] >= start:
            asked += amounts[demand]
            if sale < len(sold_at) and sold_at[sale] == times[demand]:
                served += sold[sale]
    return min(served / asked, 1.0)
