"""Random series with everything that is hard for a kernel: ties, flats, gaps, spikes, offsets."""

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st

seeded = settings(max_examples=150, derandomize=True, deadline=None, database=None)

KINDS = {
    "noise": lambda rng, n: rng.normal(size=n),
    "walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "repeating": lambda rng, n: np.resize(rng.normal(size=rng.integers(2, 40)), n),
    "binary": lambda rng, n: 1.0 * (rng.random(n) < rng.choice([0.02, 0.5])),
    "constant": lambda rng, n: np.full(n, rng.choice([0.0, 0.1])),
    "spiky": lambda rng, n: rng.normal(size=n) * np.where(rng.random(n) < 0.02, 1e9, 1),
    "offset": lambda rng, n: rng.normal(size=n) + 1e9,
}


def draw_channel(draw, rng, n):
    channel = KINDS[draw(st.sampled_from(sorted(KINDS)))](rng, n)
    if draw(st.booleans()):
        start = rng.integers(n)
        channel[start : start + rng.integers(n // 2 + 1)] = channel[start]
    gap_share = draw(st.sampled_from([0, 0, 0, 0, 0.01, 0.01, 0.05, 1]))
    return np.where(rng.random(n) < gap_share, rng.choice([np.nan, np.inf]), channel)


@st.composite
def joins(draw, most_rows=400, most_channels=5):
    """(X, other or None, window)"""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    window = draw(st.sampled_from([3, 4, 7, 16, 33, 64, 131]))
    n_channels = draw(st.integers(1, most_channels))

    def series():
        n = window + window // 2 + rng.integers(most_rows)
        return np.column_stack([draw_channel(draw, rng, n) for _ in range(n_channels)])

    return series(), series() if draw(st.booleans()) else None, window
