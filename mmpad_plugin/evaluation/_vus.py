"""Volume under the ROC and precision-recall surfaces (Paparrizos et al., 2022).

A surface has one curve for each buffer width, and a curve one point for each of 250 thresholds.
A row's *level* is the first threshold that flags it. Levels are found once, so a curve is a running
sum over a histogram of levels, and only rows near an anomaly change from one buffer to the next.
"""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from mmpad_plugin._series.period import DEFAULT_PERIOD, autocorrelation_peaks
from mmpad_plugin._support.runs import runs_of

_LEVELS = 250
WINDOW_RULES = {"current": range(301), "old": range(6, 304)}


def metric_window(X: ArrayLike, rule: str = "current") -> int:
    """Return the window that TSB-AD gives to VUS: the period of the first channel.

    Parameters
    ----------
    X : array-like of shape (n_rows,) or (n_rows, n_channels)
        The series.
    rule : {"current", "old"}
        The window is 125 where there is no period, and where the period is above 300 ("current",
        TSB-AD's git version) or outside 6 to 303 ("old", its 1.5 wheel).

    Returns
    -------
    int
        The window, in rows.
    """
    if rule not in WINDOW_RULES:
        raise ValueError(f"The window rule must be 'current' or 'old'; got {rule!r}.")
    series = np.asarray(X, dtype=np.float64)
    if series.ndim not in (1, 2) or not series.size:
        raise ValueError(f"X must be (n_rows,) or (n_rows, n_channels); got {series.shape}.")
    peaks = autocorrelation_peaks(series.reshape(len(series), -1)[:, 0])
    return int(peaks[0]) if len(peaks) and int(peaks[0]) in WINDOW_RULES[rule] else DEFAULT_PERIOD


def vus(labels: ArrayLike, scores: ArrayLike, window: int) -> tuple[float, float]:
    """Return VUS-ROC and VUS-PR, equal to TSB-AD's.

    Parameters
    ----------
    labels : array-like of shape (n_rows,)
        1 for an anomalous row and 0 for a normal one. Both must occur.
    scores : array-like of shape (n_rows,)
        Higher is more anomalous.
    window : int
        The widest buffer around an anomaly, half on either side. See `metric_window`.

    Returns
    -------
    vus_roc, vus_pr : float
        The areas under the two curves, averaged over buffers of 0 to `window` rows.

    Examples
    --------
    >>> vus([0, 0, 1, 1, 0, 0], [0.1, 0.2, 0.9, 0.8, 0.3, 0.1], window=0)
    (1.0, 1.0)
    """
    anomalous = checked_labels(labels)
    values = checked_scores(scores, len(anomalous))
    if not isinstance(window, Integral) or window < 0:
        raise ValueError(f"window must be a whole number of rows, 0 or more; got {window!r}.")

    n_rows = len(values)
    ascending = np.sort(values)
    thresholds = ascending[::-1][np.linspace(0, n_rows - 1, _LEVELS).astype(int)]
    flagged = n_rows - np.searchsorted(ascending, thresholds)

    starts, ends = (runs_of(anomalous) - [0, 1]).T
    rows = _rows_near(starts, ends, window // 2, n_rows)
    levels = np.searchsorted(-thresholds, -values[rows])
    inside = anomalous[rows]

    hits = np.bincount(levels[inside], minlength=_LEVELS).cumsum()
    buffer_hits = _buffer_hits(rows[~inside], levels[~inside], starts, ends, window)
    true_positives = hits + buffer_hits
    positives = hits[-1] + buffer_hits / 2
    found = _share_of_regions_found(rows, levels, starts, ends, window // 2)
    recall = np.minimum(true_positives / positives, 1) * found[np.arange(window + 1) // 2]
    false_rate = (flagged - true_positives) / (n_rows - positives)

    height = np.pad(recall, ((0, 0), (1, 1)), constant_values=(0, 1))
    width = np.diff(false_rate, prepend=0, append=1)
    roc = (width * (height[:, 1:] + height[:, :-1])).sum() / 2
    pr = (np.diff(recall, prepend=0) * (true_positives / flagged)).sum()
    return float(roc / (window + 1)), float(pr / (window + 1))


def checked_labels(labels: ArrayLike) -> np.ndarray:
    """Return labels as booleans, refusing any that no curve can be drawn from."""
    given = np.asarray(labels)
    if given.ndim != 1:
        raise ValueError(f"The labels must have shape (n_rows,); got {given.shape}.")
    anomalous = given == 1
    other = np.flatnonzero(~anomalous & (given != 0))
    if len(other):
        value = given[other[:1]].tolist()[0]
        raise ValueError(f"The labels must be 0 or 1; row {other[0]} has {value!r}.")
    if anomalous.all() or not anomalous.any():
        raise ValueError(
            "The labels must mark both normal and anomalous rows; "
            f"{anomalous.sum()} of {len(anomalous)} are anomalous."
        )
    return anomalous


def checked_scores(scores: ArrayLike, n_rows: int) -> np.ndarray:
    """Return scores as one finite float a row."""
    values = np.asarray(scores, dtype=np.float64)
    if values.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(f"Expected one score for each of {n_rows} rows; got shape {values.shape}.")
    finite = np.isfinite(values)
    if not finite.all():
        raise ValueError(f"{n_rows - finite.sum()} of {n_rows} scores are NaN or infinite.")
    return values.ravel()


def _rows_near(starts: np.ndarray, ends: np.ndarray, reach: int, n_rows: int) -> np.ndarray:
    """Return, in order, the rows in an anomaly or within `reach` of one."""
    stops = np.minimum(ends + reach + 1, n_rows)
    lengths = stops - np.maximum(starts - reach, np.append(0, stops[:-1]))
    return np.arange(lengths.sum()) + np.repeat(stops - lengths.cumsum(), lengths)


def _buffer_hits(
    rows: np.ndarray, levels: np.ndarray, starts: np.ndarray, ends: np.ndarray, window: int
) -> np.ndarray:
    """Return the weight of the flagged buffer rows, by buffer width and threshold.

    A row `d` from an anomaly weighs sqrt(1 - d / width) if `d <= width // 2`. That is above a
    half, and weights add up to at most 1, so a row that two anomalies reach weighs 1.
    """
    reach = window // 2
    far = ends[-1] + 2 * window + 1
    following = np.searchsorted(starts, rows)
    starts, ends = np.append(starts, [far, far]), np.append([-far, -far], ends)
    before, after = rows - ends[following + 1], starts[following] - rows
    nearest = np.minimum(before, after)
    second = np.minimum.reduce(
        [np.maximum(before, after), rows - ends[following], starts[following + 1] - rows]
    )
    cells = nearest * _LEVELS + levels
    counts = np.bincount(cells, minlength=(reach + 1) * _LEVELS).astype(np.float64)
    by_distance = counts.reshape(reach + 1, _LEVELS)

    widths, distances = np.arange(window + 1)[:, None], np.arange(reach + 1)
    weights = np.sqrt((1 - distances / np.maximum(widths, 1)) * (distances <= widths // 2))
    hits = np.empty((window + 1, _LEVELS))
    done = 0
    for shared_from in np.unique(second[second <= reach]):
        hits[done : 2 * shared_from] = weights[done : 2 * shared_from] @ by_distance
        done = 2 * shared_from
        # From here on these rows count as distance 0, whose weight is 1.
        moved = cells[second == shared_from]
        np.subtract.at(counts, moved, 1.0)
        np.add.at(counts, moved % _LEVELS, 1.0)
    hits[done:] = weights[done:] @ by_distance
    return hits.cumsum(axis=1)


def _share_of_regions_found(
    rows: np.ndarray, levels: np.ndarray, starts: np.ndarray, ends: np.ndarray, reach: int
) -> np.ndarray:
    """Return the share of regions that hold a flagged row, by half-width and threshold.

    A region is an anomaly with its buffers. Regions that overlap are one.
    """
    first, last = np.searchsorted(rows, starts), np.searchsorted(rows, ends)
    steps = np.arange(reach + 1)[:, None]
    levels = levels.astype(np.uint8)
    best = np.minimum(
        levels.take(first - steps, mode="clip"), levels.take(last + steps, mode="clip")
    )
    bounds = np.column_stack([first, last + 1]).ravel()
    best[0] = np.minimum.reduceat(np.append(levels, levels[:1]), bounds)[::2]
    best = np.minimum.accumulate(best, axis=0)

    opens = np.ones(best.shape, bool)
    opens[:, 1:] = starts[1:] - ends[:-1] > 2 * steps
    regions = np.flatnonzero(opens)
    cells = regions // len(starts) * _LEVELS + np.minimum.reduceat(best.ravel(), regions)
    found = np.bincount(cells, minlength=(reach + 1) * _LEVELS).reshape(-1, _LEVELS).cumsum(axis=1)
    return found / found[:, -1:]
