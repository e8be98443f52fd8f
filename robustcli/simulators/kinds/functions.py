"""The kind `python`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from robustcli.simulators.files import source_of
from robustcli.simulators.kinds.base import SimulatorKind
from robustcli.simulators.python import PythonSimulator
from robustcli.simulators.runs import Simulator
from robustcli.simulators.vectorized import VectorizedSimulator

if TYPE_CHECKING:
    pass


class PythonKind(SimulatorKind):
    key, records_seed_use = "python", True

    def called(self) -> Any:
        return source_of(self._study).function

    def code_files(self) -> dict[str, Path]:
        return source_of(self._study).files()

    def shipped_code(self) -> list[Path]:
        """An installed package stays behind: the workers have their own."""
        source, code = source_of(self._study), super().shipped_code()
        if source.package_root == source.folder or source.file.parent in source.roots:
            return code
        inside = (file for file in code if file.is_relative_to(source.folder))
        return [file for file in inside if not file.is_relative_to(source.package_root)]

    def takes_seed(self) -> bool:
        given = {*self._study.inputs, *self._options.parameters, *self.derivation.further}
        return bool({"seed", "rng"} & source_of(self._study).arguments() - given)

    def _may_take(self, name: str) -> bool:
        return source_of(self._study).may_take(name)

    def _build(self, work: Path, identity: str, repeat: bool) -> Simulator:
        study, options = self._study, self._options
        return (VectorizedSimulator if options.vectorized else PythonSimulator)(
            source_of(study),
            study.inputs,
            options.parameters,
            self.derivation.results,
            further=self.passed,
            routes=self._routes(),
            strict=not self.reduces,
            retry_wait=options.retry_wait or 0.0,
        )
