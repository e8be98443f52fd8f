"""What the journal's records mean for a study as it is now, with its formulas and properties."""

import contextlib
import math
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from robustcli.config.study import Study
from robustcli.errors import InputError, suggestion
from robustcli.grammar.derivation import MissingResultError
from robustcli.grammar.functions import NoValueError
from robustcli.simulators.identity import program_identity
from robustcli.simulators.kinds import kind_of
from robustcli.simulators.runs import Result, Run, Simulator
from robustcli.store.journal import Found, Journal, Reading, Record
from robustcli.store.series import Packed, SeriesFile

_SAME = 1e-12  # another machine may round a formula differently
# Not empty, as that would be a failure: the run was sound, and must be made again for more.
_INCOMPLETE = {"": 0.0}


class StudyReading(Reading):
    def __init__(self, study: Study, work: Path) -> None:
        self._study, self._work, self._kind = study, work, kind_of(study)
        self._derivation = self._kind.derivation
        self._passed = self._kind.passed if self._derivation.further else []
        self._outputs, self._factors = set(self._derivation.outputs), set(study.inputs)
        self.is_plain = not (self._passed or self._kind.reduces)
        self._offered: set[str] | None = None  # the results of sound runs that lack one
        self._is_served = False  # a run had all that a new formula asks for

    def takes_as_it_is(self, record: Record) -> bool:
        if not self.is_plain or "further" in record or "values" in record:
            return False
        return isinstance(record["outputs"], list) or self._outputs <= record["outputs"].keys()

    def _further(self, inputs: Mapping[str, Any]) -> dict[str, Any] | None:
        """None for a run that has no place in the study, or could not be made."""
        with contextlib.suppress(KeyError, NoValueError):
            return self._derivation.of_run(inputs) if inputs.keys() == self._factors else None
        return None

    def read(self, record: Record, stored: SeriesFile) -> Found | None:
        inputs, cause = record["inputs"], record.get("failure")
        if (further := self._further(inputs)) is None:
            return Found({}, cause)
        if not _agree(record.get("further", {}), {name: further[name] for name in self._passed}):
            return None
        outputs, known = dict(record["outputs"]), record.get("values", {})
        for name in self._derivation.formulas:
            outputs.pop(name, None)
            if (signature := self._derivation.signature(name, further)) in known:
                outputs[name] = known[signature]
        if self._outputs <= outputs.keys():
            self._is_served |= not record.get("copied")
            return Found(outputs)
        if record.get("copied") and not (record["outputs"] or known or cause):
            return Found({})  # a table has reported it as failed
        packed = stored.read(record["series"]) if record.get("series") else None
        results, again = Result("ok", record["outputs"], series=packed), None
        found = self._completed(outputs, inputs | further, results)
        if not (found.outputs or found.is_final) and (again := self._reread(record)):
            found = self._completed(outputs, inputs | further, results := again)
        if found.outputs or found.is_final:
            return found
        if cause:
            return Found({}, found.failure if "values" in record else cause)
        if again or self._holds_all_results(record, packed):
            names = results.series.pack().lengths if results.series is not None else {}
            self._offered = {*(self._offered or ()), *results.outputs, *names}
        return Found(outputs or _INCOMPLETE)

    def _holds_all_results(self, record: Record, packed: Packed | None) -> bool:
        """Earlier releases kept no series, and a `version` lets the code change."""
        options = self._study.config.simulator
        if options.python is None or options.version is not None or record.get("copied"):
            return False
        return packed is not None or ("values" in record and "series" not in record)

    def _completed(self, known: dict[str, float], given: dict[str, Any], results: Result) -> Found:
        series = results.series.unpack() if isinstance(results.series, Packed) else results.series
        outputs = dict(known)
        try:
            for name in (name for name in self._derivation.outputs if name not in known):
                outputs[name] = self._derivation.output(name, given, results.outputs, series or {})
        except NoValueError as error:
            self._is_served |= (is_final := not isinstance(error, MissingResultError))
            return Found({}, ["failed", str(error)], is_final)
        self._is_served = True
        return Found(outputs)

    @cached_property
    def _simulator(self) -> Simulator | None:
        if not self._kind.leaves_folders or not self._work.is_dir():
            return None
        with contextlib.suppress(InputError):  # whoever makes runs reports it
            return self._kind.build(self._work, program_identity(self._study), False)
        return None

    def _reread(self, record: Record) -> Result | None:
        """From the folder of a program's run."""
        if self._simulator is None or record["seed"] is None:
            return None
        if self._further(record["inputs"]) is None:
            return None
        run = Run(0, record["inputs"], record["seed"], record["replication"])
        return self._simulator.reread(run)

    def refuse_unknown_results(self) -> None:
        """Where finished runs show what the simulator gives, a misspelt name costs no run."""
        if self._offered is None or self._is_served:
            return
        for output in self._derivation.formulas:
            for name in self._derivation.results_in(output):
                if name not in self._offered:
                    cause = f'the finished runs have no result "{name}"'
                    raise self._study.error(
                        ("outputs", output), cause + suggestion(name, sorted(self._offered))
                    )

    def _fields(
        self, inputs: Mapping[str, Any], values: Mapping[str, float] | None = None
    ) -> Record:
        """What a record needs to say of its further inputs, and of the formulas' values."""
        if self.is_plain or (further := self._further(inputs)) is None:
            return {}
        found: Record = {}
        if self._passed:
            found["further"] = {name: further[name] for name in self._passed}
        if values is not None:
            own = (name for name in self._derivation.formulas if name in values)
            found["values"] = {self._derivation.signature(n, further): values[n] for n in own}
        return found

    def record(self, journal: Journal, run: Run, result: Result) -> None:
        """A run that the simulator finished, whether or not its formulas have values."""
        seed = run.seed if result.used_seed else None
        record: Record = {"inputs": run.inputs, "seed": seed, "replication": run.replication}
        record |= self._fields(run.inputs, result.values) | {"outputs": result.outputs}
        found = Found(result.outputs if result.values is None else result.values)
        if result.status != "ok":
            record["failure"] = cause = [result.status, result.error]
            found = Found({}, cause, result.is_final)
        journal.append(record, None if result.series is None else result.series.pack(), found)

    def adopt(self, journal: Journal, record: Record) -> None:
        """Another journal's run, if its folder shows that only the reading of results differs."""
        if (result := self._reread(record)) is None:
            return
        run = Run(0, record["inputs"], record["seed"], record["replication"])
        if journal.keys_of(run.inputs, [run.seed], run.replication)[0] is None:
            journal.purpose = record.get("purpose", "")
            self.record(journal, run, result)
            journal.purpose = ""

    def of_outputs(self, inputs: Mapping[str, Any], outputs: Mapping[str, float]) -> Record:
        formulas = self._derivation.formulas
        plain = {name: value for name, value in outputs.items() if name not in formulas}
        values = outputs if len(plain) < len(outputs) else None
        return self._fields(inputs, values) | {"outputs": plain}


def _agree(then: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    def same(a: Any, b: Any) -> bool:
        are_numbers = isinstance(a, int | float) and isinstance(b, int | float)
        return math.isclose(a, b, rel_tol=_SAME) if are_numbers else bool(a == b)

    return then.keys() == now.keys() and all(same(then[name], now[name]) for name in now)
