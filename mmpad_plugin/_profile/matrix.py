"""The multidimensional matrix profile: pre- and post-sorting over one neighbour search."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mmpad_plugin._backends import Compute, find_neighbors
from mmpad_plugin._backends.join import Join, Neighbors
from mmpad_plugin._kernels.windows import Windows, bytes_to_prepare, prepare_windows
from mmpad_plugin._series import Series, check_length, check_orientation
from mmpad_plugin._series.period import SHORTEST_WINDOW
from mmpad_plugin._support.checks import check_choice, check_memory, check_whole, is_whole
from mmpad_plugin._support.progress import progress_bar

SORTINGS = ("pre", "post")
_ALWAYS_FITS = 2**24  # bytes


class Pairing(NamedTuple):
    """Which windows are compared with which."""

    query: Windows
    reference: Windows
    excludes_own_zone: bool  # the query begins with the reference
    rows: slice = slice(None)  # the query windows whose neighbours are wanted

    def join(self, ranks: Sequence[int] | np.ndarray, n_neighbors: int) -> Join:
        """Return the search at `ranks`: one list for all wanted windows, or one for each."""
        wanted = np.zeros((self.query.n_windows, np.shape(ranks)[-1]), np.int64)
        wanted[self.rows] = ranks
        return Join(self.query, self.reference, wanted, n_neighbors, self.excludes_own_zone)


def pair(values: np.ndarray, other: np.ndarray | None, window: int, compute: Compute) -> Pairing:
    """Prepare the join of `values` with `other`, or with itself."""
    n_rows = len(values) + (0 if other is None else len(other))
    _check_fits(
        bytes_to_prepare(n_rows, values.shape[1]), "This series", "Use fewer rows or channels."
    )
    query = prepare_windows(values, window, compute.threads)
    reference = query if other is None else prepare_windows(other, window, compute.threads)
    return Pairing(query, reference, other is None)


def check_profile_fits(n_windows: int, n_ranks: int, n_neighbors: int) -> None:
    """Refuse a profile whose correlations, distances and indices cannot all be held."""
    _check_fits(
        24 * n_windows * n_ranks * n_neighbors,
        f"A profile of {n_windows:,} windows, {n_ranks:,} rank(s) and {n_neighbors:,} neighbour(s)",
        "Ask for fewer ranks or neighbours.",
    )


def _check_fits(needed: int, what: str, remedy: str) -> None:
    if needed > _ALWAYS_FITS:  # asking the system would be a tenth of a short series' time
        check_memory(needed, what, remedy)


def search_each_channel(
    pairing: Pairing, n_neighbors: int, compute: Compute
) -> Iterator[Neighbors]:
    """Yield the neighbours that each channel has on its own."""
    query, reference = pairing.query, pairing.reference
    with progress_bar("Searching", query.n_channels * query.n_windows, compute.verbose) as advance:
        for channel in range(query.n_channels):
            chosen = slice(channel, channel + 1)
            one = query.channels(chosen)
            other = one if reference is query else reference.channels(chosen)
            alone = pairing._replace(query=one, reference=other)
            yield find_neighbors(alone.join([1], n_neighbors), compute, advance)


def compute_profile(
    pairing: Pairing, ranks: Sequence[int], n_neighbors: int, sorting: str, compute: Compute
) -> Neighbors:
    """Return the neighbours of every query window at each of `ranks`."""
    if sorting == "pre":
        return find_neighbors(pairing.join(ranks, n_neighbors), compute)
    found = Neighbors.missing(pairing.query.n_windows, pairing.query.n_channels, n_neighbors)
    for channel, alone in enumerate(search_each_channel(pairing, n_neighbors, compute)):
        found.correlations[:, channel] = alone.correlations[:, 0]
        found.indices[:, channel] = alone.indices[:, 0]
    order = np.argsort(found.correlations, axis=1, kind="stable")[:, np.subtract(ranks, 1)]
    return Neighbors(*(np.take_along_axis(array, order, axis=1) for array in found))


@dataclass(frozen=True, eq=False)
class Profile:
    """The result of `matrix_profile`.

    The three arrays have the shape ``(n_windows, len(ranks), n_neighbors)``.

    Attributes
    ----------
    correlations : ndarray
        Pearson correlation with each neighbour; NaN where there is none.
    distances : ndarray
        The z-normalised distance, ``sqrt(2 * window_size * (1 - correlation))``.
    indices : ndarray
        The row at which each neighbour starts; -1 where there is none.
    window_size : int
    ranks : tuple of int
    """

    correlations: np.ndarray
    indices: np.ndarray
    window_size: int
    ranks: tuple[int, ...]

    @cached_property
    def distances(self) -> np.ndarray:
        """The z-normalised distance to each neighbour."""
        return np.sqrt(2 * self.window_size * (1 - self.correlations))


def matrix_profile(
    X: Any,
    window_size: int,
    other: Any = None,
    n_neighbors: int = 1,
    ranks: int | Sequence[int] | None = None,
    sorting: str = "pre",
    backend: str = "auto",
    n_jobs: int | None = -1,
) -> Profile:
    """Compute the exact matrix profile of a series of one or many channels.

    Parameters
    ----------
    X : array-like of shape (n_rows,) or (n_rows, n_channels)
        The series whose windows are looked up. NaN and infinity are gaps.
    window_size : int
        Rows in a window; at least 3.
    other : array-like, optional
        The series to find neighbours in. By default it is `X`, and a window is no neighbour of
        those within half a window of it.
    n_neighbors : int, default=1
        Neighbours for each window. Each excludes those within half a window of it.
    ranks : int or sequence of int, optional
        Channel ranks, from 1 (the least similar channel) to ``n_channels``. By default, all.
    sorting : {"pre", "post"}, default="pre"
        Whether channels are ranked for each pair of windows before neighbours are chosen, or after
        each channel has chosen its own.
    backend : {"auto", "numba", "cupy", "dask"}, default="auto"
        Where the search runs.
    n_jobs : int, default=-1
        Threads; -1 is all cores.

    Returns
    -------
    Profile
        With `correlations`, `distances` and `indices`, each of shape
        ``(n_windows, len(ranks), n_neighbors)``. Missing entries are NaN and -1.

    Examples
    --------
    >>> import numpy as np
    >>> profile = matrix_profile(np.sin(np.arange(500) / 5), 50, n_neighbors=3)
    >>> profile.distances.shape
    (451, 1, 3)
    """
    window = check_whole("window_size", window_size, SHORTEST_WINDOW)
    n_neighbors = check_whole("n_neighbors", n_neighbors, 1)
    check_choice("sorting", sorting, SORTINGS)
    compute = Compute(backend, n_jobs)
    series, reference = Series.of(X), None
    values = series.values
    if other is None:
        check_orientation(values)
    else:
        second = Series.of(other, "other")
        second.check_channels(values.shape[1], series.names, "other")
        reference = second.values
        check_length(reference, window, window, "other")
    check_length(values, window, window)
    chosen = _checked_ranks(ranks, values.shape[1])
    n_held = len(chosen) + (values.shape[1] if sorting == "post" else 0)
    check_profile_fits(len(values) - window + 1, n_held, n_neighbors)

    pairing = pair(values, reference, window, compute)
    found = compute_profile(pairing, chosen, n_neighbors, sorting, compute)
    return Profile(found.correlations, found.indices, window, chosen)


def _checked_ranks(ranks: Any, n_channels: int) -> tuple[int, ...]:
    if ranks is None:
        return tuple(range(1, n_channels + 1))
    chosen = list(ranks) if np.iterable(ranks) else [ranks]
    if not chosen or not all(is_whole(rank) and 1 <= rank <= n_channels for rank in chosen):
        raise ValueError(f"ranks must be whole numbers from 1 to {n_channels}; got {ranks!r}.")
    return tuple(map(int, chosen))
