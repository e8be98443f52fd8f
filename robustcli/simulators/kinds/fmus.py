"""The kind `fmu`, whose description shows every wrong name before a run."""

import os
from collections.abc import Collection
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from robustcli.errors import InputError
from robustcli.grammar.formulas import Formula
from robustcli.simulators.fmu import FmuSimulator, Variables
from robustcli.simulators.kinds.base import SimulatorKind
from robustcli.simulators.runs import Simulator

if TYPE_CHECKING:
    pass


class FmuKind(SimulatorKind):
    key, records_seed_use = "fmu", True

    def called(self) -> Any:
        return self._study.settings("simulator.stop_time", "simulator.output_interval")

    def code_files(self) -> dict[str, Path]:
        if not (path := self._study.file(self.name)).is_file():
            raise self._study.error(("simulator", "fmu"), f"there is no file {path}")
        return {Path(self.name).as_posix(): path}

    @cached_property
    def _variables(self) -> Variables:
        (path,) = self.code_files().values()
        try:
            return Variables(path)
        except InputError as error:
            raise self._study.error(("simulator", "fmu"), str(error)) from error

    def takes_seed(self) -> bool:
        given = {*self._study.inputs, *self._options.parameters, *self.derivation.further}
        return "seed" not in given and self._may_take("seed")

    def _may_take(self, name: str) -> bool:
        return name in self._variables.settable

    @property
    def reduces(self) -> bool:
        return True

    def _build(self, work: Path, identity: str, repeat: bool) -> Simulator:
        study, options = self._study, self._options
        self._check_inputs()
        self._check_outputs()
        experiment = self._variables.description.defaultExperiment
        if options.stop_time is None and getattr(experiment, "stopTime", None) is None:
            raise study.error(("simulator", "stop_time"), f"is required, as {self.name} has none")
        folder, elements = study.path.parent.resolve(), self._variables.elements
        used = (name for each in self.derivation.formulas.values() for name in each.names)
        return FmuSimulator(
            folder=folder,
            work=work,
            file=os.path.relpath(os.path.abspath(folder / Path(self.name).expanduser()), folder),
            parameters=options.parameters,
            needed=[name for name in (*self.derivation.results, *used) if name in elements],
            stop_time=options.stop_time,
            output_interval=options.output_interval,
            retry_wait=options.retry_wait or 0.0,
        )

    def _check_inputs(self) -> None:
        study, variables = self._study, self._variables
        for name, routes in self._routes().items():
            if not variables.settable.keys() & routes:
                fault = "computes the variable" if name in variables.all else "has no variable"
                cause = f'{self.name} {fault} "{name}", and nothing else uses it'
                hint = _nearest(name, variables.settable, "those that can be set")
                raise study.error(self._place_of(name), cause + hint)
        given = [*self._options.parameters.items()]
        given += [(name, text) for name, texts in study.categories.items() for text in texts]
        for name, value in given:
            try:
                if name in variables.settable:
                    variables.start_value(name, value)
            except ValueError as error:
                raise study.error(self._place_of(name), str(error)) from error

    def _check_outputs(self) -> None:
        derivation, variables = self.derivation, self._variables
        series = set(filter(variables.is_series, variables.elements))
        for output in derivation.outputs:
            for name in derivation.results_in(output):
                if name not in variables.elements:
                    cause = f'{self.name} has no variable "{name}" that holds numbers'
                    hint = _nearest(name, variables.elements, "it has")
                    raise self._study.error(("outputs", output), cause + hint)
            formula = derivation.formulas.get(output) or Formula(output, output)
            if (long := formula.unreduced(series)) is not None:
                cause = f'"{long}" is a series; reduce it, as in `{output}: last({formula.text})`'
                raise self._study.error(("outputs", output), cause)


def _nearest(name: str, known: Collection[str], label: str) -> str:
    """A Modelica model's names are paths, whose last part is what a user remembers."""
    ends = [each for each in known if each.lower().rpartition(".")[2] == name.lower()]
    by_lower = {each.lower(): each for each in known}
    close = ends + [by_lower[each] for each in get_close_matches(name.lower(), by_lower, 3, 0.5)]
    if close:
        return "; did you mean " + " or ".join(f'"{n}"' for n in [*dict.fromkeys(close)][:3]) + "?"
    return f"; {label}: {', '.join([*known][:20]) or 'none'}" + ", ..." * (len(known) > 20)
