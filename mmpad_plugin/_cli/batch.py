"""Every series of some files, read as it is needed. A bad one stops no other."""

import heapq
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, count, islice
from typing import Any

from mmpad_plugin._cli.detection import Detection
from mmpad_plugin._cli.messages import cause_of, warn
from mmpad_plugin._cli.normal import normal_for
from mmpad_plugin._cli.scoring import Job, Request, Scored, score
from mmpad_plugin._cli.workers import cluster_client, results
from mmpad_plugin._reading import ReadOptions
from mmpad_plugin._reading.series import read_groups
from mmpad_plugin._support.progress import progress_bar


class Batch:
    """Scores each group of each file, against `train` or against itself."""

    def __init__(
        self, files: list[str], train: str | None, reading: ReadOptions, request: Request
    ) -> None:
        self._files, self._reading, self._request = files, reading, request
        # Normal data seldom has labels, so the column that --label names may be absent.
        self._normals = [] if train is None else read_groups(train, replace(reading, label=None))
        self._is_single = len(files) == 1  # until the file turns out to have groups
        self._scored: dict[int, Scored] = {}
        self._failures: list[dict[str, Any]] = []
        self._pictured: list[tuple[bool, float, int]] = []

    def run(self, scheduler: str | None) -> Detection:
        """Score them all, here or on a Dask cluster."""
        with cluster_client(scheduler) as client:
            jobs = self._jobs()
            first = list(islice(jobs, 1))
            # Only the profile's search can be split. Any other series is one task.
            if self._is_single and (client is None or self._request.settings.scoring == "profile"):
                backend = "auto" if client is None else "dask"
                self._keep(0, score(first[0], backend=backend, verbose=True))
            elif first:
                n_series = round(len(self._files) / first[0].share)
                with progress_bar("Scoring", len(self._files), shown=True) as advance:
                    for job, result in results(chain(first, jobs), n_series, client):
                        with self._outlasting(job.series.name, job.series.group):
                            self._keep(job.number, result())
                        advance(job.share)
        if not self._scored:
            raise ValueError(
                f"None of the {len(self._failures):,} series or files could be scored."
            )
        scored = [self._scored[number] for number in sorted(self._scored)]
        return Detection(scored, self._request.top, self._files, self._failures)

    def _jobs(self) -> Iterator[Job]:
        numbers = count()
        for file in self._files:
            groups = []
            with self._outlasting(file, None):
                groups = read_groups(file, self._reading)
            self._is_single &= len(groups) == 1
            for series in groups:
                with self._outlasting(series.name, series.group):
                    normal = normal_for(series, self._normals) if self._normals else None
                    yield Job(series, normal, self._request, next(numbers), 1 / len(groups))

    @contextmanager
    def _outlasting(self, file: str, group: str | None) -> Iterator[None]:
        """Note a fault of one file or group and go on, unless there is no other."""
        try:
            yield
        except (ValueError, OSError, MemoryError) as error:
            if self._is_single:
                raise
            self._failures.append({"file": file, "group": group, "cause": cause_of(error)})
            warn(f"Not scored: {cause_of(error)}")

    def _keep(self, number: int, scored: Scored) -> None:
        """Keep a result, and let go of the rows of any series that can no longer make the list."""
        for said in scored.warnings:
            warn(said)
        self._scored[number] = scored
        best = max((each["score"] for each in scored.anomalies), default=-float("inf"))
        heapq.heappush(self._pictured, (scored.facts["n_anomalies"] > 0, best, -number))
        if len(self._pictured) > self._request.top:
            self._scored[-heapq.heappop(self._pictured)[-1]].picture = None
