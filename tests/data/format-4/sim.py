def simulate(Q, a, rng):
    return a * 12000 / Q + 10 * a + 0.15 * Q + 20 * rng.normal()
