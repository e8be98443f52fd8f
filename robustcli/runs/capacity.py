"""Refusing at once a design whose runs would not fit in memory."""

from robustcli.config.study import Study
from robustcli.execution.memory import available
from robustcli.sampling.axes import Box

# Bytes at the peak of `simulate`, measured from 100,000 to 759,375 runs, and a tenth more.
_PER_RUN, _PER_FACTOR = 700, 65
_PER_OUTPUT, _PER_NAME = 60, 60  # the runs of a vectorized call share the outputs' names
_FOR_WORKERS = 100_000_000
_FOR_THE_DESIGN = 350_000_000  # libraries and threads that stay after it is made
_TOO_LITTLE_TO_ASK = 50_000_000
_ADVISED = 0.8  # of the runs that fit now, as the free memory varies


def refuse_too_many(study: Study, runs: int | None = None) -> None:
    """By default, as many as the config asks for."""
    if study.config.simulator.table is not None:
        return
    runs = _planned(study) if runs is None else runs
    per_output = _PER_OUTPUT + _PER_NAME * (not study.config.simulator.vectorized)
    each = _PER_RUN + _PER_FACTOR * len(study.factors) + per_output * len(study.config.outputs)
    if runs * each < _TOO_LITTLE_TO_ASK:
        return
    room, source = available()
    if (needed := runs * each + _FOR_WORKERS) > room:
        left = room - _FOR_WORKERS - _FOR_THE_DESIGN
        fitting = int(max(_ADVISED * left, _TOO_LITTLE_TO_ASK - 1) / each)
        fitting -= fitting % 10 ** max(len(str(fitting)) - 2, 0)
        raise study.error(
            ("design",),
            f"{runs:,} runs need about {needed / 1e9:.2f} GB of memory, and {room / 1e9:.2f} GB are"
            f" free {source}; about {fitting:,} runs would fit. Lower design.points,"
            " design.scenarios or design.replications, or give it more memory",
        )


def _planned(study: Study) -> int:
    points: float = study.points
    if not study.is_joint:  # whole numbers may allow fewer
        axes = (study.config.decisions[name].axis for name in study.free_decisions)
        points = min(points, Box(tuple(axes)).size)
    return int(points) * study.scenarios * study.replications[0]
