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
from mmpad_plugin._cli.tables import facts_of
from mmpad_plugin._explain import Findings, investigate
from mmpad_plugin._explain.expectations import expectations, seasons_of
from mmpad_plugin._explain.picture import Picture
from mmpad_plugin._model import Model, Settings
from mmpad_plugin._reading.limits import REMEDY
from mmpad_plugin._reading.series import SeriesFile
from mmpad_plugin._series import Series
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
            hint_at_timezone(findings)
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
        scores = pd.DataFrame({**times, "score": findings.scores}, series.rows)
    doubts = series.doubts + (normal.doubts if normal else [])
    picture = Picture(findings, series.labels)
    return Scored(series.title, facts, summary, doubts, heard, anomalies, scores, picture)


def _findings(
    model: Model, series: SeriesFile, normal: SeriesFile | None, request: Request, compute: Compute
) -> Findings:
    record, top, counted = series.record, request.top, request.counted
    threshold = model.threshold if request.threshold is None else request.threshold
    limits = [threshold]
    if request.regardless:
        # The second limit is for rows that all score lower than the training rows' highest tenth.
        limits = [min(threshold, float(np.quantile(model.scores, 0.9))), -1.0]
    for limit in limits:
        limited = replace(model, threshold=float(limit))
        if model.n_normal is None:
            findings = investigate(
                limited, record if normal else None, top, "train", compute, counted
            )
        else:
            findings = _investigate_tail(limited, record, top, compute, counted)
        if findings.anomalies:
            break
    findings = replace(findings, threshold=threshold)
    return findings if normal is None else replace(findings, reference=normal.record)


def _fit(
    series: SeriesFile, normal: SeriesFile | None, settings: Settings, compute: Compute
) -> Model:
    """Fit the normal rows, or else the series. Multiview does better on the two joined."""
    if normal is None or settings.scoring == "profile":
        with _named(normal or series):
            return Model.fit((normal or series).record, settings, compute)
    train, new = normal.record, series.record
    for file, record in ((normal, train), (series, new)):
        with _named(file):
            choose_resolution(record.values, "auto", None)  # refuses too few rows
    with _named(series):
        return Model.fit(train.followed_by(new), settings, compute, len(train))


def _investigate_tail(
    model: Model, tail: Series, top: int, compute: Compute, counted: int
) -> Findings:
    """Explain the last rows of the fitted series, and count rows from the first of those."""
    first = len(model.series) - len(tail)
    scores = model.scores.copy()
    scores[:first] = np.minimum(scores[:first], min(np.median(scores), model.threshold))
    findings = investigate(replace(model, scores=scores), None, top, "train", compute, counted)
    anomalies = [
        replace(each, start=max(each.start - first, 0), end=each.end - first)
        for each in findings.anomalies
        if each.end > first
    ]
    return replace(findings, series=tail, scores=scores[first:], anomalies=anomalies)


def _vus_pr(series: SeriesFile, findings: Findings) -> float | None:
    if series.labels is None:
        return None
    if not 0 < series.labels.sum() < len(series.labels):
        warnings.warn("All labels are alike, so there is no VUS-PR.", stacklevel=1)
        return None
    from mmpad_plugin.evaluation import metric_window, vus

    return float(vus(series.labels, findings.scores, metric_window(findings.series.values))[1])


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
