"""Every series of some files, one after another or on a Dask cluster. A bad one stops no other."""

import heapq
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

from mmpad_plugin._backends import Compute
from mmpad_plugin._cli import cause_of
from mmpad_plugin._cli.detection import Detection
from mmpad_plugin._cli.inputs import normal_for
from mmpad_plugin._cli.scoring import Request, Scored, score
from mmpad_plugin._reading import ReadOptions
from mmpad_plugin._reading.series import SeriesFile, read_groups
from mmpad_plugin._support.progress import progress_bar

_FAULTS = (ValueError, OSError, MemoryError)
_TASKS_A_THREAD = 3  # so that no worker waits, and the client holds few series at a time
_Job = tuple[SeriesFile, SeriesFile | None, float]  # with its normal rows, and its share of a file


def run(
    files: list[str],
    train: str | None,
    reading: ReadOptions,
    request: Request,
    scheduler: str | None,
) -> Detection:
    """Score each group of each file, against `train` or against itself."""
    # Normal data seldom has labels, so the column that --label names may be absent.
    normals = [] if train is None else read_groups(train, replace(reading, label=None))
    batch = _Batch(files, reading, normals, request)
    with _client(scheduler) as client:
        jobs = batch.jobs()
        first = list(islice(jobs, 1))
        if batch.is_single:
            [(series, normal, _)] = first
            if client is not None and request.settings.scoring != "profile":
                warnings.warn(
                    "For one series, only --scoring profile uses the cluster.", stacklevel=1
                )
            compute = Compute("auto" if client is None else "dask", verbose=True)
            batch.keep(0, score(series, normal, request, compute))
        else:
            results = _here if client is None else _on_cluster
            with progress_bar("Scoring", len(files), shown=True) as advance:
                for number, (series, _, share), result in results(
                    chain(first, jobs), request, client
                ):
                    with batch.outlasting(series.name, series.group):
                        batch.keep(number, result())
                    advance(share)
    if not batch.scored:
        raise ValueError(f"None of the {len(batch.failures):,} series or files could be scored.")
    scored = [batch.scored[number] for number in sorted(batch.scored)]
    return Detection(scored, request.top, files, batch.failures)


class _Batch:
    """Reads the files as they are needed, and gathers what comes of them."""

    def __init__(
        self, files: list[str], reading: ReadOptions, normals: list[SeriesFile], request: Request
    ) -> None:
        self._files, self._reading, self._normals, self._top = files, reading, normals, request.top
        self.is_single = len(files) == 1  # until the file turns out to have groups
        self.scored: dict[int, Scored] = {}
        self.failures: list[dict[str, Any]] = []
        self._pictured: list[tuple[bool, float, int]] = []

    def jobs(self) -> Iterator[_Job]:
        for file in self._files:
            groups = []
            with self.outlasting(file, None):
                groups = read_groups(file, self._reading)
            self.is_single &= len(groups) == 1
            for series in groups:
                with self.outlasting(series.name, series.group):
                    normal = normal_for(series, self._normals) if self._normals else None
                    yield series, normal, 1 / len(groups)

    @contextmanager
    def outlasting(self, file: str, group: str | None) -> Iterator[None]:
        """Note a fault of one file or group and go on, unless there is no other."""
        try:
            yield
        except _FAULTS as error:
            if self.is_single:
                raise
            self.failures.append({"file": file, "group": group, "cause": cause_of(error)})
            warnings.warn(f"Not scored: {cause_of(error)}", stacklevel=1)

    def keep(self, number: int, scored: Scored) -> None:
        """Keep a result, and let go of the rows of any series that can no longer make the list."""
        for said in dict.fromkeys(scored.warnings):
            warnings.warn(f"{scored.title}: {said}", stacklevel=1)
        self.scored[number] = scored
        best = max(scored.anomalies.score, default=-float("inf"))
        heapq.heappush(self._pictured, (scored.facts["n_anomalies"] > 0, best, -number))
        if len(self._pictured) > self._top:
            self.scored[-heapq.heappop(self._pictured)[-1]].picture = None


_Results = Iterator[tuple[int, _Job, Callable[[], Scored]]]


def _here(jobs: Iterator[_Job], request: Request, client: None) -> _Results:
    for number, job in enumerate(jobs):
        yield number, job, partial(score, *job[:2], request, Compute())


def _on_cluster(jobs: Iterator[_Job], request: Request, client: Any) -> _Results:
    """Send each series to a worker. The client reads the files, which workers need not see."""
    from dask.distributed import as_completed

    from mmpad_plugin._backends.cluster import _ready_threads

    numbered, running, finished = enumerate(jobs), {}, as_completed(loop=client.loop)
    # Dask advises scattering, but cannot make scattered data again when a worker dies.
    warnings.filterwarnings("ignore", "Sending large graph")

    def submit(count: int) -> None:
        for number, job in islice(numbered, count):
            task = partial(score, *job[:2], request, Compute(n_jobs=1))
            future = client.submit(task, key=f"mmpad-detect-{uuid.uuid4().hex}")
            running[future] = number, job
            finished.add(future)

    submit(_TASKS_A_THREAD * max(_ready_threads(client), 1))
    for future in finished:
        submit(1)
        number, job = running.pop(future)
        yield number, job, partial(_result, future, job[0].title)


def _result(future: Any, title: str) -> Scored:
    from dask.distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker as error:
        raise ConnectionError(f"{title}: every Dask worker that tried it died.") from error
    except CancelledError as error:
        raise ConnectionError(f"{title}: the cluster cancelled it, or shut down.") from error


@contextmanager
def _client(scheduler: str | None) -> Iterator[Any]:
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
