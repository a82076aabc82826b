"""Where the series of `detect` are scored: here, in other processes, or on a Dask cluster.

This process reads the files, so workers need not see them.
"""

import multiprocessing
import signal
import warnings
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

from joblib import cpu_count

from mmpad_plugin._cli.scoring import Job, Scored, score

_TASKS_A_WORKER = 3  # so that none waits, and yet few series are held at a time
# Threads do little for a short series, but a process takes seconds to start and its own memory.
_MANY, _SHORT, _MOST_PROCESSES = 200, 200_000, 8
_IN_EACH_PROCESS: Any = signal.signal, (signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for this one
_Results = Iterator[tuple[Job, Callable[[], Scored]]]


def results(jobs: Iterator[Job], n_jobs: int, client: Any) -> _Results:
    """Yield each job, and a call that gives its result or raises its error."""
    if client is not None:
        yield from _on_cluster(jobs, client)
        return
    n_processes = min(cpu_count(), _MOST_PROCESSES)
    for job in jobs:
        # The first also compiles the kernels, which other processes then find in the cache.
        yield job, partial(score, job)
        is_short = job.series.channels.size <= _SHORT
        if job.number == 0 and n_jobs >= _MANY and n_processes > 1 and is_short:
            spawn = multiprocessing.get_context("spawn")
            pool = futures.ProcessPoolExecutor(n_processes, spawn, *_IN_EACH_PROCESS)
            try:
                yield from _spread(jobs, pool, n_processes)
            finally:
                pool.shutdown(cancel_futures=True)


def _on_cluster(jobs: Iterator[Job], client: Any) -> _Results:
    from dask.distributed import KilledWorker

    from mmpad_plugin._backends.cluster import ready_threads

    def explained(result: Callable[[], Scored], title: str) -> Scored:
        try:
            return result()
        except KilledWorker as error:
            raise ConnectionError(f"{title}: every Dask worker that tried it died.") from error
        except futures.CancelledError as error:
            raise ConnectionError(f"{title}: the cluster cancelled it, or shut down.") from error

    # Dask advises scattering, but cannot make scattered data again when a worker dies.
    warnings.filterwarnings("ignore", "Sending large graph")
    executor, n_threads = client.get_executor(pure=False), max(ready_threads(client), 1)
    for job, result in _spread(jobs, executor, n_threads):
        yield job, partial(explained, result, job.series.title)


def _spread(jobs: Iterator[Job], executor: futures.Executor, n_workers: int) -> _Results:
    """Keep the workers busy. If a process of a pool dies, the jobs fall back to this one."""
    running: dict[futures.Future[Scored], Job] = {}
    while True:
        for job in islice(jobs, _TASKS_A_WORKER * n_workers - len(running)):
            try:
                running[executor.submit(partial(score, job, n_jobs=1))] = job
            except futures.BrokenExecutor:
                yield job, partial(score, job)
        if not running:
            return
        for done in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
            job = running.pop(done)
            is_lost = not done.cancelled() and isinstance(done.exception(), futures.BrokenExecutor)
            yield job, partial(score, job) if is_lost else done.result


@contextmanager
def cluster_client(scheduler: str | None) -> Iterator[Any]:
    """Connect to the scheduler, if there is one."""
    if scheduler is None:
        yield None
        return
    try:
        from dask.distributed import Client
    except ImportError as error:
        raise ImportError('--scheduler needs Dask: pip install "mmpad-plugin[dask]"') from error
    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise OSError(f"--scheduler {scheduler}: no Dask scheduler answers ({error}).") from error
    with client:
        yield client
