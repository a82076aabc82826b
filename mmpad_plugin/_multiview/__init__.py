"""The multiview scoring: nearest neighbours by shape, swing and level, at several scales.

signals -> features of windows -> search in a dictionary -> evidence of a view -> summed surprise
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from mmpad_plugin._backends import Compute
from mmpad_plugin._checks import check_memory
from mmpad_plugin._multiview import signals
from mmpad_plugin._multiview.views import (
    View,
    channel_distances,
    choose_views,
    spread_over_rows,
    window_starts,
)
from mmpad_plugin._progress import progress_bar
from mmpad_plugin._series import begins_with

# The `reference` that makes the most of normal training rows.
SEMI_REFERENCE = "both"

# Distances that vary by less than this, in a channel's deviations, say nothing.
_LEAST_SPREAD = 3e-3
# The surprise grows as the square of evidence up to this many spreads, and then as its logarithm.
_KNEE = 5.0
_BYTES_A_VALUE = 80

State = dict[str, Any]


def fit(
    values: np.ndarray, window: int, compute: Compute, n_normal: int | None = None
) -> tuple[State, np.ndarray]:
    """Score a series against itself. Return all that was measured, and the scores.

    Its first `n_normal` rows, if given, are known to be normal.
    """
    channels = signals.measure(values, n_normal)
    entries, scores = [], np.zeros(len(values))
    for entry, surprise in fit_views(channels, values, window, compute, n_normal):
        entries.append(entry)
        scores += surprise
    state = {"window": window, "channels": channels, "views": entries}
    return state, _finish(scores, values, state)


def score(
    state: State, train: np.ndarray, values: np.ndarray, reference: str, compute: Compute
) -> np.ndarray:
    """Score new rows against the training rows, themselves, or both, on the scale of the fit."""
    holds_train = begins_with(values, train)
    if reference == "both" and not (holds_train and len(values) == len(train)):
        # A larger reference brings all neighbours nearer, so the usual distances are measured
        # again. The training rows anchor them, which keeps the scale.
        joined = values if holds_train else np.vstack([train, values])
        return fit(joined, state["window"], compute, len(train))[1][-len(values) :]

    channels, views = state["channels"], [View(**entry["view"]) for entry in state["views"]]
    query = _derive(channels, values)
    if reference == "self":
        searches = _search(views, query, query, len(values), None, compute)
    else:
        known = _derive(channels, train)
        searches = _search(views, query, known, len(train) * holds_train, None, compute)
    scores = np.zeros(len(values))
    for entry, (view, starts, found) in zip(state["views"], searches, strict=True):
        if len(starts):
            evidence = _evidence(view, starts, found, entry["typical"], channels)
            scores += _surprise(evidence, entry)
    return _finish(scores, values, state)


def fit_views(
    channels: State, values: np.ndarray, window: int, compute: Compute, n_normal: int | None
) -> Iterator[tuple[State, np.ndarray]]:
    """Yield what is usual in each view, and the weighted surprise that it gives each row."""
    query = _derive(channels, values)
    views = [view for view in choose_views(window, len(values), n_normal) if view.signal in query]
    for view, starts, found in _search(views, query, query, len(values), n_normal, compute):
        typical = np.array([_median(channel) for channel in found])
        evidence = _evidence(view, starts, found, typical, channels)
        centre, spread = _usual(evidence[:n_normal])
        if n_normal is not None:  # a short normal stretch alone understates the spread
            spread = (spread + _usual(evidence)[1]) / 2
        entry = {"view": view._asdict(), "typical": typical, "centre": centre, "spread": spread}
        yield entry, _surprise(evidence, entry)


def _derive(channels: State, values: np.ndarray) -> dict[str, np.ndarray]:
    check_memory(_BYTES_A_VALUE * values.size, "This series", "Use fewer rows or channels.")
    return signals.derive(channels, values)


def _search(
    views: list[View],
    query: dict[str, np.ndarray],
    reference: dict[str, np.ndarray],
    n_shared: int,
    n_normal: int | None,
    compute: Compute,
) -> Iterator[tuple[View, np.ndarray, np.ndarray]]:
    """Yield each view, its windows and their distances. `n_shared` rows begin both series."""
    with (
        ThreadPoolExecutor(compute.threads) as pool,
        progress_bar("Searching", len(views), compute.verbose) as advance,
    ):
        for view in views:
            own = query[view.signal]
            other = reference[view.signal][:, : n_normal if view.normal_only else None]
            starts = window_starts(view, own.shape[1], n_shared)
            yield view, starts, channel_distances(view, own, starts, other, n_shared > 0, pool)
            advance(1)


def _median(distances: np.ndarray) -> float:
    known = distances[~np.isnan(distances)]
    return float(np.median(known)) if len(known) else 0.0


def _evidence(
    view: View, starts: np.ndarray, found: np.ndarray, typical: np.ndarray, channels: State
) -> np.ndarray:
    """Add up how far each channel is above its typical distance. One with a gap adds nothing."""
    excess = np.nansum((found - typical[:, None]) * channels["weights"][:, None], axis=0)
    return spread_over_rows(excess, starts, view.size)


def _usual(evidence: np.ndarray) -> tuple[float, float]:
    """Return the centre and the spread of a view's evidence on ordinary rows."""
    centre, upper = np.quantile(evidence, [0.5, 0.8])
    # The quantile ignores anomalies. The deviation stands in where most rows are exactly alike.
    spread = upper - centre + np.sqrt(np.square(evidence - centre).mean()) / 10 + _LEAST_SPREAD
    return float(centre), float(spread)


def _surprise(evidence: np.ndarray, entry: State) -> np.ndarray:
    """Return the negative log-likelihood of evidence, were it heavy-tailed (Student's t)."""
    excess = np.maximum(evidence - entry["centre"], 0) / (_KNEE * entry["spread"])
    return entry["view"]["weight"] * np.log1p(np.square(excess))


def _finish(sums: np.ndarray, values: np.ndarray, state: State) -> np.ndarray:
    total = sum(entry["view"]["weight"] for entry in state["views"])
    return np.where(np.isnan(values).all(axis=1), 0.0, sums / total)
