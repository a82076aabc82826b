"""From a score for each row to distinct anomalies."""

from typing import NamedTuple

import numpy as np

from mmpad_plugin._multiview.reasons import Account


class Span(NamedTuple):
    """An anomaly's rows, `end` exclusive, and the row of its highest score."""

    start: int
    end: int
    peak: int


class Cause(NamedTuple):
    """What a scoring has to say of an anomaly."""

    span: Span
    channels: list[int]  # worst first
    account: Account


def span_of(scores: np.ndarray, start: int, end: int) -> Span:
    """Return some rows with their peak."""
    return Span(int(start), int(end), int(start + scores[start:end].argmax()))


def distinct_spans(
    scores: np.ndarray, limit: float, window: int, top: int, share: float = 0.5
) -> list[Span]:
    """Return the `top` highest peaks above `limit`, each as wide as at a `share` of its height.

    A peak that this width joins to a higher one is a shoulder of it, and no anomaly of its own.
    """
    floor = min(float(np.median(scores)), float(scores.max()))
    unclaimed = np.where(scores > limit, scores, -np.inf)
    spans: list[Span] = []
    while unclaimed[peak := int(unclaimed.argmax())] > -np.inf:
        height = scores[peak]
        if len(spans) == top and 2 * height < scores[spans[-1].peak] + floor:
            break  # too low even to widen a listed anomaly
        low = scores < min(floor + share * (height - floor), height)
        start, end = peak - _run(low[peak::-1]) + 1, peak + _run(low[peak:])
        unclaimed[start:end] = -np.inf
        near = [
            at
            for at, span in enumerate(spans)
            if start < span.end + window // 2 and span.start < end + window // 2
        ]
        if not near and len(spans) == top:
            break
        if not near:
            spans.append(Span(start, end, peak))
        elif len(near) == 1:
            spans[near[0]] = _widened(spans[near[0]], Span(start, end, peak), scores, floor)
    return spans


def _run(stops: np.ndarray) -> int:
    first = int(stops.argmax())
    return first if stops[first] else len(stops)


def _widened(span: Span, other: Span, scores: np.ndarray, floor: float) -> Span:
    """Take in a peak of like height that lies just outside."""
    is_apart = other.end <= span.start or span.end <= other.start
    if is_apart and 2 * scores[other.peak] >= scores[span.peak] + floor:
        return Span(min(span.start, other.start), max(span.end, other.end), span.peak)
    return span
