"""Multiview for rows as they arrive: windows that end at the newest row, against a bounded past.

history -> measures and signals -> each view's distance to its eras -> level -> score, if news

A row's score follows from that row and those before it. All that happens now and then happens at
a fixed count of rows or slots, so no score depends on how the rows were chunked.
"""

from typing import Any, NamedTuple

import numpy as np

from mmpad_plugin._multiview.live.exact import Shapes
from mmpad_plugin._multiview.live.history import History
from mmpad_plugin._multiview.live.levels import (
    GREATEST,
    N_BLOCKS,
    NOT_DUE,
    SQUARE,
    hush,
    no_news,
    pass_news,
    weigh,
)
from mmpad_plugin._multiview.live.measures import SIGNALS, Measures, bridge, noise_of
from mmpad_plugin._multiview.live.watchers import Watcher, live_views, margins, tolerance
from mmpad_plugin._multiview.views import View
from mmpad_plugin._series import Series

DEFAULT_HISTORY = 32_768
# The history is measured again once it has grown by half or, past this many slots, doubled.
_YOUNG, _LEAST_BETWEEN_RENEWALS = 8192, 32
# And sooner if, at a check, a channel has lain this many deviations out for most of its last rows.
_ROWS_BETWEEN_CHECKS, _FAR_OUT = 256, 8.0


class Counts(NamedTuple):
    """How far a stream has come, in rows since the fitted ones."""

    history: int  # the slots kept at a renewal
    n_rows: int = 0
    renewal: int = 0  # when the next is due


class Piece(NamedTuple):
    """What the latest rows were scored from."""

    levels: np.ndarray  # (n_rows,)
    slots: np.ndarray  # of each row, counted from `first`
    first: int
    squares: np.ndarray  # (n_channels, n_slots): the channels' squared levels
    surprises: np.ndarray  # (n_views, n_channels, n_slots)


class MultiviewArrivals:
    """Multiview's `Arrivals`."""

    piece: Piece

    def __init__(
        self,
        history: History,
        measures: Measures,
        watchers: list[Watcher],
        shapes: Shapes | None,
        counts: Counts,
        noise: np.ndarray,
        usual: np.ndarray,
        recent: np.ndarray,
        tail: np.ndarray,
    ) -> None:
        self.history, self.watchers, self.counts = history, watchers, counts
        self._shapes, self._usual, self._recent, self._tail = shapes, usual, recent, tail
        self._adopt(measures, noise)

    @classmethod
    def after(cls, train: Series, window: int, n_kept: int | None) -> "MultiviewArrivals":
        """Measure the fitted rows, and then learn them in order as if they had just arrived."""
        history, n_channels = History.of(train), train.values.shape[1]
        n_kept = n_kept or max(DEFAULT_HISTORY, len(history))
        history.drop_all_but(n_kept)
        measures, views = Measures.of(history), live_views(window, n_channels)
        signals = _all_signals(measures, history)
        usual = np.zeros((len(views), n_channels, 4))
        usual[:, :, GREATEST] = NOT_DUE
        length = max(view.size for view in views)
        self = cls(
            history,
            measures,
            [Watcher.begin(view, signals) for view in views],
            Shapes.empty(max(window // 2, 2), n_kept) if n_channels == 1 else None,
            Counts(n_kept, 0, _rows_until_renewal(len(history))),
            np.array([noise_of(signal) for signal in signals]),
            usual,
            no_news(),
            np.full((len(SIGNALS), n_channels, length), np.nan),
        )
        for start in range(0, len(history), 4 * _ROWS_BETWEEN_CHECKS):
            n_slots = min(4 * _ROWS_BETWEEN_CHECKS, len(history) - start)
            self._take_in(start, np.arange(n_slots))
        return self

    @property
    def n_rows(self) -> int:
        """How many rows have arrived."""
        return self.counts.n_rows

    @property
    def views(self) -> list[View]:
        """The views, in the order of `piece.surprises`."""
        return [each.view for each in (*self.watchers, self._shapes) if each]

    def score(self, rows: Series) -> np.ndarray:
        """Take in and score the first of `rows`, and as many more as come before the next check."""
        n_kept, n_rows, renewal = self.counts
        since_check = n_rows % _ROWS_BETWEEN_CHECKS
        if n_rows == renewal or (n_rows and not since_check and self._is_far_out()):
            self._renew(Measures.of)
            renewal = n_rows + _rows_until_renewal(len(self.history))
        count, first = min(_ROWS_BETWEEN_CHECKS - since_check, renewal - n_rows), len(self.history)
        slots = self.history.add(rows[:count] if count < len(rows) else rows)
        self.counts = Counts(n_kept, n_rows + len(slots), renewal)
        return self._take_in(first, slots - first)

    def interrupt(self) -> None:
        """Let no window join the rows so far to the next, and forget where the seasons stand."""
        first, outage = len(self.history), self.history.outage
        self.history.add(Series(np.full((outage, len(self.measures.units)), np.nan)))
        self._take_in(first, np.arange(outage))
        self._renew(lambda _: self.measures.without_seasons())

    def stored(self) -> dict[str, Any]:
        """Return all that it carries on from."""
        return {
            "history": self.history.stored(),
            "measures": self.measures.stored(),
            "watchers": [watcher.stored() for watcher in self.watchers],
            "shapes": self._shapes and [each.copy() for each in self._shapes],
            "counts": self.counts._asdict(),
            "noise": self._noise,
            "usual": self._usual.copy(),
            "recent": self._recent.copy(),
            "tail": self._tail,
        }

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "MultiviewArrivals":
        """Undo `stored`."""
        return cls(
            History.restored(stored["history"]),
            Measures.restored(stored["measures"]),
            [Watcher.restored(each) for each in stored["watchers"]],
            stored["shapes"] and Shapes(*map(np.array, stored["shapes"])),
            Counts(**stored["counts"]),
            *(np.array(stored[name], order="C") for name in ("noise", "usual", "recent", "tail")),
        )

    def _adopt(self, measures: Measures, noise: np.ndarray) -> None:
        self.measures, self._noise, views = measures, noise, [each.view for each in self.watchers]
        self._margins = np.array([margins(v, noise[SIGNALS.index(v.signal)]) for v in views])
        self._tolerances = np.array(list(map(tolerance, views)))
        weights = np.outer([view.weight for view in views], np.ones(len(measures.units)))
        is_unrelated = ~np.isin(np.arange(len(measures.units)), measures.sensors)
        weights[np.outer([view.signal == "mismatch" for view in views], is_unrelated)] = 0.0
        # Stillness is nearly always silent, and must not dilute the others.
        self._shares = weights / weights[[view.signal != "stillness" for view in views]].sum(axis=0)

    def _take_in(self, first: int, slots: np.ndarray) -> np.ndarray:
        """Learn the history from the slot `first` to the last of `slots`, and score those."""
        history, weights, n_slots = self.history, self.measures.weights, int(slots[-1]) + 1
        signals = self.measures.derive(history, first, first + n_slots, self._tail)
        is_own = bridge(signals, history.bridges, self._tail.shape[2])
        lengths = np.empty((len(self.watchers), len(weights), n_slots))
        found = np.full((len(lengths) + bool(self._shapes), len(weights), n_slots), NOT_DUE)
        for at, watcher in enumerate(self.watchers):
            watcher.look(signals, is_own, first, history.n_dropped, found[at], lengths[at])
        if self._shapes:
            found[-1] = self._shapes.look(signals[0, 0, -n_slots:], is_own[0, 0])
        n_before, n_kept = first + history.n_dropped, self.counts.history
        squares = weigh(
            found,
            lengths,
            self._usual,
            self._margins,
            self._tolerances,
            self._shares,
            weights,
            is_own,
            n_before,
            n_kept,
        )
        scores, levels = pass_news(squares, slots, weights, self._recent, n_kept)
        self._tail = signals[:, :, n_slots:].copy()
        self.piece = Piece(levels, slots, first, squares, found)
        return scores

    def _is_far_out(self) -> bool:
        """Tell whether a channel has woken, or left the range where its unit shows detail."""
        return bool((np.mean(np.abs(self._tail[0]) >= _FAR_OUT, axis=1) > 0.75).any())

    def _renew(self, measure: Any) -> None:
        n_dropped = self.history.drop_all_but(self.counts.history)
        measures = measure(self.history)
        signals, ratios = _all_signals(measures, self.history), measures.stretches(self.measures)
        self._usual[:, np.isnan(ratios), N_BLOCKS] = 0
        self._adopt(measures, np.array([noise_of(signal) for signal in signals]))
        hush(self._recent)
        if self._shapes:
            self._shapes.renew(ratios[0])
        for watcher, usual in zip(self.watchers, self._usual, strict=True):
            stretches = watcher.renew(signals, n_dropped, np.nan_to_num(ratios, nan=1.0))
            usual[:, SQUARE] *= stretches**2
            usual[:, GREATEST] *= stretches
        length = self._tail.shape[2]
        ahead = np.full_like(self._tail, np.nan)
        self._tail = np.concatenate([ahead, signals[:, :, -length:]], axis=2)[:, :, -length:].copy()


def _all_signals(measures: Measures, history: History) -> np.ndarray:
    nothing = np.empty((len(SIGNALS), len(measures.units), 0))
    signals = measures.derive(history, 0, len(history), nothing)
    bridge(signals, history.bridges, 0)
    return signals


def _rows_until_renewal(n_slots: int) -> int:
    return max(n_slots // 2 if n_slots < _YOUNG else n_slots, _LEAST_BETWEEN_RENEWALS)
