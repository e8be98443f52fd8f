"""`export`: an artifact as a file for other tools."""

import pandas as pd

from robustcli.errors import InputError, suggestion
from robustcli.pipeline.context import Context
from robustcli.pipeline.freshness import require_fresh, require_fresh_as_made, written_by
from robustcli.pipeline.graph import STAGES, writer


def exported(context: Context, artifact: str) -> pd.DataFrame:
    """A stale design is refused like any stale input: its runs would be made for nothing."""
    name = artifact.removesuffix(".parquet")
    known = [each for stage in STAGES.values() for each in stage.writes + stage.extras]
    if name not in known:
        raise InputError(f'"{artifact}" is not an artifact' + suggestion(name, known))
    if reason := writer(name).skipped_because(context.study):
        raise InputError(f"{context.study.path}: there is no {name}, as {reason}")
    if writer(name).is_part_of(context.study) or context.directory.find(name) is None:
        require_fresh([name], context)
    else:
        require_fresh_as_made(name, context)
    if name not in written_by(writer(name), context):
        raise InputError(f"{context.study.path}: this study has no {name}")
    return context.directory.read(name)
