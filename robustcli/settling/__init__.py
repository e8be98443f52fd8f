"""How a `budget` is spent: on the runs that do most to settle the answer."""
