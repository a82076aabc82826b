"""The rows that a stream remembers, on the grid of its clock."""

from typing import Any

import numpy as np

from mmpad_plugin._baseline.calendar import Moments
from mmpad_plugin._baseline.reading import LONGEST_GAP
from mmpad_plugin._kernels.jit import kernel
from mmpad_plugin._multiview.signals import longest_bridge_of
from mmpad_plugin._series import Series
from mmpad_plugin._series.grid import Clock, Positions

_ELAPSED, _WALL, _VALUES = 0, 1, 2
_JITTER = 0.25  # of a step


class History:
    """Slots, oldest first, each with its position and a value or a gap for every channel.

    An absence that no channel's bridge spans takes `outage` slots, whatever its length.
    """

    def __init__(
        self, clock: Clock | None, outage: int, slots: np.ndarray, pace: np.ndarray, n_dropped: int
    ) -> None:
        self.clock, self.outage, self.n_dropped = clock, outage, n_dropped
        self._slots, self._end = np.array(slots, order="C"), slots.shape[1]
        self._pace = np.array(pace)  # the places of the last two rows, and the last step forward

    @classmethod
    def of(cls, series: Series) -> "History":
        """Begin with some rows, whose times set the clock and whose gaps the outage."""
        outage, slots = (
            max(map(longest_bridge_of, series.values.T)) + 1,
            (_VALUES + series.values.shape[1], 0),
        )
        history = cls(Clock.of(series.times), outage, np.empty(slots), np.array([-1.0, -1, 1]), 0)
        history.add(series)
        return history

    def __len__(self) -> int:
        return self._end

    @property
    def values(self) -> np.ndarray:
        """All slots, as `(n_channels, n_slots)`."""
        return self._slots[_VALUES:, : self._end]

    def moments(self, start: int, stop: int, is_placed: bool) -> Moments:
        """Return where some slots lie."""
        places = self._slots[_ELAPSED, start:stop], self._slots[_WALL, start:stop]
        return Moments(*places, np.full(stop - start, is_placed), self.clock)

    def sound_moments(self, stop: int) -> Moments:
        """Return where the first slots lie, with wild times put by their neighbours."""
        places, is_sound = Positions(*self._slots[:_VALUES, :stop]).without_strays()
        return Moments(*places, is_sound, self.clock)

    def add(self, rows: Series) -> np.ndarray:
        """Append rows, with gaps for those that their times show absent. Return each one's slot."""
        places = np.full((2, len(rows)), np.nan)
        if self.clock is not None and rows.times is not None:
            dated = ~rows.times.isna() if rows.times.hasnans else None
            found = self.clock.positions(rows.times if dated is None else rows.times[dated])
            if found is not None:
                places[:, slice(None) if dated is None else dated] = found
        self._slots, slots = _append(
            self._slots, self._end, places, rows.values, self.outage, self._pace
        )
        self._end = int(slots[-1]) + 1
        return slots

    def drop_all_but(self, n_slots: int) -> None:
        """Forget the oldest slots."""
        n_dropped = max(self._end - n_slots, 0)
        self._slots = self._slots[:, n_dropped : self._end].copy()
        self._end, self.n_dropped = self._end - n_dropped, self.n_dropped + n_dropped

    def stored(self) -> dict[str, Any]:
        """Return plain values."""
        clock, slots = self.clock and self.clock._asdict(), self._slots[:, : self._end].copy()
        return {
            "clock": clock,
            "outage": self.outage,
            "pace": self._pace.copy(),
            "slots": slots,
            "n_dropped": self.n_dropped,
        }

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "History":
        """Undo `stored`."""
        clock, slots = stored["clock"] and Clock(**stored["clock"]), stored["slots"]
        if "bridges" in stored:  # as an earlier release stored it
            pace = np.array([slots[_ELAPSED, -1], slots[_ELAPSED, -1], 1.0])
            stored = {**stored, "outage": int(stored["bridges"].max()) + 1, "pace": pace}
        return cls(clock, stored["outage"], slots, stored["pace"], stored["n_dropped"])


@kernel
def _append(
    held: np.ndarray, end: int, places: np.ndarray, rows: np.ndarray, outage: int, pace: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Write rows from the slot `end` on, in `held` or a larger copy. One with no place is next."""
    slots = np.empty(len(rows), np.int64)
    for row in range(len(rows)):
        if end + outage + 1 > held.shape[1]:
            larger = np.empty((len(held), end + max(end // 2, len(rows) - row) + 4 * outage))
            for line in range(len(held)):
                for slot in range(end):
                    larger[line, slot] = held[line, slot]
            held = larger
        # Counted from the later of the last two rows, since one may have been late or astray.
        step, n_absent = places[_ELAPSED, row] - max(pace[0], pace[1]), 0
        if step > 0:
            # A second long step in a row is a slower rate, and no absence.
            usual = max(min(pace[2], step), 1.0)
            n_absent = int(min(max(step / usual + _JITTER - 1, 0), outage)) * (end > 0)
            pace[2] = step if n_absent < outage else 1.0
        elif places[_ELAPSED, row] < min(pace[0], pace[1]) - LONGEST_GAP:  # It starts over.
            n_absent = outage * (end > 0)
        for slot in range(end, end + n_absent + 1):
            is_given = slot == end + n_absent
            for line in range(_VALUES):
                following = held[line, slot - 1] + 1 if slot else 0.0
                has_place = is_given and not np.isnan(places[line, row])
                held[line, slot] = places[line, row] if has_place else following
            for channel in range(rows.shape[1]):
                held[_VALUES + channel, slot] = rows[row, channel] if is_given else np.nan
        pace[0], pace[1] = pace[1], held[_ELAPSED, end + n_absent]
        slots[row], end = end + n_absent, end + n_absent + 1
    return held, slots
