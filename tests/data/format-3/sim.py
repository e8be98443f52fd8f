def simulate(x, y, rng):
    wait = 1 / x + 1 / y
    return {"cost": x + 4 * y, "wait": wait * (1 + 0.02 * rng.normal())}
