def simulate(Q, a):
    return a * 12000 / Q + 10 * a + 0.15 * Q
