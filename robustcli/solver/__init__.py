"""The optimum and the frontier of a problem on a fitted model."""
