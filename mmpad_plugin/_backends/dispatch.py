"""From a backend's name to its search. CuPy and Dask are imported only when they are to work."""

import os
import warnings
from functools import cache, partial

import numpy as np

from mmpad_plugin._backends import cpu, cuda
from mmpad_plugin._backends.cuda import device
from mmpad_plugin._backends.join import Advance, Join, Neighbors, Search
from mmpad_plugin._kernels.windows import prepare_windows

# Pairs times channels for each CPU thread: seconds of work, as it takes seconds to start a GPU.
_WORTH_A_GPU = 2**35
# The GPU computes a few tiles afresh for each neighbour, which only a long reference outweighs.
_WINDOWS_A_NEIGHBOR = 8


def choose_backend(name: str, join: Join) -> Search:
    """Return the search that is to run `join`."""
    if name == "dask":
        from mmpad_plugin._backends import cluster

        return partial(cluster.search, on_worker=search_anywhere)
    return {"auto": search_anywhere, "numba": cpu.search, "cupy": cuda.search}[name]


def search_anywhere(join: Join, rows: range, threads: int, advance: Advance) -> Neighbors:
    """Search on this machine: on its GPU if that gains and can be trusted, else on its CPU."""
    n_channels = min(join.query.n_channels, device.MOST_IN_REGISTERS + 1)
    if _gains_from_a_gpu(join, threads) and _gpu_agrees(n_channels, os.getpid()):
        try:
            return cuda.search(join, rows, threads, advance)
        except MemoryError:
            warnings.warn("The series does not fit on the GPU; using the CPU.", stacklevel=2)
    return cpu.search(join, rows, threads, advance)


def _gains_from_a_gpu(join: Join, threads: int) -> bool:
    """Judge the whole join, so that a cluster's workers decide alike for each part of it."""
    reference = join.reference
    n_wanted = int(np.count_nonzero(join.ranks[:, -1]))
    return (
        n_wanted * reference.n_windows * reference.n_channels >= _WORTH_A_GPU * threads
        and reference.n_windows >= _WINDOWS_A_NEIGHBOR * join.n_neighbors * reference.size
    )


@cache
def _gpu_agrees(n_channels: int, process: int) -> bool:
    """Try the kernels for `n_channels`, once in each process: a forked child loses the GPU."""
    try:
        device.load_cupy()
    except (ImportError, OSError):
        return False
    join = _trial_join(n_channels)
    arguments = (join, range(join.query.n_windows), 1, lambda amount: None)
    expected = cpu.search(*arguments)
    try:
        found = cuda.search(*arguments)
    except Exception as error:
        fault = str(error)
    else:
        if np.array_equal(found.indices, expected.indices) and np.allclose(
            found.correlations, expected.correlations, rtol=0, atol=1e-9, equal_nan=True
        ):
            return True
        fault = "Its neighbours differ from the CPU's."
    warnings.warn(f"The GPU failed a small check, so the CPU is used. {fault}", stacklevel=2)
    return False


def _trial_join(n_channels: int) -> Join:
    """Return a small self-join with a flat stretch, a gap, a spike and every channel rank."""
    values = np.random.default_rng(0).normal(size=(400, n_channels))
    values[40:90], values[200, 0], values[300, -1] = 1.0, np.nan, 1e6
    windows = prepare_windows(values, 16)
    ranks = 1 + np.arange(windows.n_windows)[:, None] % n_channels
    return Join(windows, windows, ranks, 3, True)
