"""From a YAML file to a frozen, validated study."""

from robustcli import _moved  # noqa: F401
