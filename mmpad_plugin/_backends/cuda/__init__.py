"""The GPU backend. `passes.py` says what runs, `scan.cu` and `choose.cu` how."""

from mmpad_plugin._backends.cuda.launches import Launcher
from mmpad_plugin._backends.cuda.passes import Unfinished
from mmpad_plugin._backends.join import Advance, Join, Neighbors


def search(join: Join, rows: range, threads: int, advance: Advance) -> Neighbors:
    """Find the neighbours of the query windows in `rows`, on CuPy's current device."""
    work = Unfinished(join, rows)
    try:
        for amount in work.steps(Launcher(join)):
            advance(amount)
    except MemoryError as error:
        raise MemoryError(
            f"The GPU has too little free memory for a series of {join.reference.n_windows:,} "
            f'windows and {join.reference.n_channels} channel(s). {error} Use backend="numba".'
        ) from None
    return work.found
