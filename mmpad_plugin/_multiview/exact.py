"""The exact profile as a view: it sees changes of shape too subtle for a dictionary.

Its time stays linear because a window looks for its neighbour in one block of the reference. A
long window is searched on the means of every few rows.
"""

from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mmpad_plugin._backends import Compute, find_neighbors
from mmpad_plugin._backends.join import Join
from mmpad_plugin._kernels.windows import prepare_windows
from mmpad_plugin._support.sums import sliding_sums

WINDOWS_A_BLOCK, _POINTS_A_WINDOW = 8192, 32
# A channel repeats if its autocorrelation rises again by this much, within so many rows.
_REPEATING, _LONGEST_REPEAT, _ROWS_READ = 0.2, 1000, 16_000


def repeats(signal: np.ndarray) -> bool:
    """Tell whether a channel's shapes come again and again, on schedule or not."""
    head = np.nan_to_num(signal[:_ROWS_READ])
    size = 1 << (len(head) + _LONGEST_REPEAT).bit_length()
    sums = np.fft.irfft(np.abs(np.fft.rfft(head - head.mean(), size)) ** 2)[:_LONGEST_REPEAT]
    return bool((sums - np.minimum.accumulate(sums)).max() > _REPEATING * sums[0])


def thinning(size: int, n_channels: int) -> int:
    """Return how many rows make a point of a window. Several channels share the time of one."""
    return max(size * n_channels // _POINTS_A_WINDOW, 1)


def exact_distances(
    size: int,
    query: np.ndarray,
    starts: np.ndarray,
    reference: np.ndarray,
    n_shared: int,
    n_channels: int,
    compute: Compute,
) -> np.ndarray:
    """Return the z-normalised distance of one channel's windows at `starts`, from 0 to 2.

    The query begins with `n_shared` rows of the reference. Windows in those look in their own
    block, and all others in the last.
    """
    thin = thinning(size, n_channels)
    points, smooth = size // thin, sliding_sums(query, thin)
    known = (smooth if reference is query else sliding_sums(reference, thin))[::thin, None]
    n_windows = len(known) - points + 1
    edges = np.linspace(0, n_windows, -(-n_windows // WINDOWS_A_BLOCK) + 1).astype(np.int64)
    places, phases = np.divmod(starts, thin)
    is_own = (starts <= n_shared - size) | (starts < n_shared) & (len(query) == n_shared)
    # Each task is a block of the reference, or a piece of one phase of the other rows.
    own_tasks = np.searchsorted(edges[1:-1], places, "right")
    tasks = np.where(is_own, own_tasks, -1 - (places // WINDOWS_A_BLOCK * thin + phases))
    # Blocks are too small to be worth a cluster, and the other threads have other views.
    compute = Compute(compute.backend.replace("dask", "auto"), n_jobs=1)
    prepare = partial(prepare_windows, size=points, with_stumpy=False)
    correlations = np.empty(len(starts))
    for task in np.unique(tasks).tolist():
        rows = np.flatnonzero(tasks == task)
        first, stop = edges[task : task + 2] if task >= 0 else edges[-2:]
        asked = block = prepare(known[first : stop + points - 1])
        if task < 0:
            if n_shared:  # The windows across the seam must not match themselves.
                block = prepare(known[first : stop - 1])
            first, stop = places[rows[0]], places[rows[-1]] + points
            asked = prepare(smooth[phases[rows[0]] :: thin][first:stop, None])
        join = Join(asked, block, np.ones((asked.n_windows, 1), np.int64), 1, task >= 0)
        correlations[rows] = find_neighbors(join, compute).correlations[places[rows] - first, 0, 0]

    # The reference has one phase of the thinning. Of so many windows in a row, one is in step.
    others = correlations[~is_own]
    if len(others) and thin > 1:
        padded = np.pad(others, (thin // 2, (thin - 1) // 2), "edge")
        correlations[~is_own] = sliding_window_view(padded, thin).max(axis=1)
    return np.sqrt(2 * np.maximum(1 - correlations, 0.0))
