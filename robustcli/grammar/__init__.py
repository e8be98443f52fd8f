"""The one grammar of expressions: goals over statistics, and formulas over results."""
