"""What every backend is asked, and what it answers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmpad_plugin._kernels.windows import Windows

# Correlations this close are equal: rounding must not decide which neighbour comes first.
TIE = 1e-11

Advance = Callable[[float], None]


class Join(NamedTuple):
    """A search for the neighbours of the query's windows among the reference's, by pre-sorting.

    Attributes
    ----------
    query, reference : Windows
        The same object in a self-join.
    ranks : ndarray of int64, shape (query.n_windows, n_slots)
        For each query window, the channel ranks (from 1) to search at. A 0 asks for nothing.
    n_neighbors : int
    excludes_own_zone : bool
        Whether query window `i` is reference window `i`, and so no match for its own zone.
    """

    query: Windows
    reference: Windows
    ranks: np.ndarray
    n_neighbors: int
    excludes_own_zone: bool


class Neighbors(NamedTuple):
    """Two arrays of shape `(n_query_windows, n_slots, n_neighbors)`; missing is NaN and -1."""

    correlations: np.ndarray
    indices: np.ndarray

    @classmethod
    def missing(cls, n_windows: int, n_slots: int, n_neighbors: int) -> "Neighbors":
        """Return a result in which nothing has been found yet."""
        shape = (n_windows, n_slots, n_neighbors)
        return cls(np.full(shape, np.nan), np.full(shape, -1, np.int64))

    def put(self, rows: range, found: "Neighbors") -> None:
        """Copy in what was found for a range of query windows."""
        self.correlations[rows.start : rows.stop] = found.correlations
        self.indices[rows.start : rows.stop] = found.indices


def split(rows: range, length: int) -> list[range]:
    """Cut a range of query windows into pieces of at most `length`."""
    return [rows[start : start + length] for start in range(0, len(rows), length)]
