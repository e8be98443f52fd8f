"""A statistic as a function of the decisions, with its posterior."""
