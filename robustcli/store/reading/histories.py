"""A table of observations, with its gaps and the numbers that stand for gaps."""

from collections.abc import Sequence

import numpy as np

from robustcli.arrays import Floats
from robustcli.store.reading.margins import rows_named
from robustcli.store.tables import Table


def observations(table: Table, names: Sequence[str]) -> tuple[Table, Floats]:
    """The rows that have all these columns, and their values as (row, name)."""
    data = np.column_stack([table.numbers(name, gaps=True, sentinels=False) for name in names])
    is_whole = ~np.isnan(data).any(axis=1)
    if is_whole.all():
        return table, data
    gaps = [table.rows[index][0] for index in np.flatnonzero(~is_whole).tolist()]
    counts = f"{len(gaps):,} of {len(data):,} observations have a gap"
    table.note(f"{counts}, and are left out: {rows_named(gaps)}")
    return table.only(np.flatnonzero(is_whole).tolist()), data[is_whole]
