"""Each kind of simulator: from a study's `simulator` section to something a worker can run."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from robustcli import limits
from robustcli.config.study import Study, error_name
from robustcli.simulators.command import Beside, CommandSimulator
from robustcli.simulators.files import command_words, copied_files, source_of
from robustcli.simulators.python import PythonSimulator
from robustcli.simulators.runs import Simulator
from robustcli.simulators.source import locate
from robustcli.simulators.templates import Field, Template, TemplateError
from robustcli.simulators.vectorized import VectorizedSimulator
from robustcli.store.text import read_bytes

if TYPE_CHECKING:
    import pandas as pd

_VISIBLE_ROUNDING = 1e-3  # of a factor's range


class SimulatorKind:
    """As it stands, a table of runs, which has no code to call."""

    key = "table"  # under `simulator`
    records_seed_use = False  # a run's result says whether it took its seed

    def __init__(self, study: Study) -> None:
        self._study, self._options = study, study.config.simulator

    @property
    def name(self) -> str:
        """For messages."""
        return str(getattr(self._options, self.key))

    def called(self) -> Any:
        """What is called, as part of the simulator's identity."""
        return self.name

    def code_files(self) -> dict[str, Path]:
        """Its own files by name, with the local modules that Python code imports."""
        return {}

    def shipped_code(self) -> list[Path]:
        """What a machine of a cluster needs of them."""
        return list(self.code_files().values())

    def takes_seed(self) -> bool:
        """As far as can be told without running it."""
        return False

    def warnings(self, design: "pd.DataFrame") -> list[str]:
        return []

    def build(self, work: Path, identity: str, repeat: bool) -> Simulator:
        raise self._study.error(("simulator", self.key), "cannot make runs")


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
        given = {*self._study.inputs, *self._options.parameters}
        return bool({"seed", "rng"} & source_of(self._study).arguments() - given)

    def build(self, work: Path, identity: str, repeat: bool) -> Simulator:
        study, options = self._study, self._options
        kind = VectorizedSimulator if options.vectorized else PythonSimulator
        return kind(source_of(study), study.inputs, options.parameters, list(study.config.outputs))


class CommandKind(SimulatorKind):
    key = "command"

    @property
    def name(self) -> str:
        return self._options.words[0]

    def called(self) -> Any:
        return self._options.words

    def code_files(self) -> dict[str, Path]:
        found, folder = {}, self._study.path.parent.resolve()
        for word in command_words(self._study):
            if isinstance(word, Beside):
                found[Path(word.path).as_posix()] = folder / word.path
                if word.path.endswith(".py"):
                    found |= locate(f"{word.path}:main", folder).files()
        return found

    @cached_property
    def _examples(self) -> dict[str, Any]:
        """A value of each placeholder's type, to try its format on."""
        study = self._study
        fractional = {name for name, factor in study.factors.items() if not factor.whole}
        inputs = {
            name: 1.5 if fractional & {name, error_name(name)} else 1 for name in study.inputs
        }
        return inputs | self._options.parameters | {"_seed": 1, "_run": 1, "_replication": 0}

    def _words(self) -> list[Template | Beside]:
        try:
            return [
                word if isinstance(word, Beside) else Template.of_text(word, self._examples)
                for word in command_words(self._study)
            ]
        except TemplateError as error:
            raise self._study.error(("simulator", "command"), str(error)) from error

    def _templates(self) -> dict[str, Template]:
        study, found = self._study, {}
        for name, source in self._options.templates.items():
            try:
                data = read_bytes(study.file(source), limits.TABLE_BYTES)
                found[Path(name).as_posix()] = Template.of_file(data, self._examples)
            except TemplateError as error:
                raise study.error(("simulator", "templates"), f"{source}: {error}") from error
        return found

    def _fields(self) -> list[Field]:
        texts = [*self._words(), *self._templates().values()]
        return list(dict.fromkeys(f for t in texts if isinstance(t, Template) for f in t.fields))

    def takes_seed(self) -> bool:
        return any(field.name == "_seed" for field in self._fields())

    def build(self, work: Path, identity: str, repeat: bool) -> Simulator:
        study, options = self._study, self._options
        return CommandSimulator(
            folder=study.path.parent.resolve(),
            work=work.absolute(),
            identity=identity,
            words=self._words(),
            templates=self._templates(),
            files=copied_files(study),
            parameters=options.parameters,
            outputs=list(study.config.outputs),
            patterns=options.results.patterns if options.results else {},
            results_file=options.results.file if options.results else None,
            stdin=options.stdin,
            speaks_dakota=options.protocol == "dakota",
            repeat=repeat,
        )

    def warnings(self, design: "pd.DataFrame") -> list[str]:
        """Of factors that reach the program rounded, or perhaps not at all."""
        import pandas as pd

        study, options, fields, warnings = self._study, self._options, self._fields(), []
        used = {field.name for field in fields}
        absent = [
            name for name in study.varying_factors if name in study.inputs and name not in used
        ]
        if absent and (options.templates or used & {*study.inputs}) and not options.protocol:
            names = ", ".join("{{" + name + "}}" for name in absent)
            warnings.append(
                f"no template and no word of the command has {names}; unless the program reads"
                " inputs.json, the study will find no effect"
            )
        for field in fields:
            if field.spec and field.name in study.varying_factors:
                values = design[field.name].drop_duplicates().head(1000)
                written = pd.to_numeric(
                    pd.Series(map(field.text, values.tolist())), errors="coerce"
                )
                error = np.nan_to_num(np.abs(written.to_numpy() - values.to_numpy())).max()
                if error > _VISIBLE_ROUNDING * np.ptp(values) > 0:
                    placeholder = "{{" + f"{field.name}:{field.spec}" + "}}"
                    warnings.append(
                        f"{placeholder} rounds by up to {error / np.ptp(values):.1%}"
                        " of the factor's range, which the model takes for noise;"
                        " give it more digits"
                    )
        return warnings


KINDS: tuple[type[SimulatorKind], ...] = (PythonKind, CommandKind, SimulatorKind)


def kind_of(study: Study) -> SimulatorKind:
    return next(
        kind(study) for kind in KINDS if getattr(study.config.simulator, kind.key) is not None
    )
