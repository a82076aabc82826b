"""One series of `detect`: fitted, scored and explained. This is what a Dask worker runs."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mmpad_plugin._backends import Compute
from mmpad_plugin._cli.clock_hint import hint_at_timezone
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

if TYPE_CHECKING:
    from mmpad_plugin._cli.model_file import Fitted

_MOST_COUNTED = 100
_heard: ContextVar[list[str]] = ContextVar("heard")


@dataclass(frozen=True)
class Request:
    """What the user asked of every series."""

    settings: Settings
    top: int
    threshold: float | None = None
    regardless: bool = False  # list the strongest candidates, even under the threshold
    keeps_scores: bool = False
    fitted: "Fitted | None" = None  # in place of normal rows and a fit
    keeps_bands: bool = False
    max_silence: float | None = None  # in seconds

    @property
    def counted(self) -> int:
        """The most anomalies of a series to count. Candidates would have no end."""
        return 0 if self.regardless else _MOST_COUNTED


@dataclass(eq=False)
class Scored:
    """What is kept of a series. Of many, only those with a listed anomaly keep their picture."""

    title: str
    facts: dict[str, Any]  # as the JSON gives them
    summary: list[str]
    doubts: list[str]  # about the files, which the reader has voiced
    warnings: list[str]  # from the scoring, not yet voiced
    anomalies: list[dict[str, Any]]  # the rows of the table
    scores: pd.DataFrame | None  # indexed by each row's place in the file
    bands: pd.DataFrame | None  # the same
    picture: Picture | None


def score(
    series: SeriesFile, normal: SeriesFile | None, request: Request, compute: Compute
) -> Scored:
    """Score `series` against `normal`, or against itself."""
    with _warnings_kept() as heard:
        if request.fitted is None:
            model = _fit(series, normal, request.settings, compute)
        else:
            model, normal = request.fitted.model, request.fitted.as_file()
            series = request.fitted.matched(series)
        with _named(series):
            findings = _findings(model, series, normal, request, compute)
            vus_pr = _vus_pr(series, findings)
            bands = None
            if request.keeps_bands:
                bands = _band_table(model, series, normal is not None, compute)
            hint_at_timezone(findings)
            silences = _silences(model, series, normal is not None, request)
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
    summary.append(
        f"Scoring: {model.scoring.name}, window {findings.window:,}, "
        f"threshold {findings.threshold:.4g}"
    )
    summary += expectations(model)
    summary += [] if vus_pr is None else [f"VUS-PR: {vus_pr:.4f}"]
    scores = None
    if request.keeps_scores:
        times = {} if series.times is None else {"time": series.times}
        scores = pd.DataFrame({**times, "score": findings.scores[findings.places]}, series.rows)
    doubts = series.doubts + (normal.doubts if normal else [])
    picture = Picture(
        findings, None if series.labels is None else series.labels[first_rows(findings.places)]
    )
    return Scored(series.title, facts, summary, doubts, heard, anomalies, scores, bands, picture)


def _findings(
    model: Model, series: SeriesFile, normal: SeriesFile | None, request: Request, compute: Compute
) -> Findings:
    record, top, counted = series.record, request.top, request.counted
    threshold = model.threshold if request.threshold is None else request.threshold
    limits = [threshold]
    if request.regardless:
        # The second limit is for rows that all score lower than the training rows' highest tenth.
        limits = [min(threshold, float(np.quantile(model.scores, 0.9))), -1.0]
    model = replace(model, threshold=float(threshold))
    for limit in limits:
        if model.n_normal is None:
            new = record if normal else None
            findings = investigate(model, new, top, "train", compute, counted, limit)
        else:
            findings = _investigate_tail(model, record, top, compute, counted, limit)
        if findings.anomalies:
            break
    if normal is None or model.n_normal is None:
        return findings
    known, places = model.in_order(normal.record)
    return replace(findings, reference=known, reference_places=places)


def _fit(
    series: SeriesFile, normal: SeriesFile | None, settings: Settings, compute: Compute
) -> Model:
    """Fit the normal rows, or else the series. Multiview does better on the two joined."""
    if normal is None or settings.scoring == "profile":
        with _named(normal or series):
            return Model.fit((normal or series).record, settings, compute)
    train, new = in_order(normal.record)[0], in_order(series.record)[0]
    for file, record in ((normal, train), (series, new)):
        with _named(file):
            choose_resolution(record.values, "auto", None)  # refuses too few rows
    with _named(series):
        return Model.fit(train.followed_by(new), settings, compute, len(train))


def _investigate_tail(
    model: Model, tail: Series, top: int, compute: Compute, counted: int, limit: float
) -> Findings:
    """Explain the last rows of the fitted series, and count rows from the first of those."""
    tail, places = model.in_order(tail)
    first = len(model.series) - len(tail)
    scores = model.scores.copy()
    scores[:first] = np.minimum(scores[:first], min(np.median(scores), limit))
    findings = investigate(
        replace(model, scores=scores), None, top, "train", compute, counted, limit
    )
    anomalies = [
        replace(each, start=max(each.start - first, 0), end=each.end - first)
        for each in findings.anomalies
        if each.end > first
    ]
    bands = {channel: band[:, first:] for channel, band in findings.bands.items()}
    readings = {channel: own[first:] for channel, own in findings.readings.items()}
    findings = replace(findings, series=tail, scores=scores[first:], places=places)
    return replace(findings, anomalies=anomalies, bands=bands, readings=readings)


def _band_table(model: Model, series: SeriesFile, is_new: bool, compute: Compute) -> pd.DataFrame:
    """Return each channel's expected, low and high readings, for each row of the file."""
    is_tail = model.n_normal is not None
    band = band_of(model, series.record if is_new and not is_tail else None, "train", compute)
    if is_tail:
        tail, places = model.in_order(series.record)
        band = band[:, -len(tail) :][:, places]
    columns = {} if series.times is None else {"time": series.times}
    for at, name in enumerate(series.channels.columns):
        for part, values in zip(("expected", "low", "high"), band[:, :, at], strict=True):
            columns[f"{name} {part}"] = values
    return pd.DataFrame(columns, series.rows)


def _silences(
    model: Model, series: SeriesFile, is_new: bool, request: Request
) -> list[dict[str, Any]]:
    record, limit = series.record, request.max_silence
    if limit and not has_clock(record):
        fault, limit = "--max-silence needs rows with dates or times of day.", None
        if request.fitted is None:  # A model may be meant for a watch, which has the wall clock.
            raise ValueError(fault)
        warnings.warn(fault, stacklevel=1)
    is_alike = is_new and has_clock(record) and has_clock(model.series)
    listener = Listener.of(model.series if is_alike else record, model.scoring.plan.controls)
    return listener.silences(record, limit, may_begin_late=not is_new)


def _vus_pr(series: SeriesFile, findings: Findings) -> float | None:
    if series.labels is None:
        return None
    if not 0 < series.labels.sum() < len(series.labels):
        warnings.warn("All labels are alike, so there is no VUS-PR.", stacklevel=1)
        return None
    from mmpad_plugin.evaluation import metric_window, vus

    scores = findings.scores[findings.places]
    return float(vus(series.labels, scores, metric_window(series.record.values))[1])


@contextmanager
def _named(series: SeriesFile) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{series.title}: {error}") from error
    except MemoryError as error:
        n_rows, n_channels = series.channels.shape
        size = f"{n_rows:,} rows of {n_channels:,} channels ({8e-6 * n_rows * n_channels:,.0f} MB)"
        cause = str(error) if " is free" in str(error) else REMEDY
        raise MemoryError(f"{series.title}: too little memory to score {size}. {cause}") from error


@contextmanager
def _warnings_kept() -> Iterator[list[str]]:
    """Keep this thread's warnings. `catch_warnings` would mix those of a worker's threads."""
    if not isinstance(warnings.showwarning, _Router):
        warnings.showwarning = _Router(warnings.showwarning)
        warnings.filterwarnings("always", category=UserWarning, module="mmpad_plugin")
    token = _heard.set([])
    try:
        yield _heard.get()
    finally:
        _heard.reset(token)


@dataclass(frozen=True)
class _Router:
    otherwise: Any

    def __call__(self, message: Any, *details: Any, **more: Any) -> None:
        if (heard := _heard.get(None)) is None:
            self.otherwise(message, *details, **more)
        else:
            heard.append(str(message))
