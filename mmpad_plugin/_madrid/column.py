"""A column of the discord table: the nearest neighbour of one start, at every length.

As in `growth`, the sums of one length carry on to the next. So all lengths together cost little
more than the longest.
"""

import numpy as np

from mmpad_plugin._backends.join import TIE
from mmpad_plugin._kernels.jit import bare_kernel, inlined
from mmpad_plugin._kernels.vectors import (
    LANES,
    Vector,
    at_least,
    first_lane,
    load,
    maximum,
    multiply_add,
    read,
    splat,
    store,
)
from mmpad_plugin._support.rounding import FLAT


def nearest_at_each_length(
    query: np.ndarray, reference: np.ndarray, lengths: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    """Return the highest correlation of each `query[:length]` in `reference`, or NaN."""
    query = np.append(query[: lengths[-1]], np.full(lengths[-1], np.nan))[: lengths[-1]]
    shifted = query - query[0]
    means = np.cumsum(shifted)[lengths - 1] / lengths
    squares = np.cumsum(shifted**2)[lengths - 1] - lengths * means**2
    is_flat = squares <= lengths * (FLAT * (query[0] + means)) ** 2
    inverse_norms = np.where(is_flat, np.inf, squares) ** -0.5

    nearest = np.full(len(lengths), -2.0)
    padded = np.append(reference, np.full(lengths[-1] + LANES, np.nan))
    _scan(shifted, means, inverse_norms, padded, lengths, nearest, np.empty((2, LANES)), stop)
    return np.where((nearest == -2) | np.isnan(squares) | stop[0], np.nan, nearest)


@inlined
def _raised(
    best: float, products: Vector, squares: Vector, lanes: np.uint64, spare: np.ndarray
) -> float:
    """Return the highest of `best` and `products / sqrt(squares)`, with few square roots."""
    signed_squares = products * maximum(products, 0.0 - products)
    lanes &= at_least(signed_squares, squares * (best * abs(best) + TIE))
    if lanes:
        store(spare, (0, 0), products)
        store(spare, (1, 0), squares)
    while lanes:
        lane = first_lane(lanes)
        best = max(best, spare[0, lane] / np.sqrt(spare[1, lane]))
        lanes &= lanes - np.uint64(1)
    return best


@bare_kernel
def _scan(
    query: np.ndarray,
    means: np.ndarray,
    inverse_norms: np.ndarray,
    reference: np.ndarray,
    lengths: np.ndarray,
    nearest: np.ndarray,
    spare: np.ndarray,
    stop: np.ndarray,
) -> None:
    for j in range(0, len(reference) - len(query) - LANES, LANES):
        if stop[0]:
            return
        firsts = load(reference, (j,))
        sums = squares = products = splat(0.0)
        summed = 0
        for slot in range(len(lengths)):
            size = lengths[slot]
            for offset in range(summed, size):
                shifted = load(reference, (j + offset,)) - firsts
                sums = sums + shifted
                squares = multiply_add(shifted, shifted, squares)
                products = multiply_add(shifted, read(query, (offset,)), products)
            summed = size

            centred = squares - sums * sums * (1.0 / size)
            rounding = multiply_add(sums, 1.0 / size, firsts) * FLAT
            flat = at_least(rounding * rounding * size, centred)
            if flat:
                nearest[slot] = max(nearest[slot], 1.0 if inverse_norms[slot] == 0 else 0.0)
            covariances = multiply_add(sums, -means[slot], products) * inverse_norms[slot]
            nearest[slot] = _raised(nearest[slot], covariances, centred, ~flat, spare)
