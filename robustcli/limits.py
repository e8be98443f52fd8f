"""Sizes past which input is refused at once. They are listed in docs/config.md."""

CONFIG_BYTES = 1_000_000
CONFIG_VALUES = 100_000  # after aliases are expanded
NESTING = 40
EXPRESSION_TOKENS = 600
RUNS = 10_000_000
KRIGING_POINTS = 5_000
THRESHOLDS = 1_000
RESAMPLES = 100_000
TABLE_BYTES = 1_000_000_000
