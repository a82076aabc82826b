"""The published scoring: from a profile to a score for each row."""

from typing import Any

import numpy as np

from mmpad_plugin._backends import Compute
from mmpad_plugin._profile.backoff import backed_off_correlations
from mmpad_plugin._profile.matrix import Pairing, pair
from mmpad_plugin._series import begins_with

SMOOTHINGS = ("mean", "center", "start")


def smooth(window_scores: np.ndarray, window: int, smoothing: str, lowest: float) -> np.ndarray:
    """Spread the windows' scores over the rows. A row left without one gets `lowest`."""
    scored = ~np.isnan(window_scores)
    rows = np.full(len(window_scores) + window - 1, lowest)
    if smoothing == "mean":
        # Summed afresh for each row: a running sum would carry rounding from far away.
        sums = np.convolve(np.where(scored, window_scores, 0.0), np.ones(window))
        so_far = np.cumsum(np.pad(scored, (window, window - 1)))
        counts = so_far[window:] - so_far[:-window]
        return np.divide(sums, counts, out=rows, where=counts > 0)
    shift = (window - 1) // 2 if smoothing == "center" else 0
    rows[shift + np.flatnonzero(scored)] = window_scores[scored]
    return rows


def fit(
    values: np.ndarray, settings: dict[str, Any], compute: Compute
) -> tuple[dict[str, Any], np.ndarray]:
    """Score a series against itself. Return `settings` with the scores' range, and the scores."""
    window = settings["window"]
    scores = _window_scores(pair(values, None, window, compute), settings, compute)
    if np.isnan(scores).all():
        raise ValueError(
            f"The series has too many gaps: no window of {window} rows without one has a "
            "neighbour. Fill the gaps, or take a shorter window."
        )
    state = {**settings, "lowest": float(np.nanmin(scores)), "highest": float(np.nanmax(scores))}
    return state, smooth(scores, window, state["smoothing"], state["lowest"])


def score(
    state: dict[str, Any], train: np.ndarray, values: np.ndarray, reference: str, compute: Compute
) -> np.ndarray:
    """Score new rows against the training rows, themselves, or both."""
    window, n_rows = state["window"], len(values)
    holds_train = begins_with(values, train)
    if reference == "train":
        pairing = pair(values, train, window, compute)._replace(excludes_own_zone=holds_train)
    elif reference == "self" or holds_train:
        pairing = pair(values, None, window, compute)
    else:
        pairing = pair(np.vstack([train, values]), None, window, compute)
        pairing = pairing._replace(rows=slice(len(train) - window + 1, None))
    scores = _window_scores(pairing, state, compute)
    # Against the training rows, no row's score may depend on far rows, and a minimum would.
    is_fixed = reference == "train" or np.isnan(scores).all()
    lowest = state["lowest"] if is_fixed else float(np.nanmin(scores))
    return smooth(scores, window, state["smoothing"], lowest)[-n_rows:]


def _window_scores(pairing: Pairing, settings: dict[str, Any], compute: Compute) -> np.ndarray:
    rank, n_neighbors, sorting = settings["rank"], settings["n_neighbors"], settings["sorting"]
    return 1 - backed_off_correlations(pairing, rank, n_neighbors, sorting, compute)
