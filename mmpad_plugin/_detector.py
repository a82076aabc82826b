"""The detector."""

import warnings
from math import ceil
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from pyod.models.base import BaseDetector
from scipy.stats import binom
from sklearn.utils.validation import check_is_fitted

from mmpad_plugin._backends import Compute
from mmpad_plugin._profile import scores as _scores
from mmpad_plugin._profile.matrix import SORTINGS
from mmpad_plugin._series import (
    as_values,
    begins_with,
    check_length,
    check_orientation,
    check_same_channels,
    column_names,
    live_channels,
)
from mmpad_plugin._series.resolution import choose_resolution, rows_for_a_neighbor, stretch
from mmpad_plugin._support.checks import check_choice, check_format, check_whole, is_whole
from mmpad_plugin._support.plugin import Plugin

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from mmpad_plugin._stream import Stream

_FORMAT = 1
_REFERENCES = ("train", "self", "both")
_SCORINGS = ("profile", "multiview")


class MMPAD(BaseDetector, Plugin):
    """Matrix-profile anomaly detection for a time series of one or many channels.

    A window of rows is anomalous when even its `n_neighbors`-th most similar window is unlike it.
    The method is that of Yeh et al., "Matrix Profile for Anomaly Detection on Multidimensional
    Time Series".

    Parameters
    ----------
    window_size : int or "auto", default="auto"
        Rows in a window. "auto" takes the period of the first channel that varies, but at least
        64 rows and at most a third of the series.
    n_neighbors : int, default=5
        Which neighbour gives the score. An anomaly that occurs up to this many times is found.
    n_dims : int or float, default=1
        How many channels an anomaly must span: a count, or as a float a share of the channels
        that vary. 0.7 is the setting of the TSB-AD leaderboard.
    sorting : {"pre", "post"}, default="pre"
        "pre" takes one neighbour for all channels, and so sees a change in how they move
        together. "post" lets each channel find its own.
    reference : {"train", "self", "both"}, default="train"
        What `decision_function` compares new rows with: the fitted series, the new rows
        themselves, or the two joined end to end.
    scoring : {"profile", "multiview"}, default="profile"
        "profile" is the published method, which sees shape alone. "multiview" also sees level and
        amplitude, at many scales. It does not use `n_neighbors`, `n_dims`, `sorting` or
        `smoothing`.
    smoothing : {"mean", "center", "start"}, default="mean"
        A row gets the mean score of the windows that cover it, or that of the window centred on
        it, or starting at it.
    budget : float, optional
        Every other row is dropped until ``n_windows**2 * d * log2(max(d, 2))`` is within it, for
        `d` channels. The window then counts the rows that are kept.
    contamination : float, default=0.1
        The share of the fitted rows that lie above `threshold_`, in (0, 0.5].
    backend : {"auto", "numba", "cupy", "dask"}, default="auto"
        Where neighbours are searched: CPU, GPU or the current Dask cluster.
    n_jobs : int, default=-1
        Threads; -1 is all cores. Scores do not depend on it.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    decision_scores_ : ndarray of shape (n_rows,)
        The score of each fitted row; higher is more anomalous. With ``scoring="profile"`` it is
        one minus a correlation, from 0 to 2.
    threshold_ : float
        The score above which a row counts as an anomaly.
    labels_ : ndarray of shape (n_rows,)
        1 for the fitted rows above `threshold_`, else 0.
    window_size_ : int
        The window in use.
    n_dims_ : int
        The channel rank in use.
    n_features_in_ : int
        The number of channels.
    feature_names_in_ : ndarray of str
        The column names, if the fitted series had any.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.sin(np.arange(2000) / 8)
    >>> x[1200:1250] *= -1
    >>> detector = MMPAD(window_size=50).fit(x)
    >>> bool(1200 <= detector.decision_scores_.argmax() <= 1250)
    True
    """

    # Pickles name the public path, which stays when private modules move.
    __module__ = "mmpad_plugin"

    def __init__(
        self,
        window_size: int | str = "auto",
        n_neighbors: int = 5,
        n_dims: int | float = 1,
        sorting: str = "pre",
        reference: str = "train",
        scoring: str = "profile",
        smoothing: str = "mean",
        budget: float | None = None,
        contamination: float = 0.1,
        backend: str = "auto",
        n_jobs: int | None = -1,
        verbose: bool = False,
    ) -> None:
        super().__init__(contamination=contamination)
        self.window_size = window_size
        self.n_neighbors = n_neighbors
        self.n_dims = n_dims
        self.sorting = sorting
        self.reference = reference
        self.scoring = scoring
        self.smoothing = smoothing
        self.budget = budget
        self.backend = backend
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> "MMPAD":
        """Score a series against itself, and keep it as the reference for new rows.

        Parameters
        ----------
        X : array-like of shape (n_rows,) or (n_rows, n_channels)
            Evenly spaced rows, oldest first. NaN and infinity are gaps.
        y : ignored
            To choose settings from labels, see `tune`.

        Returns
        -------
        MMPAD
            This detector.
        """
        self._check_parameters()
        compute, values, names = self._compute(), as_values(X), column_names(X)
        check_orientation(values)
        stride, window = choose_resolution(values, self.window_size, self.budget)
        if np.isnan(values).all():
            raise ValueError("The series holds no numbers: every value is NaN or infinite.")
        n_live = len(live_channels(values))
        rank = _channel_rank(self.n_dims, n_live)
        if self.scoring == "multiview":
            state, scores = _scoring("multiview").fit(values[::stride], window, compute)
        else:
            settings = {
                "window": window,
                "rank": rank,
                "n_neighbors": int(self.n_neighbors),
                "sorting": str(self.sorting),
                "smoothing": str(self.smoothing),
            }
            state, scores = _scores.fit(values[::stride], settings, compute)
        if n_live == 0:
            warnings.warn("The series is constant, so all its scores are equal.", stacklevel=2)
        else:
            _warn_of_gaps(values, names)

        # Nothing is kept until here, so a fit that fails leaves the last one whole.
        self._train, self._times, self._stride = values, _plain_times(X), stride
        self._fitted_scoring, self._state = str(self.scoring), state
        self.window_size_, self.n_dims_, self.n_features_in_ = window, rank, values.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if names is not None:
            self.feature_names_in_ = np.array(names, object)
        self.decision_scores_ = stretch(scores, len(values))
        self._set_n_classes(None)
        self._process_decision_scores()
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """Score new rows, on the scale of `threshold_`.

        Where `X` is the fitted series or begins with it, those windows do not match themselves.

        Parameters
        ----------
        X : array-like of shape (n_rows,) or (n_rows, n_channels)
            At least one window of rows, with the fitted channels in their order.

        Returns
        -------
        ndarray of shape (n_rows,)
            Higher is more anomalous.
        """
        values, compute = self._new_series(X), self._compute()
        reference, stride = check_choice("reference", self.reference, _REFERENCES), self._stride
        window = self.window_size_
        n_kept = rows_for_a_neighbor(window) if reference == "self" else window
        check_length(values, (n_kept - 1) * stride + 1, window * stride)
        _warn_of_gaps(values, column_names(X))
        if len(values) == len(self._train) and begins_with(values, self._train):
            return self.decision_scores_.copy()
        scores = _scoring(self._fitted_scoring).score(
            self._state, self._train[::stride], values[::stride], reference, compute
        )
        return stretch(scores, len(values))

    def predict_confidence(self, X: Any) -> np.ndarray:
        """Return how likely each row's label is to stay under a slightly different training set.

        Parameters
        ----------
        X : array-like of shape (n_rows,) or (n_rows, n_channels)

        Returns
        -------
        ndarray of shape (n_rows,)
            PyOD's confidence (Perini et al., 2020), from 0 to 1.
        """
        if not isinstance(self.contamination, float | int):
            return super().predict_confidence(X)
        # PyOD counts row by row, which takes minutes on a long series.
        scores, n = self.decision_function(X), len(self.decision_scores_)
        at_most = np.searchsorted(np.sort(self.decision_scores_), scores, side="right")
        anomalous = 1 - binom.cdf(n - int(n * self.contamination), n, (1 + at_most) / (2 + n))
        return np.where(scores > self.threshold_, anomalous, 1 - anomalous)

    def explain(self, X: Any = None, top: int = 10) -> "pd.DataFrame":
        """List distinct anomalies, strongest first.

        Parameters
        ----------
        X : array-like, optional
            New rows; by default the fitted series.
        top : int, default=10
            The most anomalies to list.

        Returns
        -------
        pandas.DataFrame
            One anomaly a row: `start`, `end` (exclusive), `score`, `channels` (to blame, worst
            first) and `neighbor` (where the most similar normal stretch begins). Timestamps come
            along when the series has them.
        """
        from mmpad_plugin._explain import explain

        return explain(self, X, top)

    def plot(self, X: Any = None) -> "Figure":
        """Draw the series, its score and threshold, and each top anomaly over its neighbour.

        Parameters
        ----------
        X : array-like, optional
            New rows; by default the fitted series.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mmpad_plugin._explain.plot import plot

        return plot(self, X)

    def stream(self, history: int | None = None) -> "Stream":
        """Start to score rows as they arrive, each against the fitted rows and all since.

        Parameters
        ----------
        history : int, optional
            Remember only this many of the latest rows, the fitted ones included. That bounds the
            memory, and the time for each row.

        Returns
        -------
        Stream
            Its `update(rows)` returns a score for each row. The detector stays as it is.
        """
        from mmpad_plugin._stream import Stream

        check_is_fitted(self, "decision_scores_")
        return Stream(self, history)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_format": _FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format("detector", state["_format"], _FORMAT)
        self.__dict__.update(state)
        del self.__dict__["_format"]

    def _compute(self) -> Compute:
        return Compute(self.backend, self.n_jobs, self.verbose)

    def _new_series(self, X: Any) -> np.ndarray:
        check_is_fitted(self, "decision_scores_")
        values = as_values(X)
        names = getattr(self, "feature_names_in_", None)
        check_same_channels(X, values, self.n_features_in_, names)
        return values

    def _check_parameters(self) -> None:
        check_whole("n_neighbors", self.n_neighbors, 1)
        check_choice("sorting", self.sorting, SORTINGS)
        check_choice("reference", self.reference, _REFERENCES)
        check_choice("scoring", self.scoring, _SCORINGS)
        check_choice("smoothing", self.smoothing, _scores.SMOOTHINGS)
        budget, share = self.budget, self.contamination
        if budget is not None and not (isinstance(budget, Real) and float(budget) > 0):
            raise ValueError(f"budget must be a positive number or None; got {budget!r}.")
        is_thresholder = hasattr(share, "fit")  # PyOD takes PyThresh's
        if not is_thresholder and not (isinstance(share, float) and 0 < share <= 0.5):
            raise ValueError(f"contamination must be a float in (0, 0.5]; got {share!r}.")


def _scoring(name: str) -> Any:
    """Return the module whose `fit` and `score` do a scoring."""
    if name == "profile":
        return _scores
    from mmpad_plugin import _multiview

    return _multiview


def _channel_rank(n_dims: Any, n_live: int) -> int:
    if is_whole(n_dims) and n_dims >= 1:
        return max(min(int(n_dims), n_live), 1)
    if isinstance(n_dims, float | np.floating) and 0 < n_dims <= 1:
        # Rounded first, or 0.1 of 30 channels would be 4.
        return max(ceil(round(float(n_dims) * n_live, 5)), 1)
    raise ValueError(
        f"n_dims must be a count of at least 1, or a float share in (0, 1]; got {n_dims!r}."
    )


def _plain_times(X: Any) -> dict[str, Any] | None:
    """Return the timestamps of a pandas index as plain values: UTC where it has a zone."""
    index: Any = getattr(X, "index", None)
    if getattr(getattr(index, "dtype", None), "kind", None) not in ("M", "m"):
        return None
    zone = getattr(index, "tz", None)
    return {
        "values": np.array(index.tz_convert(None) if zone else index),
        "zone": zone and str(zone),
    }


def _warn_of_gaps(values: np.ndarray, names: list[str] | None) -> None:
    gaps = np.isnan(values)
    if gaps.any():
        channels = [names[c] if names else int(c) for c in np.flatnonzero(gaps.any(axis=0))]
        shown = ", ".join(map(repr, channels[:5])) + ", ..." * (len(channels) > 5)
        warnings.warn(
            f"{gaps.sum():,} value(s) are missing (NaN or infinite), in channel(s) {shown}. "
            "Windows with a gap are judged on their other channels, and rows that nothing covers "
            "get the lowest score.",
            stacklevel=3,
        )
