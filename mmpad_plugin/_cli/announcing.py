"""What `watch` prints on standard output: alerts as text or JSON, or every row's score."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mmpad_plugin._reading.feed import Arrival
from mmpad_plugin._reading.table import listed
from mmpad_plugin._stream.monitor import Event

_CHANNELS_SHOWN = 5


@dataclass
class Announcer:
    """Prints and flushes, so that whatever a saved state has seen has been said."""

    form: str  # "text", "json" or "scores"
    n_alerts: int = 0
    # Of the open incident: when it began, and the channels and reason of its latest alert.
    incident: dict[str, Any] | None = None

    def begin(self) -> None:
        """Print what comes before any row."""
        if self.form == "scores":
            print("row,score,alert", flush=True)

    def unscored(self, n_rows: int) -> None:
        """Account for the rows of the warm-up."""
        if self.form == "scores":
            print(*(f"{row},0,0" for row in range(n_rows)), sep="\n", flush=True)

    def tell(
        self, arrival: Arrival, first: int, offset: int, scores: np.ndarray, events: list[Event]
    ) -> None:
        """Print what some rows brought. The stream calls the first `first`, and we add `offset`."""
        lines, alerts = [], {event.turn.row for event in events if event.turn.kind != "end"}
        for event in events:
            record = self._record(event, arrival, event.turn.row - first, offset)
            if self.form == "json":
                lines.append(json.dumps(record))
            elif self.form == "text" and event.turn.kind != "end":
                lines.append(_sentence(record, arrival.written_times[event.turn.row - first]))
        if self.form == "scores":
            rows = enumerate(scores.tolist(), first)
            lines = [f"{row + offset},{score:.10g},{row in alerts:d}" for row, score in rows]
        self.n_alerts += len(alerts)
        if lines:
            print("\n".join(lines), flush=True)

    def _record(self, event: Event, arrival: Arrival, at: int, offset: int) -> dict[str, Any]:
        turn, time = event.turn, _time(arrival, at)
        if turn.kind == "open" or self.incident is None:
            self.incident = {"start": turn.start + offset, "start_time": time}
        if turn.kind != "end":
            self.incident |= {"channels": event.channels, "reason": event.reason}
        head = {"event": turn.kind, "row": turn.row + offset, "time": time, "score": turn.score}
        return head | self.incident | ({"end": turn.end + offset} if turn.kind == "end" else {})


def _time(arrival: Arrival, at: int) -> str | float | None:
    times = arrival.rows.times
    if times is None or pd.isna(times[at]):
        return arrival.written_times[at] or None
    return times[at].isoformat() if times.dtype.kind == "M" else times[at].item()


def _sentence(record: dict[str, Any], time: str) -> str:
    line = (
        f"alert: row {record['row']}{f' ({time})' * bool(time)}, score {record['score']:.4g}"
        f"{', worse' * (record['event'] == 'worse')}, "
        f"{listed(record['channels'], _CHANNELS_SHOWN)}: {record['reason']}"
    )
    return "".join(letter if letter.isprintable() else "?" for letter in line)
