"""Multiview for rows as they arrive.

The baseline, signals, views and limits are those of a fit, measured on the history and renewed now
and then. But the level comes from earlier rows alone, and each window ends at the newest row.

A row's score follows from that row and those before it. All that happens now and then happens at
a fixed count of rows or slots, so no score depends on how the rows were chunked.
"""

from typing import Any, NamedTuple

import numpy as np

from mmpad_plugin._backends import Compute
from mmpad_plugin._baseline import ROWS_RECALLED
from mmpad_plugin._multiview import hear
from mmpad_plugin._multiview.controls import Controls, controls_of
from mmpad_plugin._multiview.evidence import TOGETHER, Event, Norm, clue
from mmpad_plugin._multiview.features import means
from mmpad_plugin._multiview.live import levels
from mmpad_plugin._multiview.live.history import History
from mmpad_plugin._multiview.live.references import Reference, due
from mmpad_plugin._multiview.reasons import CLEAR_OF_MANY, Account, account_of
from mmpad_plugin._multiview.signals import DRIFT, MISMATCH, RESIDUAL, Gauges
from mmpad_plugin._scoring import Plan
from mmpad_plugin._series import Series

DEFAULT_HISTORY = 32_768
# The history is measured again once it has grown by a quarter or, past so many slots, doubled.
_YOUNG, _GROWTH, _LEAST_BETWEEN_RENEWALS = 8192, 4, 32
# And after this share of it, if at a check so many rows have been odd, which may now be routine.
_SOONEST, _ROWS_BETWEEN_CHECKS, _ONSETS = 1 / 16, 256, 4
_LONGEST_WINDOW = 256  # No view or bridge of a stream reaches further back.
_OF_THE_WORST = 0.5  # height, from which another channel is blamed too


class Counts(NamedTuple):
    """How far a stream has come, in rows since the fitted ones."""

    history: int  # the slots kept at a renewal
    n_rows: int = 0
    renewed: int = 0  # when the last was
    is_placed: bool = True  # whether rows without times are known to follow on


class Measures(NamedTuple):
    """What the last renewal measured."""

    gauges: Gauges
    references: list[Reference]
    limits: np.ndarray  # by view and channel
    reaches: np.ndarray
    n_slots: int

    @classmethod
    def of(cls, gauges: Gauges, references: list[Reference], n_slots: int) -> "Measures":
        """Put together what the kernels read of the references."""
        limits = np.array([each.norm.limits[1] for each in references])
        return cls(gauges, references, limits, np.array([x.reach for x in references]), n_slots)


class MultiviewArrivals:
    """Multiview's `Arrivals`."""

    levels: np.ndarray  # of the rows that were last scored: how far they pass their limits

    def __init__(self, history: History, counts: Counts, window: int, controls: Controls) -> None:
        self.history, self.counts, self._window, self.controls = history, counts, window, controls
        self._memory = levels.no_memory(len(history.values))

    @classmethod
    def after(
        cls, train: Series, window: int, controls: Controls, n_kept: int | None
    ) -> "MultiviewArrivals":
        """Begin with the fitted rows as the history."""
        history = History.of(controls.blanked(train))
        self = cls(history, Counts(n_kept or max(DEFAULT_HISTORY, len(history))), window, controls)
        self._renew()
        return self

    @property
    def n_rows(self) -> int:
        """How many rows have arrived."""
        return self.counts.n_rows

    def score(self, rows: Series) -> np.ndarray:
        """Take in and score the first of `rows`, and as many more as come before the next check."""
        since, n_slots = self.counts.n_rows - self.counts.renewed, self._measures.n_slots
        renewal = max(n_slots // _GROWTH if n_slots < _YOUNG else n_slots, _LEAST_BETWEEN_RENEWALS)
        is_check = since % _ROWS_BETWEEN_CHECKS == 0 and since > _SOONEST * n_slots
        if since == renewal or (is_check and self._memory[:-1, levels.ONSETS].max() >= _ONSETS):
            self._renew()
            return self.score(rows)
        count = min(_ROWS_BETWEEN_CHECKS - since % _ROWS_BETWEEN_CHECKS, renewal - since)
        first = len(self.history)
        slots = self.history.add(self.controls.blanked(rows[:count] if count < len(rows) else rows))
        self.counts = self.counts._replace(n_rows=self.counts.n_rows + len(slots))
        return self._take_in(first, slots - first)

    def cause(self, index: int, names: list[str] | None) -> tuple[list[int], Account]:
        """Return the channels to blame for one of the rows that were last scored, and why."""
        first, slots, heights, each = self._piece
        slot, views = slots[index], [each.norm.view for each in self._measures.references]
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
        n_own = min(views[passing[0]].size, stop - start)
        event = Event(stop - start - n_own, stop - start, at, float(worst[at]), int(sum(signals)))
        values = self.history.values[:, start:stop]
        moments = self.history.moments(start, stop, self.counts.is_placed)
        is_odd = np.zeros(stop - start, bool)
        return channels, account_of(event, self._measures.gauges, values, moments, is_odd, names)

    def interrupt(self) -> None:
        """Let no window join the rows so far to the next, and forget where the seasons stand."""
        first, outage = len(self.history), self.history.outage
        self.history.add(Series(np.full((outage, len(self.history.values)), np.nan)))
        self._take_in(first, np.arange(outage))
        self.counts = self.counts._replace(is_placed=False)

    def stored(self) -> dict[str, Any]:
        """Return all that it carries on from."""
        gauges, references, *_, n_slots = self._measures
        return {
            "history": self.history.stored(),
            "counts": self.counts._asdict(),
            "controls": self.controls._asdict(),
            "gauges": gauges.stored(),
            "references": [[each.norm.stored(), each.arrays] for each in references],
            "n_slots": n_slots,
            "memory": self._memory.copy(),
            "tail": [self._tail, self._states],
        }

    @classmethod
    def restored(cls, stored: dict[str, Any], window: int) -> "MultiviewArrivals":
        """Undo `stored`. Of what an earlier release stored, only the rows and their count serve."""
        history, counts = History.restored(stored["history"]), stored["counts"]
        controls = controls_of(stored.get("controls"), len(history.values))
        if "references" not in stored:
            self = cls(history, Counts(counts["history"], counts["n_rows"]), window, controls)
            self._renew()
            return self
        self = cls(history, Counts(**counts), window, controls)
        references = [Reference(Norm.restored(x), arrays) for x, arrays in stored["references"]]
        gauges = Gauges.restored(stored["gauges"])
        self._measures = Measures.of(gauges, references, stored["n_slots"])
        self._memory, (self._tail, self._states) = np.array(stored["memory"]), stored["tail"]
        return self

    def band(self) -> np.ndarray:
        """Return `(3, n_rows, n_channels)`: the last scored rows' expected, low and high."""
        return self._bands(self._piece[0])[:3, :, self._piece[1]].swapaxes(1, 2)

    def _bands(self, first: int) -> np.ndarray:
        """Return the band and then the readings, each `(n_channels, n_slots)`, from a slot on."""
        start, history, found = max(first - ROWS_RECALLED, 0), self.history, []
        moments = history.moments(start, len(history), self.counts.is_placed)
        for each, x in zip(self._measures.gauges.baselines, history.values[:, start:], strict=True):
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

    def _renew(self) -> None:
        history, plan = self.history, Plan(self._window, 1, 1, "", "")
        history.drop_all_but(self.counts.history)
        values, moments = np.ascontiguousarray(history.values), history.sound_moments()
        search, heard = hear(values, moments, plan, Compute("numba", 1), is_live=True)
        references = [Reference.of(each.norm, search) for each in heard]
        self._measures = Measures.of(search.gauges, references, len(history))
        tail = search.query[:, :, -levels.ROWS_OF_STATES :]
        missing = (0, 0), (0, 0), (levels.ROWS_OF_STATES - tail.shape[2], 0)
        tail = np.pad(tail, missing, constant_values=np.nan)
        self._tail, self._states = tail[:, :, -_LONGEST_WINDOW:], tail[DRIFT]
        self.counts = self.counts._replace(renewed=self.counts.n_rows, is_placed=True)
        self._memory[:-1, levels.ONSETS :] = 0

    def _take_in(self, first: int, slots: np.ndarray) -> np.ndarray:
        """Judge the history from the slot `first` on, and score the rows at `slots` after it."""
        history, (gauges, references, limits, reaches, _) = self.history, self._measures
        n_old, n_new = self._tail.shape[2], len(history) - first
        signals = np.empty((*self._tail.shape[:2], n_old + n_new))
        signals[:, :, :n_old] = self._tail
        start = max(first - ROWS_RECALLED, 0)
        moments = history.moments(start, len(history), self.counts.is_placed)
        gauges.extend(signals, n_old, history.values[:, start:], moments, 1)
        found = np.full((*limits.shape, n_new), np.nan)
        is_due, is_any = due(signals, first + history.n_dropped, n_new)
        for own, reference in zip(found, references, strict=True):
            reference.measure(signals, is_due if is_any else None, own)
        states = np.concatenate([self._states, signals[DRIFT, :, n_old:]], axis=1)
        rows, rulings = (states, signals[RESIDUAL]), self._rulings(first, signals[RESIDUAL])
        scores, self.levels, each = levels.judged(
            found, limits, reaches, rows, rulings, slots, self._memory
        )
        self._tail, self._states = signals[:, :, n_new:], states[:, n_new:]
        self._piece = first, slots, found, each
        return scores
