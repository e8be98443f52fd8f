"""The three-item newsvendor of Moghaddam and Mahlooji (2016), equation 32 and Table 5."""

# For demands in {4, 8, 10}. The paper's reference, (7, 7, 7) with a profit of 5, is not optimal.
MAXIMIN = {"Q1": 7.0, "Q2": 6.118, "Q3": 6.4, "profit": 9.906}
_ITEMS = ((4, 6, 2, 4), (5, 8, 2.5, 3), (6, 9, 1.5, 5))  # cost, price, salvage, lost sale


def simulate(Q1: float, Q2: float, Q3: float, d1: float, d2: float, d3: float) -> dict[str, float]:
    profit = 0.0
    for order, demand, (cost, price, salvage, loss) in zip(
        (Q1, Q2, Q3), (d1, d2, d3), _ITEMS, strict=True
    ):
        sold = min(order, demand)
        profit += price * sold + salvage * (order - sold) - loss * (demand - sold) - cost * order
    return {"profit": profit}
