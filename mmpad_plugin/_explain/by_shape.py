"""The profile's anomalies: their own rows are those where they leave their normal neighbour."""

import numpy as np

from mmpad_plugin._baseline.robust import quantile
from mmpad_plugin._explain.blame import channels_to_blame
from mmpad_plugin._explain.comparison import Comparison
from mmpad_plugin._explain.neighbors import most_similar_normal
from mmpad_plugin._explain.spans import Cause, Span, distinct_spans, span_of
from mmpad_plugin._multiview.evidence import TOGETHER
from mmpad_plugin._multiview.reasons import Account, Scene, worded

# A row's miss is clear from so many times the lower quartile, and from this share of the worst.
_CLEAR, _OF_THE_WORST, _MOST_GAIN = 6.0, 0.2, 3.0


def causes(
    comparison: Comparison, scores: np.ndarray, limit: float, top: int, window: int, smoothing: str
) -> list[Cause]:
    """Return at least `top` causes if there are so many."""
    spans, found = distinct_spans(scores, limit, window, top + 3), []
    if smoothing == "start":
        spans = [each._replace(end=min(each.end + window - 1, len(scores))) for each in spans]
    for span, channels in zip(spans, channels_to_blame(comparison, spans, window), strict=True):
        start, end = _own_rows(comparison, span, channels, window)
        if smoothing == "mean" and (scores[start:end] > limit).any():
            span = span_of(scores, start, end)
        first = max(span.start - window // 4, 0)
        values = comparison.values[first : span.end + window // 4, channels[0]]
        found.append(Cause(span, channels, _account(values, span.start - first, span.end - first)))
    return found


def _account(values: np.ndarray, start: int, end: int) -> Account:
    """Word some rows. The profile expects nothing of a level or a swing, so it names none."""
    usual = np.full(len(values), quantile(np.delete(values, slice(start, end))))
    found = worded(Scene(values, values, usual, usual, slice(start, end), end - start >= TOGETHER))
    return found if found.reason.startswith(("stuck", "spike", "steps")) else Account()


def _own_rows(
    comparison: Comparison, span: Span, channels: list[int], window: int
) -> tuple[int, int]:
    """Return the stretch of a span that differs most from its neighbour, or else all of it."""
    neighbor = most_similar_normal(comparison, span, window)
    lag = neighbor - span.start
    first = max(span.start - window // 2, -lag, 0)
    stop = min(span.end + window // 2, len(comparison.values), len(comparison.reference) - lag)
    if neighbor < 0 or first > span.start or stop < span.end:
        return span.start, span.end
    gains = np.full(stop - first, -1.0)
    for channel in channels:
        own = comparison.scaled(comparison.values[first:stop], channel)
        misses = own - comparison.scaled(comparison.reference[first + lag : stop + lag], channel)
        misses = np.abs(misses - np.median(misses))
        clear = max(_CLEAR * np.quantile(misses, 0.25), _OF_THE_WORST * misses.max(), 1e-9)
        gains = np.maximum(gains, np.minimum(misses / clear, _MOST_GAIN) - 1)
    # The stretch with the highest sum.
    so_far = np.append(0.0, np.cumsum(gains[span.start - first : span.end - first]))
    end = int((so_far - np.minimum.accumulate(so_far)).argmax())
    start = int(so_far[: end + 1].argmin())
    return (span.start + start, span.start + end) if so_far[end] - so_far[start] >= 2 else span[:2]
