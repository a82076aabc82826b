"""Silences as they happen: of channels by the rows' times, and of the feed by the wall clock."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from time import monotonic
from typing import Any

import numpy as np
import pandas as pd

from mmpad_plugin._cli.silences import Habit, habits_of, seconds_of, times_at
from mmpad_plugin._multiview.controls import Controls, controls_of
from mmpad_plugin._series import Series

_Record = dict[str, Any]
_SECONDS_BETWEEN_LOOKS = 0.25


@dataclass
class Listener:
    """What `--max-silence` keeps in a state. Every field is a plain value."""

    limit: float
    habits: list[Any] = field(default_factory=list)
    controls: dict[str, Any] | None = None
    last: list[float] = field(default_factory=list)  # the time of each channel's latest reading
    silent: list[int] = field(default_factory=list)
    latest: float = -np.inf  # the time of the latest row
    stopped: str | None = None  # since when no line has come, once that has been said

    def __post_init__(self) -> None:
        self.habits = [Habit(*each) for each in self.habits]
        self._heard = monotonic()
        self._like: pd.Index | None = None

    @property
    def _controls(self) -> Controls:
        return controls_of(self.controls, len(self.habits))

    def learn(self, fitted: Series, controls: dict[str, Any] | None) -> None:
        """Take the channels' habits from the fitted rows, if those have dates or durations."""
        if fitted.times is not None and fitted.times.dtype.kind in "Mm":
            self.habits, self.controls = habits_of(fitted), controls

    def take(self, rows: Series, first: int) -> list[_Record]:
        """Return the silences that begin and end in the next rows, which count from `first`."""
        if not self.habits or rows.times is None or rows.times.dtype.kind not in "Mm":
            return []
        self._like, records = rows.times[:0], []
        for row, now in enumerate(seconds_of(rows.times).tolist()):
            is_later, self.latest = now > self.latest, self.latest if np.isnan(now) else now
            if not is_later:  # a late or stray row
                continue
            # The feed need not follow on from the fitted rows.
            self.last = self.last or [now - habit.step for habit in self.habits]
            turns: dict[tuple[str, float], list[str]] = {}
            for at, (habit, last) in enumerate(zip(self.habits, self.last, strict=True)):
                least, start = habit.least(self.limit), last + habit.step
                may_begin = at not in self.silent and now - start > least
                if may_begin and habit.missed(last, now, self._like, self._controls) > least:
                    self.silent.append(at)
                    turns.setdefault(("silence", start), []).append(rows.name_of(at))
                if not np.isnan(rows.values[row, at]):
                    self.last[at] = now
                    if at in self.silent:
                        self.silent.remove(at)
                        turns.setdefault(("silence_end", start), []).append(rows.name_of(at))
            for (kind, start), names in turns.items():
                since, time = (x.isoformat() for x in times_at(np.array([start, now]), self._like))
                records.append(_record(kind, first + row, time, since, names, now - start))
        return records

    @contextmanager
    def waiting(self, tell: Callable[[_Record], None]) -> Iterator[None]:
        """Look at the wall clock while the block waits for lines. A pipe has no portable timeout."""
        done = threading.Event()

        def look() -> None:
            while self.stopped is None and not done.wait(_SECONDS_BETWEEN_LOOKS):
                if self._is_overdue(waited := monotonic() - self._heard):
                    self.stopped = _wall_time(waited)
                    with suppress(OSError):  # the next line that is printed will raise it
                        tell(_record("feed_stopped", None, _wall_time(0), self.stopped, [], waited))

        (thread := threading.Thread(target=look, daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    @contextmanager
    def hearing(self, tell: Callable[[_Record], None]) -> Iterator[None]:
        """Note that lines have come. The time that the block takes over them is no silence."""
        if (since := self.stopped) is not None:
            waited = datetime.now().timestamp() - datetime.fromisoformat(since).timestamp()
            self.stopped = None
            tell(_record("feed_resumed", None, _wall_time(0), since, [], waited))
        yield
        self._heard = monotonic()

    def _is_overdue(self, waited: float) -> bool:
        """Let the rows' own clock run on from the latest, to tell closing hours and ignored times."""
        if waited <= self.limit or self._like is None or not self.last:
            return waited > self.limit
        habit = Habit(0.0, 0.0, np.all([each.closed for each in self.habits], axis=0))
        start = self.latest + min(each.step for each in self.habits)
        return habit.missed(start, start + waited, self._like, self._controls) > self.limit


def _record(
    kind: str, row: int | None, time: str, since: str, channels: list[str], seconds: float
) -> _Record:
    head = {"event": kind, "row": row, "time": time, "score": None}
    return head | {"start_time": since, "channels": channels, "seconds": round(seconds, 3)}


def _wall_time(ago: float) -> str:
    then = datetime.fromtimestamp(datetime.now().timestamp() - ago)
    return then.astimezone().isoformat(timespec="seconds")
