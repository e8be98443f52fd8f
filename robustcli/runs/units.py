"""A result must have the same unit in every run."""

from robustcli.config.study import Study
from robustcli.errors import RobustError
from robustcli.runs.reading import StudyReading
from robustcli.runs.tables import describe
from robustcli.simulators.kinds import kind_of
from robustcli.simulators.results.units import conflicting
from robustcli.simulators.runs import Result, Run
from robustcli.store.journal import Journal


class ReadingWithUnits(StudyReading):
    """The journal learns the units of all results, as a later edit may make any an output."""

    def record(self, journal: Journal, run: Run, result: Result) -> None:
        for name, unit in (result.units or {}).items():
            if unit not in journal.units.get(name, ()):
                journal.add_unit(name, unit, describe(run.inputs))
        super().record(journal, run, result)


def changing_units(study: Study, journal: Journal) -> list[str]:
    """Raises where they surely differ. Gives warnings of words that may be no units."""
    kind, warnings = kind_of(study), []
    for name in kind.derivation.results:
        if len(seen := journal.units.get(name, {})) < 2:
            continue
        sure = conflicting(seen)
        first, second, *_ = (
            (f'"{unit}"' if unit else "nothing") + f" at {seen[unit]}" for unit in sure or seen
        )
        if sure:
            raise RobustError(
                f'{kind.name}: the unit of "{name}" differs between runs: {first}, and {second}.'
                " Have the program print one unit; if robustcli does not notice that edit, run"
                " `simulate` with --force"
            )
        warnings.append(
            f'"{name}" is followed by {first}, and by {second}; if these are units, the runs'
            " cannot be compared"
        )
    return warnings
