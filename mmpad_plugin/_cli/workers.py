"""Where the series of `detect` are scored: here, in other processes, or on a Dask cluster.

This process reads the files, so workers need not see them.
"""

import multiprocessing
import signal
import warnings
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from joblib import cpu_count

from mmpad_plugin._backends import Compute
from mmpad_plugin._cli.scoring import Request, Scored, score
from mmpad_plugin._reading.series import SeriesFile

_TASKS_A_WORKER = 3  # so that none waits, and yet few series are held at a time
# Threads do little for a short series, but a process takes seconds to start and its own memory.
_MANY, _SHORT, _MOST_PROCESSES = 200, 200_000, 8
_IN_EACH_PROCESS: Any = signal.signal, (signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for this one


class Job(NamedTuple):
    """A series, its normal rows, and how much of its file it is."""

    series: SeriesFile
    normal: SeriesFile | None
    share: float


_Numbered = Iterator[tuple[int, Job]]
_Results = Iterator[tuple[int, Job, Callable[[], Scored]]]


def results(jobs: Iterator[Job], n_jobs: int, request: Request, client: Any) -> _Results:
    """Yield each job's number, the job, and a call that gives its result or raises its error."""
    numbered: _Numbered = enumerate(jobs)
    if client is not None:
        yield from _on_cluster(numbered, request, client)
        return
    n_processes = min(cpu_count(), _MOST_PROCESSES)
    for number, job in numbered:
        # The first also compiles the kernels, which other processes then find in the cache.
        yield number, job, partial(score, job.series, job.normal, request, Compute())
        is_short = job.series.channels.size <= _SHORT
        if number == 0 and n_jobs >= _MANY and n_processes > 1 and is_short:
            yield from _in_processes(numbered, request, n_processes)


def _in_processes(numbered: _Numbered, request: Request, n_processes: int) -> _Results:
    """Score in other processes. If one dies, score here what they held, and leave the rest."""
    spawn = multiprocessing.get_context("spawn")
    pool = futures.ProcessPoolExecutor(n_processes, spawn, *_IN_EACH_PROCESS)
    held: dict[int, Job] = {}

    def taken() -> _Numbered:
        for number, job in numbered:
            held[number] = job
            yield number, job

    try:
        with suppress(futures.BrokenExecutor):
            for number, _, done in _spread(taken(), request, pool, n_processes):
                if not isinstance(done.exception(), futures.BrokenExecutor):
                    yield number, held.pop(number), done.result
    finally:
        pool.shutdown(cancel_futures=True)
    for number, job in held.items():
        yield number, job, partial(score, job.series, job.normal, request, Compute())


def _on_cluster(numbered: _Numbered, request: Request, client: Any) -> _Results:
    from dask.distributed import KilledWorker

    from mmpad_plugin._backends.cluster import ready_threads

    def result(done: futures.Future[Scored], title: str) -> Scored:
        try:
            return done.result()
        except KilledWorker as error:
            raise ConnectionError(f"{title}: every Dask worker that tried it died.") from error
        except futures.CancelledError as error:
            raise ConnectionError(f"{title}: the cluster cancelled it, or shut down.") from error

    # Dask advises scattering, but cannot make scattered data again when a worker dies.
    warnings.filterwarnings("ignore", "Sending large graph")
    executor, n_threads = client.get_executor(pure=False), max(ready_threads(client), 1)
    for number, job, done in _spread(numbered, request, executor, n_threads):
        yield number, job, partial(result, done, job.series.title)


def _spread(
    numbered: _Numbered, request: Request, executor: futures.Executor, n_workers: int
) -> Iterator[tuple[int, Job, futures.Future[Scored]]]:
    running: dict[futures.Future[Scored], tuple[int, Job]] = {}
    while True:
        for number, job in islice(numbered, _TASKS_A_WORKER * n_workers - len(running)):
            task = partial(score, job.series, job.normal, request, Compute(n_jobs=1))
            running[executor.submit(task)] = number, job
        if not running:
            return
        for done in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
            yield *running.pop(done), done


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
