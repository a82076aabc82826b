"""Where neighbours are searched.

A backend is one function, `search(join, rows, threads, advance) -> Neighbors`: the neighbours of a
range of query windows, by pre-sorting. All else about the method lies above it.
"""

from dataclasses import dataclass

import numpy as np
from joblib import cpu_count

from mmpad_plugin._backends import auto, cpu, cuda
from mmpad_plugin._backends.join import Advance, Join, Neighbors
from mmpad_plugin._kernels.windows import INVERSE_NORM
from mmpad_plugin._support.checks import check_choice, is_whole
from mmpad_plugin._support.progress import progress_bar

BACKENDS = ("auto", "numba", "cupy", "dask")


@dataclass(frozen=True)
class Compute:
    """How to run a search. None of it changes the result."""

    backend: str = "auto"
    n_jobs: int | None = -1
    verbose: bool = False

    def __post_init__(self) -> None:
        check_choice("backend", self.backend, BACKENDS)
        if self.n_jobs is not None and (not is_whole(self.n_jobs) or self.n_jobs == 0):
            raise ValueError(
                f"n_jobs must be a number of threads, or -1 for all cores; got {self.n_jobs!r}."
            )

    @property
    def threads(self) -> int:
        """The number of threads, counted as scikit-learn counts jobs."""
        jobs = int(self.n_jobs or 1)
        return jobs if jobs > 0 else max(cpu_count() + 1 + jobs, 1)


def find_neighbors(join: Join, compute: Compute, advance: Advance | None = None) -> Neighbors:
    """Search a whole join. It shows its own progress, unless the caller counts its rows."""
    join = _without_dead_channels(join)
    if compute.backend == "dask":  # like CuPy, Dask is imported only when it is to work
        from mmpad_plugin._backends.cluster import search
    else:
        search = {"auto": auto, "numba": cpu, "cupy": cuda}[compute.backend].search
    rows = range(join.query.n_windows)
    with progress_bar("Searching", len(rows), compute.verbose and advance is None) as own:
        return search(join, rows, compute.threads, advance or own)


def _without_dead_channels(join: Join) -> Join:
    """Leave out channels that are never more than flat, if they sort past every rank asked for."""
    if join.query.n_channels == 1:
        return join
    norms = [windows.term(INVERSE_NORM) for windows in (join.query, join.reference)]
    live = np.asarray((norms[0] > 0).any(axis=1) | (norms[1] > 0).any(axis=1))
    has_gaps = np.isnan(norms[0]).any(axis=1) | np.isnan(norms[1]).any(axis=1)
    if live.all() or max(join.ranks.max(), 1) > np.count_nonzero(live & ~has_gaps):
        return join
    reference = join.reference.channels(live)
    query = reference if join.query is join.reference else join.query.channels(live)
    return join._replace(query=query, reference=reference)
