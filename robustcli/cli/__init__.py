"""Commands and terminal output. Heavy imports happen inside a command."""

from robustcli import _moved  # noqa: F401
