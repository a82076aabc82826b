"""When, in which channels, and compared with what.

The scores say when (`spans`). The rest is read from the series itself, by setting each anomaly
against normal rows (`neighbors`, `blame`), so it works alike for every scoring.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mmpad_plugin._backends import Compute
from mmpad_plugin._explain.blame import channels_to_blame
from mmpad_plugin._explain.comparison import prepare
from mmpad_plugin._explain.neighbors import most_similar_normal
from mmpad_plugin._explain.spans import distinct_spans
from mmpad_plugin._model import Model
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


@dataclass(frozen=True, eq=False)
class Findings:
    """A scored series and its anomalies: all that a table, a plot or a report shows."""

    series: Series
    scores: np.ndarray
    threshold: float
    window: int
    anomalies: list[Anomaly]
    reference: Series  # in which neighbours lie

    def name(self, channel: int) -> str:
        """Return a channel's name for people to read."""
        return self.series.names[channel] if self.series.names else f"channel {channel}"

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
        return table


def investigate(
    model: Model, new: Series | None, top: int, reference: str, compute: Compute
) -> Findings:
    """Score `new` as `Model.score` does, or take the fitted series; explain `top` anomalies."""
    top, window = check_whole("top", top, 1), model.window
    series, scores, normal = model.series, model.scores, slice(model.n_normal)
    known, known_scores = series[normal], scores[normal]
    if new is not None:
        series = replace(new, names=known.names or new.names)
        scores = model.score(new, reference, compute)
        if reference == "self":
            known, known_scores = series, scores

    sees_level = model.scoring.name == "multiview"
    limit = model.threshold + _ROUNDING
    spans = distinct_spans(scores, limit, window, top)
    if not sees_level and model.scoring.plan.smoothing == "start":
        spans = [each._replace(end=min(each.end + window - 1, len(series))) for each in spans]

    anomalies = []
    if spans:
        values, others = series.values, known.values
        overlaps = begins_with(values, others) or begins_with(others, values)
        comparison = prepare(values, others, known_scores > limit, overlaps, sees_level)
        for span, channels in zip(spans, channels_to_blame(comparison, spans, window), strict=True):
            neighbor = most_similar_normal(comparison, span, window)
            score = float(scores[span.peak])
            anomalies.append(Anomaly(span.start, span.end, score, channels, neighbor))
    return Findings(series, scores, model.threshold, window, anomalies, known)
