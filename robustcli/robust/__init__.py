"""Statistics, the solver, the frontier and confidence regions. Arrays in, arrays out."""
