"""What a picture of a scored series shows. `plot` draws it, and `chart` hands it to a browser."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from string import ascii_letters, digits
from typing import NamedTuple

import numpy as np
import pandas as pd

from mmpad_plugin._explain import Anomaly, Findings
from mmpad_plugin._series import live_channels
from mmpad_plugin._series.spelling import spelled
from mmpad_plugin._support.runs import runs_of

_MAX_LANES, _MAX_PANELS, _MAX_LABELLED = 60, 20, 500


class Lane(NamedTuple):
    """A channel that is drawn, and its height in inches."""

    channel: int
    height: float
    is_blamed: bool


class Panel(NamedTuple):
    """An anomaly's worst channel, with some rows on either side, over its neighbour's."""

    anomaly: Anomaly
    when: str
    where: str
    why: str
    rows: np.ndarray
    values: np.ndarray
    usual: np.ndarray  # NaN where the neighbour has no such row
    band: np.ndarray | None  # its low and high readings


@dataclass(frozen=True, eq=False)
class Picture:
    """Findings, with the labels if there are any, and the ranks if other series share the list."""

    findings: Findings
    labels: np.ndarray | None = None
    ranks: Sequence[int] | None = None
    title: str = ""

    @property
    def ranked(self) -> list[tuple[int, Anomaly]]:
        """The anomalies that get a number and a panel."""
        anomalies = self.findings.anomalies[:_MAX_PANELS]
        return list(zip(self.ranks or range(1, _MAX_PANELS + 1), anomalies, strict=False))

    @cached_property
    def axis(self) -> tuple[pd.Index, str]:
        """Each row's place, as a date or a number, and what the numbers count."""
        times = self.findings.series.times
        if times is None or not times.is_monotonic_increasing or not times[0] < times[-1]:
            return pd.RangeIndex(len(self.findings.scores)), "row"
        if times.dtype.kind == "m":
            return times.total_seconds() / 3600, "hours"
        return times, "" if times.dtype.kind == "M" else shortened(str(times.name or "time"), 60)

    @cached_property
    def _live(self) -> list[int]:
        return live_channels(self.findings.series.values).tolist()

    @cached_property
    def lanes(self) -> list[Lane]:
        """The blamed channels, worst first and tall, and then the others that vary."""
        anomalies = self.findings.anomalies
        blamed = list(dict.fromkeys(c for each in anomalies for c in each.channels))[:_MAX_LANES]
        others = [c for c in self._live if c not in blamed][: _MAX_LANES - len(blamed)]
        tall = float(np.clip(4.0 / max(len(blamed), 1), 0.4, 1.6))
        low = float(np.clip(4.0 / max(len(others), 1), 0.2, tall / 2 if blamed else 1.6))
        return [Lane(c, tall, True) for c in blamed] + [Lane(c, low, False) for c in others]

    @property
    def folded(self) -> str:
        """One line on the channels that have no lane."""
        drawn, live = {lane.channel for lane in self.lanes}, set(self._live)
        rest = [c for c in range(self.findings.series.values.shape[1]) if c not in drawn]
        sentences = []
        for kind, is_live in (("constant", False), ("not drawn", True)):
            channels = [c for c in rest if (c in live) == is_live]
            names = ", ".join(shortened(self.findings.name(c), 20) for c in channels[:3])
            count = f"{len(channels):,} channels are" if len(channels) > 1 else "1 channel is"
            if channels:
                sentences.append(f"{count} {kind}: {names}{', …' if len(channels) > 3 else '.'}")
        return " ".join(sentences)

    @cached_property
    def labelled(self) -> np.ndarray:
        """Each labelled stretch's first and last row. Of too many, the closest are joined."""
        return _stretches(self.labels)

    @cached_property
    def ignored(self) -> np.ndarray:
        """The same for the ignored times."""
        return _stretches(self.findings.is_ignored(self.findings.series))

    def name(self, channel: int) -> str:
        """Return a channel's name, so that it cannot be taken for a value."""
        name = self.findings.name(channel)
        return f"channel {name}" if name.isdecimal() else name

    def label(self, channel: int, length: int) -> str:
        """Return a channel's name cut to that length, and unlike that of any other lane."""
        channels = sorted({channel, *(lane.channel for lane in self.lanes)})
        return shortened_apart(list(map(self.name, channels)), length)[channels.index(channel)]

    def readings(self, channel: int) -> np.ndarray:
        """Return a channel as its band has it: a blamed counter as its rate."""
        return self.findings.readings.get(channel, self.findings.series.values[:, channel])

    def band(self, channel: int, n_points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """Return some rows of a blamed channel, and its band's extremes up to each next one."""
        if (band := self.findings.bands.get(channel)) is None:
            return None
        rows = np.arange(0, band.shape[1], -(-band.shape[1] // n_points))
        return rows, np.minimum.reduceat(band[1], rows), np.maximum.reduceat(band[2], rows)

    def strength(self, anomaly: Anomaly) -> float:
        """Return 1 for the strongest anomaly, falling to 0 at the threshold."""
        threshold = self.findings.threshold
        lead = self.findings.anomalies[0].score - threshold
        return max((anomaly.score - threshold) / lead, 0) ** 0.5 if lead > 0 else 1.0

    def panels(self, name_length: int) -> list[Panel]:
        """Return a panel for each ranked anomaly, with names cut to that length."""
        findings, panels = self.findings, []
        series, reference = findings.series, findings.reference
        for rank, anomaly in self.ranked:
            start, end, [channel, *others] = anomaly.start, anomaly.end, anomaly.channels
            margin = max(findings.window, end - start) // 4
            rows = np.arange(max(start - margin, 0), min(end + margin, len(series)))
            alike = rows + anomaly.neighbor - start
            held = (alike >= 0) & (alike < len(reference)) & (anomaly.neighbor >= 0)
            held &= channel not in findings.readings
            usual = np.where(held, reference.values[alike * held, channel], np.nan)
            time = "" if series.times is None else spelled(pd.Series(series.times[[start]]))[0]
            when = f"#{rank}  {time or f'row {start:,}'}"
            where = self.label(channel, name_length)
            where += f" +{len(others)}" if others else ""
            values, band = self.readings(channel)[rows], findings.bands.get(channel)
            band = None if band is None else band[1:, rows]
            panels.append(Panel(anomaly, when, where, anomaly.reason, rows, values, usual, band))
        return panels


def _stretches(is_marked: np.ndarray | None) -> np.ndarray:
    marked = np.asarray([] if is_marked is None else is_marked, bool)
    is_crowded = len(runs_of(marked)) > _MAX_LABELLED
    return runs_of(marked, is_crowded * len(marked) // _MAX_LABELLED) - [0, 1]


def shortened(text: str, length: int) -> str:
    """Cut out the middle: tags tend to differ at their ends."""
    half = length // 2
    return text if len(text) <= length else f"{text[: half - 1]}…{text[-half:]}"


def shortened_apart(names: Sequence[str], length: int) -> list[str]:
    """Shorten names. Those that would look alike show where they differ, or else get a number."""
    usual, labels = [shortened(name, length) for name in names], list[str]()
    for name, label in zip(names, usual, strict=True):
        alike = [other for other, its in zip(names, usual, strict=True) if its == label]
        if len(set(alike)) > 1:
            columns = enumerate(zip_longest(*alike))
            shared = name[: next(at for at, letters in columns if len(set(letters)) > 1)]
            start = max(len(shared.rstrip(ascii_letters + digits)), len(shared) - length // 4)
            label = f"{name[: length // 4]}…{name[start:]}"
            label = label if len(label) <= length else f"{label[: length - 1]}…"
        number = f" ({len(labels) + 1})"
        labels.append(label[: length - len(number)] + number if label in labels else label)
    return labels
