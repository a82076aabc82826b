"""Sums over a sliding window."""

import numpy as np


def sliding_sums(values: np.ndarray, length: int) -> np.ndarray:
    """Return the sum of every `length` values in a row.

    Each is summed afresh, in pairs: a running sum would carry rounding from far away.
    """
    spans, sums = values.copy(), np.zeros(len(values) - length + 1, values.dtype)
    for bit in range(int(length).bit_length()):
        span = 1 << bit  # each of `spans` is the sum of so many values
        if length & span:
            sums += spans[length % span :][: len(sums)]
        spans[:-span] += spans[span:]
    return sums
