"""The PyOD and TSB-AD face of a model."""

from copy import copy
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from pyod.models.base import BaseDetector
from scipy.special import erf, erfinv, ndtr
from scipy.stats import binom
from sklearn.utils.validation import check_is_fitted

from mmpad_plugin._backends import Compute
from mmpad_plugin._explain import Findings, band_of, investigate
from mmpad_plugin._model import REFERENCES, Model, Settings, take_format_1
from mmpad_plugin._series import Series
from mmpad_plugin._series.gaps import warn_of_disorder
from mmpad_plugin._stream import Stream
from mmpad_plugin._support.checks import check_choice, check_format
from mmpad_plugin._support.pickling import reduce_publicly
from mmpad_plugin._support.plugin import Plugin

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_FORMAT = 3


class Band(NamedTuple):
    """What `MMPAD.band` returns."""

    expected: Any
    low: Any
    high: Any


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
        "profile" is the published method, which sees shape alone. "multiview" sets each channel
        against its baseline, and also sees level and amplitude. It does not use `n_neighbors`,
        `n_dims`, `sorting` or `smoothing`.
    smoothing : {"mean", "center", "start"}, default="mean"
        A row gets the mean score of the windows that cover it, or that of the window centred on
        it, or starting at it.
    budget : float, optional
        Every other row is dropped until ``n_windows**2 * d * log2(max(d, 2))`` is within it, for
        `d` channels. The window then counts the rows that are kept.
    contamination : float or "auto", default=0.1
        The share of the fitted rows that lie above `threshold_`, in (0, 0.5]. A PyThresh
        thresholder may choose the share. "auto" sets a threshold that ordinary data stays under,
        so there may be no anomaly.
    backend : {"auto", "numba", "cupy", "dask"}, default="auto"
        Where neighbours are searched: CPU, GPU or the current Dask cluster.
    n_jobs : int, default=-1
        Threads; -1 is all cores. Scores do not depend on it.
    verbose : bool, default=False
        Show a progress bar.
    direction : {"both", "up", "down"} or dict, default="both"
        With "multiview", the changes that count. A dict gives them by channel name, or by position
        if the channels have no names; its key None stands for all other channels.
    min_change : float, str or dict, default=0
        With "multiview", how far an anomaly must lie from the expected value: in the channel's own
        units, or as a share such as "10%". A dict gives it by channel.
    ignore : list, optional
        With "multiview", times that are neither listed nor learned from: ``(first, last)`` pairs,
        both included, and dates, which stand for their whole day.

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

    __reduce__ = reduce_publicly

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
        contamination: float | str = 0.1,
        backend: str = "auto",
        n_jobs: int | None = -1,
        verbose: bool = False,
        direction: Any = "both",
        min_change: Any = 0,
        ignore: Any = None,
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
        self.direction = direction
        self.min_change = min_change
        self.ignore = ignore

    def fit(self, X: Any, y: Any = None, *, n_normal: int | None = None) -> "MMPAD":
        """Score a series against itself, and keep it as the reference for new rows.

        Parameters
        ----------
        X : array-like of shape (n_rows,) or (n_rows, n_channels)
            Oldest row first, and evenly spaced unless a pandas index gives their times. NaN and
            infinity are gaps.
        y : ignored
            To choose settings from labels, see `tune`.
        n_normal : int, optional
            So many leading rows are known to be normal. "profile" then takes every neighbour from
            them; "multiview" learns from them what is usual, and how the channels relate.

        Returns
        -------
        MMPAD
            This detector.
        """
        check_choice("reference", self.reference, REFERENCES)
        settings = {field.name: getattr(self, field.name) for field in fields(Settings)}
        thresholder = settings.pop("contamination") if hasattr(self.contamination, "fit") else None
        model = Model.fit(self._series(X), Settings(**settings), self._compute(), n_normal)
        if thresholder is not None:
            thresholder.fit(model.scores)
            model = replace(model, threshold=_threshold_for(model.scores, thresholder.labels_))

        # Nothing is kept until here, so a fit that fails leaves the last one whole.
        self._model, plan, scores = model, model.scoring.plan, model.scores
        self.window_size_, self.n_dims_ = plan.window, plan.rank
        self.n_features_in_ = model.series.values.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if model.series.names is not None:
            self.feature_names_in_ = np.array(model.series.names, object)
        self.decision_scores_, self.threshold_ = scores, np.float64(model.threshold)
        self.labels_ = (scores > model.threshold).astype(int)
        # PyOD's `predict_proba` reads these.
        self._mu = float(scores.mean() if np.ptp(scores) else scores[0])
        self._sigma = float(scores.std() if np.ptp(scores) else 0)
        return self._set_n_classes(None)

    def decision_function(self, X: Any) -> np.ndarray:
        """Score new rows, on the scale of `threshold_`.

        Where `X` is the fitted series or begins with it, those windows do not match themselves.

        Parameters
        ----------
        X : array-like of shape (n_rows,) or (n_rows, n_channels)
            With the fitted channels in their order. Less than a window of rows needs timestamps
            that follow on from the fitted ones.

        Returns
        -------
        ndarray of shape (n_rows,)
            Higher is more anomalous.
        """
        return self._fitted().score(self._series(X), self.reference, self._compute())

    def predict(self, X: Any, return_confidence: bool = False) -> Any:
        """Return 1 for each row that scores above `threshold_`, else 0; and, if asked, how sure."""
        labels = (self.decision_function(X) > self.threshold_).astype(int)
        return (labels, self.predict_confidence(X)) if return_confidence else labels

    def predict_proba(self, X: Any, method: str = "linear", return_confidence: bool = False) -> Any:
        """Return PyOD's probabilities. With "auto", that of an anomaly passes 1/2 at `threshold_`.

        Parameters
        ----------
        X : array-like of shape (n_rows,) or (n_rows, n_channels)
        method : {"linear", "unify"}, default="linear"
        return_confidence : bool, default=False
            Also return `predict_confidence(X)`.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            Of being normal, and of being an anomaly.
        """
        if self.contamination != "auto":
            X = X if hasattr(X, "shape") else np.asarray(X)  # PyOD 3.5 takes no list
            return super().predict_proba(X, method, return_confidence)
        is_linear = check_choice("method", method, ("linear", "unify")) == "linear"
        heights = self._heights(X)
        anomalous = np.clip(heights / 2 if is_linear else erf(erfinv(0.5) * heights), 0, 1)
        both = np.column_stack([1 - anomalous, anomalous])
        return (both, self.predict_confidence(X)) if return_confidence else both

    def predict_confidence(self, X: Any) -> np.ndarray:
        """Return how likely each row's label is to stay under a slightly different training set.

        Parameters
        ----------
        X : array-like of shape (n_rows,) or (n_rows, n_channels)

        Returns
        -------
        ndarray of shape (n_rows,)
            PyOD's confidence (Perini et al., 2020), from 0 to 1. With "auto" the threshold is no
            quantile, and it is taken as known to a twentieth of its height above the median score.
        """
        if self.contamination == "auto":
            return ndtr(20 * np.abs(self._heights(X) - 1))
        # PyOD counts row by row, which takes minutes on a long series.
        scores, n = self.decision_function(X), len(self.decision_scores_)
        at_most = np.searchsorted(np.sort(self.decision_scores_), scores, side="right")
        anomalous = 1 - binom.cdf(n - int(n * self._share()), n, (1 + at_most) / (2 + n))
        return np.where(scores > self.threshold_, anomalous, 1 - anomalous)

    def compute_rejection_stats(
        self,
        T: int = 32,
        delta: float = 0.1,
        c_fp: float = 1,
        c_fn: float = 1,
        c_r: Any = -1,
        verbose: bool = False,
    ) -> Any:
        """Return PyOD's bounds for `predict_with_rejection`, which need a share of anomalies."""
        check_is_fitted(self, "decision_scores_")
        like = copy(self)
        like.contamination = max(self._share(), 1.5 / len(self.labels_))
        c_r = like.contamination if c_r is self.contamination else c_r  # PyOD's default
        return BaseDetector.compute_rejection_stats(like, T, delta, c_fp, c_fn, c_r, verbose)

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
            along when the series has them. `reason` says what is wrong with the first channel, of
            which `value` is a reading, `expected` what it should have been, and `direction` "up",
            "down" or "both".
        """
        return self._investigate(None if X is None else self._series(X), top, False).table()

    def band(self, X: Any = None) -> Band:
        """Return what is expected of each channel at each row, and the range of normal readings.

        It needs ``scoring="multiview"``. An anomaly neither moves nor widens the band.

        Parameters
        ----------
        X : array-like, optional
            New rows; by default the fitted series.

        Returns
        -------
        Band
            A named tuple ``(expected, low, high)``. Each is of shape (n_rows, n_channels), in the
            channel's own units, and a DataFrame if the rows came with names or times. The band of
            a counter is of its rate, and that of a direction of its angle from the usual one.
        """
        model, new = self._fitted(), None if X is None else self._series(X)
        band = band_of(model, new, self.reference, self._compute())
        series = model.series if new is None else new
        index = X.index if hasattr(X, "iloc") else series.times
        if index is None and series.names is None:
            return Band(*band)
        import pandas as pd

        return Band(*(pd.DataFrame(each, index, series.names) for each in band))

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
        from matplotlib import pyplot

        from mmpad_plugin._explain.plot import draw

        return draw(self._investigate(None if X is None else self._series(X), 10), pyplot.figure())

    def stream(self, history: int | None = None) -> Stream:
        """Start to score rows as they arrive, each against the fitted rows and all since.

        Parameters
        ----------
        history : int, optional
            Remember only this many of the latest rows, the fitted ones included. That bounds the
            memory, and the time for each row. By default the profile remembers all, and multiview
            32,768 or as many as were fitted.

        Returns
        -------
        Stream
            Its `update(rows)` returns a score for each row, and its `alerts` are what those rows
            raised. The detector stays as it is.
        """
        return Stream(self._fitted(), history)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.one_d_array = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        model = {"_model": self._model.stored()} if "_model" in vars(self) else {}
        return {**vars(self), **model, "_format": _FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {"direction": "both", "min_change": 0, "ignore": None, **state}
        check_format("detector", state.pop("_format"), _FORMAT)
        if "_train" in state:
            if hasattr(state["contamination"], "fit"):  # it holds PyThresh's rescaled threshold
                state["threshold_"] = _threshold_for(state["decision_scores_"], state["labels_"])
            state["_model"] = take_format_1(state)
        if "_model" in state:
            state["_model"] = Model.restored(state["_model"], state["contamination"] == "auto")
        self.__dict__.update(state)

    def _series(self, X: Any) -> Series:
        series = Series.of(X)
        warn_of_disorder(series, self.scoring == "multiview")
        return series

    def _compute(self) -> Compute:
        return Compute(self.backend, self.n_jobs, self.verbose)

    def _fitted(self) -> Model:
        """Return the model. PyOD's users may have set `threshold_` by hand since the fit."""
        check_is_fitted(self, "decision_scores_")
        return replace(self._model, scores=self.decision_scores_, threshold=float(self.threshold_))

    def _investigate(self, new: Series | None, top: int, is_drawn: bool = True) -> Findings:
        model, compute = self._fitted(), self._compute()
        return investigate(model, new, top, self.reference, compute, is_drawn=is_drawn)

    def _heights(self, X: Any) -> np.ndarray:
        """Return scores on a scale from 0 at the median fitted one to 1 at the threshold."""
        scores, threshold = self.decision_function(X), self.threshold_
        median = np.median(self.decision_scores_)
        return 1 + (scores - threshold) / (abs(threshold - median) or 1.0)

    def _share(self) -> float:
        """Return the contamination as a number."""
        is_number = isinstance(self.contamination, float | np.floating)
        return float(self.contamination if is_number else self.labels_.mean())


def _threshold_for(scores: np.ndarray, labels: np.ndarray) -> float:
    """Return the score that as many rows exceed as are labelled. PyThresh's own is rescaled."""
    ordered = np.append(np.nextafter(scores.min(), -np.inf), np.sort(scores))
    return float(ordered[np.count_nonzero(np.equal(labels, 0))])
