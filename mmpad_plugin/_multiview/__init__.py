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

# Distances that vary by less than this differ by rounding alone.
_LEAST_SPREAD = 3e-3
_BYTES_A_VALUE = 80

State = dict[str, Any]


def fit(values: np.ndarray, window: int, compute: Compute) -> tuple[State, np.ndarray]:
    """Score a series against itself. Return all that was measured, and the scores."""
    return _fit(values, window, None, compute)


def score(
    state: State, train: np.ndarray, values: np.ndarray, reference: str, compute: Compute
) -> np.ndarray:
    """Score new rows against the training rows, themselves, or both, on the scale of the fit."""
    holds_train = begins_with(values, train)
    if reference == "both" and not (holds_train and len(values) == len(train)):
        joined = values if holds_train else np.vstack([train, values])
        return _fit(joined, state["window"], len(train), compute)[1][-len(values) :]

    views = [View(**entry["view"]) for entry in state["views"]]
    query = signals.derive(state["channels"], values)
    if reference == "self":
        searches = _search(views, query, query, len(values), compute)
    else:
        known = signals.derive(state["channels"], train)
        searches = _search(views, query, known, len(train) * holds_train, compute)
    scores = np.zeros(len(values))
    for entry, (view, starts, found) in zip(state["views"], searches, strict=True):
        if len(starts):
            evidence = _evidence(view, starts, found, entry["typical"], state["channels"])
            scores += _surprise(evidence, entry)
    return _finish(scores, values, state)


def _fit(
    values: np.ndarray, window: int, n_normal: int | None, compute: Compute
) -> tuple[State, np.ndarray]:
    """Fit a series, whose first `n_normal` rows may be known to be normal."""
    check_memory(_BYTES_A_VALUE * values.size, "This series", "Use fewer rows or channels.")
    channels = signals.measure(values, n_normal)
    query = signals.derive(channels, values)
    known = {
        name: rows[:, :n_normal] if name == "mismatch" else rows for name, rows in query.items()
    }
    views = [view for view in choose_views(window, len(values)) if view.signal in query]
    entries, scores = [], np.zeros(len(values))
    for view, starts, found in _search(views, query, known, len(values), compute):
        typical = np.array([_median(channel) for channel in found])
        evidence = _evidence(view, starts, found, typical, channels)
        entries.append({"view": view._asdict(), "typical": typical, **_usual(evidence[:n_normal])})
        scores += _surprise(evidence, entries[-1])
    state = {"window": window, "channels": channels, "views": entries}
    return state, _finish(scores, values, state)


def _search(
    views: list[View],
    query: dict[str, np.ndarray],
    reference: dict[str, np.ndarray],
    n_shared: int,
    compute: Compute,
) -> Iterator[tuple[View, np.ndarray, np.ndarray]]:
    """Yield each view, its windows and their distances. `n_shared` rows begin both series."""
    with (
        ThreadPoolExecutor(compute.threads) as pool,
        progress_bar("Searching", len(views), compute.verbose) as advance,
    ):
        for view in views:
            own, other = query[view.signal], reference[view.signal]
            starts = window_starts(view, own.shape[1], n_shared)
            found = channel_distances(view, own, starts, other, n_shared > 0, pool)
            yield view, starts, found.mean(axis=0)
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


def _usual(evidence: np.ndarray) -> dict[str, float]:
    """Return the centre and the spread of a view's evidence on ordinary rows."""
    centre, upper = np.quantile(evidence, [0.5, 0.8])
    spread = upper - centre + np.sqrt(np.square(evidence - centre).mean()) / 10 + _LEAST_SPREAD
    return {"centre": float(centre), "spread": float(spread)}


def _surprise(evidence: np.ndarray, entry: State) -> np.ndarray:
    """Return the negative log-likelihood of evidence, were it heavy-tailed (Student's t)."""
    excess = np.maximum(evidence - entry["centre"], 0) / (5 * entry["spread"])
    return entry["view"]["weight"] * np.log1p(np.square(excess))


def _finish(sums: np.ndarray, values: np.ndarray, state: State) -> np.ndarray:
    total = sum(entry["view"]["weight"] for entry in state["views"])
    return np.where(np.isnan(values).all(axis=1), 0.0, sums / total)
