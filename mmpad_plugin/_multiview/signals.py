"""The signals that the views look at, and all that is measured of the channels to derive them.

value     the reading less steady growth and the calendar, in the channel's deviations
drift     how far it is from its course, in spreads
residual  how far it is from its course at the present level, in spreads
motion    the logarithm of its move from the row before: low if stuck, high if erratic
jolt      what the rows around it do not predict of it, beside the like nearby
mismatch  the size of what the other channels do not predict of it
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mmpad_plugin._baseline import BAND, Baseline
from mmpad_plugin._baseline.calendar import Moments
from mmpad_plugin._baseline.reading import LONGEST_GAP
from mmpad_plugin._baseline.robust import (
    LARGE,
    ROUTINE,
    quantile,
    routine_height,
    routine_limit,
    sample,
)
from mmpad_plugin._kernels.jit import kernel
from mmpad_plugin._multiview.exact import repeats
from mmpad_plugin._multiview.predictions import (
    CONTEXT,
    add_jolts,
    add_mismatches,
    own_filter,
    softened,
    whitening,
)
from mmpad_plugin._support.checks import check_memory
from mmpad_plugin._support.threads import for_each

SIGNALS = ("value", "drift", "residual", "motion", "jolt", "mismatch")
VALUE, DRIFT, RESIDUAL, MOTION, JOLT, MISMATCH = range(len(SIGNALS))
# Moves under the first share of a usual one are all alike. No move counts as at least the second.
_SLIGHT, _RAREST_STILL = 0.03, 0.001
# A line bridges so many missing rows or, in a slow channel, so many times its usual spacing.
LONGEST_BRIDGE, _SPACINGS_BRIDGED = 12, 3
# A mode or a setpoint has few values, and holds each for a while.
_MOST_STATES, _LEAST_HOLD, _LEAST_CHANGES, _OF_A_SWITCH = 12, 12, 4, 0.02
_FAINT = 0.01  # A channel that moves by no more of its unit shows only rounding.
FEW_CHANNELS = 3
_SELDOM = 0.25  # of the rows
_PLAINLY = 3.0  # times the routine peaks, from which a row is wrong
_BYTES_A_VALUE, _BYTES_A_ROW = 120, 400


@dataclass(frozen=True, eq=False)
class Gauges:
    """All that a fit measured of the channels. Each array has a row for each."""

    baselines: list[Baseline]
    scaling: np.ndarray  # the value's centre and unit, and the sizes of a slight move and of none
    bridges: np.ndarray  # the most missing rows that are bridged
    weights: np.ndarray
    habits: np.ndarray  # the height of its routine spikes, and the share of rows in which it moves
    repeating: np.ndarray  # whether it has the exact view
    filters: np.ndarray  # what predicts a value from the rows around it
    related: np.ndarray  # and from the other channels; zeros for one that takes no part

    @classmethod
    def of(
        cls, values: np.ndarray, moments: Moments, n_normal: int | None, threads: int, is_live: bool
    ) -> tuple["Gauges", np.ndarray]:
        """Measure `(n_channels, n_rows)` values, and return their signals too."""
        signals, count = _room_for(values), len(values)
        found = cls(
            [Baseline()] * count,
            np.empty((count, 4)),
            np.array([longest_bridge_of(channel) for channel in values]),
            _weights(values, n_normal),
            np.zeros((count, 2)),
            np.zeros(count, bool),
            np.empty((count, 2 * CONTEXT + 2)),
            np.zeros((count, count + 1)),
        )
        is_plain = np.empty(values.shape, bool)

        def measure(at: int) -> None:
            baseline, parts = Baseline.fit(values[at], moments, is_live)
            found.baselines[at], (value, _, _, residual, move) = baseline, parts
            # Nothing is learned from rows that are plainly wrong.
            sizes = np.abs(residual)
            is_plain[at] = ~(sizes > max(routine_limit(sizes, _PLAINLY), 2 * BAND))
            found.scaling[at] = _scaling(
                value[is_plain[at]], move[is_plain[at]], baseline.scale.grain
            )
            _fill(signals[:, at], 0, parts, found.scaling[at], found.bridges[at])
            plain = np.where(is_plain[at], signals[VALUE, at], np.nan)
            grain = baseline.scale.grain / found.scaling[at, 1]
            found.filters[at] = own_filter(plain, grain, is_live)
            found._add_jolts(signals, at, 0)
            if not is_live:  # Only a fit's limits read the habits.
                steps = np.diff(signals[VALUE, at])
                spike = routine_height(np.abs(np.diff(steps)) / 2, 2 * ROUTINE)
                found.habits[at] = spike, np.mean(steps != 0)

        for_each(measure, range(count), threads)
        is_clear = (np.abs(signals[VALUE]) > _FAINT).any(axis=1)
        if len(sensors := np.flatnonzero(is_clear & (found.weights == 1))) <= FEW_CHANNELS:
            found.repeating[sensors] = [repeats(signals[VALUE, at]) for at in sensors]
        rows = sample(np.arange(values.shape[1]))
        known = np.where(is_plain[:, rows], signals[VALUE][:, rows], np.nan)
        usual = known[:, rows < (n_normal or values.shape[1])]
        varies = np.fmax.reduce(usual, axis=1) > np.fmin.reduce(usual, axis=1)
        peers = np.flatnonzero(varies & (found.weights == 1) & (np.isnan(known).mean(axis=1) < 0.5))
        if len(peers) > 1:
            # All that a stream has been through counts as normal.
            related = whitening(known[peers].T, (rows < (n_normal or 0)) | is_live)
            found.related[np.ix_(peers, np.append(peers, count))] = related
        found._add_mismatches(signals, 0)
        return found, signals

    @property
    def is_live(self) -> bool:
        """Whether the signals come from earlier rows alone."""
        return self.baselines[0].is_live

    def derive(self, values: np.ndarray, moments: Moments, threads: int) -> np.ndarray:
        """Return `(n_signals, n_channels, n_rows)` signals, with NaN where there is none."""
        signals = _room_for(values)
        self.extend(signals, 0, values, moments, threads)
        return signals

    def extend(
        self, signals: np.ndarray, first: int, values: np.ndarray, moments: Moments, threads: int
    ) -> None:
        """Fill in signals from the row `first` on. They end where `values` end."""
        n_needed = signals.shape[2] - first + 1

        def derive(at: int) -> None:
            parts = self.baselines[at].residuals(values[at], moments, n_needed + self.bridges[at])
            _fill(signals[:, at], first, parts, self.scaling[at], self.bridges[at])
            self._add_jolts(signals, at, first)

        for_each(derive, range(len(values)), threads)
        self._add_mismatches(signals, first)

    def partner(self, channel: int) -> int:
        """Return the channel that does most to predict another."""
        slopes = np.abs(self.related[channel, :-1])
        return int(np.where(np.arange(len(slopes)) == channel, -1.0, slopes).argmax())

    def misses_beside_peers(self, values: np.ndarray, moments: Moments, at: int) -> np.ndarray:
        """Return by how much, in its own units, a channel tops what the others predict of it."""
        slopes, signals = self.related[:, :-1], self.derive(values, moments, 1)[VALUE]
        whitened = slopes @ np.nan_to_num(signals) + self.related[:, -1:]
        misses = slopes[at] @ whitened / (slopes[at] @ slopes[at])
        return misses * self.scaling[at, 1] * self.baselines[at].scale.unit

    def _add_jolts(self, signals: np.ndarray, at: int, first: int) -> None:
        rows = signals[VALUE, at], signals[DRIFT, at], signals[JOLT, at]
        add_jolts(*rows, first, self.filters[at], self.is_live)

    def _add_mismatches(self, signals: np.ndarray, first: int) -> None:
        if len(self.weights) == 1:
            signals[MISMATCH, :, first:] = 0.0
            return
        value = signals[VALUE, :, first:]
        if self.is_live:  # where a bridge is not yet known at its own rows
            value = value + 0 * signals[DRIFT, :, first:]
        add_mismatches(np.ascontiguousarray(value), signals[MISMATCH], first, self.related)

    def stored(self) -> dict[str, Any]:
        """Return plain values."""
        return vars(self) | {"baselines": [each.stored() for each in self.baselines]}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Gauges":
        """Undo `stored`."""
        arrays = {name: array for name, array in stored.items() if name != "baselines"}
        return cls(list(map(Baseline.restored, stored["baselines"])), **arrays)


def _room_for(values: np.ndarray) -> np.ndarray:
    n_bytes = _BYTES_A_VALUE * values.size + _BYTES_A_ROW * values.shape[1]
    check_memory(n_bytes, "This series", "Use fewer rows or channels.")
    return np.empty((len(SIGNALS), *values.shape))


def longest_bridge_of(channel: np.ndarray) -> int:
    """Return the most missing rows in a run that are bridged in a channel."""
    spacing = quantile(np.diff(np.flatnonzero(~np.isnan(channel))).astype(float), LARGE)
    return int(np.clip(_SPACINGS_BRIDGED * spacing - 1, LONGEST_BRIDGE, LONGEST_GAP))


def _weights(values: np.ndarray, n_normal: int | None) -> np.ndarray:
    """Let switches and modes count for little beside sensors: rare values are their way.

    But a lone one that is hardly ever thrown may tell of a fault.
    """
    weights, are_flags = np.ones(len(values)), []
    is_live = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
    for at in np.flatnonzero(is_live):
        if _is_switch(known := values[at][~np.isnan(values[at])], n_normal):
            weights[at] = _OF_A_SWITCH
            is_seldom = np.mean(known != np.median(known)) < _SELDOM
            are_flags.append(is_seldom and np.count_nonzero(np.diff(known)) < ROUTINE)
    if are_flags == [True]:
        return np.ones(len(values))
    if 2 * len(are_flags) > np.count_nonzero(is_live):  # Then one that wakes is likely another.
        weights[~is_live] = _OF_A_SWITCH
    return np.minimum(weights / (weights[is_live].max(initial=0.0) or 1.0), 1.0)


def _is_switch(known: np.ndarray, n_normal: int | None) -> bool:
    """Tell whether a channel has two values, or a few that it holds."""
    n_early = len(np.unique(sample(known[:n_normal])))
    if n_early > _MOST_STATES:
        return False
    n_states, changes = len(np.unique(known)), np.flatnonzero(known[1:] != known[:-1])
    if n_normal and 2 * n_states > len(known) - n_normal > 0:  # Noise has blurred the later rows.
        return n_early == 2
    if n_states == 2 or n_states > _MOST_STATES or len(changes) < _LEAST_CHANGES:
        return n_states == 2
    visits = np.unique(known[np.append(changes, -1)], return_counts=True)[1]
    return bool(np.median(np.diff(changes)) >= _LEAST_HOLD and visits.min() > 1)


def _scaling(value: np.ndarray, move: np.ndarray, grain: float) -> tuple[float, ...]:
    known, moves = value[~np.isnan(value)], -sample(move[~np.isnan(move)])
    usual = quantile(moves[moves > 0]) or 1.0
    # Standing still counts as a move the smaller, the less often the channel does it.
    still = usual * max(np.mean(moves == 0) if len(moves) else 1.0, _RAREST_STILL)
    return quantile(known), max(known.std() if len(known) else 0.0, grain), _SLIGHT * usual, still


@kernel
def _fill(
    signals: np.ndarray,
    first: int,
    parts: np.ndarray,
    scaling: np.ndarray,
    longest: int,
) -> None:
    """Write one channel's signals from `first` on, and bridge the gaps that those rows close.

    `parts` are its baseline's residuals, which end where the signals do. A bridge is a line beside
    the seasons, so that what comes on schedule is not missed in a gap.
    """
    (value, season, drift, residual, move), (centre, unit, slight, still) = parts, scaling
    shift, last = len(value) - signals.shape[1], -longest - 2
    for row in range(max(first - longest - 1, -shift, 0), signals.shape[1]):
        at = row + shift
        if row >= first:
            signals[VALUE, row] = softened((value[at] - centre) / unit)
            signals[DRIFT, row] = softened(drift[at])
            signals[RESIDUAL, row] = softened(residual[at])
            signals[MOTION, row] = np.log(slight - move[at] if move[at] else still)
        if not np.isnan(value[at]):
            for gap in range(last + 1 if row >= first and row - last <= longest + 1 else row, row):
                before, after = value[last + shift] - season[last + shift], value[at] - season[at]
                line = before + (after - before) * (gap - last) / (row - last)
                signals[VALUE, gap] = softened((line + season[gap + shift] - centre) / unit)
            last = row
