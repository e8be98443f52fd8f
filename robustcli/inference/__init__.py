"""Judging an answer: confidence regions, tests on fresh runs, and sensitivity."""
