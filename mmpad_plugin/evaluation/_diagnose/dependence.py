"""The cross-channel test: how much the dependence of any pair of channels changes."""

import numpy as np
from scipy.stats import rankdata

from mmpad_plugin._baseline.robust import filled
from mmpad_plugin.evaluation._diagnose.deviation import NEGLIGIBLE

MEASURES = ("pearson", "spearman", "distance")
_ROWS_FOR_LAGS = 50_000
_ROWS_FOR_DISTANCE = 2_000  # its cost is quadratic
_CELLS_AT_ONCE = 500_000


def dominant_lags(values: np.ndarray, anomalous: np.ndarray, max_lag: int) -> dict[str, np.ndarray]:
    """Return, by measure, the lag at which channel j follows channel i most closely.

    It is found on the normal rows, and is 0 unless another lag is stronger.
    """
    end = np.flatnonzero(~anomalous)[:_ROWS_FOR_LAGS][-1] + 1
    normal = np.where(anomalous[:end, None], np.nan, values[:end])
    ranks = rankdata(normal, axis=0, nan_policy="omit")
    max_lag = min(max_lag, int(np.sum(~anomalous)) // 2)
    return {"pearson": _strongest(normal, max_lag), "spearman": _strongest(ranks, max_lag)}


def _strongest(values: np.ndarray, max_lag: int) -> np.ndarray:
    """Maximise the cross-correlation function. Gaps add nothing to its sums."""
    known = ~np.isnan(values)
    means = np.where(known, values, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    centred = np.where(known, values - means, 0)
    best = np.abs(centred.T @ centred)
    lags = np.zeros(best.shape, np.int64)
    for lag in range(1, max_lag + 1):
        ahead = np.abs(centred[:-lag].T @ centred[lag:])
        for signed, strength in ((lag, ahead), (-lag, ahead.T)):
            lags[strength > best] = signed
            best = np.maximum(best, strength)
    return lags


def changes_in_dependence(
    values: np.ndarray,
    segment: np.ndarray,
    history: np.ndarray,
    lags: dict[str, np.ndarray],
    min_length: int,
) -> list[float]:
    """Return the largest change of any pair by each of `MEASURES`; NaN where there is no pair."""
    blocks = [values[segment], values[history]]
    usable = np.all([np.isnan(block).mean(axis=0) <= 0.5 for block in blocks], axis=0)
    blocks = [np.apply_along_axis(filled, 0, block) for block in blocks]
    usable &= np.all([block.std(axis=0) >= NEGLIGIBLE for block in blocks], axis=0)
    if usable.sum() < 2:
        return [np.nan] * len(MEASURES)
    now, past = (block[:, usable] for block in blocks)
    pairs = np.triu_indices(now.shape[1], 1)

    changes = []
    for measure, all_lags in lags.items():
        lag_of_pair = all_lags[np.ix_(usable, usable)][pairs]
        change = np.full(len(lag_of_pair), np.nan)
        # Lag 0 comes last, for its own pairs and for those whose lag leaves too few rows.
        fitting = (lag_of_pair != 0) & (np.abs(lag_of_pair) <= len(segment) - min_length)
        for lag in [*np.unique(lag_of_pair[fitting]), 0]:
            chosen = lag_of_pair == lag if lag else np.isnan(change)
            leaders, followers = pairs[0][chosen], pairs[1][chosen]
            inside, before = (
                _lagged(block, rows, leaders, followers, lag, measure, min_length if lag else 0)
                for block, rows in ((now, segment), (past, history))
            )
            change[chosen] = np.abs(inside - before)
        changes.append(float(np.nanmax(change)))
    distance = np.abs(distance_correlations(now) - distance_correlations(past))[pairs]
    return [*changes, float(distance.max())]


def _lagged(
    block: np.ndarray,
    rows: np.ndarray,
    leaders: np.ndarray,
    followers: np.ndarray,
    lag: int,
    measure: str,
    least: int,
) -> np.ndarray:
    """Correlate each leader at row t with its follower at row t + lag, both among `rows`."""
    _, early, late = np.intersect1d(rows + lag, rows, assume_unique=True, return_indices=True)
    if len(early) < least or not len(leaders):
        return np.full(len(leaders), np.nan)

    def standardised(at: np.ndarray, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        distinct, positions = np.unique(channels, return_inverse=True)
        side = block[np.ix_(at, distinct)]
        varies = side.std(axis=0) >= NEGLIGIBLE
        side = rankdata(side, axis=0) if measure == "spearman" else side
        side = side - side.mean(axis=0)
        return side / np.where(varies, np.linalg.norm(side, axis=0), np.nan), positions

    first, leading = standardised(early, leaders)
    second, following = standardised(late, followers)
    return (first.T @ second)[leading, following]


def distance_correlations(block: np.ndarray) -> np.ndarray:
    """Return the unbiased squared distance correlation of each pair of channels, at least 0.

    The estimator is that of Székely and Rizzo (2013), from sums that need no n-by-n matrix.
    """
    if len(block) > _ROWS_FOR_DISTANCE:
        block = np.random.default_rng(0).permutation(block)[:_ROWS_FOR_DISTANCE]
    channels = np.ascontiguousarray((block - block.mean(axis=0)).T)
    n_channels, n = channels.shape
    products, row_sums = np.zeros((n_channels, n_channels)), np.empty((n_channels, n))
    step = max(_CELLS_AT_ONCE // channels.size, 1)
    for first in range(0, n, step):
        distances = np.abs(channels[:, first : first + step, None] - channels[:, None, :])
        row_sums[:, first : first + step] = distances.sum(axis=2)
        flat = distances.reshape(n_channels, -1)
        products += flat @ flat.T
    totals = row_sums.sum(axis=1)
    covariances = products - 2 * (row_sums @ row_sums.T) / (n - 2)
    covariances += np.outer(totals, totals) / ((n - 1) * (n - 2))
    # A channel that is constant but for one row has no distance variance, only its rounding.
    variances = np.diag(covariances)
    scales = np.sqrt(np.where(variances > 1e-9 * np.diag(products), variances, np.inf))
    return np.clip(covariances / np.outer(scales, scales), 0, 1)
