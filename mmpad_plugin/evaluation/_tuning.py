"""The supervised set-up: settings chosen on labelled rows."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from mmpad_plugin._backends import Compute
from mmpad_plugin._detector import MMPAD
from mmpad_plugin._kernels.bridges import bridged
from mmpad_plugin._profile.backoff import back_off
from mmpad_plugin._profile.matrix import SORTINGS, check_profile_fits, compute_profile, pair
from mmpad_plugin._profile.scores import smooth
from mmpad_plugin._series import Series, check_orientation, live_channels
from mmpad_plugin._series.gaps import longest_bridge
from mmpad_plugin._series.resolution import choose_resolution
from mmpad_plugin.evaluation._vus import checked_labels, metric_window, vus

# Of equally good settings the first wins, so each list begins with the detector's default.
_WINDOWS = (16, 32, 64, 128, 256)
_NEIGHBORS = (5, 1, 2, 3, 10, 15)


def tune(X_train: Any, y_train: Any, X_test: Any = None) -> MMPAD:
    """Choose the window, neighbours, channel rank and sorting that best fit some labels.

    Settings are compared by VUS-PR on the training rows. One profile for each window and sorting
    serves all ranks and neighbour orders.

    Parameters
    ----------
    X_train : array-like of shape (n_rows,) or (n_rows, n_channels)
        A series with anomalies in it.
    y_train : array-like of shape (n_rows,)
        1 for anomalous rows, 0 for normal ones.
    X_test : array-like, optional
        The rows that will be scored later. Neighbours are then searched in them too, as they will
        be when scoring.

    Returns
    -------
    MMPAD
        Fitted on `X_train` with the best settings and ``reference="both"``.
    """
    train = joined = Series.of(X_train, "X_train")
    check_orientation(train.values, "X_train")
    labels = checked_labels(y_train)
    if len(labels) != len(train):
        raise ValueError(f"y_train has {len(labels)} labels for {len(train)} rows.")
    if X_test is not None:
        test = Series.of(X_test, "X_test")
        test.check_channels(train.values.shape[1], train.names, "X_test")
        joined = train.followed_by(test)

    buffer = metric_window(train.values)
    settings, _ = max(
        _candidates(train.values, joined.values),
        key=lambda candidate: vus(labels, candidate[1], buffer)[1],
        default=({}, None),  # all gaps: `fit` says so
    )
    return MMPAD(reference="both", **settings).fit(train)


def _candidates(train: np.ndarray, joined: np.ndarray) -> Iterator[tuple[dict, np.ndarray]]:
    """Yield each combination of settings, with its scores for the training rows."""
    compute, ranks = Compute(), range(1, max(len(live_channels(train)), 1) + 1)
    _, automatic = choose_resolution(train, "auto", None)
    windows = [automatic, *(m for m in _WINDOWS if m != automatic and m <= len(train) // 3)]
    check_profile_fits(len(joined), train.shape[1], max(_NEIGHBORS))
    rows, is_empty = slice(len(train)), np.isnan(train).all(axis=1)
    for window in windows:
        whole = bridged(joined, window, longest_bridge(window))
        pairing = pair(whole, None, window, compute)._replace(rows=rows)
        for sorting in SORTINGS if train.shape[1] > 1 else SORTINGS[:1]:
            profile = compute_profile(pairing, ranks, max(_NEIGHBORS), sorting, compute)
            for rank, k in product(ranks, _NEIGHBORS):
                scores = 1 - back_off(profile.correlations[rows, :rank, :k])[0]
                if not np.isnan(scores).all():
                    settings = {"window_size": window, "n_neighbors": k, "n_dims": rank}
                    smoothed = smooth(scores, window, "mean", np.nanmin(scores))[rows]
                    smoothed[is_empty] = np.nanmin(scores)
                    yield {**settings, "sorting": sorting}, smoothed
