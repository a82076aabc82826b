"""From scores to incidents: one alert when each opens, another if it gets much worse."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

# An incident that has eased is compared with the worst of only so many rows.
_ROWS_RECALLED = 256
# In so many rows after an alert even a steep rise is its onset, unless it is twice much worse.
_ROWS_OF_AN_ONSET = 3


class Turn(NamedTuple):
    """What became of an incident at a row."""

    kind: Literal["open", "worse", "end"]
    row: int
    score: float  # of this row; at the end, the highest of the incident
    start: int  # the row of the first alert
    end: int  # one past the latest row above the threshold


@dataclass
class Incidents:
    """The rules of alerting, and the incident that is open. Every field is a plain value."""

    threshold: float
    calm: int  # an incident ends after more rows than this under the threshold
    worse: float  # how many times higher than its last alert it must get for another
    rise: int  # for so many rows after an alert, a gradual rise is part of that alert
    first_row: int = 0  # no earlier row alerts
    start: int | None = None
    last_above: int = 0
    last_alert: int = 0
    told: float = 0.0
    highest: float = 0.0
    levels: list[float] = field(default_factory=list)

    def follow(self, first: int, scores: np.ndarray, levels: np.ndarray) -> list[Turn]:
        """Take in the rows from `first` on. A score alerts, and a level keeps an incident open."""
        if self.start is None and scores.max() <= self.threshold:
            return []
        turns = []
        for row, (score, level) in enumerate(
            zip(scores.tolist(), levels.tolist(), strict=True), first
        ):
            if self.start is not None and row - self.last_above > self.calm:
                turns.append(Turn("end", row, self.highest, self.start, self.last_above + 1))
                self.start = None
            if score > self.threshold and row >= self.first_row:
                if self.start is not None:
                    worse = self.worse ** (1 + (row - self.last_alert <= _ROWS_OF_AN_ONSET))
                    if level > worse * min(self.told, max(self.levels)):
                        turns.append(self._alert("worse", row, score))
                else:
                    self.start, self.highest, self.levels = row, score, []
                    turns.append(self._alert("open", row, score))
            if self.start is not None:
                self._note(row, score, level)
        return turns

    def _alert(self, kind: Literal["open", "worse"], row: int, score: float) -> Turn:
        assert self.start is not None
        self.last_alert, self.told = row, 0.0
        return Turn(kind, row, score, self.start, row + 1)

    def _note(self, row: int, score: float, level: float) -> None:
        self.levels.append(level)
        del self.levels[:-_ROWS_RECALLED]
        self.highest = max(self.highest, score, level)
        if max(score, level) > self.threshold:
            self.last_above = row
        if row - self.last_alert <= self.rise:
            self.told = max(self.told, level)
