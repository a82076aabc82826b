"""When, in which channels, and compared with what.

The scores say when (`spans`). The rest is read from the series itself, by setting each anomaly
against normal rows (`neighbors`, `blame`), so it works alike for every scoring.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from mmpad_plugin._explain.blame import channels_to_blame
from mmpad_plugin._explain.comparison import prepare
from mmpad_plugin._explain.neighbors import most_similar_normal
from mmpad_plugin._explain.spans import distinct_spans, highest_normal_score
from mmpad_plugin._series import as_values, begins_with, column_names
from mmpad_plugin._support.checks import check_whole

if TYPE_CHECKING:
    from mmpad_plugin._detector import MMPAD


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

    values: np.ndarray
    times: pd.Index | None
    names: list[str] | None
    scores: np.ndarray
    threshold: float
    window: int
    anomalies: list[Anomaly]
    reference: np.ndarray  # the series in which neighbours lie
    reference_times: pd.Index | None

    def name(self, channel: int) -> str:
        """Return a channel's name for people to read."""
        return self.names[channel] if self.names else f"channel {channel}"

    def table(self) -> pd.DataFrame:
        """Return the anomalies, one a row."""
        starts, ends, neighbors = (
            np.array([getattr(each, field) for each in self.anomalies], np.int64)
            for field in ("start", "end", "neighbor")
        )
        names = self.names or range(self.values.shape[1])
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
        if self.times is not None:
            table["start_time"], table["end_time"] = self.times[starts], self.times[ends - 1]
        if self.reference_times is not None:
            table["neighbor_time"] = pd.Series(self.reference_times[neighbors]).where(
                neighbors >= 0
            )
        return table


def explain(detector: "MMPAD", X: Any = None, top: int = 10) -> pd.DataFrame:
    """Return the table of `MMPAD.explain`."""
    return investigate(detector, X, top).table()


def investigate(detector: "MMPAD", X: Any, top: int) -> Findings:
    """Score `X`, or take the fitted series, and explain its `top` anomalies."""
    check_is_fitted(detector, "decision_scores_")
    top = check_whole("top", top, 1)
    reference, reference_scores = detector._train, detector.decision_scores_
    reference_times = _fitted_times(detector._times)
    if X is None:
        values, scores, times = reference, reference_scores, reference_times
    else:
        values, scores, times = as_values(X), detector.decision_function(X), times_of(X)
        if detector.reference == "self":
            reference, reference_scores, reference_times = values, scores, times
    names = list(getattr(detector, "feature_names_in_", [])) or column_names(X)

    window = detector.window_size_ * detector._stride
    sees_level = detector._fitted_scoring == "multiview"
    limit = highest_normal_score(detector.decision_scores_, detector.threshold_)
    spans = distinct_spans(scores, limit, window, top)
    if not sees_level and detector._state["smoothing"] == "start":
        spans = [each._replace(end=min(each.end + window - 1, len(values))) for each in spans]

    anomalies = []
    if spans:
        overlaps = begins_with(values, reference) or begins_with(reference, values)
        comparison = prepare(values, reference, reference_scores > limit, overlaps, sees_level)
        for span, channels in zip(spans, channels_to_blame(comparison, spans, window), strict=True):
            neighbor = most_similar_normal(comparison, span, window)
            score = float(scores[span.peak])
            anomalies.append(Anomaly(span.start, span.end, score, channels, neighbor))
    threshold = float(detector.threshold_)
    return Findings(
        values, times, names, scores, threshold, window, anomalies, reference, reference_times
    )


def times_of(X: Any) -> pd.Index | None:
    """Return the timestamps in a pandas object's index, if it has them."""
    index = getattr(X, "index", None)
    return index if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) else None


def _fitted_times(stored: dict[str, Any] | None) -> pd.Index | None:
    if stored is None:
        return None
    times = pd.Index(stored["values"])
    try:
        return times.tz_localize("UTC").tz_convert(stored["zone"]) if stored["zone"] else times
    except (KeyError, ValueError):  # a zone with no name that this machine knows
        return times.tz_localize("UTC")
