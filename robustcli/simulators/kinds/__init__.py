"""Each kind of simulator: from a study's `simulator` section to something a worker can run."""

from robustcli.config.study import Study
from robustcli.simulators.kinds.base import SimulatorKind
from robustcli.simulators.kinds.fmus import FmuKind
from robustcli.simulators.kinds.functions import PythonKind
from robustcli.simulators.kinds.programs import CommandKind, StepsKind

KINDS: tuple[type[SimulatorKind], ...] = (
    PythonKind,
    CommandKind,
    StepsKind,
    FmuKind,
    SimulatorKind,
)


def kind_of(study: Study, listed_order: bool = False) -> SimulatorKind:
    return next(
        kind(study, listed_order)
        for kind in KINDS
        if getattr(study.config.simulator, kind.key) is not None
    )
