"""The import paths of earlier releases. Their modules are elsewhere now; see `_moved`."""

from robustcli import _moved  # noqa: F401
