"""What every kind of simulator answers, and how the study's formulas are put around it."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from robustcli.config.study import Study, error_name
from robustcli.grammar.derivation import Derivation, in_order
from robustcli.grammar.formulas import Formula
from robustcli.problem.expressions import symbols
from robustcli.simulators.derived import DerivedSimulator
from robustcli.simulators.runs import Batch, Simulator

if TYPE_CHECKING:
    import pandas as pd


class SimulatorKind:
    """As it stands, a table of runs, which has no code to call."""

    key = "table"  # under `simulator`
    records_seed_use = False  # a run's result says whether it took its seed
    leaves_folders = False  # from which a run's results can be read again

    def __init__(self, study: Study, listed_order: bool = False) -> None:
        """With `listed_order`, a Dakota driver gets its variables as the config lists them."""
        self._study, self._options = study, study.config.simulator
        self._listed_order = listed_order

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

    def check_inputs(self, runs: Batch) -> list[str]:
        """Raises for a value that would surely be misread, and warns of one that may be."""
        return []

    @cached_property
    def derivation(self) -> Derivation:
        study, options = self._study, self._options
        known = [*study.inputs, *study.properties, *options.parameters, *options.inputs]
        fractional = {name for name, factor in study.factors.items() if not factor.whole}
        return Derivation(
            factors=tuple(study.inputs),
            whole=frozenset(n for n in study.inputs if not fractional & {n, error_name(n)}),
            properties=study.properties,
            parameters=options.parameters,
            inputs=in_order({n: Formula.parse(text, known) for n, text in options.inputs.items()}),
            outputs=study.config.outputs,
            formulas={n: Formula.parse(text, known) for n, text in study.config.formulas.items()},
        )

    @cached_property
    def passed(self) -> list[str]:
        """The further inputs that reach the simulator. Only these count in a run's identity."""
        return [name for name in self.derivation.further if self._may_take(name)]

    def _may_take(self, name: str) -> bool:
        return False

    @property
    def reduces(self) -> bool:
        """Whether the outputs are worked out from the results, instead of being among them."""
        return bool(self.derivation.formulas)

    def _routes(self, counts_goals: bool = True) -> dict[str, list[str]]:
        """For each factor and parameter that only the simulator can use, the inputs it is in."""
        study, derivation = self._study, self.derivation
        goals = (*study.problem.objectives, *study.problem.constraints) if counts_goals else ()
        used = {
            name for each in goals for name in symbols(each.expression) if isinstance(name, str)
        }
        used.update(name for formula in derivation.formulas.values() for name in formula.names)
        elsewhere = derivation.sources(used)
        sources = {name: derivation.sources([name]) for name in derivation.further}
        return {
            name: [name, *(each for each in sources if name in sources[each])]
            for name in (*study.inputs, *self._options.parameters)
            if name not in elsewhere
        }

    def _place_of(self, name: str) -> tuple[str, ...]:
        if name in self._options.parameters:
            return ("simulator", "parameters", name)
        return ("decisions" if name in self._study.config.decisions else "environment", name)

    def build(self, work: Path, identity: str, repeat: bool) -> Simulator:
        inner = self._build(work.absolute(), identity, repeat)
        if not (self.passed or self.reduces):
            return inner
        return DerivedSimulator(inner, self.derivation, self.passed, self.reduces)

    def _build(self, work: Path, identity: str, repeat: bool) -> Simulator:
        raise self._study.error(("simulator", self.key), "cannot make runs")
