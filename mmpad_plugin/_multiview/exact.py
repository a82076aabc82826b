"""The exact profile as a view: it sees changes of shape too subtle for a dictionary.

Its time stays linear because a window looks for its neighbour in one block of the reference.
"""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from mmpad_plugin._backends import Compute, find_neighbors
from mmpad_plugin._backends.join import Join
from mmpad_plugin._kernels.windows import prepare_windows

_WINDOWS_A_BLOCK = 16_384


def exact_distances(
    size: int,
    query: np.ndarray,
    starts: np.ndarray,
    reference: np.ndarray,
    overlaps: bool,
    compute: Compute,
    pool: Executor,
) -> np.ndarray:
    """Return the z-normalised distance of one channel's windows at `starts`, from 0 to 2.

    With `overlaps` the query begins with the reference, and those windows look in their own block.
    All others look in the last.
    """
    n_windows = len(reference) - size + 1
    edges = np.linspace(0, n_windows, -(-n_windows // _WINDOWS_A_BLOCK) + 1).astype(np.int64)
    cuts = edges if overlaps else edges[:1]
    cuts = np.append(cuts, np.arange(cuts[-1], len(query), _WINDOWS_A_BLOCK) + _WINDOWS_A_BLOCK)
    correlations, blocks = np.empty(len(starts)), np.searchsorted(cuts, starts, "right") - 1
    wanted = np.unique(blocks)
    # Blocks are too small to be worth a cluster, and threads share many better than they do one.
    compute = replace(compute, backend=compute.backend.replace("dask", "auto"), verbose=False)
    is_shared = compute.backend != "cupy" and len(wanted) >= compute.threads
    compute = replace(compute, n_jobs=1) if is_shared else compute

    def search(block: int) -> None:
        is_own = overlaps and block < len(edges) - 1
        first, stop = edges[block : block + 2] if is_own else edges[-2:]
        known = asked = prepare_windows(reference[first : stop + size - 1, None], size)
        if not is_own:
            asked = prepare_windows(query[cuts[block] : cuts[block + 1] + size - 1, None], size)
        join = Join(asked, known, np.ones((asked.n_windows, 1), np.int64), 1, is_own)
        found = find_neighbors(join, compute).correlations[:, 0, 0]
        correlations[blocks == block] = found[starts[blocks == block] - cuts[block]]

    list((pool.map if is_shared else map)(search, wanted))
    return np.sqrt(2 * np.maximum(1 - correlations, 0.0))
