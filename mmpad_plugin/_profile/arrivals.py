"""The statistics of `_windows`, one window at a time as rows arrive.

There are three more terms. And a window that reseeds has no half step or swing, so that advancing a
covariance which has just been seeded leaves it as it is.
"""

import numpy as np

from mmpad_plugin._kernels.jit import bare_kernel, step
from mmpad_plugin._kernels.windows import (
    FLAT,
    HALF_STEP,
    INVERSE_NORM,
    LARGEST,
    MEAN,
    MEAN_ERROR,
    RESEED,
    RESEED_DROP,
    SWING,
    VALUE,
)

GIVEN = RESEED + 1  # the series as it came, with short gaps bridged
SINCE_RESEED = RESEED + 2  # how many windows back the latest one that reseeds lies
BRIDGED = RESEED + 3  # 1 where the given value stands in for a missing one
N_TERMS = RESEED + 4


@step
def add_row(
    terms: np.ndarray, scales: np.ndarray, loudest: np.ndarray, row: np.ndarray, at: int, size: int
) -> None:
    """Put `row` at position `at`, and describe the window that ends there."""
    i = at - size + 1
    for channel in range(len(terms)):
        own = terms[channel]
        own[GIVEN, at] = row[channel]
        scaled = min(max(row[channel] * scales[channel], -LARGEST), LARGEST)
        own[VALUE, at] = own[VALUE, at - 1] if np.isnan(row[channel]) else scaled

        total = error = squares = 0.0
        is_whole = True
        for position in range(np.uint64(i), np.uint64(at + 1)):
            total += own[VALUE, position]
            is_whole &= not np.isnan(own[GIVEN, position])
        mean = total / size
        for position in range(np.uint64(i), np.uint64(at + 1)):
            error += own[VALUE, position] - mean
            squares += (own[VALUE, position] - mean) ** 2
        error /= size
        deviation = np.sqrt(max(squares / size - error**2, 0.0))
        own[MEAN, i], own[MEAN_ERROR, i] = mean, error

        varies = is_whole and deviation > max(FLAT * abs(mean), 1 / LARGEST)
        if is_whole:
            own[INVERSE_NORM, i] = 1 / (deviation * np.sqrt(size)) if varies else 0.0
        loudest[channel] = max(loudest[channel], deviation)
        if varies and deviation * RESEED_DROP < loudest[channel]:
            own[RESEED, i], loudest[channel] = 1.0, deviation
        else:
            entering, leaving = own[VALUE, at], own[VALUE, i - 1]
            own[SINCE_RESEED, i] = own[SINCE_RESEED, i - 1] + 1
            own[HALF_STEP, i] = (entering - leaving) / 2
            own[SWING, i] = (entering - mean - error) + (
                leaving - own[MEAN, i - 1] - own[MEAN_ERROR, i - 1]
            )


@bare_kernel
def add_rows(
    terms: np.ndarray, scales: np.ndarray, loudest: np.ndarray, rows: np.ndarray, at: int, size: int
) -> None:
    """Put `rows` from position `at` on, without scoring them."""
    for row in range(len(rows)):
        add_row(terms, scales, loudest, rows[row], at + row, size)
