"""The Dask backend: ranges of query windows as tasks on the current client's workers.

The join is the result of one task that all the others depend on. So Dask sends it to each worker
once, and can make it again when its last holder dies, which it cannot do for scattered data.
"""

import importlib
import uuid
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import numpy as np

import mmpad_plugin
from mmpad_plugin._backends import cpu
from mmpad_plugin._backends.auto import Machine
from mmpad_plugin._backends.join import Advance, Join, Neighbors, split
from mmpad_plugin._kernels.vectors import aligned_empty
from mmpad_plugin._kernels.windows import Windows

try:
    import distributed
except ImportError as error:
    raise ImportError('backend="dask" needs Dask: pip install "mmpad-plugin[dask]".') from error

_NO_CLIENT = """backend="dask" needs a Dask client. Start one first:

    from dask.distributed import Client
    client = Client()  # or Client("tcp://scheduler:8786")"""

_TASKS_A_THREAD = 16
# Pairs times channels in a task: enough to be worth sending, and few enough to show progress.
_LEAST_WORK, _MOST_WORK = 2**28, 2**37


def search(join: Join, rows: range, threads: int, advance: Advance) -> Neighbors:
    """Find the neighbours of the query windows in `rows`. The workers' threads do the work."""
    found = Neighbors.missing(len(rows), join.ranks.shape[1], join.n_neighbors)
    with _current_client() as client:
        tasks = split(rows, _task_length(join, len(rows), ready_threads(client)))
        tasks = [task for task in tasks if join.ranks[task.start : task.stop].any()]
        advance(len(rows) - sum(map(len, tasks)))

        name = uuid.uuid4().hex
        keys = [(f"mmpad-search-{name}", index) for index in range(len(tasks))]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # it advises scattering
            parcel = client.submit(_unchanged, _Parcel(join), key=f"mmpad-series-{name}")
        try:
            futures = client.map(
                _run, tasks, key=keys, parcel=parcel, version=mmpad_plugin.__version__
            )
            for future in distributed.as_completed(futures):
                task = tasks[future.key[1]]
                place = range(task.start - rows.start, task.stop - rows.start)
                found.put(place, _result(future))
                future.release()
                advance(len(task))
        finally:
            if client.status == "running":
                client.cancel(parcel)  # and with it, all that depends on it
    return found


@contextmanager
def _current_client() -> Iterator[Any]:
    try:
        distributed.get_worker()
    except ValueError:
        pass
    else:  # a fit that is itself a task must give up its thread, or none may be left to search
        with distributed.worker_client() as client:
            yield client
        return
    try:
        client = distributed.get_client()
    except ValueError:
        raise ValueError(_NO_CLIENT) from None
    yield client


def ready_threads(client: Any) -> int:
    """Have all workers import this package at once, not in turn, and count their threads."""

    def version() -> str:  # a local function travels as code, so any worker can run it
        package = importlib.import_module("mmpad_plugin")
        if package.__version__ == own:
            importlib.import_module(module)
        return package.__version__

    own, module = mmpad_plugin.__version__, __name__
    replies = client.run(version, on_error="return")
    for worker, reply in replies.items():
        if isinstance(reply, ImportError):
            raise ImportError(f"Each Dask worker needs mmpad-plugin, but {worker} says: {reply}")
        if isinstance(reply, BaseException):
            continue  # it has just left
        _check_version(worker, reply, own)
    if not replies:
        warnings.warn("The Dask cluster has no workers; waiting for one.", stacklevel=2)
    return sum(client.nthreads().values())


def _check_version(worker: str, its_version: str, clients_version: str) -> None:
    if its_version != clients_version:
        raise ImportError(
            f"The Dask worker {worker} has mmpad-plugin {its_version}, and this client has "
            f"{clients_version}. Install the same version on both."
        )


def _task_length(join: Join, n_rows: int, n_threads: int) -> int:
    """Return a multiple of the CPU's own task length, so that not a bit of the result changes."""
    work_a_row = join.reference.n_windows * join.reference.n_channels
    work = work_a_row * n_rows // (_TASKS_A_THREAD * max(n_threads, 1))
    unit = cpu.task_length(join)
    return unit * max(round(min(max(work, _LEAST_WORK), _MOST_WORK) / (work_a_row * unit)), 1)


def _result(future: Any) -> Neighbors:
    try:
        return Neighbors(*future.result())
    except distributed.KilledWorker as error:
        raise ConnectionError(
            "Every Dask worker that tried a part of this search died. "
            "Each needs the memory for the whole series; their logs give the cause."
        ) from error
    except CancelledError as error:
        raise ConnectionError("The Dask cluster cancelled the search, or shut down.") from error


class _Parcel:
    """A join in transit. Dask would take a tuple apart, and delivers arrays at any address.

    A worker's threads share its parcel, and so the one copy on its GPU. That goes with the parcel.
    """

    def __init__(self, join: Join) -> None:
        self.machine = Machine(join)

    def __getstate__(self) -> dict[str, Join]:
        return {"join": self.machine.join}

    def __setstate__(self, state: dict[str, Join]) -> None:
        join = state["join"]
        reference = _aligned(join.reference)
        query = reference if join.query is join.reference else _aligned(join.query)
        ranks = np.array(join.ranks)
        self.machine = Machine(join._replace(query=query, reference=reference, ranks=ranks))

    def __sizeof__(self) -> int:
        query, reference, ranks = self.machine.join[:3]
        own = 0 if query is reference else query.terms.nbytes
        return own + reference.terms.nbytes + ranks.nbytes


def _aligned(windows: Windows) -> Windows:
    terms = aligned_empty(windows.terms.shape)
    terms[:] = windows.terms
    return windows._replace(terms=terms)


def _unchanged(parcel: _Parcel) -> _Parcel:
    return parcel


def _run(rows: range, parcel: _Parcel, version: str) -> Neighbors:
    worker = distributed.get_worker()
    _check_version(worker.address, mmpad_plugin.__version__, version)  # it may have joined late
    task = worker.state.tasks[worker.get_current_task()]

    def stop_if_cancelled(amount: float) -> None:
        # Dask only marks a running task as cancelled; it has to stop by itself.
        if task.state == "cancelled":
            raise InterruptedError("The search was cancelled.")

    return parcel.machine.search(rows, 1, stop_if_cancelled)
