"""Reaching a Dask scheduler: its address, the certificates, and why it does not answer."""

import contextlib
import importlib
import json
import os
import signal
import ssl
import time
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from robustcli.errors import InputError, RobustError, own_warning_filters

ROLES = ("client", "scheduler", "worker")
SECONDS_TO_CONNECT = 5
_INSTALL = "needs the extra `cluster`: in robustcli's folder, run pip install '.[cluster]'"


class ClusterError(InputError):
    """The settings of the cluster are at fault, and not the simulator."""


def library(name: str) -> Any:
    """A package of the extra `cluster`, imported with the signal handlers out of its reach.

    dask-jobqueue 0.9 would make Ctrl-C exit with 0, and fail outside the main thread.
    """
    with own_warning_filters():  # also keeps two threads from swapping at once
        original = signal.signal
        setattr(signal, "signal", lambda number, handler: signal.getsignal(number))  # noqa: B010
        try:
            return importlib.import_module(name)
        except ImportError as error:
            raise ClusterError(f"{name} {_INSTALL}") from error
        except ValueError as error:  # a YAML file of Dask's own
            raise ClusterError(f"Dask cannot read its configuration: {error}") from error
        finally:
            setattr(signal, "signal", original)  # noqa: B010


def certificates(given: Mapping[str, Any], roles: Sequence[str]) -> Any:
    """A `Security` that is known to serve these roles. Dask's config fills in what is not given."""
    fields = {key: value for key, value in given.items() if key not in ("tls_cert", "tls_key")}
    for part in ("cert", "key"):
        if f"tls_{part}" in given:
            fields = {f"tls_{role}_{part}": given[f"tls_{part}"] for role in ROLES} | fields
    security = library("distributed").Security(**fields | {"require_encryption": True})
    for role in roles:
        files = {key: getattr(security, key) for key in _file_keys(role)}
        for key, file in files.items():
            if file is None and not key.endswith("_key"):  # the certificate's file may hold it
                raise ClusterError(f"security needs {key}")
            if file is not None and not os.path.isfile(file):
                raise ClusterError(f"security.{key}: there is no file {file}")
        try:
            security.get_connection_args(role)
        except OSError as error:
            names = ", ".join(dict.fromkeys(filter(None, files.values())))
            cause = f"expected certificates in PEM and the key that belongs to them ({error})"
            raise ClusterError(f"security: {names}: {cause}") from error
    return security


def _file_keys(role: str) -> list[str]:
    return ["tls_ca_file", f"tls_{role}_cert", f"tls_{role}_key"]


def new_certificate(folder: Path) -> dict[str, str]:
    """The files of a certificate that signs itself, and that no one else has."""
    library("cryptography")
    made = library("distributed").Security.temporary()
    cert, key = folder / "certificate.pem", folder / "key.pem"
    for path, text in ((cert, made.tls_ca_file), (key, made.tls_worker_key)):
        path.touch(0o600)
        path.write_text(text)
    return {"tls_ca_file": str(cert), "tls_cert": str(cert), "tls_key": str(key)}


def client_security(settings: Mapping[str, Any]) -> Any:
    """For a scheduler that someone else started. None leaves it to Dask's config."""
    given = settings.get("security")
    if given is None or given is False:
        return None
    return certificates({} if given is True else given, ["client"])


def address_in(file: Path) -> str:
    """A scheduler that was started a moment ago may not have written its file yet."""
    deadline = time.monotonic() + 2 * SECONDS_TO_CONNECT
    while True:
        with contextlib.suppress(FileNotFoundError, ValueError, LookupError, TypeError):
            return str(json.loads(file.read_bytes())["address"])
        if time.monotonic() < deadline:
            time.sleep(0.1)
        elif file.exists():
            raise ClusterError(f"{file} is not the file that `dask scheduler` writes")
        else:
            raise RobustError(f"{file}: no Dask scheduler wrote this file; is it running?")


def connect(address: str, security: Any, seconds: float = SECONDS_TO_CONNECT) -> Any:
    distributed = library("distributed")
    if security is not None and address.startswith("tcp://"):
        raise ClusterError(f"`security` needs an address with tls://, not {address}")
    if security is not None and "://" not in address:
        address = f"tls://{address}"
    try:
        with own_warning_filters():
            warnings.simplefilter("ignore")  # of versions: a difference that matters is an error
            return distributed.Client(
                address, timeout=seconds, security=security, set_as_default=False
            )
    except Exception as error:  # whatever answers on that port may say anything
        raise _refusal(address, error, seconds) from error


def _refusal(address: str, error: BaseException, seconds: float) -> RobustError:
    cause: BaseException | None = error
    while cause and not isinstance(cause, ssl.SSLError):
        cause = cause.__cause__ or cause.__context__
    if cause:
        return RobustError(
            f"{address}: TLS failed; are these the scheduler's certificates? {cause}"
        )
    if isinstance(error, TypeError) and address.startswith("tls://"):
        return ClusterError(f"{address} needs the certificate files, under `security`")
    if isinstance(error, ValueError):
        return ClusterError(f'"{address}" is no address of a scheduler: {error}')
    silence = f"{address}: no Dask scheduler answered within {seconds:g} s"
    if address.startswith("tls://"):  # a scheduler hangs up on a stranger without a word
        return RobustError(f"{silence}, or it refused the certificate")
    return RobustError(silence)
