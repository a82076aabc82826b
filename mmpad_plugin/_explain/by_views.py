"""Multiview's anomalies: their own rows, channels and reasons, from the views' evidence.

A score spreads over every window that holds an anomaly. But a row is at fault only if all the
windows that cover it are, so the least evidence of those gives the rows back.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mmpad_plugin._backends import Compute
from mmpad_plugin._explain.spans import Cause, Span, distinct_spans, span_of
from mmpad_plugin._multiview import MultiviewScoring, Search, reasons
from mmpad_plugin._multiview.evidence import FittedView
from mmpad_plugin._multiview.signals import REACHES
from mmpad_plugin._multiview.views import View
from mmpad_plugin._series import Series
from mmpad_plugin._support.runs import runs_of

# Wide views lift the valley between two anomalies, so a lesser dip than half parts them.
_VALLEY = 0.7
# Runs of rows this many rows apart are one anomaly, and this many of their lengths apart two.
_TOGETHER, _APART = 8, 4
_WINDOWS_A_LENGTH = 16
# An anomaly may reach as far as scores stay this many times less above the floor than the limit.
_STIRRED = 24
_LEAST_SAY = 0.04  # of the strongest view, for a view to mark rows
_OF_ITS_PEAK, _OF_THE_WORST = 0.3, 0.2


class _Testimony(NamedTuple):
    """One view's evidence on some of its windows."""

    entry: FittedView
    starts: np.ndarray
    excess: np.ndarray  # (n_channels, len(starts))


def causes(
    scoring: MultiviewScoring,
    search: Search,
    series: Series,
    scores: np.ndarray,
    limit: float,
    top: int,
    compute: Compute,
) -> list[Cause]:
    """Return at least `top` causes if there are so many. `series` is what `search` queries."""
    floor, n_asked = min(float(np.median(scores)), limit), 2 * top + 8
    stirred = runs_of(scores > floor + (limit - floor) / _STIRRED)
    while True:
        humps = distinct_spans(scores, limit, 2 * _TOGETHER, n_asked, _VALLEY)
        regions = [stirred[np.searchsorted(stirred[:, 1], hump.peak, "right")] for hump in humps]
        testimonies = _hear(scoring, search, regions, len(scores), compute) if humps else []
        spans: list[Span] = []
        for hump, region in zip(humps, regions, strict=True):
            is_new = not any(_is_part(hump.peak, each, scores, limit - floor) for each in spans)
            if is_new and len(spans) < top + 3:
                own = _own_rows(testimonies, search, scores, hump, range(*region))
                for rows in [each for each in own if scores[each.peak] > limit] or [hump]:
                    spans = _joined(spans, rows, scores)
        if len(spans) >= top or len(humps) < n_asked:
            return [_cause(testimonies, search, series, span) for span in spans]
        n_asked *= 4


def _hear(
    scoring: MultiviewScoring,
    search: Search,
    regions: list[np.ndarray],
    n_rows: int,
    compute: Compute,
) -> list[_Testimony]:
    """Search again, more densely, for the windows that touch the regions."""
    is_asked = np.zeros(n_rows, bool)
    for start, stop in regions:
        is_asked[start:stop] = True
    so_far = np.append(0, np.cumsum(is_asked))

    def windows(view: View) -> np.ndarray:
        step, last = max(view.size // _WINDOWS_A_LENGTH, 1), n_rows - view.size
        starts = np.append(np.arange(0, last, step), last)
        ends = np.minimum(starts + view.size + step, n_rows)
        return starts[so_far[ends] > so_far[np.maximum(starts - step, 0)]]

    def weigh(
        entry: FittedView, starts: np.ndarray, found: np.ndarray, weights: np.ndarray
    ) -> _Testimony:
        return _Testimony(entry, starts, entry.excess(found, weights))

    return search.run(scoring.views, compute, weigh, windows)


def _least_surprise(testimony: _Testimony, search: Search, rows: range) -> np.ndarray:
    """Return the surprise of the least surprising window that covers each row."""
    entry, starts, size = testimony.entry, testimony.starts, testimony.entry.view.size
    covering = np.clip(np.arange(rows.start - size + 1, rows.stop), starts[0], starts[-1])
    after = np.searchsorted(starts, covering)
    before = np.searchsorted(starts, covering, "right") - 1
    sums = entry.view.pooled(testimony.excess[:, before[0] : after[-1] + 1])
    windows = np.minimum(sums[before - before[0]], sums[after - before[0]])
    least = pd.Series(windows).rolling(size).min().to_numpy()[size - 1 :]
    here = search.query.rows(slice(rows.start, rows.stop))
    return entry.unscheduled(entry.surprise(least), here.positions, here.is_placed)


def _own_rows(
    testimonies: list[_Testimony], search: Search, scores: np.ndarray, hump: Span, region: range
) -> list[Span]:
    """Return the rows at fault under a hump of the score. They may reach on through its region."""
    surprises = [_least_surprise(each, search, region) for each in testimonies]
    under = slice(max(hump.start - region.start, 0), hump.end - region.start)
    weights = np.array([each.entry.view.weight * each.entry.trust for each in testimonies])
    says = weights * [surprise[under].max() for surprise in surprises]
    is_marked, has_wrong_values = np.zeros(len(region), bool), False
    for at in np.argsort([each.entry.view.reach for each in testimonies], kind="stable"):
        entry, say = testimonies[at].entry, says[at]
        heights = entry.height(surprises[at])
        highest = heights[under].max()
        if has_wrong_values and 4 * entry.view.reach > len(scores):
            break  # All its windows may hold the fault.
        if say > _LEAST_SAY * max(says) and highest > 1.5 * min(entry.routine, 8.0) + 2:
            # A jump echoes in the rows that are predicted from it.
            share = _OF_ITS_PEAK * (1 + (entry.view.signal in REACHES))
            marks = heights > max(share * highest, min(entry.routine, highest / 2))
            # A view cannot tell two faults within its length from one. A narrower view of the
            # level can, while other narrow views see only a fault's edges.
            unsure = entry.view.reach * has_wrong_values
            has_wrong_values |= entry.view.kind == "level" and entry.view.signal not in REACHES
            for start, end in runs_of(marks):
                if end - start > 1.25 * unsure:
                    is_marked[start + unsure // 8 : end - unsure // 8] = True
    runs = runs_of(is_marked, _TOGETHER)
    runs = runs[(runs[:, 0] < under.stop) & (under.start < runs[:, 1])]
    if not len(runs):
        return [hump]
    own = weights @ surprises
    strengths = np.array([own[start:end].max() for start, end in runs])
    runs = runs[strengths >= _OF_THE_WORST * strengths.max()] + region.start
    lengths = runs[:, 1] - runs[:, 0]
    is_far = runs[1:, 0] - runs[:-1, 1] > _APART * np.maximum(lengths[1:], lengths[:-1])
    groups = np.split(runs, np.flatnonzero(is_far & has_wrong_values) + 1)
    spans = [span_of(scores, each[0, 0], each[-1, 1]) for each in groups]
    return sorted(spans, key=lambda span: -scores[span.peak])


def _joined(spans: list[Span], rows: Span, scores: np.ndarray) -> list[Span]:
    """Add some rows to the anomalies, as one with any that lie near for their length."""
    apart = []
    for other in spans:
        reach = max(_TOGETHER, max(rows.end - rows.start, other.end - other.start) // 10)
        if other.start - reach < rows.end and rows.start < other.end + reach:
            rows = span_of(scores, min(rows.start, other.start), max(rows.end, other.end))
        else:
            apart.append(other)
    return [*apart, rows]


def _is_part(peak: int, span: Span, scores: np.ndarray, margin: float) -> bool:
    """Tell whether a peak lies in an anomaly, or would be nothing but for that anomaly's flank."""
    between = scores[min(peak, span.peak) : max(peak, span.peak) + 1]
    flank = between.min()
    is_inside = span.start <= peak < span.end
    return is_inside or (flank > margin / 3 and scores[peak] - flank < margin)


def _cause(testimonies: list[_Testimony], search: Search, series: Series, span: Span) -> Cause:
    """Share each view's surprise among the channels, by how far each stands above its noise."""
    families: dict[str, np.ndarray] = {}
    here = search.query.rows(slice(span.peak, span.peak + 1))
    for entry, starts, excess in testimonies:
        centres, size = starts + (entry.view.size - 1) / 2, entry.view.size
        first, stop = np.searchsorted(
            centres, [span.start - size / 4, span.end - 1 + size / 4 + 0.5]
        )
        first = min(first, len(starts) - 1)
        near = excess[:, first : max(stop, first + 1)]
        sums = entry.view.pooled(near)
        near = near[:, sums >= sums.max() - abs(sums.max()) / 2].mean(axis=1)
        surprise = entry.surprise(entry.view.pooled(near[:, None]))
        surprise = entry.unscheduled(surprise, here.positions, here.is_placed)
        shares = np.maximum(near - min(2 * entry.spread, near.max() / 2), 0.0)
        said = (
            (entry.view.weight * entry.trust * surprise[0] + 1e-12) * shares / (shares.sum() or 1)
        )
        name = reasons.family(entry.view)
        families[name] = families.get(name, 0.0) + said
    total = np.sum(list(families.values()), axis=0)
    # One faulty channel disturbs every relation that it is in, so those count only if they must.
    alone = total - families.get("mismatch", 0.0)
    blame = alone if alone.sum() > total.sum() / 3 else total
    order = np.argsort(-blame, kind="stable")
    channels = order[: max(np.count_nonzero(blame > _OF_THE_WORST * blame.max()), 1)].tolist()
    evidence = {name: said[channels[0]] for name, said in families.items()}
    figures = _figures(search, series, span, channels[0])
    return Cause(span, channels, reasons.reason(evidence, figures))


def _figures(search: Search, series: Series, span: Span, channel: int) -> reasons.Figures:
    gauges, margin = search.gauges, max(span.end - span.start, _TOGETHER)
    rows = slice(max(span.start - margin, 0), span.end + margin)
    baseline, channels = gauges.baselines[channel], gauges.channels
    _, _, places, is_placed = search.query.rows(rows)
    expected, when = baseline.trend(places) + channels.centres[channel], ""
    if baseline.seasons and is_placed.all():
        centre = 2 * gauges.residuals[0, channel]
        expected = baseline.trend(places) + baseline.season(places) + centre
        when = reasons.occasion(baseline, gauges.clock)
    own = slice(span.start - rows.start, span.end - rows.start)
    figures = reasons.Figures(series.values[rows, channel], own, baseline, expected, when)
    partner = reasons.closest_partner(channel, channels.sensors, channels.related)
    return figures if partner is None else figures._replace(partner=series.name_of(partner))
