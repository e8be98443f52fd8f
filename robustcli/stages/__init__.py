"""The stages: each reads artifacts, calls the numerics and writes artifacts."""

from robustcli import _moved  # noqa: F401
