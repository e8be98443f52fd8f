"""A simulator with the study's formulas around it: further inputs before, and outputs after."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from robustcli.grammar.derivation import Derivation, MissingResultError
from robustcli.grammar.functions import NoValueError
from robustcli.simulators.runs import Batch, Result, Run, Simulator, answer
from robustcli.store.series import Series


@dataclass
class DerivedSimulator(Simulator):
    inner: Simulator
    derivation: Derivation
    passed: list[str]  # the further inputs that `inner` is given
    reduces: bool  # `inner` gives whatever it finds, and the outputs are judged here

    def load(self) -> None:
        self.inner.load()

    def _extended(self, run: Run) -> Run:
        further = self.derivation.of_run(run.inputs)
        return replace(run, inputs=run.inputs | {name: further[name] for name in self.passed})

    def _known_as(self, run: Run) -> Run:
        try:
            return self._extended(run)
        except NoValueError:
            return run

    def __call__(self, run: Run) -> Result:
        try:
            extended = self._extended(run)
        except NoValueError as error:
            return Result("failed", error=str(error), is_final=True)
        result = self._reduced(run, self.inner(extended))
        if result.status == "ok":
            self.inner.tidy(extended)
        return result

    def call_batch(self, batch: Batch) -> list[Result]:
        try:
            further = self.derivation.of_columns(batch.inputs)
        except NoValueError:
            return [self(batch[0])] if len(batch) == 1 else [Result("failed")]
        inputs = batch.inputs | {name: further[name] for name in self.passed}
        results = answer(self.inner, replace(batch, inputs=inputs))
        if len(results) < len(batch) or not self.reduces:
            return results
        return [self._reduced(run, result) for run, result in zip(batch, results, strict=True)]

    def _reduced(self, run: Run, result: Result) -> Result:
        if not self.reduces or result.status != "ok":
            return result
        derivation, values = self.derivation, dict[str, float]()
        series = result.series if isinstance(result.series, Series) else Series({})
        given = run.inputs | derivation.of_run(run.inputs)
        if series:  # those that the formulas use are the first to be kept
            used = [name for formula in derivation.formulas.values() for name in formula.names]
            order = sorted(series, key=lambda name: (name not in used, len(series[name])))
            result = replace(result, series=Series({name: series[name] for name in order}))
        try:
            for name in derivation.outputs:
                values[name] = derivation.output(name, given, result.outputs, series)
        except NoValueError as error:
            is_final = not isinstance(error, MissingResultError)
            result = replace(result, status="failed", error=str(error), is_final=is_final)
        return replace(result, values=values)

    def pause(self, attempt: int) -> float:
        return self.inner.pause(attempt)

    def moved_to(self, folder: Path, work: Path) -> Simulator:
        return replace(self, inner=self.inner.moved_to(folder, work))

    def explained(self, run: Run, result: Result) -> Result:
        try:
            return self.inner.explained(self._extended(run), result)
        except NoValueError:
            return result

    def reread(self, run: Run) -> Result | None:
        result = self.inner.reread(self._known_as(run))
        return result and self._reduced(run, result)

    def take_logs(self, run: Run) -> dict[str, bytes]:
        return self.inner.take_logs(self._known_as(run))

    def keep_logs(self, run: Run, files: Mapping[str, bytes]) -> None:
        self.inner.keep_logs(self._known_as(run), files)
