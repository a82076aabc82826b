"""Multiview for rows as they arrive.

The baseline, signals and views are those of a fit, measured on the history and renewed now and
then. But the level comes from earlier rows alone, and each window ends at the newest row.

A row's score follows from that row and those before it. All that happens now and then happens at
a fixed count of rows or slots, so no score depends on how the rows were chunked.
"""

from typing import Any

import numpy as np

from mmpad_plugin._baseline import BAND, ROWS_RECALLED
from mmpad_plugin._baseline.robust import quantile
from mmpad_plugin._multiview.controls import Controls, controls_of
from mmpad_plugin._multiview.evidence import TOGETHER, Event, clue
from mmpad_plugin._multiview.features import means
from mmpad_plugin._multiview.live import levels
from mmpad_plugin._multiview.live.history import History
from mmpad_plugin._multiview.live.references import ROWS_KEPT, References
from mmpad_plugin._multiview.reasons import CLEAR_OF_MANY, Account, account_of
from mmpad_plugin._multiview.signals import DRIFT, MISMATCH, RESIDUAL
from mmpad_plugin._series import Series

DEFAULT_HISTORY = 32_768
# The history is measured again once it has grown by a quarter or, past so many slots, doubled.
_YOUNG, _GROWTH, _LEAST_BETWEEN_RENEWALS = 8192, 4, 32
# And after this share of it, if at a check so many rows have been odd, which may now be routine.
_SOONEST, _ROWS_BETWEEN_CHECKS, _ONSETS = 1 / 16, 256, 4
_OF_THE_WORST = 0.5  # height, from which another channel is blamed too


class MultiviewArrivals:
    """Multiview's `Arrivals`."""

    levels: np.ndarray  # of the rows that were last scored: how far they pass their limits

    def __init__(self, history: History, controls: Controls, n_kept: int, n_slots: int) -> None:
        """Measure the first `n_slots` of the history."""
        self.history, self.controls, self.n_kept = history, controls, n_kept
        self.n_rows = 0  # that have arrived
        self._memory = levels.no_memory(len(history.values))
        self._measure(n_slots)

    @classmethod
    def after(cls, train: Series, controls: Controls, n_kept: int | None) -> "MultiviewArrivals":
        """Begin with the fitted rows as the history."""
        history = History.of(controls.blanked(train))
        history.drop_all_but(n_kept := n_kept or max(DEFAULT_HISTORY, len(history)))
        return cls(history, controls, n_kept, len(history))

    def score(self, rows: Series) -> np.ndarray:
        """Take in and score the first of `rows`, and as many more as come before the next check."""
        since, n_slots = self._since_renewal, self._references.n_slots
        renewal = max(n_slots // _GROWTH if n_slots < _YOUNG else n_slots, _LEAST_BETWEEN_RENEWALS)
        is_check = since % _ROWS_BETWEEN_CHECKS == 0 and since > _SOONEST * n_slots
        if since == renewal or (is_check and self._memory[:-1, levels.ONSETS].max() >= _ONSETS):
            self.history.drop_all_but(self.n_kept)
            self._measure(len(self.history))
            return self.score(rows)
        count = min(_ROWS_BETWEEN_CHECKS - since % _ROWS_BETWEEN_CHECKS, renewal - since)
        first = len(self.history)
        slots = self.history.add(self.controls.blanked(rows[:count] if count < len(rows) else rows))
        self.n_rows += len(slots)
        self._since_renewal += len(slots)
        return self._take_in(first, slots - first)

    def cause(self, index: int, names: list[str] | None) -> tuple[list[int], Account]:
        """Return the channels to blame for one of the rows that were last scored, and why."""
        first, slots, heights, each, drift = self._piece
        slot, views = slots[index], self._references.views
        own, worst, stop = np.abs(heights[:, :, slot]), each[:, slot], first + int(slot) + 1
        # A fault in one channel disturbs all its relations, so those count only if they must.
        alone = own * np.array([[view.signal != MISMATCH] for view in views])
        if alone.max() >= min(own.max(), levels.THRESHOLD):
            own, worst = alone, np.minimum(worst, alone.max(axis=0))
        order = np.argsort(-worst, kind="stable")
        channels = order[worst[order] >= _OF_THE_WORST * worst.max()].tolist()
        at = channels[0]
        passing = np.flatnonzero(own[:, at] >= min(own[:, at].max(), levels.THRESHOLD))
        signals = {clue(views[x].signal, heights[x, at, slot] < 0) for x in passing}
        start = max(stop - ROWS_RECALLED, 0)
        n_own = _rows_off(drift[at, : ROWS_KEPT + slot + 1], min(views[passing[0]].size, stop))
        event = Event(stop - start - n_own, stop - start, at, float(worst[at]), int(sum(signals)))
        values = self.history.values[:, start:stop]
        moments = self.history.moments(start, stop, self._is_placed)
        is_odd = np.zeros(stop - start, bool)
        return channels, account_of(event, self._references.gauges, values, moments, is_odd, names)

    def interrupt(self) -> None:
        """Let no window join the rows so far to the next, and forget where the seasons stand."""
        first, outage = len(self.history), self.history.outage
        self.history.add(Series(np.full((outage, len(self.history.values)), np.nan)))
        self._take_in(first, np.arange(outage))
        self._is_placed = False

    def stored(self) -> dict[str, Any]:
        """Return all that it carries on from. What follows from the history is left out."""
        return {
            "history": self.history.stored(),
            "controls": self.controls._asdict(),
            "counts": {"history": self.n_kept, "n_rows": self.n_rows},
            "n_measured": self._references.n_slots,
            "since": [self._since_renewal, self._is_placed, self._memory.copy(), self._tail],
        }

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "MultiviewArrivals":
        """Undo `stored`. Of what an earlier release stored, only the rows and their count serve."""
        history, counts = History.restored(stored["history"]), stored["counts"]
        controls = controls_of(stored.get("controls"), len(history.values))
        self = cls(history, controls, counts["history"], stored.get("n_measured", len(history)))
        self.n_rows = counts["n_rows"]
        if "since" in stored:
            self._since_renewal, self._is_placed, memory, self._tail = stored["since"]
            self._memory[:] = memory
        return self

    def band(self) -> np.ndarray:
        """Return `(3, n_rows, n_channels)`: the last scored rows' expected, low and high."""
        return self._bands(self._piece[0])[:3, :, self._piece[1]].swapaxes(1, 2)

    def _bands(self, first: int) -> np.ndarray:
        """Return the band and then the readings, each `(n_channels, n_slots)`, from a slot on."""
        start, history, found = max(first - ROWS_RECALLED, 0), self.history, []
        moments = history.moments(start, len(history), self._is_placed)
        for at, each in enumerate(self._references.gauges.baselines):
            x = history.values[at, start:]
            band = each.band(x, moments, np.zeros(len(x), bool))
            found.append([*band, each.reading.read(x, moments.elapsed)])
        return np.stack(found, axis=1)[:, :, first - start :]

    def _rulings(self, first: int, residuals: np.ndarray) -> np.ndarray:
        """Return -1 where the operator's rules leave a reading out, and 1 where it counts."""
        n_rows, n_new = residuals.shape[1], len(self.history) - first
        found = np.zeros((len(residuals), n_new), np.int8)
        if self.controls.has_limits:
            starts = np.arange(n_rows - n_new, n_rows) - TOGETHER + 1
            for at, (expected, low, high, seen) in enumerate(self._bands(first).swapaxes(0, 1)):
                is_outside = (seen < low) | (seen > high)
                shifts = means(residuals[at], starts, TOGETHER, 0.0)
                has_direction = is_outside | (shifts * np.sign(seen - expected) > CLEAR_OF_MANY)
                is_out = self.controls.rules_out(at, seen, expected, has_direction)
                found[at] = np.where(is_out, -1, is_outside)
        return found

    def _measure(self, n_slots: int) -> None:
        history = self.history
        self._references = References(history.values[:, :n_slots], history.sound_moments(n_slots))
        self._tail, self._since_renewal = self._references.tail, 0
        self._is_placed = True  # whether rows without times are known to follow on
        self._memory[:-1, levels.ONSETS :] = 0

    def _take_in(self, first: int, slots: np.ndarray) -> np.ndarray:
        """Judge the history from the slot `first` on, and score the rows at `slots` after it."""
        history, references, start = self.history, self._references, max(first - ROWS_RECALLED, 0)
        signals = np.empty((*self._tail.shape[:2], ROWS_KEPT + len(history) - first))
        signals[:, :, :ROWS_KEPT] = self._tail
        moments = history.moments(start, len(history), self._is_placed)
        references.gauges.extend(signals, ROWS_KEPT, history.values[:, start:], moments, 1)
        found = references.measure(signals, first + history.n_dropped)
        rulings = self._rulings(first, signals[RESIDUAL])
        scores, self.levels, each = levels.judged(
            found, references.limits, references.reaches, signals, rulings, slots, self._memory
        )
        self._tail = signals[:, :, -ROWS_KEPT:]
        self._piece = first, slots, found, each, signals[DRIFT]
        return scores


def _rows_off(drift: np.ndarray, size: int) -> int:
    """Return how many of a window's last rows lie clearly off the level before it, or else all."""
    misses = np.nan_to_num(drift[-size:] - quantile(drift[-2 * size : -size]))[::-1]
    shifts = np.abs(misses.cumsum()) / np.sqrt(np.arange(size) + 1)
    return int(shifts.argmax()) + 1 if shifts.max() > 2 * BAND else size
