"""Sums over a sliding window."""

import numpy as np


def sliding_sums(values: np.ndarray, length: int) -> np.ndarray:
    """Return the sum of every `length` values in a row, along the last axis.

    Each is summed afresh, in pairs: a running sum would carry rounding from far away.
    """
    spans, sums = values.copy(), np.zeros_like(values[..., length - 1 :])
    for bit in range(int(length).bit_length()):
        span = 1 << bit  # each of `spans` is the sum of so many values
        if length & span:
            sums += spans[..., length % span :][..., : sums.shape[-1]]
        spans[..., :-span] += spans[..., span:]
    return sums
