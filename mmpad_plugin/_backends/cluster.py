"""The Dask backend: a search as tasks on the current client's workers.

Each final task finds the neighbours of a range of query windows. Before them, a self-join is swept
in blocks of its matrix, each serving its rows and its columns, so that no pair is bounded twice.

The join is the result of one task that all the others depend on. So Dask sends it to each worker
once, and can make it again when its last holder dies, which it cannot do for scattered data.
"""

import importlib
import math
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from itertools import combinations, cycle
from typing import Any

import numpy as np

import mmpad_plugin
from mmpad_plugin._backends import cpu
from mmpad_plugin._backends.auto import Machine, may_use_gpu
from mmpad_plugin._backends.cpu import screen
from mmpad_plugin._backends.join import Advance, Join, Neighbors, split
from mmpad_plugin._kernels.vectors import REGISTER, aligned_empty
from mmpad_plugin._kernels.windows import Windows

try:
    import distributed
except ImportError as error:
    raise ImportError('backend="dask" needs Dask: pip install "mmpad-plugin[dask]".') from error

_NO_CLIENT = """backend="dask" needs a Dask client. Start one first:

    from dask.distributed import Client
    client = Client()  # or Client("tcp://scheduler:8786")"""

_TASKS_A_THREAD, _TASKS_AFTER_BLOCKS = 16, 4  # the blocks leave little to do
# More blocks balance the threads better, but each fills its windows' lists anew, and holds them.
_BLOCKS_A_THREAD = 4
_SWEEP_SHARE = 0.9  # of the progress
# Pairs times channels in a task: enough to be worth sending, and few enough to show progress.
_LEAST_WORK, _MOST_WORK = 2**28, 2**37


def search(join: Join, rows: range, threads: int, advance: Advance) -> Neighbors:
    """Find the neighbours of the query windows in `rows`. The workers' threads do the work."""
    found = Neighbors.missing(len(rows), join.ranks.shape[1], join.n_neighbors)
    with _current_client() as client:
        n_threads = max(ready_threads(client), 1)
        has_blocks = len(rows) == join.query.n_windows and _suits_blocks(client, join)
        n_tasks = n_threads * (_TASKS_AFTER_BLOCKS if has_blocks else _TASKS_A_THREAD)
        length = _task_length(join, len(rows), n_tasks)
        tasks = [task for task in split(rows, length) if join.ranks[task.start : task.stop].any()]
        n_rows = sum(map(len, tasks))
        advance(len(rows) - n_rows)
        graph = _Graph(client, join)
        try:
            shares: dict[Any, float] = {}
            swept = [None] * len(tasks)
            if has_blocks and length < len(rows):
                n_spans = math.ceil(math.sqrt(2 * _BLOCKS_A_THREAD * n_threads))
                span = length * math.ceil(len(rows) / length / n_spans)
                shares, swept = _sweep_in_blocks(graph, split(rows, span), n_threads)
                swept = [swept[task.start // span] for task in tasks]
            searches = graph.add_work("search", _run, tasks, swept)
            del swept  # Dask holds a result for as long as a future of it exists
            for future in distributed.as_completed([*shares, *searches]):
                if future in shares:
                    advance(_SWEEP_SHARE * n_rows * shares[future])
                else:
                    task = tasks[future.key[1]]
                    place = range(task.start - rows.start, task.stop - rows.start)
                    found.put(place, _result(future))
                    advance(len(task) * (1 - _SWEEP_SHARE * bool(shares)))
                future.release()
        finally:
            if client.status == "running":
                client.cancel(graph.parcel)  # and with it, all that depends on it
    return found


class _Graph:
    """The tasks of one search, which are added stage by stage."""

    def __init__(self, client: Any, join: Join) -> None:
        self.client, self.name = client, uuid.uuid4().hex
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # it advises scattering
            self.parcel = client.submit(lambda x: x, _Parcel(join), key=f"mmpad-series-{self.name}")

    def add_work(
        self, stage: str, work: Callable[..., Any], *columns: Sequence[Any], is_spread: bool = False
    ) -> list[Any]:
        """Submit `work(machine, advance, *row)` for each row of the `columns`."""
        checked = partial(_checked, work, version=mmpad_plugin.__version__)
        keys = self.keys(stage, len(columns[0]))
        if not is_spread:
            return self.client.map(checked, [self.parcel] * len(keys), *columns, key=keys)
        # Dask would put a few tasks all on the one worker that has the series so far.
        submit = partial(self.client.submit, checked, self.parcel, allow_other_workers=True)
        workers = cycle(self.client.nthreads())
        rows = zip(keys, *columns, strict=True)
        return [submit(*row, key=key, workers=next(workers, None)) for key, *row in rows]

    def keys(self, stage: str, count: int) -> list[tuple[str, int]]:
        return [(f"mmpad-{stage}-{self.name}", index) for index in range(count)]


def _suits_blocks(client: Any, join: Join) -> bool:
    """Tell whether to sweep in blocks, which only CPUs do, and only those of one register width."""
    if not screen.suits_blocks(join):
        return False
    work = join.query.n_windows**2 * join.query.n_channels
    widths = set(client.run(_width, work, on_error="ignore").values())
    return len(widths) == 1 and None not in widths


def _width(work: int) -> int | None:
    return None if may_use_gpu(work, 1) else REGISTER


def _sweep_in_blocks(
    graph: _Graph, spans: list[range], n_threads: int
) -> tuple[dict[Any, float], list[Any]]:
    """Return the blocks' futures with their shares of the work, and one for each span's lists."""
    diagonal, above = [(span,) for span in spans], list(combinations(spans, 2))
    sweeps = graph.add_work("diagonal", _sweep, diagonal, [[]] * len(spans), is_spread=True)
    # Many threads would stand idle if their blocks waited for what the diagonal has found.
    leads = [list(pair) if n_threads <= len(spans) else [] for pair in combinations(sweeps, 2)]
    sweeps += graph.add_work("block", _sweep, above, leads)
    blocks = dict(zip(sweeps, diagonal + above, strict=True))
    of_spans = [[future for future, block in blocks.items() if span in block] for span in spans]
    lists = graph.client.map(screen.merged, spans, of_spans, key=graph.keys("merge", len(spans)))
    area = spans[-1].stop ** 2
    return {future: len(b) * len(b[0]) * len(b[-1]) / area for future, b in blocks.items()}, lists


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


def _task_length(join: Join, n_rows: int, n_tasks: int) -> int:
    """Return a multiple of the CPU's own task length, so that not a bit of the result changes."""
    work_a_row = join.reference.n_windows * join.reference.n_channels
    work = work_a_row * n_rows // n_tasks
    unit = cpu.task_length(join)
    return unit * max(round(min(max(work, _LEAST_WORK), _MOST_WORK) / (work_a_row * unit)), 1)


def _result(future: Any) -> Neighbors:
    try:
        return future.result()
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

    def __getstate__(self) -> Join:
        return self.machine.join

    def __setstate__(self, join: Join) -> None:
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


def _sweep(machine: Machine, advance: Advance, *block: Any) -> screen.Block:
    return screen.sweep_block(machine.join, advance, *block)


def _run(machine: Machine, advance: Advance, rows: range, swept: screen.Piece | None) -> Neighbors:
    if swept:
        return cpu.search(machine.join, rows, 1, advance, swept)
    return machine.search(rows, 1, advance)


def _checked(work: Callable[..., Any], parcel: _Parcel, *arguments: Any, version: str) -> Any:
    """Do a task's work, on a worker of the right version, until it is cancelled."""
    worker = distributed.get_worker()
    _check_version(worker.address, mmpad_plugin.__version__, version)  # it may have joined late
    task = worker.state.tasks[worker.get_current_task()]

    def stop_if_cancelled(amount: float) -> None:
        # Dask only marks a running task as cancelled; it has to stop by itself.
        if task.state == "cancelled":
            raise InterruptedError("The search was cancelled.")

    return work(parcel.machine, stop_if_cancelled, *arguments)
