"""What evidence each labelled anomaly carries: in single channels, between channels, or both.

This is section 3 of Pinet et al., "Anomalies in Multivariate Time Series Benchmarks Are Mostly
Univariate" (arXiv:2606.02670).
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from mmpad_plugin._series import Series, check_orientation
from mmpad_plugin._support.checks import check_whole
from mmpad_plugin._support.runs import runs_of
from mmpad_plugin.evaluation._diagnose.dependence import (
    MEASURES,
    changes_in_dependence,
    dominant_lags,
)
from mmpad_plugin.evaluation._diagnose.deviation import deviation
from mmpad_plugin.evaluation._vus import checked_labels

_KINDS = {
    (True, False): "univariate",
    (False, True): "cross-channel",
    (True, True): "both",
    (False, False): "undetected",
}
_COLUMNS = {"start": np.int64, "end": np.int64, "kind": object}
_COLUMNS |= dict.fromkeys(["univariate_ratio", "max_z", *MEASURES], np.float64)


def diagnose(
    X: Any,
    labels: Any,
    *,
    history: int = 300,
    z_threshold: float = 3.0,
    correlation_threshold: float = 0.1,
    max_lag: int = 192,
    min_length: int = 10,
) -> pd.DataFrame:
    """Say of each labelled anomaly whether it shows in a channel alone or only between channels.

    Pre-sorting can matter only for the latter. The method and defaults are those of Pinet et al.,
    "Anomalies in Multivariate Time Series Benchmarks Are Mostly Univariate".

    Parameters
    ----------
    X : array-like of shape (n_rows,) or (n_rows, n_channels)
        NaN and infinity are gaps.
    labels : array-like of shape (n_rows,)
        1 on anomalous rows, else 0. Each run of ones is a segment.
    history : int, default=300
        How many of the normal rows before a segment it is compared with.
    z_threshold : float, default=3.0
        How many of the history's standard deviations make a value deviate.
    correlation_threshold : float, default=0.1
        How much the correlation of some pair of channels must change.
    max_lag : int, default=192
        The longest delay at which two channels may be related, in rows.
    min_length : int, default=10
        Shorter segments skip the test of correlations.

    Returns
    -------
    pandas.DataFrame
        One segment a row: `start`, `end` (exclusive), `kind` ("univariate", "cross-channel",
        "both" or "undetected"), `univariate_ratio` (the share of its rows on which a channel
        deviates), `max_z`, and the largest change of a pair's correlation by each measure,
        `pearson`, `spearman` and `distance` (NaN where not tested). Timestamps come along when
        `X` has them.

    Examples
    --------
    >>> from mmpad_plugin.datasets import make_nproll
    >>> data = make_nproll(random_state=1)
    >>> diagnose(data.X, data.labels)["kind"].unique().tolist()
    ['cross-channel']
    """
    history, max_lag = check_whole("history", history, 4), check_whole("max_lag", max_lag, 0)
    min_length = check_whole("min_length", min_length, 4)
    if not (z_threshold > 0 and correlation_threshold >= 0):
        raise ValueError("z_threshold must be positive, and correlation_threshold not negative.")
    series = Series.of(X)
    check_orientation(series.values)
    anomalous = _checked(labels, len(series))
    segments = runs_of(anomalous)
    normal = np.flatnonzero(~anomalous)
    if len(segments) and len(normal) < min_length:
        raise ValueError(f"At least {min_length} rows must be normal; {len(normal)} are.")
    if n_early := np.count_nonzero(np.searchsorted(normal, segments[:, 0]) < history):
        warnings.warn(
            f"{n_early:,} segment(s) have fewer than {history} normal rows before them. "
            "Normal rows after them make up the history.",
            stacklevel=2,
        )

    values = _standardised(series.values, normal)
    is_long = segments[:, 1] - segments[:, 0] >= min_length
    lags = dominant_lags(values, anomalous, max_lag) if is_long.any() else {}
    rows = []
    for (start, end), long_enough in zip(segments.tolist(), is_long, strict=True):
        first = max(int(np.searchsorted(normal, start)) - history, 0)
        past, segment = normal[first : first + history], np.arange(start, end)
        deviates, ratio, max_z = deviation(values, segment, past, z_threshold)
        changes = [np.nan] * len(MEASURES)
        if long_enough:
            changes = changes_in_dependence(values, segment, past, lags, min_length)
        kind = _KINDS[deviates, any(change > correlation_threshold for change in changes)]
        rows.append((start, end, kind, ratio, max_z, *changes))
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    if (times := series.times) is None:
        return table
    return table.assign(start_time=times[table.start], end_time=times[table.end - 1])


def _checked(labels: Any, n_rows: int) -> np.ndarray:
    given = np.asarray(labels)
    given = given[:, 0] if given.shape[1:] == (1,) else given
    if given.shape != (n_rows,):
        raise ValueError(f"Expected one label for each of {n_rows} rows; got shape {given.shape}.")
    return np.zeros(n_rows, bool) if np.all(given == 0) else checked_labels(given)


def _standardised(values: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Scale by the normal rows, so that "nearly constant" does not depend on the unit."""
    for channel in values.T:
        known = channel[normal][~np.isnan(channel[normal])]
        if len(known):
            centre = np.median(known)
            channel -= centre
            channel /= (known - centre).std() or abs(centre) or np.nanmax(np.abs(channel)) or 1.0
    return values
