"""What `watch` prints on standard output: alerts as text or JSON, or every row's score."""

import csv
import json
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mmpad_plugin._cli.messages import printable
from mmpad_plugin._cli.outputs import as_spreadsheet_text
from mmpad_plugin._cli.silences import Record, spoken_length
from mmpad_plugin._reading.feed import Arrival
from mmpad_plugin._reading.table import listed
from mmpad_plugin._stream.monitor import Event

_CHANNELS_SHOWN = 5
_PARTS = ("expected", "low", "high")


@dataclass
class Announcer:
    """Prints and flushes, so that whatever a saved state has seen has been said."""

    form: str  # "text", "json" or "scores"
    n_alerts: int = 0
    offset: int = 0  # rows of the feed that went to the warm-up, which the stream does not count
    # Of the open incident: when it began, and the channels and reason of its latest alert.
    incident: Record | None = None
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
        self.offset = n_rows
        if self.form == "scores":
            empty = "," * len((self._header or [])[3:])
            print(*(f"{row},0,0{empty}" for row in range(n_rows)), sep="\n", flush=True)

    def tell(
        self,
        arrival: Arrival,
        first: int,
        scores: np.ndarray,
        events: list[Event],
        silences: list[Record],
        bands: list[np.ndarray] | None,
    ) -> None:
        """Print what some rows brought, of which the first is the feed's row `first`."""
        alerts = set()
        for event in events:
            row = event.turn.row + self.offset
            while silences and silences[0]["row"] <= row:
                self.silence(silences.pop(0))
            record = self._record(event, row, _time(arrival, row - first))
            if self.form == "json":
                print(json.dumps(record), flush=True)
            if event.turn.kind != "end":
                alerts.add(row)
                if self.form == "text":
                    print(_sentence(record, arrival.written_times[row - first]), flush=True)
        self.n_alerts += len(alerts)
        for record in silences:
            self.silence(record)
        if self.form == "scores":
            rows = enumerate(scores.tolist(), first)
            lines = [f"{row},{score:.10g},{row in alerts:d}" for row, score in rows]
            for at, band in enumerate(np.hstack(bands).transpose(1, 2, 0) if bands else []):
                lines[at] += "".join("," if np.isnan(x) else f",{x:.10g}" for x in band.flat)
            print("\n".join(lines), flush=True)

    def silence(self, record: Record) -> None:
        """Print that one begins or ends: beside scores, on standard error, so they stay a table."""
        self.n_alerts += (begins := record["event"] == "silence")
        names = listed(record["channels"], _CHANNELS_SHOWN)
        where = f"row {record['row']} ({record['time']}), {names}" if names else "the whole feed"
        line = f"silence over: {where}: data again after {spoken_length(record['seconds'])}"
        line = f"silence: {where}: no data since {record['start_time']}" if begins else line
        line = json.dumps(record) if self.form == "json" else printable(line)
        print(line, file=sys.stderr if self.form == "scores" else sys.stdout, flush=True)

    def _record(self, event: Event, row: int, time: str | float | None) -> Record:
        turn, offset = event.turn, self.offset
        if turn.kind == "open" or self.incident is None:
            self.incident = {"start": turn.start + offset, "start_time": time}
        if turn.kind != "end":
            self.incident |= {"channels": event.channels, "reason": event.reason}
        head = {"event": turn.kind, "row": row, "time": time, "score": turn.score}
        return head | self.incident | ({"end": turn.end + offset} if turn.kind == "end" else {})


def _time(arrival: Arrival, at: int) -> str | float | None:
    times = arrival.rows.times
    if times is None or pd.isna(times[at]):
        return arrival.written_times[at] or None
    return times[at].isoformat() if times.dtype.kind == "M" else times[at].item()


def _sentence(record: Record, time: str) -> str:
    return printable(
        f"alert: row {record['row']}{f' ({time})' * bool(time)}, score {record['score']:.4g}"
        f"{', worse' * (record['event'] == 'worse')}, "
        f"{listed(record['channels'], _CHANNELS_SHOWN)}: {record['reason']}"
    )
