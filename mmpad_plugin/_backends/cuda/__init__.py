"""The GPU backend: batches of query windows through the kernels in `kernels.cu`."""

from typing import Any

import numpy as np

from mmpad_plugin._backends.cuda import device
from mmpad_plugin._backends.cuda.device import THREADS
from mmpad_plugin._backends.join import Advance, Join, Neighbors, split
from mmpad_plugin._kernels.windows import RESEED

_SHORTEST_STRIP = 256
# Pairs times channels in a batch. Ctrl-C and the progress bar wait for one to end.
_MOST_WORK = 2**34
_MOST_BLOCKS = 4096
_SHARE_OF_FREE_MEMORY = 0.5


def search(join: Join, rows: range, threads: int, advance: Advance) -> Neighbors:
    """Find the neighbours of the query windows in `rows`, on CuPy's current device."""
    cupy = device.load_cupy()
    kernels = device.load_kernels(cupy, join.query.n_channels)
    found = Neighbors.missing(len(rows), join.ranks.shape[1], join.n_neighbors)
    try:
        arrays = _upload(cupy, join)
        n_reseeds = arrays["reseeds"].size // 2
        most_rows, buffers = _allocate(cupy, join, n_reseeds, len(rows))
    except cupy.cuda.memory.OutOfMemoryError as error:
        raise MemoryError(
            f"The GPU has too little free memory for a series of {join.reference.n_windows:,} "
            f'windows and {join.reference.n_channels} channel(s). {error} Use backend="numba".'
        ) from None
    arrays.update(buffers)
    batch = _describe(join, arrays, n_reseeds, most_rows)

    for place in split(range(len(rows)), most_rows):
        first = rows[place.start]
        if ranks := int(join.ranks[first : first + len(place)].max()):
            batch["first_row"], batch["n_rows"], batch["highest_rank"] = first, len(place), ranks
            for kernel in kernels:
                kernel((_n_blocks(most_rows),), (THREADS,), (batch,))
            correlations, indices = (
                cupy.asnumpy(arrays[name]).reshape(most_rows, -1, join.n_neighbors)[: len(place)]
                for name in Neighbors._fields
            )
            found.put(place, Neighbors(np.where(indices < 0, np.nan, correlations), indices))
        advance(len(place))
    return found


def _upload(cupy: Any, join: Join) -> dict[str, Any]:
    """Copy to the GPU what all batches read."""
    reseeds = np.argwhere(join.reference.term(RESEED))
    reseed_at = np.full((join.reference.n_channels, join.reference.n_windows), -1, np.int32)
    reseed_at[tuple(reseeds.T)] = np.arange(len(reseeds))

    def upload(array: np.ndarray, dtype: type) -> Any:
        return cupy.asarray(np.ascontiguousarray(array, dtype))

    reference = upload(join.reference.terms, np.float64)
    is_self_join = join.query is join.reference
    return {
        "query": reference if is_self_join else upload(join.query.terms, np.float64),
        "reference": reference,
        "ranks": upload(join.ranks, np.int64),
        "reseeds": upload(reseeds, np.int64),
        "reseed_at": upload(reseed_at, np.int32),
    }


def _allocate(cupy: Any, join: Join, n_reseeds: int, n_rows: int) -> tuple[int, dict[str, Any]]:
    """Return the rows of a batch, and what a batch writes to."""
    work_a_row = join.reference.n_windows * join.reference.n_channels
    n_rows = max(min(n_rows, max(_MOST_WORK // work_a_row, _strip(join, n_rows))), 1)
    free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
    while True:
        counts = _buffer_lengths(join, n_reseeds, n_rows)
        if n_rows == 1 or 8 * sum(counts.values()) <= _SHARE_OF_FREE_MEMORY * free:
            try:
                return n_rows, {
                    name: cupy.empty(count, np.int64 if name == "indices" else np.float64)
                    for name, count in counts.items()
                }
            except cupy.cuda.memory.OutOfMemoryError:  # a limit on the pool, or another process
                if n_rows == 1:
                    raise
        n_rows = -(-n_rows // 2)


def _buffer_lengths(join: Join, n_reseeds: int, n_rows: int) -> dict[str, int]:
    n_lines, n_channels = n_rows * join.ranks.shape[1], join.query.n_channels
    in_memory = n_channels if n_channels > device.MOST_IN_REGISTERS else 0
    return {
        "seeds": n_reseeds * n_rows,
        "bounds": n_lines * _n_tiles(join, n_rows),
        "scratch": _n_blocks(n_rows) * 2 * in_memory * THREADS,
        "correlations": n_lines * join.n_neighbors,
        "indices": n_lines * join.n_neighbors,
    }


def _strip(join: Join, n_rows: int) -> int:
    """Return the rows that share the cost of a first row computed from the values."""
    return min(max(4 * join.query.size, _SHORTEST_STRIP), n_rows)


def _n_tiles(join: Join, n_rows: int) -> int:
    return -(-(join.reference.n_windows + _strip(join, n_rows)) // THREADS)


def _n_blocks(n_rows: int) -> int:
    """Return the blocks of a launch. They shrink with the batch, as each may have scratch."""
    return min(16 * n_rows, _MOST_BLOCKS)


def _describe(join: Join, arrays: dict[str, Any], n_reseeds: int, n_rows: int) -> np.ndarray:
    """Return the kernels' argument, but for the rows of the batch. CuPy passes it by value."""
    fields = {
        **{name: array.data.ptr for name, array in arrays.items()},
        "n_terms": join.query.terms.shape[1],
        "query_length": join.query.terms.shape[2],
        "reference_length": join.reference.terms.shape[2],
        "n_channels": join.query.n_channels,
        "n_columns": join.reference.n_windows,
        "size": join.query.size,
        "n_slots": join.ranks.shape[1],
        "n_neighbors": join.n_neighbors,
        "n_reseeds": n_reseeds,
        "excludes_own_zone": join.excludes_own_zone,
        "strip": _strip(join, n_rows),
        "n_tiles": _n_tiles(join, n_rows),
    }
    batch = np.zeros(1, device.BATCH)
    for name, value in fields.items():
        batch[name] = value
    return batch
