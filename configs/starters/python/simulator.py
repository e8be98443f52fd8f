def simulate(thickness: float, cold: float, price: float, material: float) -> dict[str, float]:
    """One run. A random simulator also takes `rng`, a NumPy generator, or `seed`."""
    heat_lost = 2 * cold / (1 + thickness)
    return {"cost": material * thickness + price * heat_lost}
