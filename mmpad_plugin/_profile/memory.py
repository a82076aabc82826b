"""The memory of a stream. `arrivals` describes each new window in it, and `scan` scores that."""

from typing import Any, NamedTuple

import numpy as np

from mmpad_plugin._backends.network import selection_network
from mmpad_plugin._kernels.vectors import LANES, aligned_empty
from mmpad_plugin._kernels.windows import INVERSE_NORM, padded_length
from mmpad_plugin._profile.arrivals import GIVEN, N_TERMS, add_rows
from mmpad_plugin._profile.scan import END, N_ROWS, OLDEST, Memory, score_rows
from mmpad_plugin._scoring import Plan
from mmpad_plugin._series import Series
from mmpad_plugin._support.checks import check_memory

_UNBOUNDED = 2**62
_LEAST_ROOM = 1024
# The kernel returns after about this many pairs, so that Ctrl-C is heard.
_PAIRS_A_CALL = 20_000_000


class _Settings(NamedTuple):
    window: int
    rank: int
    n_neighbors: int
    sorting: str
    lowest: float
    history: int | None
    scales: np.ndarray


class ProfileArrivals:
    """The profile's `Arrivals`. It starts out with `rows` as all that is remembered."""

    def __init__(self, settings: _Settings, rows: np.ndarray, n_rows: int) -> None:
        self._settings = settings
        self._memory = memory = _allocate(settings, len(rows))
        at_once = max(_PAIRS_A_CALL // (memory.size * rows.shape[1]), 1)
        for start in range(0, len(rows), at_once):
            some, at = rows[start : start + at_once], memory.counts[END] + start
            add_rows(memory.terms, memory.scales, memory.loudest, some, at, memory.size)
        memory.counts[END] += len(rows)
        memory.counts[N_ROWS] = n_rows
        memory.loudest[:] = np.inf  # the next window seeds every covariance

    @classmethod
    def after(
        cls, train: np.ndarray, plan: Plan, lowest: float, history: int | None
    ) -> "ProfileArrivals":
        """Start at the end of the fitted rows."""
        search = plan.window, plan.rank, plan.n_neighbors, plan.sorting
        settings = _Settings(*search, lowest, history, _scales(train))
        return cls(settings, train[-(history or _UNBOUNDED) :], 0)

    @property
    def n_rows(self) -> int:
        """How many rows have arrived."""
        return int(self._memory.counts[N_ROWS])

    def score(self, rows: Series) -> np.ndarray:
        """Take in `rows`, and score the window that ends at each."""
        scores, done = np.empty(len(rows)), 0
        while done < len(scores):
            if self._room() == 0:
                self._make_room()
            at_once = max(_PAIRS_A_CALL // self._memory.covariances.size, 1)
            batch = slice(done, done + min(self._room(), at_once))
            score_rows(self._memory, rows.values[batch], scores[batch])
            done = batch.stop
        return scores

    def stored(self) -> dict[str, Any]:
        """Return the settings and the remembered rows, from which all else follows."""
        terms, counts = self._memory.terms, self._memory.counts
        rows = terms[:, GIVEN, counts[OLDEST] : counts[END]].T.copy()
        return {**self._settings._asdict(), "rows": rows, "n_rows": self.n_rows}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "ProfileArrivals":
        """Undo `stored`."""
        settings = _Settings(*(stored[name] for name in _Settings._fields))
        return cls(settings, np.array(stored["rows"], order="C"), stored["n_rows"])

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


def _allocate(settings: _Settings, n_held: int) -> Memory:
    """Return an empty memory, with room for `n_held` rows and half as many again."""
    n_channels, size, rank = len(settings.scales), settings.window, settings.rank
    history = min(settings.history or _UNBOUNDED, _UNBOUNDED)
    is_pre_sorted = settings.sorting == "pre"
    # The front holds the missing windows that the first rows and the oldest tile reach into.
    front = size + 2 * LANES
    length = padded_length(front + n_held + max(n_held // 2, _LEAST_ROOM) + LANES)
    n_tiles = -(-min(length - front, history) // LANES)
    check_memory(8 * (N_TERMS + 1) * n_channels * length, "This stream", "Give a shorter history.")
    memory = Memory(
        terms=aligned_empty((n_channels, N_TERMS, length)),
        scales=np.array(settings.scales),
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
        n_neighbors=min(settings.n_neighbors, _UNBOUNDED),
        is_pre_sorted=is_pre_sorted,
        history=history,
        lowest=float(settings.lowest),
    )
    memory.terms[:] = memory.covariances[:] = 0.0
    memory.terms[:, [INVERSE_NORM, GIVEN]] = np.nan
    return memory
