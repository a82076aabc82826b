"""Scores for rows as they arrive. `arrivals` describes each new window, and `scan` scores it."""

import threading
import warnings
from math import isfinite
from typing import TYPE_CHECKING, Any

import numpy as np

from mmpad_plugin._backends.network import selection_network
from mmpad_plugin._kernels.vectors import LANES, aligned_empty
from mmpad_plugin._kernels.windows import INVERSE_NORM, padded_length
from mmpad_plugin._profile.arrivals import GIVEN, N_TERMS, add_rows
from mmpad_plugin._profile.scan import END, N_ROWS, OLDEST, Memory, score_rows
from mmpad_plugin._series import as_values, check_same_channels
from mmpad_plugin._series.resolution import rows_for_a_neighbor
from mmpad_plugin._support.checks import check_format, check_memory, check_whole

if TYPE_CHECKING:
    from mmpad_plugin._detector import MMPAD

_FORMAT = 1
_SETTINGS = ("window", "rank", "n_neighbors", "sorting", "lowest")
_UNBOUNDED = 2**62
_LEAST_ROOM = 1024
# The kernel returns after about this many pairs, so that Ctrl-C is heard.
_PAIRS_A_CALL = 20_000_000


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

    # Pickles name the public path, which stays when private modules move.
    __module__ = "mmpad_plugin"

    _memory: Memory
    _has_warned: bool

    def __init__(self, detector: "MMPAD", history: int | None = None) -> None:
        if detector._fitted_scoring != "profile":
            raise ValueError(
                f"scoring={detector._fitted_scoring!r} cannot stream. Fit with scoring='profile'."
            )
        if detector._stride > 1:
            raise ValueError(
                f"The budget made this detector keep one row in {detector._stride}, so it cannot "
                "score each new row. Fit with budget=None."
            )
        if history is not None:
            history = check_whole(
                "history", history, rows_for_a_neighbor(detector.window_size_) + 1
            )
        names = getattr(detector, "feature_names_in_", None)
        settings = {
            **{name: detector._state[name] for name in _SETTINGS},
            "names": None if names is None else list(names),
            "history": history,
            "scales": _scales(detector._train),
        }
        self._begin(settings, detector._train[-(history or _UNBOUNDED) :], 0)

    @property
    def n_rows(self) -> int:
        """How many rows `update` has taken in."""
        return int(self._memory.counts[N_ROWS])

    @property
    def history(self) -> int | None:
        """The most rows that the stream remembers."""
        return self._settings["history"]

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
        values = self._as_rows(rows)
        scores, done, has_gap = np.empty(len(values)), 0, False
        with self._lock:
            while done < len(values):
                if self._room() == 0:
                    self._make_room()
                batch = slice(done, done + min(self._room(), self._rows_a_call))
                has_gap |= score_rows(self._memory, values[batch], scores[batch])
                done = batch.stop
        if has_gap and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                "The stream has missing values (NaN or infinite). Windows with a gap are judged "
                "on their other channels, or else get the lowest score.",
                stacklevel=2,
            )
        return scores

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            terms, counts = self._memory.terms, self._memory.counts
            rows = terms[:, GIVEN, counts[OLDEST] : counts[END]].T.copy()
            return {"_format": _FORMAT, **self._settings, "rows": rows, "n_rows": self.n_rows}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format("stream", state["_format"], _FORMAT)
        settings = {name: state[name] for name in (*_SETTINGS, "names", "history", "scales")}
        self._begin(settings, np.array(state["rows"], order="C"), state["n_rows"])

    def _as_rows(self, rows: Any) -> np.ndarray:
        n_channels = len(self._memory.terms)
        if n_channels == 1 and isinstance(rows, float) and isfinite(rows):
            return np.array([[rows]])  # the checks below take as long as scoring the row
        n_axes = 2 if hasattr(rows, "columns") else np.ndim(rows)
        if n_axes == 0:
            rows = [rows]
        elif n_axes == 1 and n_channels > 1:
            if len(rows) == 0:
                return np.empty((0, n_channels))
            rows = rows.to_frame().T if hasattr(rows, "iloc") else [rows]
        values = as_values(rows, "rows")
        check_same_channels(rows, values, n_channels, self._settings["names"], "rows")
        return values

    def _begin(self, settings: dict[str, Any], rows: np.ndarray, n_rows: int) -> None:
        """Start out with `rows` as all that is remembered."""
        self._settings, self._lock, self._has_warned = settings, threading.Lock(), False
        self._memory = memory = _allocate(settings, len(rows))
        at_once = max(_PAIRS_A_CALL // (memory.size * rows.shape[1]), 1)
        for start in range(0, len(rows), at_once):
            some, at = rows[start : start + at_once], memory.counts[END] + start
            add_rows(memory.terms, memory.scales, memory.loudest, some, at, memory.size)
        memory.counts[END] += len(rows)
        memory.counts[N_ROWS] = n_rows
        memory.loudest[:] = np.inf  # the next window seeds every covariance

    @property
    def _rows_a_call(self) -> int:
        return max(_PAIRS_A_CALL // self._memory.covariances.size, 1)

    def _room(self) -> int:
        return self._memory.terms.shape[2] - LANES - int(self._memory.counts[END])

    def _make_room(self) -> None:
        """Move what is remembered to the front of a new memory."""
        old = self._memory
        oldest, end, n_rows = old.counts
        new = _allocate(self._settings, int(end - oldest))
        new.counts[END] += end - oldest
        new.counts[N_ROWS], new.loudest[:] = n_rows, old.loudest
        new.terms[:, :, new.counts[OLDEST] : new.counts[END]] = old.terms[:, :, oldest:end]
        new.covariances[:, -old.covariances.shape[1] :] = old.covariances
        self._memory = new


def _scales(train: np.ndarray) -> np.ndarray:
    """Return the powers of two that bring each channel's typical values near 1."""
    sizes = (np.abs(channel[np.abs(channel) > 0]) for channel in train.T)
    typical = [np.quantile(each, 0.5, method="lower") if len(each) else 1.0 for each in sizes]
    return np.ldexp(1.0, np.minimum(-np.frexp(typical)[1], np.finfo(float).maxexp - 1))


def _allocate(settings: dict[str, Any], n_held: int) -> Memory:
    """Return an empty memory, with room for `n_held` rows and half as many again."""
    n_channels, size, rank = len(settings["scales"]), settings["window"], settings["rank"]
    history = min(settings["history"] or _UNBOUNDED, _UNBOUNDED)
    is_pre_sorted = settings["sorting"] == "pre"
    # The front holds the missing windows that the first rows and the oldest tile reach into.
    front = size + 2 * LANES
    length = padded_length(front + n_held + max(n_held // 2, _LEAST_ROOM) + LANES)
    n_tiles = -(-min(length - front, history) // LANES)
    check_memory(8 * (N_TERMS + 1) * n_channels * length, "This stream", "Give a shorter history.")
    memory = Memory(
        terms=aligned_empty((n_channels, N_TERMS, length)),
        scales=np.array(settings["scales"]),
        loudest=np.full(n_channels, np.inf),
        counts=np.array([front, front, 0], np.int64),
        covariances=aligned_empty((n_channels, n_tiles, LANES)),
        tops=np.full(n_tiles + LANES, -np.inf),
        open_lanes=np.empty(n_tiles, np.uint64),
        sorter=aligned_empty((n_channels, LANES)),
        network=selection_network(n_channels if is_pre_sorted else 1, tuple(range(1, rank + 1))),
        ordered=np.empty(n_channels),
        size=size,
        rank=rank,
        n_neighbors=min(settings["n_neighbors"], _UNBOUNDED),
        is_pre_sorted=is_pre_sorted,
        history=history,
        lowest=float(settings["lowest"]),
    )
    memory.terms[:] = memory.covariances[:] = 0.0
    memory.terms[:, [INVERSE_NORM, GIVEN]] = np.nan
    return memory
