"""Scores for rows as they arrive."""

import threading
import warnings
from math import isfinite
from typing import Any

import numpy as np

from mmpad_plugin._model import Model
from mmpad_plugin._profile.memory import ProfileArrivals
from mmpad_plugin._scoring import Arrivals
from mmpad_plugin._series import Series
from mmpad_plugin._series.resolution import rows_for_a_neighbor
from mmpad_plugin._support.checks import check_format, check_whole
from mmpad_plugin._support.pickling import reduce_publicly

_FORMAT = 1


class Stream:
    """A fitted detector that goes on learning as rows arrive. Get one from `MMPAD.stream`.

    It may be pickled, and then carries on with the same scores.

    Attributes
    ----------
    n_rows : int
        How many rows `update` has taken in.
    history : int or None
        The most rows that it remembers.
    """

    __reduce__ = reduce_publicly

    def __init__(self, detector: Any, history: int | None = None) -> None:
        if not isinstance(model := detector, Model):
            vars(self).update(vars(detector.stream(history)))
            return
        if model.stride > 1:
            raise ValueError(
                f"The budget made this detector keep one row in {model.stride}, so it cannot "
                "score each new row. Fit with budget=None."
            )
        if history is not None:
            history = check_whole("history", history, rows_for_a_neighbor(model.window) + 1)
        self.history = history
        self._begin(model.scoring.arrivals(model.series, history), model.series)

    @property
    def n_rows(self) -> int:
        """How many rows `update` has taken in."""
        return self._arrivals.n_rows

    def update(self, rows: Any) -> np.ndarray:
        """Take in the next rows, and score the window that ends at each.

        Parameters
        ----------
        rows : array-like of shape (n_rows, n_channels)
            With the fitted channels in their order. With one channel it may also be `(n_rows,)`
            or a number, and with several, a single row of shape `(n_channels,)`.

        Returns
        -------
        ndarray of shape (n_rows,)
            One minus the correlation at the detector's rank and neighbour, from 0 to 2. A window
            that has a gap in every channel gets the lowest score of the training windows.
        """
        series = self._as_rows(rows)
        with self._lock:
            return self._arrivals.score(series)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return {"_format": _FORMAT, "names": self._names, **self._arrivals.stored()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format("stream", state["_format"], _FORMAT)
        self.history = state["history"]
        self._begin(ProfileArrivals.restored(state), Series(state["rows"], state["names"]))

    def _begin(self, arrivals: Arrivals, like: Series) -> None:
        self._arrivals, self._lock, self._has_warned = arrivals, threading.Lock(), False
        self._n_channels, self._names = like.values.shape[1], like.names

    def _as_rows(self, rows: Any) -> Series:
        if self._n_channels == 1 and isinstance(rows, float) and isfinite(rows):
            return Series(np.array([[rows]]))  # the checks below take as long as scoring the row
        n_axes = 2 if hasattr(rows, "columns") or isinstance(rows, Series) else np.ndim(rows)
        if n_axes == 0:
            rows = [rows]
        elif n_axes == 1 and self._n_channels > 1:
            if len(rows) == 0:
                return Series(np.empty((0, self._n_channels)))
            rows = rows.to_frame().T if hasattr(rows, "iloc") else [rows]
        series = Series.of(rows, "rows")
        series.check_channels(self._n_channels, self._names, "rows")
        if not self._has_warned and np.isnan(series.values).any():
            self._has_warned = True
            warnings.warn(
                "The stream has missing values (NaN or infinite). Windows with a gap are judged "
                "on their other channels, or else get the lowest score.",
                stacklevel=3,
            )
        return series
