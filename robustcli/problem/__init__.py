"""What is asked: statistics, expressions and constraints, with no model in sight."""
