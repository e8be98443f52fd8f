"""Running the simulator."""

from robustcli import _moved  # noqa: F401
