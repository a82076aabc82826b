"""The life of a `watch`: it begins or resumes, warms up if it must, follows the feed, and saves.

A row's alerts are printed before any state that has seen the row is saved. So a watch that is
killed may say again what it said since its last save, but leaves nothing unsaid.
"""

import io
import re
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

import numpy as np

from mmpad_plugin._cli.announcing import Announcer
from mmpad_plugin._cli.fitting import Fitting
from mmpad_plugin._cli.messages import cause_of, named, warn
from mmpad_plugin._cli.normal import Fitted, fit_file
from mmpad_plugin._cli.signals import Signals
from mmpad_plugin._cli.silences import Listener, has_clock
from mmpad_plugin._reading.feed import Arrival, Feed
from mmpad_plugin._reading.limits import MAX_LINE
from mmpad_plugin._reading.lines import whole_lines
from mmpad_plugin._reading.pattern import Pattern
from mmpad_plugin._reading.series import SeriesFile, read_series
from mmpad_plugin._series import Series
from mmpad_plugin._stream.monitor import Monitor
from mmpad_plugin._stream.seen import Seen
from mmpad_plugin._support.archive import read_archive, write_archive

_FORMAT = 2
_SECONDS_BETWEEN_SAVES, _MOST_TIME_SAVING = 5.0, 0.02
_BAD_LINE = re.compile(r"line (\d+) (has \d+ cells|opens a quote|is not valid JSON)")
_MOST_BAD_LINES = 10  # of a warm-up; more mean that it is misread


@dataclass
class Watch:
    """What the user asked for, and all that `--state` keeps. The warm-up brings the monitor."""

    announcer: Announcer
    fitting: Fitting
    history: int | None
    threshold: float | None
    n_warm_up: int
    state: Path | None

    def __post_init__(self) -> None:
        self._given = self.fitting.given | {"history": self.history}  # those that it began with
        self._listener = Listener([])
        self._lines: list[str] = []  # of the warm-up
        self._resumed_lines: list[str] = []
        self._monitor: Monitor | None = None
        self._feed: Feed | None = None
        self._seen: Seen | None = None
        self._n_lines = self._n_rows = self._n_passed_over = 0  # in this run
        self._next_save = 0.0
        self._save_error: OSError | None = None  # of the latest save

    def begin(self, train: str | None, model: Path | None) -> None:
        """Resume from the state if there is one, and else start from the model or the file."""
        if self.state is not None and self.state.exists():
            self._resume(self.state)
        elif model is not None:
            fitted = Fitted.load(model)
            self.fitting.adopt(fitted.model.scoring.name, fitted.rules, model)
            self._start(fitted)
        elif train is not None:
            self._fit(train)
        self.fitting.settings()  # refuses a mistake now, and not after the warm-up
        if self.announcer.has_bands and self.fitting.scoring == "profile":
            raise ValueError("--bands needs --scoring multiview: the profile expects no values.")
        if self._monitor is None:
            self.announcer.begin(None)
            _say(f"Warming up on the first {self.n_warm_up:,} lines of standard input")
        else:
            self._get_ready("Watching standard input")

    def follow(self, source: io.BufferedIOBase) -> None:
        """Take in lines until they end or a signal comes, and then save."""
        blocks = whole_lines(source, self.fitting.reading.encoding)
        with Signals() as signals:
            while (lines := self._awaited(partial(signals.awaited, blocks))) is not None:
                self._take(lines)
                if time.monotonic() >= self._next_save:
                    self._save()
            if signals.heard is None:
                self._check_readable()
            self._save()
        if self._monitor is None:
            warn(
                f"Not ready yet: the warm-up has {len(self._lines):,} of its {self.n_warm_up:,} "
                "lines, and no row was scored."
            )
        passed = f", {self._n_passed_over:,} seen before" * bool(self._n_passed_over)
        has_rows = self._n_rows or self._lines or (self._feed and self._feed.has_begun)
        if not has_rows and self.state is None and signals.heard is None:
            raise ValueError("standard input: it has no rows of numbers.")
        _say(f"{self._n_rows:,} rows{passed}, {self.announcer.n_alerts:,} alert(s)")
        if self._save_error is not None:
            raise OSError(f"The state was not saved. {cause_of(self._save_error)}")
        if signals.heard is not None:
            raise SystemExit(128 + signals.heard)

    def _awaited(self, get: Callable[[], list[str] | None]) -> list[str] | None:
        limit = self.fitting.rules.get("max_silence")
        with named("standard input"):
            return self._listener.awaited(get, limit, self.announcer.silence) if limit else get()

    def _check_readable(self) -> None:
        """Refuse, at its end, a feed that more of the same lines would not help."""
        may_be_header = len(set(self._lines)) == 1 and self._lines[0].lstrip()[0] not in "{[<"
        if self._feed is not None:
            with named("standard input"):
                self._feed.check_readable()
        elif self._lines and not (may_be_header and self.state):
            self._check_warm_up()

    def _check_warm_up(self, n_dropped: int = 0) -> None:
        """Read the lines so far, and drop the few that are no rows."""
        try:
            series = self._read(self._lines)
            is_long = series.value_name is not None and series.channels.shape[1] > 1
            if is_long or series.newest_first:
                raise ValueError(
                    "standard input: a feed needs one line for each moment, oldest first, with a "
                    "column or key for each channel."
                )
        except ValueError as error:
            bad = _BAD_LINE.search(str(error))
            if not bad or n_dropped >= min(_MOST_BAD_LINES, len(self._lines) / 10):
                self._lines = self._resumed_lines  # or the state would stop every later run
                self._save()
                raise
            self._leave_out(self._lines.pop(int(bad[1]) - 1))
            self._check_warm_up(n_dropped + 1)

    def _leave_out(self, line: str) -> None:
        warn(
            f"standard input: a line of {len(line):,} characters or more, {line[:40]!r}, is no "
            "row. The warm-up goes on without it."
        )

    def _fit(self, path: str, data: bytes | None = None) -> SeriesFile:
        series, fitted = fit_file(path, self.fitting, data)
        _say(*series.describe())
        self._start(fitted)
        return series

    def _start(self, fitted: Fitted) -> None:
        self._monitor = Monitor.after(fitted.model, self.history)
        self._feed = Feed(fitted.pattern, self.fitting.reading, self._n_lines)
        self._seen = Seen.after(fitted.model.series)
        if has_clock(fitted.model.series):
            self._listener = Listener.of(fitted.model.series, fitted.model.scoring.plan.controls)

    def _get_ready(self, news: str) -> None:
        monitor = self._monitor
        assert monitor is not None
        assert self._feed is not None
        if self.threshold is not None:
            monitor.incidents.threshold = self.threshold
        threshold = monitor.incidents.threshold
        _say(f"{news}: {monitor.scoring}, window {monitor.window:,}, threshold {threshold:.4g}")
        if "max_silence" in self.fitting.rules and not self._listener.habits:
            _say("No dated rows are known, so --max-silence tells only if the whole feed stops")
        self.announcer.begin(list(self._feed.pattern.channels))

    def _take(self, lines: list[str]) -> None:
        if self._monitor is None:
            lines = self._warm_up(lines)
        with named("standard input"):
            arrivals = list(self._feed.arrivals(lines)) if self._feed else []
        for arrival in arrivals:
            self._score(arrival if self.state is None else self._unseen(arrival))

    def _warm_up(self, lines: list[str]) -> list[str]:
        """Keep lines until there are enough to fit. Return those that are left over."""
        for at, line in enumerate(lines):
            if len(line) > MAX_LINE:
                self._leave_out(line)
            elif line.strip():
                self._lines.append(line)
            self._n_lines += 1
            if len(self._lines) >= self.n_warm_up and self.state is not None:
                self._drop_repeated_lines()
            if len(self._lines) >= self.n_warm_up:
                self._check_warm_up()
                n_rows = len(self._fit("-", _text(self._lines)).channels)
                self._lines, self._n_rows = [], n_rows
                self._get_ready(f"Ready after {n_rows:,} rows")
                self.announcer.unscored(n_rows)
                return lines[at + 1 :]
        return []

    def _drop_repeated_lines(self) -> None:
        """Overlapping exports repeat lines. Only where those have times are they the same rows."""
        distinct = list(dict.fromkeys(self._lines))
        with suppress(ValueError):
            if len(distinct) < len(self._lines) and self._read(distinct).times is not None:
                self._lines = distinct

    def _read(self, lines: list[str]) -> SeriesFile:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the fit will give them
            return read_series("-", self.fitting.reading, _text(lines))

    def _unseen(self, arrival: Arrival) -> Arrival:
        rows = arrival.rows
        if self._seen is None or rows.times is None:
            if not self._n_rows:
                warn(
                    "The feed has no dates or numbered times, so rows that were seen before "
                    "cannot be told from new ones."
                )
            return arrival
        kept = np.flatnonzero(self._seen.new_rows(rows))
        self._n_passed_over += len(rows) - len(kept)
        written = [arrival.written_times[row] for row in kept]
        return Arrival(Series(rows.values[kept], rows.names, rows.times[kept]), written)

    def _score(self, arrival: Arrival) -> None:
        monitor = self._monitor
        assert monitor is not None
        if not len(arrival.rows):
            return
        first = monitor.arrivals.n_rows + self.announcer.offset
        if first == 0:  # The feed need not follow on from the fitted rows.
            monitor.mind_the_seam(arrival.rows)
        bands: list[np.ndarray] | None = [] if self.announcer.has_bands else None
        scores, events = monitor.take(arrival.rows, bands)
        silences = self._listener.events(arrival.rows, first, self.fitting.rules.get("max_silence"))
        self.announcer.tell(arrival, first, scores, events, silences, bands)
        self._n_rows += len(scores)

    def _save(self) -> None:
        if self.state is None:
            return
        began = time.monotonic()
        content = {
            "given": self._given,
            "rules": self.fitting.rules,
            "listener": asdict(self._listener),
            "lines": self._lines,
            "monitor": self._monitor and self._monitor.stored(),
            "pattern": self._feed and self._feed.pattern.stored(),
            "seen": self._seen and asdict(self._seen),
            "offset": self.announcer.offset,
            "incident": self.announcer.incident,
        }
        failed_before, self._save_error = self._save_error, None
        try:
            write_archive(self.state, "state", _FORMAT, content)
        except OSError as error:
            self._save_error = error
            if failed_before is None:
                warn(f"The state was not saved. {cause_of(error)} The watch will try again.")
        if failed_before is not None and self._save_error is None:
            _say(f"Saved {self.state} again")
        now = time.monotonic()
        self._next_save = now + max(_SECONDS_BETWEEN_SAVES, (now - began) / _MOST_TIME_SAVING)

    def _resume(self, path: Path) -> None:
        with read_archive(path, "state", _FORMAT) as content:
            began_with, self._lines = content["given"], content["lines"]
            self._monitor = content["monitor"] and Monitor.restored(content["monitor"])
            pattern = content["pattern"]
            self._feed = pattern and Feed(Pattern.restored(pattern), self.fitting.reading)
            self._seen = content["seen"] and Seen(**content["seen"])
            self.announcer.offset, self.announcer.incident = content["offset"], content["incident"]
            self._listener = Listener(**content.get("listener", {"habits": []}))
            rules = content.get("rules", {})
        if self._monitor is None:  # Nothing is fitted yet, so a wrong rule can still be put right.
            self.fitting.rules = rules | self.fitting.rules
            self._resumed_lines = list(self._lines)
            return
        monitor = self._monitor
        in_use = {"scoring": monitor.scoring, "window": monitor.window, "history": monitor.history}
        for name, value in self._given.items():
            if value not in (None, began_with[name], in_use.get(name)):
                raise ValueError(
                    f"{path} did not begin with --{name} {value}. Leave that out, or begin afresh "
                    "with another --state."
                )
        self._given = began_with
        self.fitting.adopt(monitor.scoring, rules, path)
        n_rows = self.announcer.offset + monitor.arrivals.n_rows
        _say(f"Resuming from {path}, after {n_rows:,} rows")


def _text(lines: list[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()


def _say(*lines: str) -> None:
    print(*lines, sep="\n", file=sys.stderr, flush=True)
