"""Scores and alerts for rows as they arrive.

monitor: a scoring's arrivals -> incidents -> causes.  `Stream` is its face in Python.
"""

import threading
import warnings
from math import isfinite
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from mmpad_plugin._model import Model
from mmpad_plugin._series import Series
from mmpad_plugin._stream.monitor import Event, Monitor
from mmpad_plugin._support.checks import check_format
from mmpad_plugin._support.pickling import reduce_publicly

if TYPE_CHECKING:
    import pandas as pd

_FORMAT = 3


class Stream:
    """A fitted detector that goes on learning as rows arrive. Get one from `MMPAD.stream`.

    It may be pickled, and then carries on with the same scores and alerts.
    """

    __reduce__ = reduce_publicly
    _latest: tuple[list[Event], int, "pd.Index | None"]  # an update's events, first row and times

    def __init__(self, detector: Any, history: int | None = None) -> None:
        if isinstance(detector, Model):
            self._begin(Monitor.after(detector, history))
        else:
            self._begin(detector.stream(history)._monitor)

    @property
    def n_rows(self) -> int:
        """How many rows `update` has taken in."""
        return self._monitor.arrivals.n_rows

    @property
    def history(self) -> int | None:
        """How many of the latest rows it remembers; None is all."""
        return self._monitor.history

    @property
    def threshold(self) -> float:
        """The score above which a row alerts. It may be set."""
        return self._monitor.incidents.threshold

    @threshold.setter
    def threshold(self, score: float) -> None:
        if not (isinstance(score, Real) and isfinite(score)):
            raise ValueError(f"threshold must be a number; got {score!r}.")
        self._monitor.incidents.threshold = float(score)

    @property
    def alerts(self) -> "pd.DataFrame":
        """The alerts that the latest `update` raised.

        There is one when an incident opens, and another if it gets much worse. The columns are
        `row` (counted from the stream's first), `score`, `channels` (to blame, worst first),
        `reason`, and `time` if the rows came with times.
        """
        import pandas as pd

        events, first, times = self._latest
        alerts = [event for event in events if event.turn.kind != "end"]
        rows = np.array([alert.turn.row for alert in alerts], np.int64)
        columns = {
            "row": rows,
            "score": np.array([alert.turn.score for alert in alerts], np.float64),
            "channels": pd.Series([alert.channels for alert in alerts], dtype=object),
            "reason": pd.Series([alert.reason for alert in alerts], dtype=object),
        }
        return pd.DataFrame(columns if times is None else {**columns, "time": times[rows - first]})

    def update(self, rows: Any) -> np.ndarray:
        """Take in the next rows, and score each from itself and the rows before it.

        Parameters
        ----------
        rows : array-like of shape (n_rows, n_channels)
            With the fitted channels in their order. With one channel it may also be `(n_rows,)`
            or a number, and with several, a single row of shape `(n_channels,)`.

        Returns
        -------
        ndarray of shape (n_rows,)
            With ``scoring="multiview"``, how far the latest rows lie out, in multiples of the
            stream's limits, or 0 where that is no more than just before. With "profile",
            one minus the correlation of the window that ends at the row, from 0 to 2.
        """
        series = self._as_rows(rows)
        with self._lock:
            first = self._monitor.arrivals.n_rows
            scores, events = self._monitor.take(series)
            self._latest = events, first, series.times
        return scores

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return {"_format": _FORMAT, **self._monitor.stored()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format("stream", state["_format"], _FORMAT)
        self._begin((Monitor.of_format_1 if state["_format"] == 1 else Monitor.restored)(state))

    def _begin(self, monitor: Monitor) -> None:
        self._monitor, self._lock, self._has_warned = monitor, threading.Lock(), False
        self._latest = [], 0, None

    def _as_rows(self, rows: Any) -> Series:
        n_channels = self._monitor.n_channels
        if n_channels == 1 and isinstance(rows, float) and isfinite(rows):
            return Series(np.array([[rows]]))  # the checks below take as long as scoring the row
        n_axes = 2 if hasattr(rows, "columns") or isinstance(rows, Series) else np.ndim(rows)
        if n_axes == 0:
            rows = [rows]
        elif n_axes == 1 and n_channels > 1:
            if len(rows) == 0:
                return Series(np.empty((0, n_channels)))
            rows = rows.to_frame().T if hasattr(rows, "iloc") else [rows]
        series = Series.of(rows, "rows")
        series.check_channels(n_channels, self._monitor.names, "rows")
        if not self._has_warned and np.isnan(series.values).any():
            self._has_warned = True
            warnings.warn(
                "The stream has missing values (NaN or infinite). Windows with a gap are judged "
                "on their other channels, or else get the lowest score.",
                stacklevel=3,
            )
        return series
