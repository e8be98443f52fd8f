"""Sizes past which input is refused at once. They are listed in docs/config.md."""

CONFIG_BYTES = 1_000_000
CONFIG_VALUES = 100_000  # after aliases are expanded
NESTING = 40
EXPRESSION_TOKENS = 600
RUNS = 10_000_000  # or as many as fit in memory: see runs/capacity.py
KRIGING_POINTS = 12_000
CELLS = 5_000
FEWEST_OBSERVATIONS = 10
REPLICATIONS = 100_000
THRESHOLDS = 1_000  # or points of a frontier
OBJECTIVES = 4
RESAMPLES = 100_000
TABLE_BYTES = 1_000_000_000
RESULT_BYTES = 256_000_000  # of a program's file from which series are read
SERIES_VALUES = 1_000_000  # that are kept of one run
SERIES_BYTES = 4_000_000_000  # that are kept of all runs, once packed
