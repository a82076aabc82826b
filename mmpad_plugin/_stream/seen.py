"""Which rows a feed has brought before, by their times."""

from dataclasses import dataclass

import numpy as np

from mmpad_plugin._series import Series

_OFTEN = 0.01


@dataclass
class Seen:
    """The latest time so far. Every field is a plain value; dates are microseconds."""

    latest: float
    before: float  # the time before it, in case the latest turns out to be a stray one
    may_repeat: bool  # whether rows often share a time
    n_at_latest: int = 1

    def __post_init__(self) -> None:
        self._is_new, self._last, self._run = True, np.nan, 0

    @classmethod
    def after(cls, series: Series) -> "Seen | None":
        """Begin with the fitted rows, unless they have no times or only times of day."""
        times = _numbers(series)
        if not len(times := times[~np.isnan(times)]):
            return None
        before = times[times < times[-1]].max(initial=-np.inf)
        may_repeat = np.count_nonzero(np.diff(times) == 0) > _OFTEN * len(times)
        return cls(float(times[-1]), float(before), bool(may_repeat), int(sum(times == times[-1])))

    def new_rows(self, rows: Series) -> np.ndarray:
        """Return which of the next rows are new. One with no time goes with the row before it."""
        found = []
        for time in _numbers(rows).tolist():
            if not np.isnan(time):
                self._last, self._run = time, self._run + 1 if time == self._last else 1
                if time == self.latest:
                    self._is_new = self.may_repeat and self._run > self.n_at_latest
                    self.n_at_latest += self._is_new
                else:
                    self._is_new = time > self.before
                    if self._is_new:
                        self.before = self.latest if time > self.latest else self.before
                        self.latest, self.n_at_latest = time, 1
            found.append(self._is_new)
        return np.array(found, bool)


def _numbers(series: Series) -> np.ndarray:
    times = series.times
    if times is None or times.dtype.kind == "m":
        return np.empty(0)
    if times.dtype.kind == "M":
        return np.where(times.isna(), np.nan, times.as_unit("us").asi8)
    return times.to_numpy(np.float64)
