"""The automatic backend: this machine's GPU while it is right and is the faster, else its CPU."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from time import perf_counter

import numpy as np

from mmpad_plugin._backends import cpu, cuda
from mmpad_plugin._backends.cuda import device
from mmpad_plugin._backends.cuda.launches import Launcher
from mmpad_plugin._backends.cuda.passes import Unfinished
from mmpad_plugin._backends.join import Advance, Join, Neighbors
from mmpad_plugin._kernels.windows import MARGIN, VALUE, prepare_windows

# Pairs times channels for each CPU thread: seconds of work, as it takes seconds to start a GPU.
_WORTH_A_GPU = 2**36
_FEWEST_TRIAL_ROWS = 512  # for each thread
# Processes whose GPU has failed. Most CUDA errors last until the process ends.
_failed: set[int] = set()


def search(join: Join, rows: range, threads: int, advance: Advance) -> Neighbors:
    """Find the neighbours of the query windows in `rows`, on the better device."""
    return Machine(join).search(rows, threads, advance)


def may_use_gpu(work: int, threads: int) -> bool:
    """Tell whether this machine has a GPU that is worth trying on so many pairs times channels."""
    if work < _WORTH_A_GPU * threads or os.getpid() in _failed:
        return False
    try:
        device.load_cupy()
    except (ImportError, OSError):
        return False
    return True


class Machine:
    """Searches of one join, which is uploaded and timed once.

    One thread at a time has the GPU. The others use the CPU meanwhile.
    """

    def __init__(self, join: Join) -> None:
        self.join = join
        self._gpu: Launcher | None = None
        self._has_chosen = False
        self._turn = threading.Lock()

    def search(self, rows: range, threads: int, advance: Advance) -> Neighbors:
        """Find the neighbours of the query windows in `rows`."""
        work = None
        if self._turn.acquire(blocking=False):
            try:
                if not self._has_chosen:
                    self._choose(threads, advance)
                    self._has_chosen = True
                if self._gpu:
                    work = Unfinished(self.join, rows)
                    for amount in self._steps(work):
                        advance(amount)
            finally:
                self._turn.release()
        if work is None:
            return cpu.search(self.join, rows, threads, advance)
        if work.ranks.any():
            _finish_on_the_cpu(work, threads, advance)
        return work.found

    def _choose(self, threads: int, advance: Advance) -> None:
        """Keep the GPU if it beats the CPU on some rows from the middle of the join."""
        join, wanted = self.join, np.flatnonzero(self.join.ranks.any(axis=1))
        if not may_use_gpu(len(wanted) * join.reference.n_windows * join.query.n_channels, threads):
            return
        with self._falling_back():
            _check_kernels(min(join.query.n_channels, device.MOST_IN_REGISTERS + 1), os.getpid())
            self._gpu = Launcher(join)
        if self._gpu and not self._gpu_is_faster(wanted, threads, advance):
            self._gpu = None

    def _gpu_is_faster(self, wanted: np.ndarray, threads: int, advance: Advance) -> bool:
        join, size = self.join, self.join.query.size
        # A small part of the rows, but enough that setting up is not most of their time.
        each = max(min(len(wanted) // (32 * threads), 4096), _FEWEST_TRIAL_ROWS, size)
        middle = wanted[max(len(wanted) - each * threads, 0) // 2 :][: each * threads]
        rows = range(middle[0], middle[0] + len(middle))
        # As a query of their own, the rows are cut into enough tasks for all threads.
        values = join.query.terms[:, VALUE, MARGIN + rows.start : MARGIN + rows.stop + size - 1]
        query, ranks = prepare_windows(values.T, size), join.ranks[rows.start : rows.stop]
        trial = join._replace(query=query, ranks=ranks, excludes_own_zone=False)
        start = perf_counter()
        cpu.search(trial, range(len(rows)), threads, lambda _: advance(0))
        deadline = 2 * perf_counter() - start
        for _ in self._steps(Unfinished(join, rows)):
            advance(0)  # a Dask task learns there that it is cancelled
            if perf_counter() >= deadline:
                return False
        return True

    def _steps(self, work: Unfinished) -> Iterator[int]:
        """Do the work until the GPU fails. What the caller raises between steps is its own."""
        assert self._gpu
        with self._falling_back():
            yield from work.steps(self._gpu)

    @contextmanager
    def _falling_back(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._gpu = None
            if isinstance(error, MemoryError):
                message = "The series does not fit on the GPU; using the CPU."
            else:
                _failed.add(os.getpid())
                message = f"The GPU failed, so the CPU takes over. {type(error).__name__}: {error}"
            warnings.warn(message, stacklevel=2)


def _finish_on_the_cpu(work: Unfinished, threads: int, advance: Advance) -> None:
    ranks = np.zeros_like(work.join.ranks)
    ranks[work.rows.start : work.rows.stop] = work.ranks
    join, share = work.join._replace(ranks=ranks), 1 - work.rows_reported / len(work.rows)
    rest = cpu.search(join, work.rows, threads, lambda amount: advance(share * amount))
    for own, new in zip(work.found, rest, strict=True):
        own[work.ranks > 0] = new[work.ranks > 0]


@cache
def _check_kernels(n_channels: int, process: int) -> None:
    """Hold the kernels to the CPU on a small series, once in each process."""
    values = np.random.default_rng(0).normal(size=(400, n_channels))
    values[40:90], values[200, 0] = 1.0, np.nan
    for spike in (1e6, 1e30):  # the second takes every row to double precision
        values[300, -1] = spike
        windows = prepare_windows(values, 16)
        ranks = np.tile([1, n_channels // 2 + 1], (windows.n_windows, 1))
        arguments = (Join(windows, windows, ranks, 3, True), range(len(ranks)), 1, lambda _: None)
        expected, found = cpu.search(*arguments), cuda.search(*arguments)
        if not np.array_equal(found.indices, expected.indices) or not np.allclose(
            found.correlations, expected.correlations, rtol=0, atol=1e-9, equal_nan=True
        ):
            raise ArithmeticError("In a small check, its neighbours differ from the CPU's.")
