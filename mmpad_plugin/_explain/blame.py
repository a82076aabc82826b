"""Which channels make a stretch anomalous in the profile.

Each anomaly is cut into windows, and each channel of those is measured against normal windows.
Some normal windows go through the same measurements, so that a channel is judged by how far it
strays from its own habit: a noisy channel is not blamed for being noisy.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mmpad_plugin._explain.comparison import FEW_GAPS, STILL, Comparison, prepare
from mmpad_plugin._explain.spans import Span

_WINDOWS_AN_ANOMALY = 16
_ANOMALIES_AT_ONCE = 16
_CONTROLS, _MATCHES = 100, 3
_CANDIDATE_CELLS, _CANDIDATES = 10_000_000, (1_000, 10_000)
_OF_THE_WORST = 0.2
_CLEAR, _PLAIN = 4.0, 12.0  # evidence, in steps from the controls' median to their 95th percentile
_LEAST_STEP = 0.01
_ROWS_OF_A_STREAM = 4096


def channels_to_blame(comparison: Comparison, spans: list[Span], window: int) -> list[list[int]]:
    """Return each anomaly's channels, worst first. There is always one."""
    if comparison.values.shape[1] == 1:
        return [[0] for _ in spans]
    window = min(window, len(comparison.values), len(comparison.reference))
    blamed = []
    for first in range(0, len(spans), _ANOMALIES_AT_ONCE):
        batch = spans[first : first + _ANOMALIES_AT_ONCE]
        tiles = [_tiles(span, window, len(comparison.values)) for span in batch]
        alone, together = _evidence(comparison, np.concatenate(tiles), window)
        bounds = np.cumsum([0] + [len(each) for each in tiles[:-1]])
        strongest = (np.maximum.reduceat(each, bounds) for each in (alone, together))
        blamed += [_verdict(*evidence) for evidence in zip(*strongest, strict=True)]
    return blamed


def blame_latest(rows: np.ndarray, window: int) -> list[int]:
    """Return the channels of a stream's alert, whose window is the last of `rows`."""
    rows = rows[-_ROWS_OF_A_STREAM - window :]
    if len(rows) < 2 * window:
        return [0]
    start = len(rows) - window
    comparison = prepare(rows, rows, np.arange(len(rows)) >= start, True, False)
    return channels_to_blame(comparison, [Span(start, len(rows), len(rows) - 1)], window)[0]


def _verdict(alone: np.ndarray, together: np.ndarray) -> list[int]:
    # One faulty channel disturbs every relation that it is in, so relations count only when no
    # channel is at fault by itself.
    if alone.max() >= _CLEAR:
        evidence, least = alone, min(max(_CLEAR, _OF_THE_WORST * alone.max()), _PLAIN)
    else:
        evidence = together if together.max() >= _CLEAR else alone
        least = max(_CLEAR, evidence.max() / 2)
    order = np.argsort(-evidence, kind="stable")
    return order[: max(int(np.count_nonzero(evidence >= least)), 1)].tolist()


def _tiles(span: Span, window: int, n_rows: int) -> np.ndarray:
    """Return the first rows of windows spread over an anomaly, one of them on its peak."""
    count = min(2 * (span.end - span.start) // window + 1, _WINDOWS_AN_ANOMALY)
    centres = np.append(np.linspace(span.start, span.end, count + 2)[1:-1].astype(int), span.peak)
    return np.clip(centres - window // 2, 0, n_rows - window)


def _evidence(
    comparison: Comparison, starts: np.ndarray, window: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return, by window and channel, the evidence of the channel alone and among the others."""
    values, reference = comparison.values, comparison.reference
    n_channels = values.shape[1]
    normal = comparison.cleanest(np.arange(len(reference) - window + 1), window)
    n_candidates = np.clip(_CANDIDATE_CELLS // (window * n_channels), *_CANDIDATES)
    candidates = np.random.default_rng(0).permutation(normal)[:n_candidates]
    controls = candidates[:_CONTROLS]
    trivial = np.abs(np.concatenate([starts, controls])[:, None] - candidates) < window
    trivial[: len(starts)] &= comparison.overlaps
    trivial &= ~trivial.all(axis=1, keepdims=True)

    # By channel, window and row; the anomalies' windows come first and then the controls.
    known = _windows(comparison, reference, candidates, window)
    asked = np.concatenate([_windows(comparison, values, starts, window), known[:, :_CONTROLS]], 1)
    total, shape = np.where(trivial, np.inf, 0.0), []
    for some, others in zip(asked, known, strict=True):
        distances = 1 - _shapes(some) @ _shapes(others).T
        total += distances
        shape.append(np.where(trivial, np.inf, distances).min(axis=1))
    # Several matches, because any one of them may have an oddity of its own.
    shapes, mismatches = _shapes(asked), []
    for _ in range(_MATCHES):
        best = total.argmin(axis=1)
        mismatches.append(1 - (shapes * _shapes(known[:, best])).sum(axis=2))
        total[np.abs(candidates[best, None] - candidates) < window] += 2 * n_channels

    gaps = np.isnan(sliding_window_view(values, window, axis=0)[starts]).mean(axis=2) > FEW_GAPS
    alone, together = (
        np.where(gaps, -np.inf, _unusual(measure, len(starts)))
        for measure in (np.array(shape), np.min(mismatches, axis=0))
    )
    return alone, together


def _windows(
    comparison: Comparison, series: np.ndarray, starts: np.ndarray, window: int
) -> np.ndarray:
    rows = (starts[:, None] + np.arange(window)).ravel()
    distinct, positions = np.unique(rows, return_inverse=True)
    some = series[distinct]
    channels = [comparison.scaled(some, channel)[positions] for channel in range(series.shape[1])]
    return np.reshape(channels, (series.shape[1], len(starts), window))


def _shapes(windows: np.ndarray) -> np.ndarray:
    """Return unit vectors whose products are correlations. Flat windows match only each other."""
    centred = windows - windows.mean(axis=-1, keepdims=True)
    deviations = centred.std(axis=-1, keepdims=True)
    flat = deviations <= STILL
    return np.where(flat, 1.0, centred / np.where(flat, 1.0, deviations)) / windows.shape[-1] ** 0.5


def _unusual(measure: np.ndarray, n_asked: int) -> np.ndarray:
    """Restate a measure, by channel and window, against its values on the controls."""
    usual, high = np.quantile(measure[:, n_asked:], [0.5, 0.95], axis=1)
    asked = measure[:, :n_asked].T
    # An exact match clears a channel, even when no other has anything against it.
    return np.where(asked > STILL, (asked - usual) / (high - usual + _LEAST_STEP), -np.inf)
