"""What a stream has measured of its history, and the signals that follow for any slots."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mmpad_plugin._kernels.jit import kernel
from mmpad_plugin._multiview.baseline import Baseline
from mmpad_plugin._multiview.live.history import History
from mmpad_plugin._multiview.readings import LONGEST_RUN, least_units, usual_run_of
from mmpad_plugin._multiview.reasons import SHORTEST_STUCK
from mmpad_plugin._multiview.signals import in_common_unit, measure
from mmpad_plugin._series import live_channels
from mmpad_plugin._support.rounding import FLAT

SIGNALS = ("value", "residual", "mismatch", "stillness")
# A season lasts if, measured without the last quarter, it misses that by at most these multiples
# of what it does when measured on all, and of what no season does.
_OF_HINDSIGHT, _OF_NO_SEASON = 1.5, 0.8


@dataclass(frozen=True, eq=False)
class Measures:
    """Each channel's baseline, unit and weight, and how the channels relate."""

    baselines: list[Baseline]
    centres: np.ndarray
    units: np.ndarray
    weights: np.ndarray
    sensors: np.ndarray
    related: np.ndarray
    usual_runs: np.ndarray  # of equal values, in slots

    @classmethod
    def of(cls, history: History) -> "Measures":
        """Measure all that is remembered."""
        values = history.values
        baselines, usual_runs = (
            [Baseline()] * len(values),
            np.full(len(values), float(LONGEST_RUN)),
        )
        for at in live_channels(values.T):
            baselines[at] = _lasting_baseline(values[at], history)
            usual_runs[at] = usual_run_of(values[at]) / np.mean(~np.isnan(values[at]))
        levels = _levels(list(enumerate(baselines)), history, 0, len(history))[0]
        found = measure(levels.T)
        units = np.maximum(found.units, least_units(baselines, values))
        weights, is_live = found.weights, found.units > 0
        if 0 < (n_live := is_live.sum()) < len(is_live):
            # A dead channel among switches, or among many dead ones, is most likely a switch too.
            share = min(n_live / (len(is_live) - n_live), 1.0) ** 2
            usual = np.quantile(weights[is_live], 0.5, method="higher")
            weights = np.where(is_live, weights, usual * share)
        sensors = found.sensors if len(found.sensors) > 1 else found.sensors[:0]
        return cls(baselines, found.centres, units, weights, sensors, found.related, usual_runs)

    @cached_property
    def _not_plain(self) -> list[tuple[int, Baseline]]:
        return [
            (at, each)
            for at, each in enumerate(self.baselines)
            if each.reading != "value" or each.knots.size or each.seasons
        ]

    def derive(self, history: History, start: int, stop: int, before: np.ndarray) -> np.ndarray:
        """Return the signals `before`, and then those of some slots, as `(4, n_channels, n)`."""
        levels, seasons = _levels(self._not_plain, history, start, stop)
        found = _signals(
            before, levels, seasons, self.centres, self.units, self.sensors, self.related
        )
        _add_stillness(found, history.room, history.bridges, self.usual_runs, start, stop)
        return found

    def stretches(self, old: "Measures") -> np.ndarray:
        """Return each channel's signals over what they were, or NaN if they are another thing."""
        pairs = zip(self.baselines, old.baselines, strict=True)
        is_alike = np.array([now.reading == then.reading for now, then in pairs])
        is_live = (self.units > 0) & (old.units > 0)
        with np.errstate(over="ignore"):
            ratios = np.divide(old.units, self.units, out=np.ones(len(is_live)), where=is_live)
        return np.where(is_alike & (ratios < 1 / FLAT), ratios, np.nan)

    def without_seasons(self) -> "Measures":
        """Return the measures for rows whose phase is not known."""
        return replace(self, baselines=[each._replace(seasons=()) for each in self.baselines])

    def stored(self) -> dict[str, Any]:
        """Return plain values."""
        fields = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return {**fields, "baselines": [each.stored() for each in self.baselines]}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Measures":
        """Undo `stored`."""
        return cls(**{**stored, "baselines": list(map(Baseline.restored, stored["baselines"]))})


def _lasting_baseline(channel: np.ndarray, history: History) -> Baseline:
    """Measure a channel. A cycle outside the calendar may drift, so it must show that it lasts."""
    found = Baseline.fit(channel, history.positions(), history.clock)
    if all(season.name for season in found.seasons):
        return found
    cut, named = len(channel) * 3 // 4, tuple(season for season in found.seasons if season.name)
    if np.isnan(found.read(channel)[cut:]).all() or not len(live_channels(channel[:cut, None])):
        return found
    earlier, last = (
        Baseline.fit(channel[:cut], history.positions(0, cut), history.clock),
        history.positions(cut),
    )
    if not earlier.seasons and 3 * found.seasons[-1].length > cut:  # too young to tell
        return found

    def miss(baseline: Baseline) -> float:
        left = baseline.read(channel)[cut:] - baseline.trend(last) - baseline.season(last)
        known = left[~np.isnan(left)]
        return float(np.mean(np.abs(known - np.median(known)))) if len(known) else np.inf

    plain = found._replace(seasons=named)
    lasts = miss(earlier) < min(_OF_HINDSIGHT * miss(found), _OF_NO_SEASON * miss(plain))
    return found if lasts or miss(earlier) <= FLAT * miss(plain) else plain


def noise_of(found: np.ndarray) -> np.ndarray:
    """Return the deviation of the noise in each channel of a signal, from its bends."""
    bends = (np.abs(np.diff(channel, 2)) for channel in found)
    known = (each[~np.isnan(each)] for each in bends)
    # Not the median, which is 0 for a rounded reading that only flickers.
    return np.array([np.quantile(x, 0.8) / 1.28 / np.sqrt(6) if len(x) else 0.0 for x in known])


def _read(
    baseline: Baseline, channel: np.ndarray, longest: int, start: int, stop: int
) -> np.ndarray:
    """Return the reading of some slots. A counter has no rate across a gap too long to bridge."""
    if baseline.reading != "counter":
        return baseline.read(channel[start:stop])
    first = max(start - longest - 1, 0)
    rates, known = (
        baseline.read(channel[first:stop]),
        np.flatnonzero(~np.isnan(channel[first:stop])),
    )
    rates[known[1:][known[1:] - known[:-1] > longest + 1]] = np.nan
    return rates[start - first :]


def _levels(
    baselines: list[tuple[int, Baseline]], history: History, start: int, stop: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each channel's reading less its trend, and its season."""
    values = history.values
    levels, seasons = values[:, start:stop].copy(), np.zeros((len(values), stop - start))
    for at, baseline in baselines:
        positions = history.positions(start, stop)
        if baseline.reading != "value":
            levels[at] = _read(baseline, values[at], history.bridges[at], start, stop)
        if baseline.knots.size:
            levels[at] -= baseline.trend(positions)
        if baseline.seasons:
            seasons[at] = baseline.season(positions)
    return levels, seasons


@kernel
def _signals(
    before: np.ndarray,
    levels: np.ndarray,
    seasons: np.ndarray,
    centres: np.ndarray,
    units: np.ndarray,
    sensors: np.ndarray,
    related: np.ndarray,
) -> np.ndarray:
    (n_channels, n_new), first = levels.shape, before.shape[2]
    found = np.full((len(SIGNALS), n_channels, first + n_new), np.nan)
    for at in range(n_channels):
        for signal in range(len(SIGNALS)):
            for slot in range(first):
                found[signal, at, slot] = before[signal, at, slot]
        for new in range(n_new):
            value = residual = in_common_unit(levels[at, new], centres[at], units[at])
            if seasons[at, new]:
                left = levels[at, new] - seasons[at, new]
                residual = in_common_unit(left, centres[at], units[at])
            found[0, at, first + new], found[1, at, first + new] = value, residual
    for own in range(len(sensors)):
        mismatch = found[2, sensors[own], first:]
        mismatch[:] = related[own, -1]
        for other in range(len(sensors)):
            values = found[0, sensors[other], first:]
            for new in range(n_new):
                mismatch[new] += related[own, other] * values[new]
    return found


@kernel
def _add_stillness(
    found: np.ndarray,
    values: np.ndarray,
    bridges: np.ndarray,
    usual_runs: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Fill in by how much, as a logarithm, each channel has so far held its value too long."""
    for at in range(len(values)):
        since = last = -2 * bridges[at]
        for slot in range(max(start - LONGEST_RUN - bridges[at] - 1, 0), stop):
            if not np.isnan(values[at, slot]):
                is_held = slot - last <= bridges[at] + 1 and values[at, slot] == values[at, last]
                since, last = since if is_held else slot, slot
                if slot >= start:
                    # It begins with a step, since what only creeps up is learned as it comes.
                    run, usual = min(slot - since + 1, LONGEST_RUN), usual_runs[at]
                    is_stuck = run >= max(2 * usual, SHORTEST_STUCK)
                    found[3, at, slot - stop] = np.log(run / usual) if is_stuck else 0.0


@kernel
def bridge(found: np.ndarray, bridges: np.ndarray, first: int) -> np.ndarray:
    """Draw a line across each short gap that ends at or after the slot `first`.

    Return which slots from there on had a value of their own. Only a window that ends at one of
    those may be scored: the line across a gap depends on the row after it.
    """
    is_own = ~np.isnan(found[:, :, first:])
    for signal in range(len(found)):
        for at, longest in enumerate(bridges):
            line, last = found[signal, at], -2 * longest
            for slot in range(max(first - longest - 1, 0), len(line)):
                if not np.isnan(line[slot]):
                    for gap in range(last + 1 if slot - last <= longest + 1 else slot, slot):
                        line[gap] = line[last] + (line[slot] - line[last]) * (gap - last) / (
                            slot - last
                        )
                    last = slot
    return is_own
