"""The `execution` section."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from robustcli.config.base import AnyCase, Numeric, Section, refuse


class Dask(Section):
    """With `cluster`, the further keys are those of dask-jobqueue."""

    model_config = ConfigDict(extra="allow")

    address: str | None = None
    cluster: Annotated[Literal["slurm", "pbs", "sge", "lsf"] | None, AnyCase] = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.address is None) == (self.cluster is None):
            refuse("needs exactly one of `address` and `cluster`")
        if self.address is not None and self.model_extra:
            refuse("unknown key; a running scheduler needs only `address`", min(self.model_extra))
        return self


class Execution(Section):
    jobs: Annotated[int, Field(ge=1), Numeric] = 1
    threads: Annotated[int | None, Field(ge=1), Numeric] = None
    dask: Dask | None = None
