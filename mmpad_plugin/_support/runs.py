"""Runs of marked rows."""

import numpy as np


def runs_of(is_marked: np.ndarray, longest_break: int = 0) -> np.ndarray:
    """Return the start and end of each run of marked rows, as `(n_runs, 2)`."""
    edges = np.flatnonzero(np.diff(is_marked, prepend=False, append=False))
    if longest_break:
        is_break = np.repeat(edges[2::2] - edges[1:-1:2] > longest_break, 2)
        edges = np.concatenate([edges[:1], edges[1:-1][is_break], edges[-1:]])
    return edges.reshape(-1, 2)
