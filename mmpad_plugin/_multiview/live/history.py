"""The rows that a stream remembers, on the grid of its clock."""

from typing import Any

import numpy as np

from mmpad_plugin._kernels.jit import kernel
from mmpad_plugin._multiview.readings import longest_bridge_of
from mmpad_plugin._series import Series
from mmpad_plugin._series.grid import Clock, Positions

LONGEST_WINDOW = 256
_ELAPSED, _WALL, _VALUES = 0, 1, 2


class History:
    """Slots, oldest first, each with its position and a value or a gap for every channel.

    `bridges` are the most slots that each channel's bridges span. An absence that none spans takes
    `outage` slots, whatever its length.
    """

    def __init__(
        self, clock: Clock | None, bridges: np.ndarray, slots: np.ndarray, n_dropped: int = 0
    ) -> None:
        self.clock, self.bridges, self.n_dropped = clock, np.array(bridges), n_dropped
        self.outage = int(bridges.max()) + 1
        self._slots, self._end = np.array(slots, order="C"), slots.shape[1]

    @classmethod
    def of(cls, series: Series) -> "History":
        """Begin with some rows, whose times set the clock and whose gaps the bridges."""
        bridges = np.minimum(list(map(longest_bridge_of, series.values.T)), LONGEST_WINDOW - 1)
        history = cls(Clock.of(series.times), bridges, np.empty((_VALUES + len(bridges), 0)))
        history.add(series)
        return history

    def __len__(self) -> int:
        return self._end

    @property
    def values(self) -> np.ndarray:
        """All slots, as `(n_channels, n_slots)`."""
        return self._slots[_VALUES:, : self._end]

    @property
    def room(self) -> np.ndarray:
        """`values` and the unused slots after them. Unlike `values`, this is always contiguous."""
        return self._slots[_VALUES:]

    def positions(self, start: int = 0, stop: int | None = None) -> Positions:
        """Return where some slots lie."""
        some = slice(start, self._end if stop is None else stop)
        return Positions(self._slots[_ELAPSED, some], self._slots[_WALL, some])

    def add(self, rows: Series) -> np.ndarray:
        """Append rows, with gaps for those that their times show absent. Return each one's slot."""
        places = np.full((2, len(rows)), np.nan)
        if self.clock is not None and rows.times is not None:
            dated = ~rows.times.isna() if rows.times.hasnans else None
            found = self.clock.positions(rows.times if dated is None else rows.times[dated])
            if found is not None:
                places[:, slice(None) if dated is None else dated] = found
        self._slots, slots = _append(self._slots, self._end, places, rows.values, self.outage)
        self._end = int(slots[-1]) + 1
        return slots

    def drop_all_but(self, n_slots: int) -> int:
        """Forget the oldest slots, and return how many."""
        n_dropped = max(self._end - n_slots, 0)
        self._slots = self._slots[:, n_dropped : self._end].copy()
        self._end, self.n_dropped = self._end - n_dropped, self.n_dropped + n_dropped
        return n_dropped

    def stored(self) -> dict[str, Any]:
        """Return plain values."""
        clock, slots = self.clock and self.clock._asdict(), self._slots[:, : self._end].copy()
        return {
            "clock": clock,
            "bridges": self.bridges,
            "slots": slots,
            "n_dropped": self.n_dropped,
        }

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "History":
        """Undo `stored`."""
        return cls(**{**stored, "clock": stored["clock"] and Clock(**stored["clock"])})


@kernel
def _append(
    held: np.ndarray, end: int, places: np.ndarray, rows: np.ndarray, outage: int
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
        step = places[_ELAPSED, row] - held[_ELAPSED, end - 1] if end else np.nan
        n_absent = 0
        if step >= 1 or step < -1:  # Rows from before the last one do not follow on from it.
            n_absent = int(min(step - 0.75, outage)) if step > 0 else outage
        for slot in range(end, end + n_absent + 1):
            is_given = slot == end + n_absent
            for line in range(_VALUES):
                following = held[line, slot - 1] + 1 if slot else 0.0
                has_place = is_given and not np.isnan(places[line, row])
                held[line, slot] = places[line, row] if has_place else following
            for channel in range(rows.shape[1]):
                held[_VALUES + channel, slot] = rows[row, channel] if is_given else np.nan
        slots[row], end = end + n_absent, end + n_absent + 1
    return held, slots
