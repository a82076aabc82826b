"""Brute-force twins of the fast routines, written straight from the method."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

TIE = 1e-11


def columns(X):
    X = np.asarray(X, dtype=float)
    return X.reshape(len(X), -1)


def unit_windows(channel, m):
    """Each window centred and of length 1 (0 if flat, NaN if missing), and which are flat."""
    windows = sliding_window_view(np.where(np.isfinite(channel), channel, np.nan), m)
    centred = windows - windows[:, :1]
    centred = centred - centred.mean(axis=1, keepdims=True)
    flat = centred.std(axis=1) <= 1e-12 * np.abs(windows.mean(axis=1))
    norms = np.where(flat, np.inf, np.linalg.norm(centred, axis=1))
    return centred / norms[:, None], flat


def correlations(X, other, m):
    """The whole tensor: (query windows, reference windows, channels)."""
    layers = []
    for a, b in zip(columns(X).T, columns(other).T, strict=True):
        (a, a_flat), (b, b_flat) = unit_windows(a, m), unit_windows(b, m)
        layers.append(np.where(np.outer(a_flat, b_flat), 1.0, a @ b.T))
    return np.stack(layers, axis=2)


def greedy(row, m, k, own=None):
    row = np.where(np.isnan(row), -np.inf, row)
    values, indices = np.full(k, np.nan), np.full(k, -1)
    for order in range(k):
        zone = own if order == 0 else indices[order - 1]
        if zone is not None:
            row[max(zone - m // 2, 0) : zone + m // 2] = -np.inf
        if row.max() == -np.inf:
            break
        indices[order] = np.argmax(row >= row.max() - TIE)
        values[order] = row[indices[order]]
    return values, indices


def profile(X, m, other=None, k=1, sorting="pre", excludes_own_zone=None):
    """Correlations and indices: (windows, every rank, k)."""
    if excludes_own_zone is None:
        excludes_own_zone = other is None
    tensor = correlations(X, X if other is None else other, m)
    if sorting == "pre":
        tensor = np.sort(tensor, axis=2)
    n, _, d = tensor.shape
    values, indices = np.empty((n, d, k)), np.empty((n, d, k), int)
    for i, c in np.ndindex(n, d):
        own = i if excludes_own_zone else None
        values[i, c], indices[i, c] = greedy(tensor[i, :, c], m, k, own)
    if sorting == "post":
        order = np.argsort(values, axis=1, kind="stable")
        return np.take_along_axis(values, order, 1), np.take_along_axis(indices, order, 1)
    return values, indices


def window_scores(values, rank):
    values = values[:, :rank].copy()
    for r in range(1, rank):
        values[:, r] = np.where(np.isnan(values[:, r]), values[:, r - 1], values[:, r])
    last = values[:, -1]
    for k in range(1, last.shape[1]):
        last[:, k] = np.where(np.isnan(last[:, k]), last[:, k - 1], last[:, k])
    return 1 - last[:, -1]


def smooth(scores, m, smoothing="mean", lowest=None):
    rows = np.full(len(scores) + m - 1, np.nan)
    if smoothing == "mean":
        for t in range(len(rows)):
            covering = scores[max(t - m + 1, 0) : t + 1]
            if np.isfinite(covering).any():
                rows[t] = np.nanmean(covering)
    else:
        shift = (m - 1) // 2 if smoothing == "center" else 0
        rows[shift : shift + len(scores)] = scores
    return np.where(np.isnan(rows), np.nanmin(scores) if lowest is None else lowest, rows)


def scores(X, m, k, rank, sorting="pre", smoothing="mean", other=None):
    values, _ = profile(X, m, other, k, sorting)
    return smooth(window_scores(values, rank), m, smoothing)
