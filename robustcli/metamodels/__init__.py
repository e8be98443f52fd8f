"""Surfaces fitted to simulator runs. Arrays in, arrays out."""

from robustcli import _moved  # noqa: F401
