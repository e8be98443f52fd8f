"""The `execution` section."""

from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from robustcli.config.base import AnyCase, Numeric, Positive, Section, refuse
from robustcli.errors import suggestion

# Dask's own names. The two without a role stand for every role.
_SECURITY_KEYS = (
    "tls_ca_file",
    *(
        f"tls_{role}{part}"
        for role in ("", "client_", "scheduler_", "worker_")
        for part in ("cert", "key")
    ),
    "tls_ciphers",
    "require_encryption",
)


class Dask(Section):
    """With `cluster`, the further keys are those of dask-jobqueue."""

    model_config = ConfigDict(extra="allow")

    address: str | None = None
    scheduler_file: str | None = None
    cluster: Annotated[Literal["slurm", "pbs", "sge", "lsf"] | None, AnyCase] = None
    security: bool | dict[str, str | bool] | None = None
    wait: Positive | None = None

    @field_validator("security", mode="before")
    @classmethod
    def _check_security(cls, value: Any) -> Any:
        if not isinstance(value, bool | dict | None):
            refuse("expected true, false, or the certificate files, such as tls_ca_file")
        for key, given in value.items() if isinstance(value, dict) else ():
            if key not in _SECURITY_KEYS:
                refuse("unknown key" + suggestion(str(key), _SECURITY_KEYS), str(key))
            if key == "require_encryption":
                if given is not True:
                    refuse("can only be true; `security: false` turns TLS off", key)
            elif not isinstance(given, str):
                refuse("expected text", key)
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if [self.address, self.scheduler_file, self.cluster].count(None) != 2:
            refuse("needs exactly one of `address`, `scheduler_file` and `cluster`")
        if self.cluster is None and self.model_extra:
            key = min(self.model_extra)
            known = [name for name in Dask.model_fields if name != "cluster"]
            refuse("unknown key for a running scheduler" + suggestion(key, known), key)
        return self


class Execution(Section):
    jobs: Annotated[int, Field(ge=1), Numeric] = 1
    threads: Annotated[int | None, Field(ge=1), Numeric] = None
    dask: Dask | None = None
