"""What `watch` prints on standard output: alerts as text or JSON, or every row's score."""

import csv
import json
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mmpad_plugin._cli.outputs import as_spreadsheet_text
from mmpad_plugin._cli.silences import spoken_length
from mmpad_plugin._reading.feed import Arrival
from mmpad_plugin._reading.table import listed
from mmpad_plugin._stream.monitor import Event

_CHANNELS_SHOWN = 5
_PARTS = ("expected", "low", "high")
_SILENCES = {
    "silence": "silence: row {row} ({time}), {names}: no data since {start_time}",
    "silence_end": "silence over: row {row} ({time}), {names}: data again after {length}",
    "feed_stopped": "silence: no line has arrived since {start_time}",
    "feed_resumed": "silence over: lines arrive again after {length}",
}


@dataclass
class Announcer:
    """Prints and flushes, so that whatever a saved state has seen has been said."""

    form: str  # "text", "json" or "scores"
    n_alerts: int = 0
    # Of the open incident: when it began, and the channels and reason of its latest alert.
    incident: dict[str, Any] | None = None
    has_bands: bool = False
    _header: list[str] | None = None

    def begin(self, names: list[str] | None) -> None:
        """Print what comes before any row, once. With bands, that waits for the channels' names."""
        if self.form == "scores" and self._header is None and (names or not self.has_bands):
            more = [f"{name} {part}" for name in names or [] for part in _PARTS] * self.has_bands
            self._header = ["row", "score", "alert", *map(as_spreadsheet_text, more)]
            csv.writer(sys.stdout, lineterminator="\n").writerow(self._header)
            sys.stdout.flush()

    def unscored(self, n_rows: int) -> None:
        """Account for the rows of the warm-up."""
        if self.form == "scores":
            empty = "," * len((self._header or [])[3:])
            print(*(f"{row},0,0{empty}" for row in range(n_rows)), sep="\n", flush=True)

    def tell(
        self,
        arrival: Arrival,
        first: int,
        offset: int,
        scores: np.ndarray,
        events: list[Event],
        silences: list[dict[str, Any]],
        bands: list[np.ndarray] | None,
    ) -> None:
        """Print what some rows brought. The stream calls the first `first`, and we add `offset`."""
        lines, alerts = [], {event.turn.row for event in events if event.turn.kind != "end"}
        for event in events:
            while silences and silences[0]["row"] <= event.turn.row + offset:
                lines += self._of_silence(silences.pop(0))
            record = self._record(event, arrival, event.turn.row - first, offset)
            if self.form == "json":
                lines.append(json.dumps(record))
            elif self.form == "text" and event.turn.kind != "end":
                lines.append(_sentence(record, arrival.written_times[event.turn.row - first]))
        lines += [line for record in silences for line in self._of_silence(record)]
        if self.form == "scores":
            rows = enumerate(scores.tolist(), first)
            lines = [f"{row + offset},{score:.10g},{row in alerts:d}" for row, score in rows]
        if bands:
            table = np.concatenate(bands, axis=1).transpose(1, 2, 0).reshape(len(scores), -1)
            cells = (("" if np.isnan(x) else f"{x:.10g}" for x in row) for row in table.tolist())
            lines = [",".join([line, *row]) for line, row in zip(lines, cells, strict=True)]
        self.n_alerts += len(alerts)
        if lines:
            print("\n".join(lines), flush=True)

    def tell_of_feed(self, record: dict[str, Any]) -> None:
        """Print that the whole feed has stopped, or goes on."""
        for line in self._of_silence(record):
            print(line, flush=True)

    def _of_silence(self, record: dict[str, Any]) -> list[str]:
        """Return its line. Beside scores it goes to standard error, so that those stay a table."""
        self.n_alerts += record["event"] in ("silence", "feed_stopped")
        names, length = (
            listed(record["channels"], _CHANNELS_SHOWN),
            spoken_length(record["seconds"]),
        )
        line = _SILENCES[record["event"]].format(**record, names=names, length=length)
        if self.form == "scores":
            print(line, file=sys.stderr, flush=True)
            return []
        return [json.dumps(record) if self.form == "json" else line]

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
