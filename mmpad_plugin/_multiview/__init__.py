"""The multiview scoring: nearest neighbours by shape, swing and level, at several scales.

signals -> features of windows -> search in a dictionary -> evidence of a view -> summed surprise
"""

import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from mmpad_plugin._backends import Compute
from mmpad_plugin._backends.cuda import device
from mmpad_plugin._multiview import signals
from mmpad_plugin._multiview.views import (
    View,
    channel_distances,
    choose_views,
    feature_units,
    spread_over_rows,
    window_starts,
)
from mmpad_plugin._series import begins_with
from mmpad_plugin._support.checks import check_memory
from mmpad_plugin._support.progress import progress_bar

# Distances that vary by less than this, in a channel's deviations, say nothing.
_LEAST_SPREAD = 3e-3
# The surprise grows as the square of evidence up to this many spreads, and then as its logarithm.
_KNEE = 5.0
# Known normal rows get a quarter of the say on what is usual once they hold this many windows.
_WINDOWS_TO_TRUST = 4
_BYTES_A_VALUE, _BYTES_A_ROW = 80, 300

State = dict[str, Any]


def fit(
    values: np.ndarray, window: int, compute: Compute, n_normal: int | None = None
) -> tuple[State, np.ndarray]:
    """Score a series against itself. Return all that was measured, and the scores.

    Its first `n_normal` rows, if given, are known to be normal.
    """
    if compute.backend == "cupy":
        device.load_cupy()
    if compute.backend in ("cupy", "dask"):
        warnings.warn(
            f"scoring='multiview' runs on this machine's CPU; backend={compute.backend!r} "
            "is for scoring='profile'.",
            stacklevel=3,
        )
    channels = signals.measure(values, n_normal)
    entries, surprises = fit_views(channels, values, window, compute, n_normal)
    scores = np.zeros(len(values))
    for entry, surprise, trust in zip(entries, surprises, trusts(entries, surprises), strict=True):
        entry["trust"] = trust
        scores += trust * surprise
    state = {"channels": channels, "views": entries}
    return state, _finish(scores, values, state)


def score(
    state: State, train: np.ndarray, values: np.ndarray, reference: str, compute: Compute
) -> np.ndarray:
    """Score new rows against the training rows, themselves, or both, on the scale of the fit."""
    if compute.backend == "cupy":
        device.load_cupy()
    holds_train, channels, entries = begins_with(values, train), state["channels"], state["views"]
    rows = np.vstack([train, values]) if reference == "both" and not holds_train else values
    query = _derive(channels, rows)
    if reference == "train":
        known, n_shared = _derive(channels, train), len(train) * holds_train
    else:
        known, n_shared = query, len(rows)
    n_normal = None if reference == "self" else len(train)

    scores = np.zeros(len(rows))
    for entry, starts, found in _search(entries, query, known, n_shared, n_normal, compute):
        if len(starts):
            scores += entry["trust"] * _surprise(_evidence(entry, starts, found, channels), entry)
    return _finish(scores[-len(values) :], values, state)


def fit_views(
    channels: State, values: np.ndarray, window: int, compute: Compute, n_normal: int | None
) -> tuple[list[State], list[np.ndarray]]:
    """Return what is usual in each view, and the weighted surprise that it gives each row."""
    query, surprises = _derive(channels, values), []
    entries: list[State] = [
        {"view": view._asdict(), "units": feature_units(view, _searched(view, query, n_normal))}
        for view in choose_views(window, len(values), n_normal)
        if view.signal in query
    ]
    for entry, starts, found in _search(entries, query, query, len(values), n_normal, compute):
        entry["typical"] = np.array([_median(channel) for channel in found])
        evidence = _evidence(entry, starts, found, channels)
        usual = _usual(evidence)
        if n_normal is not None:  # They hold no anomaly, but may be few and miss what is normal.
            say = n_normal / (n_normal + _WINDOWS_TO_TRUST * entry["view"]["size"]) / 2
            if entry["view"]["signal"] == "mismatch":  # so large in a fault as to swamp the spread
                say = 1.0
            usual += say * (_usual(evidence[:n_normal]) - usual)
        entry["centre"], entry["spread"] = usual.tolist()
        surprises.append(_surprise(evidence, entry))
    return entries, surprises


def trusts(entries: list[State], surprises: list[np.ndarray]) -> list[float]:
    """Weigh each view by how well it agrees with the sum of the others, from 1/4 to 9/4.

    An anomaly shows in several views, while each view has false alarms of its own.
    """
    total, found = np.sum(surprises, axis=0), []
    for entry, own in zip(entries, surprises, strict=True):
        others = total - own
        covariance = np.mean((own - own.mean()) * (others - others.mean()))
        agreement = max(covariance / (own.std() * others.std() + 1e-12), 0.0)
        found.append(max(float(0.5 + agreement) ** 2, entry["view"]["least_trust"]))
    return found


def _derive(channels: State, values: np.ndarray) -> dict[str, np.ndarray]:
    n_bytes = _BYTES_A_VALUE * values.size + _BYTES_A_ROW * len(values)
    check_memory(n_bytes, "This series", "Use fewer rows or channels.")
    return signals.derive(channels, values)


def _searched(view: View, reference: dict[str, np.ndarray], n_normal: int | None) -> np.ndarray:
    return reference[view.signal][:, : n_normal if view.normal_only else None]


def _search(
    entries: list[State],
    query: dict[str, np.ndarray],
    reference: dict[str, np.ndarray],
    n_shared: int,
    n_normal: int | None,
    compute: Compute,
) -> Iterator[tuple[State, np.ndarray, np.ndarray]]:
    """Yield each view's entry, windows and distances. `n_shared` rows begin both series."""
    with (
        ThreadPoolExecutor(compute.threads) as pool,
        progress_bar("Searching", len(entries), compute.verbose) as advance,
    ):
        for entry in entries:
            view = View(**entry["view"])
            own, other = query[view.signal], _searched(view, reference, n_normal)
            starts = window_starts(view, own.shape[1], n_shared)
            found = channel_distances(view, entry["units"], own, starts, other, n_shared > 0, pool)
            yield entry, starts, found
            advance(1)


def _median(distances: np.ndarray) -> float:
    known = distances[~np.isnan(distances)]
    return float(np.median(known)) if len(known) else 0.0


def _evidence(entry: State, starts: np.ndarray, found: np.ndarray, channels: State) -> np.ndarray:
    """Add up how far each channel is above its typical distance. One with a gap adds nothing."""
    excess = np.nansum((found - entry["typical"][:, None]) * channels["weights"][:, None], axis=0)
    return spread_over_rows(excess, starts, entry["view"]["size"])


def _usual(evidence: np.ndarray) -> np.ndarray:
    """Return the centre and the spread of a view's evidence on ordinary rows."""
    centre, upper = np.quantile(evidence, [0.5, 0.8])
    # The quantile ignores anomalies. The deviation stands in where most rows are exactly alike.
    spread = upper - centre + np.sqrt(np.square(evidence - centre).mean()) / 10 + _LEAST_SPREAD
    return np.array([centre, spread])


def _surprise(evidence: np.ndarray, entry: State) -> np.ndarray:
    """Return the negative log-likelihood of evidence, were it heavy-tailed (Student's t)."""
    excess = np.maximum(evidence - entry["centre"], 0) / (_KNEE * entry["spread"])
    return entry["view"]["weight"] * np.log1p(np.square(excess))


def _finish(sums: np.ndarray, values: np.ndarray, state: State) -> np.ndarray:
    total = sum(entry["view"]["weight"] for entry in state["views"])
    return np.where(np.isnan(values).all(axis=1), 0.0, sums / total)
