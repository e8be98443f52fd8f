"""Simulators from the literature, reached through `python:` like any other."""
