import math


def simulate(size, rate, load):
    return {"level": [load * math.exp(rate * time) / size + size for time in range(4)]}
