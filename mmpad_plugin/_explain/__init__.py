"""When, in which channels, and compared with what.

The scores say about when (`spans`). Each scoring's own evidence then gives the rows, the channels
and the reason (`by_views`, `by_shape`), and the series gives the normal stretch (`neighbors`).
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from mmpad_plugin._backends import Compute
from mmpad_plugin._explain import by_shape, by_views
from mmpad_plugin._explain.comparison import prepare
from mmpad_plugin._explain.expectations import in_phase
from mmpad_plugin._explain.neighbors import most_similar_normal
from mmpad_plugin._explain.spans import Cause, span_of
from mmpad_plugin._model import Model
from mmpad_plugin._multiview import MultiviewScoring
from mmpad_plugin._series import Series, begins_with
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


@dataclass(frozen=True, eq=False)
class Findings:
    """A scored series and its anomalies: all that a table, a plot or a report shows."""

    series: Series
    scores: np.ndarray
    threshold: float
    window: int
    anomalies: list[Anomaly]
    reference: Series  # in which neighbours lie
    n_unlisted: int = 0  # further anomalies, as far as they were counted

    def name(self, channel: int) -> str:
        """Return a channel's name for people to read."""
        return self.series.name_of(channel)

    def table(self) -> pd.DataFrame:
        """Return the anomalies, one a row."""
        starts, ends, neighbors = (
            np.array([getattr(each, field) for each in self.anomalies], np.int64)
            for field in ("start", "end", "neighbor")
        )
        names = self.series.names or range(self.series.values.shape[1])
        blamed = [[names[channel] for channel in each.channels] for each in self.anomalies]
        table = pd.DataFrame(
            {
                "start": starts,
                "end": ends,
                "score": np.array([each.score for each in self.anomalies], np.float64),
                "channels": pd.Series(blamed, dtype=object),
                "neighbor": neighbors,
            }
        )
        if (times := self.series.times) is not None:
            table["start_time"], table["end_time"] = times[starts], times[ends - 1]
        if (times := self.reference.times) is not None:
            table["neighbor_time"] = pd.Series(times[neighbors]).where(neighbors >= 0)
        table["reason"] = pd.Series([each.reason for each in self.anomalies], dtype=object)
        return table


def investigate(
    model: Model, new: Series | None, top: int, reference: str, compute: Compute, counted: int = 0
) -> Findings:
    """Score `new` as `Model.score` does, or take the fitted series; explain `top` anomalies.

    Up to `counted` are counted, if there are more.
    """
    top, window = check_whole("top", top, 1), model.window
    series, scores, normal = model.series, model.scores, slice(model.n_normal)
    known, known_scores = series[normal], scores[normal]
    if new is not None:
        series = replace(new, names=known.names or new.names)
        scores = model.score(new, reference, compute)
        if reference == "self":
            known, known_scores = series, scores

    limit, is_multiview = model.threshold + _ROUNDING, isinstance(model.scoring, MultiviewScoring)
    anomalies, n_unlisted = [], 0
    if (scores > limit).any():
        values, others = series.values, known.values
        overlaps = begins_with(values, others) or begins_with(others, values)
        comparison = prepare(values, others, known_scores > limit, overlaps, is_multiview)
        has_value = ~np.isnan(values).all(axis=1)
        if is_multiview:
            against = "train" if new is None else reference
            causes = partial(_by_views, model, series, scores, reference=against, compute=compute)
        else:
            # A row with no value has the lowest score, but does not end an anomaly.
            whole = np.interp(np.arange(len(scores)), np.flatnonzero(has_value), scores[has_value])
            smoothing = model.scoring.plan.smoothing
            causes = partial(
                by_shape.causes, comparison, whole, limit, window=window, smoothing=smoothing
            )
        found = causes(top)
        if top <= len(found) and top < counted:
            n_unlisted = max(min(len(causes(counted)), counted) - top, 0)
        for span, channels, reason in sorted(found, key=lambda each: -scores[each.span.peak])[:top]:
            rows = in_phase(model, known, series, span.start, channels[0], overlaps)
            neighbor = most_similar_normal(comparison, span, window, rows)
            score = float(scores[span.peak])
            anomalies.append(Anomaly(span.start, span.end, score, channels, neighbor, reason))
    return Findings(series, scores, model.threshold, window, anomalies, known, n_unlisted)


def _by_views(
    model: Model, series: Series, scores: np.ndarray, top: int, reference: str, compute: Compute
) -> list[Cause]:
    """Find multiview's causes on the rows as it scores them, and give them the series' own rows."""
    scoring, stride, limit = cast(MultiviewScoring, model.scoring), model.stride, model.threshold
    train, (gridded, slots) = model.on_grid(model.series)[0][::stride], model.on_grid(series)
    rows = train.followed_by(gridded[::stride]) if reference == "both" else gridded[::stride]
    places = slots / stride + len(rows) - len(gridded[::stride])
    has_value = ~np.isnan(series.values).all(axis=1)
    spread = np.interp(np.arange(len(rows)), places[has_value], scores[has_value], 0.0, 0.0)
    search, found = scoring.search(train, rows, reference), []
    rows = replace(rows, names=series.names)
    for cause in by_views.causes(scoring, search, rows, spread, limit + _ROUNDING, top, compute):
        start, end = np.searchsorted(places, cause.span[:2]).tolist()
        if (scores[start:end] > limit).any():
            found.append(cause._replace(span=span_of(scores, start, end)))
    return found
