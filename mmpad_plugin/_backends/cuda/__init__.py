"""The GPU backend. `passes.py` says what runs, `scan.cu` and `choose.cu` how."""

from collections.abc import Iterator

import numpy as np

from mmpad_plugin._backends.cuda.launches import Launcher
from mmpad_plugin._backends.cuda.passes import Passes, Unfinished
from mmpad_plugin._backends.join import Advance, Join, Neighbors

__all__ = ["Launcher", "Unfinished", "search", "steps"]


def search(join: Join, rows: range, threads: int, advance: Advance) -> Neighbors:
    """Find the neighbours of the query windows in `rows`, on CuPy's current device."""
    work = Unfinished(join, rows)
    try:
        for amount in steps(Launcher(join), work):
            advance(amount)
    except MemoryError as error:
        raise MemoryError(
            f"The GPU has too little free memory for a series of {join.reference.n_windows:,} "
            f'windows and {join.reference.n_channels} channel(s). {error} Use backend="numba".'
        ) from None
    return work.found


def steps(gpu: Launcher, work: Unfinished) -> Iterator[int]:
    """Do the work. Between launches, yield the rows that were finished since the last time."""
    reported = 0
    for rank in np.unique(work.ranks[work.ranks > 0]):
        for _ in Passes(gpu, work, int(rank)).run():
            yield work.rows_done - reported
            reported = work.rows_done
    yield len(work.rows) - reported
