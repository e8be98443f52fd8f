"""The Economic Order Quantity model of Dellino, Kleijnen and Meloni (2009), equation 12."""


def simulate(Q: float, a: float, K: float, c: float, h: float) -> dict[str, float]:
    """Cost per period at order quantity Q and demand a: ordering, purchasing and holding."""
    return {"cost": a * K / Q + a * c + h * Q / 2}
