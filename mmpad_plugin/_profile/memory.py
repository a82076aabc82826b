"""The memory of a stream. `arrivals` describes each new window in it, and `scan` scores that."""

from typing import Any, NamedTuple

import numpy as np

from mmpad_plugin._backends.network import selection_network
from mmpad_plugin._kernels.bridges import bridged, donor_reach, foreseen
from mmpad_plugin._kernels.vectors import LANES, aligned_empty
from mmpad_plugin._kernels.windows import INVERSE_NORM, padded_length
from mmpad_plugin._profile.arrivals import BRIDGED, GIVEN, N_TERMS, add_rows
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
    longest_bridge: int = 0


class ProfileArrivals:
    """The profile's `Arrivals`. It starts out with `rows` as all that is remembered."""

    def __init__(
        self, settings: _Settings, rows: np.ndarray, is_bridged: np.ndarray, n_rows: int
    ) -> None:
        self._settings = settings
        self._memory = memory = _allocate(settings, len(rows))
        at_once = max(_PAIRS_A_CALL // (memory.size * rows.shape[1]), 1)
        for start in range(0, len(rows), at_once):
            some, at = rows[start : start + at_once], memory.counts[END] + start
            add_rows(memory.terms, memory.scales, memory.loudest, some, at, memory.size)
        memory.counts[END] += len(rows)
        self._held(BRIDGED)[:] = is_bridged.T
        memory.counts[N_ROWS] = n_rows
        memory.loudest[:] = np.inf  # the next window seeds every covariance

    @classmethod
    def after(
        cls, train: np.ndarray, plan: Plan, lowest: float, longest_bridge: int, history: int | None
    ) -> "ProfileArrivals":
        """Start at the end of the fitted rows."""
        search = plan.window, plan.rank, plan.n_neighbors, plan.sorting
        settings = _Settings(*search, lowest, history, _scales(train), longest_bridge)
        kept = slice(-(history or _UNBOUNDED), None)
        rows = bridged(train, plan.window, longest_bridge)[kept]
        return cls(settings, rows, np.isnan(train[kept]) & ~np.isnan(rows), 0)

    @property
    def n_rows(self) -> int:
        """How many rows have arrived."""
        return int(self._memory.counts[N_ROWS])

    def score(self, rows: Series) -> np.ndarray:
        """Take in `rows`, and score the window that ends at each."""
        values, scores, done = rows.values, np.empty(len(rows)), 0
        gaps = np.isnan(values)
        if gaps.any():
            for row in self._rows_to_bridge(gaps):
                self._take(values[done:row], scores[done:row])
                self._take_bridged(values[row], scores[row : row + 1])
                done = row + 1
        self._take(values[done:], scores[done:])
        return scores

    def stored(self) -> dict[str, Any]:
        """Return the settings and the remembered rows, from which all else follows."""
        rows = {"rows": self._held(GIVEN).T.copy(), "is_bridged": self._held(BRIDGED).T > 0}
        return {**self._settings._asdict(), **rows, "n_rows": self.n_rows}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "ProfileArrivals":
        """Undo `stored`."""
        settings = _Settings(**{name: stored[name] for name in _Settings._fields if name in stored})
        rows, is_bridged = (
            np.array(stored["rows"], order="C"),
            stored.get("is_bridged", np.array(False)),
        )
        return cls(settings, rows, is_bridged, stored["n_rows"])

    def _held(self, term: int) -> np.ndarray:
        """Return a view of one term of the remembered rows, as `(n_channels, n_rows)`."""
        counts = self._memory.counts
        return self._memory.terms[:, term, counts[OLDEST] : counts[END]]

    def _take(self, values: np.ndarray, scores: np.ndarray) -> None:
        done = 0
        while done < len(values):
            if self._room() == 0:
                self._make_room()
            at_once = max(_PAIRS_A_CALL // self._memory.covariances.size, 1)
            batch = slice(done, done + min(self._room(), at_once))
            score_rows(self._memory, values[batch], scores[batch])
            done = batch.stop

    def _rows_to_bridge(self, gaps: np.ndarray) -> list[int]:
        """Return the rows with a gap that may still be short. A dead channel so costs nothing."""
        rows = np.arange(len(gaps))[:, None]
        last_known = np.maximum.accumulate(np.where(gaps, -1, rows))
        is_short = rows - last_known <= self._settings.longest_bridge
        return np.flatnonzero((gaps & is_short).any(axis=1)).tolist()

    def _take_bridged(self, row: np.ndarray, score: np.ndarray) -> None:
        """Take in one row, with its gaps foreseen from the rows before it."""
        window, filled, gaps = self._settings.window, row.copy(), np.isnan(row)
        given, is_bridged = (
            self._held(term)[:, -donor_reach(window) :] for term in (GIVEN, BRIDGED)
        )
        for channel in np.flatnonzero(gaps):
            measured = np.where(is_bridged[channel], np.nan, given[channel])
            filled[channel] = foreseen(measured, window, self._settings.longest_bridge)
        self._take(filled[None], score)
        self._held(BRIDGED)[:, -1] = gaps & ~np.isnan(filled)
        if gaps.all():
            score[0] = self._settings.lowest  # a bridge is never an anomaly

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
