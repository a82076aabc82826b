"""Noise, channel dropout and time shift.

All rows of the scored series are disturbed. Sparing the training prefix, which is mostly normal,
would make those rows easy to tell apart, and noise would then seem to help.
"""

import zlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

STRENGTHS = {"noise": (0.1, 0.25, 0.5), "dropout": (0.1, 0.25, 0.5), "shift": (5, 20, 50)}
SEEDS = (0, 1, 2)


class Disturbance(NamedTuple):
    """One kind of disturbance, at one strength and seed."""

    kind: str
    strength: float
    seed: int

    def __str__(self) -> str:
        return f"{self.kind}-{self.strength:g}-seed{self.seed}"

    def apply(self, series: np.ndarray, file_name: str) -> np.ndarray:
        """Return a disturbed copy. The draw depends on the seed and the file's name alone."""
        random = np.random.default_rng([self.seed, zlib.crc32(ascii(file_name).encode())])
        n_rows, n_channels = series.shape
        if self.kind == "noise":
            return series + self.strength * series.std(axis=0) * random.normal(size=series.shape)
        if self.kind == "shift":
            offset = random.choice([-1, 1]) * random.integers(1, int(self.strength) + 1)
            return series.take(np.arange(n_rows) - offset, axis=0, mode="clip")
        dropped = series.copy()
        if n_channels > 1:
            count = max(1, round(self.strength * n_channels))
            dropped[:, random.permutation(n_channels)[:count]] = 0
        else:  # without its only channel there would be nothing to score
            dropped[random.permutation(n_rows)[: round(self.strength * n_rows)]] = 0
        return dropped


def disturbances(kinds: Iterable[str]) -> list[Disturbance]:
    """Return every strength and seed of each kind."""
    every = []
    for kind in kinds:
        if kind not in STRENGTHS:
            raise ValueError(
                f"No disturbance is called {kind!r}. Choose from noise, dropout, shift."
            )
        every += [Disturbance(kind, size, seed) for size in STRENGTHS[kind] for seed in SEEDS]
    return every
