"""What the rows around a value, and the other channels, do not predict of it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mmpad_plugin._baseline.robust import blocks, sample
from mmpad_plugin._kernels.jit import inlined, kernel

# Rows on either side from which a value is predicted, and whose misses tell how rough it is there.
CONTEXT, AROUND = 8, 32
_SMOOTHEST = 0.25
# Beyond this many units signals grow as their logarithm, so one glitch cannot drown the rest.
_LINEAR_RANGE = 8.0
_RIDGE, _RIDGE_OF_PEERS, _ROWS_A_COEFFICIENT = 1e-6, 1e-4, 4
# Relations are measured again so many times, each on this share of the stretches that fit best.
_ROUNDS, _BEST_SHARE, _STRETCHES = 4, 0.55, 64
_LEAST_SHARE = 0.3  # where some rows are known to be normal


@inlined
def softened(size: float) -> float:
    """Leave an ordinary size as it is, and shrink a huge one."""
    share = min(abs(size) / _LINEAR_RANGE, 1e150)  # NumPy's own arcsinh takes far longer.
    return np.copysign(_LINEAR_RANGE * np.log(share + np.sqrt(share * share + 1)), size)


def own_filter(value: np.ndarray, grain: float, is_live: bool) -> np.ndarray:
    """Return the taps, and then the offset, that give a value's miss in deviations; or NaN."""
    taps, own = 2 * CONTEXT + 1, -1 if is_live else CONTEXT
    rows = sliding_window_view(value, taps) if len(value) >= taps else np.empty((0, taps))
    rows = rows[sample(np.arange(len(rows)))]
    rows = rows[~np.isnan(rows).any(axis=1)]
    if len(rows) <= _ROWS_A_COEFFICIENT * taps:
        return np.full(taps + 1, np.nan)
    means, covariance = _moments(rows)
    precision = np.linalg.inv(covariance + (_RIDGE + grain**2) * np.eye(taps))
    slopes = precision[own] / np.sqrt(precision[own, own])
    return np.append(slopes, -slopes @ means)


def whitening(rows: np.ndarray, is_normal: np.ndarray) -> np.ndarray:
    """Return the slopes, and then the offsets, that make channels unrelated and of deviation 1.

    The length of the result is the Mahalanobis distance. Of all such maps this one keeps each
    channel most like itself, so that it can be blamed. Faults are kept out by starting from the
    normal rows, or else the earlier half, and going on with the stretches that fit best (after
    Rousseeuw and Van Driessen, 1999).
    """
    is_whole = ~np.isnan(rows).any(axis=1)
    rows, is_normal, least = (
        rows[is_whole],
        is_normal[is_whole],
        _ROWS_A_COEFFICIENT * rows.shape[1],
    )
    if len(rows) <= least:
        return np.zeros((rows.shape[1], rows.shape[1] + 1))
    n_first = max(np.count_nonzero(is_normal) or len(rows) // 2, least)
    chosen, size = rows[:n_first], -(-len(rows) // _STRETCHES)
    share = max(_LEAST_SHARE if is_normal.any() else _BEST_SHARE, least / len(rows))
    for turn in range(_ROUNDS, -1, -1):
        means, covariance = _moments(chosen)
        variances, axes = np.linalg.eigh(covariance)
        slopes = axes / np.sqrt(np.abs(variances) + _RIDGE_OF_PEERS) @ axes.T
        if turn:
            lengths = np.square(np.einsum("ti,ij->tj", rows - means, slopes)).sum(axis=1)
            misfits = np.nanmean(blocks(lengths, size), axis=1)
            fits = np.repeat(misfits <= np.quantile(misfits, share), size)[: len(rows)]
            chosen = rows[fits | is_normal]
    return np.column_stack([slopes, -slopes @ means])


def _moments(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    means = rows.mean(axis=0)
    return means, np.einsum("ti,tj->ij", rows - means, rows - means) / len(rows)


@kernel
def add_jolts(
    value: np.ndarray,
    real: np.ndarray,
    jolts: np.ndarray,
    first: int,
    taps: np.ndarray,
    is_live: bool,
) -> None:
    """Write one channel's jolts from `first` on: its jumps over the roughness around them.

    That is a mean of roots, which a spike hardly moves. `real` is NaN where a row is bridged.
    """
    n_rows, ahead = len(value), 0 if is_live else AROUND
    start = max(first - 2 * AROUND, 0)
    jumps, roots = np.empty(n_rows - start), np.empty(n_rows - start)
    for row in range(start, n_rows):
        jump, earliest = np.nan, row - (2 * CONTEXT if is_live else CONTEXT)
        if earliest >= 0 and earliest + 2 * CONTEXT < n_rows:
            # NaN on or beside a bridge, whose corners are no jolts.
            jump = taps[-1] + 0 * (real[row - 1] + real[row] + real[row + (not is_live)])
            for tap in range(len(taps) - 1):
                jump += taps[tap] * value[earliest + tap]
        jumps[row - start] = jump
        # Rounded, so that running sums are exact, and the same wherever they begin.
        roots[row - start] = np.floor(np.sqrt(abs(jumps[row - start])) * 2**24) / 2**24
    total, count = 0.0, 0
    for at in range(-ahead, n_rows - start):
        for other, way in ((at + ahead, 1), (at + ahead - 2 * AROUND - 1, -1)):
            if 0 <= other < len(roots) and not np.isnan(roots[other]):
                total, count = total + way * roots[other], count + way
        if at + start >= first and at >= 0:
            jolts[at + start] = jumps[at] / ((total / max(count, 1)) ** 2 + _SMOOTHEST)


@kernel
def add_mismatches(value: np.ndarray, found: np.ndarray, first: int, related: np.ndarray) -> None:
    """Write the mismatches of some values from the row `first` on.

    It is no matrix product, since BLAS rounds differently for each length.
    """
    for own in range(len(value)):
        misses = found[own, first:]
        misses[:] = related[own, -1]
        for other in range(len(value)):
            if related[own, other]:
                slope, values = related[own, other], value[other]
                for row in range(len(misses)):
                    misses[row] += slope * values[row]
        for row in range(len(misses) if related[own, own] else 0):
            misses[row] = softened(abs(misses[row]))
