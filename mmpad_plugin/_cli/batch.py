"""Every series of some files, read as it is needed. A bad one stops no other."""

import heapq
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice
from typing import Any

from mmpad_plugin._backends import Compute
from mmpad_plugin._cli import cause_of
from mmpad_plugin._cli.detection import Detection
from mmpad_plugin._cli.inputs import normal_for
from mmpad_plugin._cli.scoring import Request, Scored, score
from mmpad_plugin._cli.workers import Job, cluster_client, results
from mmpad_plugin._reading import ReadOptions
from mmpad_plugin._reading.series import SeriesFile, read_groups
from mmpad_plugin._support.progress import progress_bar

_FAULTS = (ValueError, OSError, MemoryError)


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
    with cluster_client(scheduler) as client:
        jobs = batch.jobs()
        first = list(islice(jobs, 1))
        # Only the profile's search can be split. Any other series is one task.
        if batch.is_single and (client is None or request.settings.scoring == "profile"):
            [(series, normal, _)] = first
            compute = Compute("auto" if client is None else "dask", verbose=True)
            batch.keep(0, score(series, normal, request, compute))
        else:
            n_series = round(len(files) / first[0].share) if first else 0
            with progress_bar("Scoring", len(files), shown=True) as advance:
                for number, job, result in results(chain(first, jobs), n_series, request, client):
                    with batch.outlasting(job.series.name, job.series.group):
                        batch.keep(number, result())
                    advance(job.share)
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

    def jobs(self) -> Iterator[Job]:
        for file in self._files:
            groups = []
            with self.outlasting(file, None):
                groups = read_groups(file, self._reading)
            self.is_single &= len(groups) == 1
            for series in groups:
                with self.outlasting(series.name, series.group):
                    normal = normal_for(series, self._normals) if self._normals else None
                    yield Job(series, normal, 1 / len(groups))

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
        best = max((each["score"] for each in scored.anomalies), default=-float("inf"))
        heapq.heappush(self._pictured, (scored.facts["n_anomalies"] > 0, best, -number))
        if len(self._pictured) > self._top:
            self.scored[-heapq.heappop(self._pictured)[-1]].picture = None
