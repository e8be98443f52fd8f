"""The `fmu` simulator: a Functional Mock-up Unit, run through FMPy."""

import atexit
import contextlib
import math
import os
import shutil
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from robustcli import limits
from robustcli.errors import InputError
from robustcli.simulators.runs import Result, Run, Simulator, doubling
from robustcli.store.series import Series

_INSTALL = "needs the extra `fmu`: in robustcli's folder, run pip install '.[fmu]'"
_NO_NUMBERS = ("String", "Binary", "Clock")
_USUAL_SAMPLES = 1000  # FMPy takes up to this many, if no interval is given
_LOG_LINES = 5


class Variables:
    """What an FMU's description says. Raises InputError if the file is none that can be run."""

    def __init__(self, path: Path) -> None:
        try:
            import fmpy
            from fmpy.simulation import settable_in_initialization_mode, settable_in_instantiated
        except ImportError as error:
            raise InputError(_INSTALL) from error
        try:
            self.description = model = fmpy.read_model_description(path, validate=False)
        except Exception as error:  # whatever its zip and XML readers raise
            raise InputError(f"{path.name} is no readable FMU: {error}") from error
        if model.fmiVersion == "1.0":
            raise InputError(f"{path.name} is of FMI 1; export it as FMI 2 or 3")
        if model.coSimulation is None and model.modelExchange is None:
            raise InputError(f"{path.name} has neither co-simulation nor model exchange")
        self.all = {variable.name: variable for variable in model.modelVariables}
        self.settable = {
            name: each
            for name, each in self.all.items()
            if settable_in_instantiated(each) or settable_in_initialization_mode(each)
        }
        numeric = {n: each for n, each in self.all.items() if each.type not in _NO_NUMBERS}
        self.elements = {
            element: name for name, each in numeric.items() for element in _elements(name, each)
        }
        self.elements["time"] = "time"

    def is_series(self, element: str) -> bool:
        """Parameters and inputs stay as they start, and so are numbers."""
        variable = self.all.get(self.elements[element])
        return variable is None or not (
            variable.causality in ("parameter", "structuralParameter", "input")
            or variable.variability in ("constant", "fixed")
        )

    def start_value(self, name: str, value: Any) -> Any:
        """Raises ValueError where FMPy would round it or guess."""
        variable = self.settable[name]
        if variable.shape and isinstance(value, list):
            return value
        items = {item.name: item.value for item in getattr(variable.declaredType, "items", ())}
        if variable.type == "String":
            return str(value)
        if isinstance(value, str) and value in items:
            return int(items[value])
        if variable.type == "Boolean" and str(value).lower() in ("true", "false"):
            return str(value).lower() == "true"
        is_real = variable.type in ("Real", "Float32", "Float64")
        if isinstance(value, int | float) and (is_real or value % 1 == 0):
            return value
        takes = f"one of {', '.join(items)}" if items else f"a {'whole ' * (not is_real)}number"
        raise ValueError(f'the variable "{name}" takes {takes}, and is given {value!r}')


def _elements(name: str, variable: Any) -> list[str]:
    """An array of FMI 3 is named element by element, from 1, as FMI 2 and Modelica do."""
    indices = np.ndindex(*variable.shape) if variable.shape else [()]
    return [name + f"[{','.join(str(i + 1) for i in at)}]" * bool(at) for at in indices]


@dataclass
class FmuSimulator(Simulator):
    folder: Path  # the config's
    work: Path
    file: str
    parameters: dict[str, Any]
    needed: list[str]  # the variables that the outputs use
    stop_time: float | None = None
    output_interval: float | None = None
    retry_wait: float = 0.0
    _variables: Variables = field(init=False)
    _unpacked: str = field(init=False)
    _recorded: set[str] = field(init=False)

    def load(self) -> None:
        path = self.folder / self.file
        self._variables = Variables(path)
        import fmpy

        if fmpy.platform not in (platforms := fmpy.supported_platforms(path)):
            has = f"only: {', '.join(platforms)}" if platforms else "nor for any other platform"
            raise InputError(f"{path.name} has no binary for {fmpy.platform}, {has}")
        try:
            self._unpacked = fmpy.extract(path, self._own_folder())
        except Exception as error:
            raise InputError(f"{path.name} cannot be unpacked: {error}") from error
        os.chdir(self.folder)
        self._recorded = self._to_record()

    def _own_folder(self) -> str:
        import psutil

        self.work.mkdir(parents=True, exist_ok=True)
        for left in self.work.glob("fmu-*-*"):  # by a worker that crashed or was ended
            if (pid := left.name.split("-")[1]).isdecimal() and not psutil.pid_exists(int(pid)):
                shutil.rmtree(left, ignore_errors=True)
        folder = tempfile.mkdtemp(prefix=f"fmu-{os.getpid()}-", dir=self.work)
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return folder

    def _to_record(self) -> set[str]:
        """Those that are needed, then the FMU's outputs and the rest, as far as they are kept."""
        variables, samples = self._variables, _USUAL_SAMPLES
        if self.stop_time and self.output_interval:
            samples = math.ceil(self.stop_time / self.output_interval) + 1
        others = sorted(
            variables.elements.values(),
            key=lambda name: getattr(variables.all.get(name), "causality", "") != "output",
        )
        needed = [variables.elements[name] for name in self.needed]
        return {*needed, *others[: max(limits.SERIES_VALUES // samples - len(needed) - 1, 0)]}

    def pause(self, attempt: int) -> float:
        return doubling(self.retry_wait, attempt)

    def moved_to(self, folder: Path, work: Path) -> Simulator:
        return replace(self, folder=folder, work=work)

    def __call__(self, run: Run) -> Result:
        variables, given, log = self._variables, run.inputs | self.parameters, list[str]()
        takes_seed = "seed" in variables.settable and "seed" not in given
        given |= {"seed": run.seed} if takes_seed else {}
        try:
            starts = {
                n: variables.start_value(n, given[n]) for n in given if n in variables.settable
            }
            table = self._simulate(starts, log)
        except Exception as error:  # FMPy raises plain ones
            lines = "".join(f"\n    {line}" for line in log[-_LOG_LINES:])
            return Result("failed", error=f"{error}" + f"\n  its log ends:{lines}" * bool(log))
        numbers, series = {}, {}
        for name in table.dtype.names:
            elements = _elements(name, variables.all[name]) if name != "time" else [name]
            columns = np.asarray(table[name]).reshape(len(table), -1)
            for element, column in zip(elements, columns.T.astype(float), strict=True):
                if variables.is_series(element):
                    series[element] = column
                elif math.isfinite(column[-1]):
                    numbers[element] = float(column[-1])
        return Result("ok", numbers, used_seed=takes_seed, series=Series(series))

    def _simulate(self, starts: Mapping[str, Any], log: list[str]) -> Any:
        from fmpy import instantiate_fmu, simulate_fmu

        def logger(*arguments: Any) -> None:
            log.append((arguments[-1] or b"").decode(errors="replace")[:300])

        model = self._variables.description
        instance = instantiate_fmu(self._unpacked, model, logger=logger)
        try:
            return simulate_fmu(
                self._unpacked,
                stop_time=self.stop_time,
                output_interval=self.output_interval,
                start_values=dict(starts),
                output=self._recorded,
                model_description=model,
                fmu_instance=instance,
                step_finished=_watching() if model.coSimulation else None,
            )
        finally:
            with contextlib.suppress(Exception):
                instance.freeInstance()


def _watching() -> Callable[[float, Any], bool]:
    """FMPy would offer a step that the FMU discards again, for ever."""
    reached = [-math.inf]

    def step_finished(time: float, _: Any) -> bool:
        if time <= reached[0]:
            raise RuntimeError(f"the FMU discards the step from time {time:g}")
        reached[0] = time
        return True

    return step_finished
