"""When, in which channels, and compared with what.

Each scoring's own evidence gives the rows, the channels and the reason (`by_views`, `by_shape`),
and the series gives the most similar normal stretch (`neighbors`).
"""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from mmpad_plugin._backends import Compute
from mmpad_plugin._baseline.robust import filled
from mmpad_plugin._explain import by_shape
from mmpad_plugin._explain.by_views import Hearing
from mmpad_plugin._explain.comparison import prepare
from mmpad_plugin._explain.expectations import in_phase
from mmpad_plugin._explain.neighbors import most_similar_normal
from mmpad_plugin._model import Model
from mmpad_plugin._multiview.controls import Controls
from mmpad_plugin._multiview.reasons import Account
from mmpad_plugin._series import Series, begins_with, check_length
from mmpad_plugin._series.order import first_rows
from mmpad_plugin._support.checks import check_whole

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Anomaly:
    """One row of the table. Channels are positions here, and a neighbour of -1 is none."""

    start: int
    end: int
    score: float
    channels: list[int]
    neighbor: int
    reason: str = ""
    value: float = np.nan
    expected: float = np.nan
    direction: str = "both"


@dataclass(frozen=True, eq=False)
class Findings:
    """A scored series and its anomalies: all that a table, a plot or a report shows.

    Rows are in the order in which the scoring takes them. Only the table has the given order.
    """

    series: Series
    scores: np.ndarray
    threshold: float
    window: int
    anomalies: list[Anomaly]
    reference: Series  # in which neighbours lie
    places: np.ndarray  # where each given row lies in the series
    reference_places: np.ndarray
    n_unlisted: int = 0  # further anomalies, as far as they were counted
    bands: dict[int, np.ndarray] = field(default_factory=dict)  # expected, low and high, if blamed
    readings: dict[int, np.ndarray] = field(default_factory=dict)  # of those that are not values
    controls: Controls | None = None

    def name(self, channel: int) -> str:
        """Return a channel's name for people to read."""
        return self.series.name_of(channel)

    def is_ignored(self, series: Series) -> np.ndarray:
        """Mark the rows at times that the operator leaves out."""
        if self.controls is None or series.times is None:
            return np.zeros(len(series), bool)
        return self.controls.is_ignored(series.times)

    def table(self) -> pd.DataFrame:
        """Return the anomalies, one a row."""
        starts, ends, neighbors = (
            np.array([getattr(each, name) for each in self.anomalies], np.int64)
            for name in ("start", "end", "neighbor")
        )
        names = self.series.names or range(self.series.values.shape[1])
        blamed = [[names[channel] for channel in each.channels] for each in self.anomalies]
        rows = first_rows(self.places)
        given = [rows[each.start : each.end] for each in self.anomalies]
        table = pd.DataFrame(
            {
                "start": np.array([each.min() for each in given], np.int64),
                "end": np.array([each.max() + 1 for each in given], np.int64),
                "score": np.array([each.score for each in self.anomalies], np.float64),
                "channels": pd.Series(blamed, dtype=object),
                "neighbor": np.append(first_rows(self.reference_places), -1)[neighbors],
            }
        )
        if (times := self.series.times) is not None:
            table["start_time"], table["end_time"] = times[starts], times[ends - 1]
        if (times := self.reference.times) is not None:
            table["neighbor_time"] = pd.Series(times[neighbors]).where(neighbors >= 0)
        for name, kind in zip(Account._fields, (object, float, float, object), strict=True):
            table[name] = pd.Series([getattr(each, name) for each in self.anomalies], dtype=kind)
        return table


def investigate(
    model: Model,
    new: Series | None,
    top: int,
    reference: str,
    compute: Compute,
    counted: int = 0,
    limit: float | None = None,
    is_drawn: bool = True,
) -> Findings:
    """Score `new` as `Model.score` does, or take the fitted series; explain `top` anomalies.

    Up to `counted` are counted, if there are more. They pass `limit`, or else the threshold.
    Only findings that are to be drawn have bands.
    """
    top, window = check_whole("top", top, 1), model.window
    series, places = model.in_order(model.series)
    scores, known_places = model.scores[first_rows(places)], places[: model.n_normal]
    known, known_scores = series[: known_places.max() + 1], scores[: known_places.max() + 1]
    if new is not None:
        series, places = model.in_order(replace(new, names=known.names or new.names))
        scores = model.score(new, reference, compute)[first_rows(places)]
        if reference == "self":
            known, known_scores, known_places = series, scores, places
    findings = Findings(series, scores, model.threshold, window, [], known, places, known_places)
    findings = replace(findings, controls=getattr(model.scoring, "controls", None))
    limit = (model.threshold if limit is None else limit) + _ROUNDING
    if not (scores > limit).any():
        return findings

    values, others, is_multiview = series.values, known.values, model.scoring.name == "multiview"
    overlaps = begins_with(values, others) or begins_with(others, values)
    is_suspect = known_scores > model.threshold + _ROUNDING
    is_suspect |= findings.is_ignored(known)  # so no such stretch is shown as normal
    comparison = prepare(values, others, is_suspect, overlaps, is_multiview)
    # A row with no value has the lowest score, but does not end an anomaly.
    whole, bands, readings = filled(np.where(np.isnan(values).all(axis=1), np.nan, scores)), {}, {}
    if is_multiview:
        hearing = Hearing.of(model, series, "train" if new is None else reference, compute)
        found, count = hearing.causes(whole, limit, top, counted, series.names)
        blamed = {at for each in found for at in each.channels if is_drawn}
        bands = {at: hearing.band(at) for at in blamed}
        readings = {at: own for at in bands if (own := hearing.readings(at)) is not None}
    else:
        smoothing = model.scoring.plan.smoothing
        causes = partial(
            by_shape.causes, comparison, whole, limit, window=window, smoothing=smoothing
        )
        found = causes(top)
        count = len(causes(counted)) if top <= len(found) and top < counted else len(found)
    anomalies = []
    for span, channels, account in sorted(found, key=lambda each: -whole[each.span.peak])[:top]:
        rows = in_phase(model, known, series, span.start, channels[0], overlaps)
        # Multiview's rows are the fault's alone, and the rows around them tell the phase.
        neighbor = most_similar_normal(comparison, span, window * (1 + is_multiview), rows)
        score = float(scores[span.start : span.end].max())
        anomalies.append(Anomaly(span.start, span.end, score, channels, neighbor, *account))
    n_unlisted = max(min(count, counted) - top, 0)
    return replace(
        findings, anomalies=anomalies, n_unlisted=n_unlisted, bands=bands, readings=readings
    )


def band_of(model: Model, new: Series | None, reference: str, compute: Compute) -> np.ndarray:
    """Return the expected, low and high readings of a series, as `(3, n_rows, n_channels)`."""
    if model.scoring.name != "multiview":
        raise ValueError("Only scoring='multiview' has a band; the profile compares shapes alone.")
    if new is not None:
        new.check_channels(model.series.values.shape[1], model.series.names)
        check_length(new.values, 1, model.window)
    series, reference = (model.series, "train") if new is None else (new, reference)
    hearing = Hearing.of(model, series, reference, compute)
    return np.stack([hearing.band(at) for at in range(series.values.shape[1])], axis=2)
