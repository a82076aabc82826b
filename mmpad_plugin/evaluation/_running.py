"""Where jobs run: one after another here, or side by side on a Dask cluster."""

import threading
import uuid
import warnings
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from functools import partial
from typing import Any

from mmpad_plugin.evaluation._files import Series
from mmpad_plugin.evaluation._jobs import Job, Outcome
from mmpad_plugin.evaluation._worker import Worker

# For each file: its series, and its jobs with any scores that they already have.
Batches = Iterable[tuple[Series, list[tuple[Job, Outcome | None]]]]
Keep = Callable[[Job, Outcome], None]

_CONNECT_SECONDS = 10

# In a Dask worker: each run's children by thread, or None once that run has ended.
_workers: dict[str, dict[int, Worker] | None] = {}
_workers_lock = threading.Lock()


def run_here(batches: Batches, keep: Keep) -> None:
    """Run each job in turn, so that none disturbs another's time."""
    with closing(Worker()) as worker:
        for series, jobs in batches:
            for job, earlier in jobs:
                keep(job, job.run(series, worker, earlier))


def run_on_cluster(batches: Batches, keep: Keep, scheduler: str) -> None:
    """Spread the jobs over a cluster. Series and scores travel, so it needs no shared disk."""
    try:
        import distributed
    except ImportError as error:
        raise ImportError('A scheduler needs Dask: pip install "mmpad-plugin[dask]".') from error

    run = uuid.uuid4().hex
    pending: dict[Any, Job] = {}

    def collect_until(room: Callable[[], bool]) -> None:
        while not room():
            with suppress(distributed.TimeoutError):
                distributed.wait(list(pending), timeout=0.5, return_when="FIRST_COMPLETED")
            for future in [future for future in pending if future.done()]:
                if future.cancelled():
                    raise ConnectionError(f"The cluster at {scheduler} dropped the run.")
                try:
                    outcome = future.result()
                except distributed.KilledWorker:
                    outcome = Outcome(cause="Every Dask worker that tried this died.")
                keep(pending.pop(future), outcome)

    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"No Dask scheduler answers at {scheduler} ({error}).") from error
    with closing(client), client.as_current():
        try:
            if not client.nthreads():
                warnings.warn(f"Waiting for a worker to join {scheduler}.", stacklevel=2)
            for series, jobs in batches:
                with warnings.catch_warnings():
                    # Dask suggests scattering, but scattered data is lost with its worker.
                    warnings.filterwarnings("ignore", "Sending large graph")
                    sent = client.submit(Series, *series, pure=False)
                for job, earlier in jobs:
                    # Among a task's arguments, Dask would take dataclasses and tuples apart.
                    task = partial(_run_task, run, job, earlier)
                    pending[client.submit(task, sent, key=f"compare-{uuid.uuid4().hex}")] = job
                collect_until(lambda: len(pending) <= 2 * sum(client.nthreads().values()))
            collect_until(lambda: not pending)
        finally:
            if client.status == "running":
                client.cancel(list(pending))
                client.run(_end_run, run, on_error="ignore")  # Dask cannot stop a running task


def _run_task(run: str, job: Job, earlier: Outcome | None, series: Series) -> Outcome:
    with _workers_lock:
        by_thread = _workers.setdefault(run, {})
        if by_thread is None:
            return Outcome(cause="The run was cancelled.")
        worker = by_thread.setdefault(threading.get_ident(), Worker())
    return job.run(series, worker, earlier)


def _end_run(run: str) -> None:
    with _workers_lock:
        by_thread, _workers[run] = _workers.get(run), None
    for worker in (by_thread or {}).values():
        worker.close()
