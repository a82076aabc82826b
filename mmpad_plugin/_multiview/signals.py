"""The signals that the views look at: each channel in a common unit, and what is unexpected in it.

All that is measured here is measured once, on the fitted rows, and kept as plain arrays.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mmpad_plugin._kernels.jit import inlined, kernel
from mmpad_plugin._series import live_channels
from mmpad_plugin._support.rounding import FLAT
from mmpad_plugin._support.sums import sliding_sums

# Rows on either side from which a value is predicted.
CONTEXT = 8
# Rows on either side whose jumps tell how rough a stretch is, and the least roughness.
_AROUND, _SMOOTH = 32, 0.25
# How many rows on either side a signal's value depends on.
REACHES = {"jump": CONTEXT, "jolt": CONTEXT + _AROUND}
# Beyond this many deviations values grow as their logarithm, so one glitch cannot drown the rest.
_LINEAR_RANGE = 8.0
_TRIMMED = 0.001
# A two-valued channel is mostly a command or a flag: rare values are its nature, not a fault.
# Times the deviation of its 0s and 1s, so that a switch counts the less the rarer it is thrown.
_SWITCH_WEIGHT = 0.02
_MOST_STATES, _LEAST_CHANGES, _LEAST_HOLD = 12, 4, 12
_ROWS_READ = 20_000
_RIDGE = 1e-6
_ROWS_A_COEFFICIENT = 4


class Channels(NamedTuple):
    """What was measured of each channel."""

    centres: np.ndarray
    units: np.ndarray  # 0 for a dead channel
    weights: np.ndarray
    filters: np.ndarray  # what predicts a value from the rows around it
    sensors: np.ndarray  # the channels that predict each other
    related: np.ndarray  # and how


def measure(values: np.ndarray, n_normal: int | None = None) -> Channels:
    """Return each channel's unit and weight, and the coefficients that predict it.

    How channels relate is taken from the first `n_normal` rows, where those are known to be normal.
    """
    n_channels = values.shape[1]
    centres, units = np.zeros((2, n_channels))
    weights, sensors = np.ones(n_channels), []
    live = live_channels(values)
    for index, channel in enumerate(values.T):
        known = channel[~np.isnan(channel)]
        centres[index], unit = centre_and_unit(known)
        if index in live:
            units[index], is_high = unit, known > known.min() / 2 + known.max() / 2
            if _is_switch(known, is_high, n_normal):
                weights[index] = _SWITCH_WEIGHT * is_high.std()
            elif _is_state(known):
                weights[index] = _SWITCH_WEIGHT / 2
            else:
                sensors.append(index)
    if len(live):
        weights[live] /= weights[live].max()

    scaled = in_common_units(centres, units, values)
    own_history = [_predictors(_contexts(channel))[CONTEXT] for channel in scaled]
    # A row with a gap in any of these has no residual, so only fairly whole channels take part.
    varied = np.intersect1d(np.array(sensors, np.int64), live_channels(values[:n_normal]))
    whole = varied[np.isnan(scaled[varied]).mean(axis=1) < 0.5]
    related = _predictors(scaled[whole, :n_normal].T)
    return Channels(centres, units, weights, np.array(own_history), whole, related)


def derive(channels: Channels, values: np.ndarray) -> dict[str, np.ndarray]:
    """Return four signals of the shape `(n_channels, n_rows)`, with NaN where there is none.

    "value" is the series. "jump" is what the rows around a value do not predict of it, and "jolt"
    is that beside the jumps nearby. "mismatch" is what the rest of its row does not predict.
    """
    scaled = in_common_units(channels.centres, channels.units, values)
    jumps = [
        np.correlate(np.pad(channel, CONTEXT, "reflect"), taps[:-1]) + taps[-1]
        for channel, taps in zip(scaled, channels.filters, strict=True)
    ]
    signals = {"value": scaled, "jump": np.array(jumps), "jolt": np.array([*map(_jolts, jumps)])}
    sensors, related = channels.sensors, channels.related
    if len(sensors) > 1:
        signals["mismatch"] = np.full_like(scaled, np.nan)
        # Not a matrix product: BLAS rounds differently for each length and number of threads.
        residuals = np.einsum("ij,jt->it", related[:, :-1], scaled[sensors]) + related[:, -1:]
        signals["mismatch"][sensors] = residuals
    return signals


def centre_and_unit(channel: np.ndarray) -> tuple[float, float]:
    """Return the median, and half the deviation: without the few extremes, if the others vary."""
    known = channel[~np.isnan(channel)]
    centre = float(np.quantile(known, 0.5, method="lower")) if len(known) else 0.0
    offsets = known / 2 - centre / 2
    if not offsets.any():
        return centre, 0.0
    trimmed = np.clip(offsets, *np.quantile(offsets, [_TRIMMED, 1 - _TRIMMED], method="nearest"))
    kept = trimmed if trimmed.min() < trimmed.max() else offsets
    largest = np.abs(kept).max()
    return centre, float(largest * np.std(kept / largest))


def _is_switch(known: np.ndarray, is_high: np.ndarray, n_normal: int | None) -> bool:
    """Tell whether a channel has two values, though noise may have come to blur them."""
    if ((known == known.min()) | (known == known.max())).all():
        return True
    n_values = len(np.unique(known[:n_normal]))
    # Noise touches every later row. A few new values are news, and must count in full.
    if n_values > 2 or 2 * len(np.unique(known)) < len(known[n_normal:]):
        return False
    scaled = known / np.abs(known).max()
    levels = np.where(is_high, scaled[is_high].mean(), scaled[~is_high].mean())
    # One that never moved in the normal rows may be a sensor, unless it moves in brief pulses.
    is_brief = is_high.sum() <= 2 * np.count_nonzero(np.diff(is_high))
    return (n_values == 2 or is_brief) and np.var(scaled - levels) < np.var(scaled) / 4


def _is_state(known: np.ndarray) -> bool:
    """Tell a mode or a setpoint: it holds a few values, round ones or often revisited ones."""
    changes = np.flatnonzero(known[1:] != known[:-1])
    if len(changes) < _LEAST_CHANGES or np.median(np.diff(changes)) < _LEAST_HOLD:
        return False
    states, visits = np.unique(known[np.append(changes, -1)], return_counts=True)
    is_round = np.allclose(states % 1 * 10, np.round(states % 1 * 10))
    return len(states) <= _MOST_STATES and bool(is_round or visits.min() > 1)


def in_common_units(centres: np.ndarray, units: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return `(n_channels, n_rows)` offsets in deviations, which far out grow as a logarithm."""
    scaled = np.array(values.T, np.float64, order="C")
    for channel, centre, unit in zip(scaled, centres, units, strict=True):
        _scale(channel, float(centre), float(unit))
    return scaled


@inlined
def in_common_unit(value: float, centre: float, unit: float) -> float:
    """Do `in_common_units` for one value, in a kernel."""
    offset = value / 2 - centre / 2  # halves cannot overflow
    if np.isnan(offset):
        return np.nan
    if unit > 0:
        ratio = min(max(offset / unit / _LINEAR_RANGE, -1 / FLAT), 1 / FLAT)
        return _LINEAR_RANGE * np.arcsinh(ratio)
    # A dead channel has no unit: any move counts as a large one.
    return _LINEAR_RANGE * np.sign(offset) * (abs(offset) > FLAT * abs(centre))


@kernel
def _scale(channel: np.ndarray, centre: float, unit: float) -> None:
    for row in range(len(channel)):
        channel[row] = in_common_unit(channel[row], centre, unit)


def _jolts(jumps: np.ndarray) -> np.ndarray:
    """Return jumps over the roughness around them: a mean of roots, which a spike hardly moves."""
    roots, length = np.pad(np.sqrt(np.abs(jumps)), _AROUND, "reflect"), 2 * _AROUND + 1
    is_known = ~np.isnan(roots)
    sums = sliding_sums(np.where(is_known, roots, 0.0), length)
    counts = sliding_sums(is_known.astype(np.int32), length).clip(1)
    return jumps / (np.square(sums / counts) + _SMOOTH)


def _contexts(channel: np.ndarray) -> np.ndarray:
    return sliding_window_view(np.pad(channel, CONTEXT, "reflect"), 2 * CONTEXT + 1)


def _predictors(rows: np.ndarray) -> np.ndarray:
    """Regress each column on the others.

    Row `i` of the result, applied to a row of data with a 1 appended, gives the residual of column
    `i` in standard deviations. It is all zeros where there are too few rows to tell.
    """
    n_columns = rows.shape[1]
    rows = rows[:: len(rows) // _ROWS_READ + 1]
    rows = rows[~np.isnan(rows).any(axis=1)]
    if len(rows) <= _ROWS_A_COEFFICIENT * n_columns:
        return np.zeros((n_columns, n_columns + 1))
    means = rows.mean(axis=0)
    covariance = np.einsum("ti,tj->ij", rows - means, rows - means) / len(rows)
    precision = np.linalg.inv(covariance + _RIDGE * np.eye(n_columns))
    slopes = precision / np.sqrt(np.diag(precision))[:, None]
    return np.column_stack([slopes, -slopes @ means])
