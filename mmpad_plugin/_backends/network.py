"""Sorting networks: fixed lists of compare-and-swap steps, which sort many lanes at once."""

from functools import lru_cache

import numpy as np


def merge_exchange(n: int) -> list[tuple[int, int]]:
    """Return Batcher's network for any `n` (Knuth, TAOCP 5.2.2, Algorithm M)."""
    pairs = []
    powers = [1 << bit for bit in reversed(range((n - 1).bit_length()))]
    for level, p in enumerate(powers):
        for distance, side in [(p, 0), *((q - p, p) for q in powers[:level])]:
            pairs += [(i, i + distance) for i in range(n - distance) if i & p == side]
    return pairs


def odd_even_merge(wires: list[int]) -> list[tuple[int, int]]:
    """Return Batcher's network that merges two sorted halves, each a power of two long."""
    if len(wires) == 2:
        return [(wires[0], wires[1])]
    last = list(zip(wires[1:-1:2], wires[2::2], strict=True))
    return odd_even_merge(wires[::2]) + odd_even_merge(wires[1::2]) + last


def bitonic_merge(half: int) -> list[tuple[int, int]]:
    """Return Batcher's other merge. After its first steps, neither half depends on the other."""
    pairs = [(i, 2 * half - 1 - i) for i in range(half)]
    for distance in (half >> level for level in range(1, half.bit_length())):
        pairs += [(i, i + distance) for i in range(2 * half) if not i & distance]
    return pairs


@lru_cache(maxsize=64)
def selection_network(n_channels: int, ranks: tuple[int, ...]) -> np.ndarray:
    """Return the steps `(low, high)` that put each of `ranks` in its sorted place."""
    needed = {rank - 1 for rank in ranks}
    kept = []
    for pair in reversed(merge_exchange(n_channels)):
        if needed.intersection(pair):
            needed.update(pair)
            kept.append(pair)
    return np.array(kept[::-1], np.int64).reshape(-1, 2)
