"""One series of `detect`: fitted, scored and explained. This is what a Dask worker runs."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mmpad_plugin._backends import Compute
from mmpad_plugin._cli.clock_hint import hint_at_timezone
from mmpad_plugin._cli.messages import named, warn, warnings_kept
from mmpad_plugin._cli.normal import Fitted, described, with_channels_of
from mmpad_plugin._cli.silences import Listener, has_clock
from mmpad_plugin._cli.tables import facts_of
from mmpad_plugin._explain import Findings, band_of, investigate
from mmpad_plugin._explain.expectations import expectations, seasons_of
from mmpad_plugin._explain.picture import Picture
from mmpad_plugin._model import Model, Settings
from mmpad_plugin._reading.limits import REMEDY
from mmpad_plugin._reading.series import SeriesFile
from mmpad_plugin._series import Series
from mmpad_plugin._series.order import first_rows, in_order
from mmpad_plugin._series.resolution import choose_resolution

_MOST_COUNTED = 100


@dataclass(frozen=True)
class Request:
    """What the user asked of every series."""

    settings: Settings
    top: int
    threshold: float | None = None
    regardless: bool = False  # list the strongest candidates, even under the threshold
    tables: Collection[str] = ()  # which of "scores" and "bands" to keep
    fitted: Fitted | None = None  # in place of normal rows and a fit
    max_silence: float | None = None  # in seconds
    is_drawn: bool = True

    @property
    def counted(self) -> int:
        """The most anomalies of a series to count. Candidates would have no end."""
        return 0 if self.regardless else _MOST_COUNTED

    def findings(
        self, model: Model, new: Series | None, compute: Compute, limit: float
    ) -> Findings:
        """Explain new rows, or else the fitted ones."""
        asked = self.counted, limit, self.is_drawn
        return investigate(model, new, self.top, "train", compute, *asked)


class Job(NamedTuple):
    """A series to score, against its normal rows or else against itself."""

    series: SeriesFile
    normal: SeriesFile | None
    request: Request
    number: int = 0  # its place among all
    share: float = 1.0  # how much of its file it is


@dataclass(eq=False)
class Scored:
    """What is kept of a series. Of many, only those with a listed anomaly keep their picture."""

    title: str
    facts: dict[str, Any]  # as the JSON gives them
    summary: list[str]
    doubts: list[str]  # about the files, which the reader has voiced
    warnings: list[str]  # from the scoring, not yet voiced
    anomalies: list[dict[str, Any]]  # the rows of the table
    tables: dict[str, pd.DataFrame]  # indexed by each row's place in the file
    picture: Picture | None


def score(job: Job, **how: Any) -> Scored:
    """Do a job. `how` are arguments of `Compute`."""
    request, compute = job.request, Compute(**how)
    with warnings_kept() as heard:
        if request.fitted is None:
            model = _fit(job, compute)
        else:
            model, known = request.fitted.model, request.fitted.as_file()
            job = job._replace(series=with_channels_of(known, job.series), normal=known)
        if request.threshold is not None:
            model = replace(model, threshold=request.threshold)
        series, normal = job.series, job.normal
        with _named(series):
            findings = _findings(job, model, compute)
            vus_pr = _vus_pr(series, findings)
            tables = {name: _table(name, job, model, findings, compute) for name in request.tables}
            hint_at_timezone(findings)
            silences = _silences(job, model)
    anomalies = findings.table().to_dict("records") if findings.anomalies else []
    for each in anomalies:
        each["above_threshold"] = each["score"] > findings.threshold
    n_anomalies = sum(each["above_threshold"] for each in anomalies) + findings.n_unlisted
    facts = facts_of(series) | {
        "train": normal and normal.name,
        "scoring": model.scoring.name,
        "window": findings.window,
        "threshold": findings.threshold,
        "seasons": seasons_of(model),
        "vus_pr": vus_pr,
        "n_anomalies": n_anomalies,
        "all_counted": n_anomalies < max(request.top, request.counted),
        "silences": silences,
    }
    summary = series.describe()
    if normal is not None:
        summary.append(f"Compared with {normal.title}: {len(normal.channels):,} rows")
    summary += [described(model), *expectations(model)]
    summary += [] if vus_pr is None else [f"VUS-PR: {vus_pr:.4f}"]
    doubts = series.doubts + (normal.doubts if normal else [])
    labels = None if series.labels is None else series.labels[first_rows(findings.places)]
    picture = Picture(findings, labels)
    said = [f"{series.title}: {each}" for each in dict.fromkeys(heard)]
    return Scored(series.title, facts, summary, doubts, said, anomalies, tables, picture)


def _fit(job: Job, compute: Compute) -> Model:
    """Fit the normal rows, or else the series. Multiview does better on the two joined."""
    series, normal, settings = job.series, job.normal, job.request.settings
    if normal is None or settings.scoring == "profile":
        with _named(normal or series):
            return Model.fit((normal or series).record, settings, compute)
    train, new = in_order(normal.record)[0], in_order(series.record)[0]
    for file, record in ((normal, train), (series, new)):
        with _named(file):
            choose_resolution(record.values, "auto", None)  # refuses too few rows
    with _named(series):
        return Model.fit(train.followed_by(new), settings, compute, len(train))


def _findings(job: Job, model: Model, compute: Compute) -> Findings:
    request, limits = job.request, [model.threshold]
    if request.regardless:
        # The second limit is for rows that all score lower than the training rows' highest tenth.
        limits = [min(model.threshold, float(np.quantile(model.scores, 0.9))), -1.0]
    for limit in limits:
        if model.n_normal is None:
            new = job.series.record if job.normal else None
            findings = request.findings(model, new, compute, limit)
        else:
            findings = _investigate_tail(job, model, compute, limit)
        if findings.anomalies:
            break
    return findings


def _investigate_tail(job: Job, model: Model, compute: Compute, limit: float) -> Findings:
    """Explain a series that was fitted behind its normal rows, and count rows from its first."""
    assert job.normal is not None
    tail, places = model.in_order(job.series.record)
    known, known_places = model.in_order(job.normal.record)
    first, scores = len(model.series) - len(tail), model.scores.copy()
    scores[:first] = np.minimum(scores[:first], min(np.median(scores), limit))
    findings = job.request.findings(replace(model, scores=scores), None, compute, limit)
    anomalies = [
        replace(each, start=max(each.start - first, 0), end=each.end - first)
        for each in findings.anomalies
        if each.end > first
    ]
    bands = {channel: band[:, first:] for channel, band in findings.bands.items()}
    readings = {channel: own[first:] for channel, own in findings.readings.items()}
    findings = replace(findings, series=tail, scores=scores[first:], places=places)
    findings = replace(findings, reference=known, reference_places=known_places)
    return replace(findings, anomalies=anomalies, bands=bands, readings=readings)


def _table(name: str, job: Job, model: Model, findings: Findings, compute: Compute) -> pd.DataFrame:
    """Return for each row of the file its score, or each channel's expected, low and high."""
    series = job.series
    columns = {} if series.times is None else {"time": series.times}
    if name == "scores":
        return pd.DataFrame(columns | {"score": findings.scores[findings.places]}, series.rows)
    if model.n_normal is None:
        band = band_of(model, series.record if job.normal else None, "train", compute)
    else:
        band = band_of(model, None, "train", compute)[:, -len(findings.series) :][
            :, findings.places
        ]
    for at, channel in enumerate(series.channels.columns):
        for part, values in zip(("expected", "low", "high"), band[:, :, at], strict=True):
            columns[f"{channel} {part}"] = values
    return pd.DataFrame(columns, series.rows)


def _silences(job: Job, model: Model) -> list[dict[str, Any]]:
    record, limit, is_new = job.series.record, job.request.max_silence, job.normal is not None
    if limit and not has_clock(record):
        fault, limit = "--max-silence needs rows with dates or times of day.", None
        if job.request.fitted is None:  # A model may be meant for a watch, with its wall clock.
            raise ValueError(fault)
        warn(fault)
    is_alike = is_new and has_clock(record) and has_clock(model.series)
    listener = Listener.of(model.series if is_alike else record, model.scoring.plan.controls)
    return listener.silences(record, limit, may_begin_late=not is_new)


def _vus_pr(series: SeriesFile, findings: Findings) -> float | None:
    if series.labels is None:
        return None
    if not 0 < series.labels.sum() < len(series.labels):
        warn("All labels are alike, so there is no VUS-PR.")
        return None
    from mmpad_plugin.evaluation import metric_window, vus

    scores = findings.scores[findings.places]
    return float(vus(series.labels, scores, metric_window(series.record.values))[1])


@contextmanager
def _named(series: SeriesFile) -> Iterator[None]:
    try:
        with named(series.title):
            yield
    except MemoryError as error:
        n_rows, n_channels = series.channels.shape
        size = f"{n_rows:,} rows of {n_channels:,} channels ({8e-6 * n_rows * n_channels:,.0f} MB)"
        cause = str(error) if " is free" in str(error) else REMEDY
        raise MemoryError(f"{series.title}: too little memory to score {size}. {cause}") from error
