"""Tables of runs, and getting their results."""
