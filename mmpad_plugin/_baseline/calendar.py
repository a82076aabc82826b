"""Where rows lie in time, and in the calendar."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from mmpad_plugin._series import Series
from mmpad_plugin._series.grid import DAY, Clock, Positions

# A day's kind is one bit for its weekday, and one more if it is its month's first or last.
EVERY_DAY, WORKING_DAYS, WEEKEND, FIRST, LAST = 0, 0b11111, 0b1100000, 1 << 7, 1 << 8
WEEKDAYS = [1 << day for day in range(7)]
_THURSDAY = 3  # 1 January 1970
_CYCLE = 146_097  # days, after which dates and weekdays repeat
_LONGEST_MONTH = 31
_EARLY = 1e-6  # days, so that rounding puts no midnight in the day before


@dataclass(frozen=True, eq=False)
class Moments:
    """The times of some rows."""

    elapsed: np.ndarray  # in steps from the first fitted row
    wall: np.ndarray  # the same by the local clock
    is_placed: np.ndarray  # whether that is known, or the row is only taken to follow on
    clock: Clock | None = None

    @classmethod
    def of(cls, series: Series, clock: Clock | None, first_row: int, n_placed: int) -> "Moments":
        """Place a series. Rows without times count from `first_row`, and `n_placed` surely."""
        if timed := clock and clock.positions(series.times):
            positions, is_sound = timed.without_strays()
            return cls(*positions, is_sound, clock)
        rows = Positions.of_rows(first_row, first_row + len(series))
        return cls(*rows, np.arange(len(series)) < n_placed, clock)

    def __len__(self) -> int:
        return len(self.elapsed)

    def __getitem__(self, rows: slice) -> "Moments":
        return Moments(self.elapsed[rows], self.wall[rows], self.is_placed[rows], self.clock)

    @cached_property
    def are_placed(self) -> bool:
        """Whether every row is placed."""
        return bool(self.is_placed.all())

    @property
    def rows_a_day(self) -> float:
        """How many steps make a day; 0 if the times do not say."""
        return DAY / self.clock.step if self.clock and self.clock.kind != "number" else 0.0

    @property
    def has_dates(self) -> bool:
        """Whether the rows have weekdays and months."""
        return self.clock is not None and self.clock.kind == "date"

    @cached_property
    def days(self) -> np.ndarray:
        """Local days since 1970 or, for durations, since the first row."""
        assert self.clock is not None
        first = self.clock.origin / 1e9 + self.clock.utc_offset if self.has_dates else 0.0
        return (first + self.wall * self.clock.step) / DAY

    @cached_property
    def months(self) -> np.ndarray:
        """Months since 1970. All have 31 days, so that a date has one place in every year."""
        dates = np.floor(self.days + _EARLY).astype(np.int64).astype("datetime64[D]")
        month = dates.astype("datetime64[M]")
        days_in = self.days - month.astype("datetime64[D]").astype(np.int64)
        return month.astype(np.int64) + days_in / _LONGEST_MONTH

    @cached_property
    def kinds(self) -> np.ndarray:
        """The kind of each row's day."""
        return kinds_of(self.days)


def kinds_of(days: np.ndarray) -> np.ndarray:
    """Return the kind of each day since 1970."""
    whole = np.floor(days + _EARLY).astype(np.int64)
    return _kinds_in_a_cycle()[whole % _CYCLE]


@cache
def _kinds_in_a_cycle() -> np.ndarray:
    days = np.arange(-1, _CYCLE + 1)
    begins = np.diff(days.astype("datetime64[D]").astype("datetime64[M]")).astype(bool)
    return 1 << (days[1:-1] + _THURSDAY) % 7 | FIRST * begins[:-1] | LAST * begins[1:]
