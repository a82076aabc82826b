"""How far out a window must lie, in each channel and view, to be an anomaly."""

import numpy as np

from mmpad_plugin._baseline.robust import VERY_LARGE, quantile, routine_height, routine_limit
from mmpad_plugin._multiview.evidence import TOGETHER, Testimony
from mmpad_plugin._multiview.signals import RESIDUAL, VALUE, Gauges
from mmpad_plugin._multiview.views import View
from mmpad_plugin._support.threads import for_each

_OF_THE_NOISE = 1.8  # deviations, above which routine peaks are measured
_LEAD_OVER_THE_THIRD = 1.7  # An anomaly of the exact profile leads its third peak by this factor.
# Limits stay so many times above what any channel reaches so many times, in blocks of rows.
_BEYOND_ALL, _TIMES_IN_ALL, _ROWS_POOLED = 2.3, 16, 32
_YOUNG = 60  # rows. A baseline fits the few that it was measured on better than it will the next.
_SPIKES_TOGETHER, _MOVING, _OF_A_RHYTHM = 5, 0.1, 1.06  # see `_least_of`


def _least_of(view: View, gauges: Gauges, at: int) -> float:
    """Return how far out a channel's windows can lie for reasons that are known."""
    baseline, (spike, moving) = gauges.baselines[at], gauges.habits[at]
    if (view.signal, view.kind) == (VALUE, "level"):  # Steps and seasons have their own levels.
        return np.inf if len(baseline.trend.steps) or baseline.seasons else 2 * spike
    if view.kind == "exact":  # In a channel that is mostly flat, every shape is rare.
        return np.inf if moving < _MOVING else 0.0
    if view.signal == RESIDUAL:  # Each beat of a rhythm differs from its season a little.
        return _OF_A_RHYTHM * view.least * gauges.repeating[at]
    # Routine spikes that happen to fall into one window make no odd swing.
    return spike * np.sqrt(_SPIKES_TOGETHER / view.size) * (view.kind == "swing")


def limits_of(view: View, excess: np.ndarray, noise: float, gauges: Gauges, at: int) -> list[float]:
    """Return a channel's limits, below and above: clear of its noise, and of its routine peaks."""
    if not view.beyond:
        return [np.inf, np.inf]
    least = max(_least_of(view, gauges, at), view.least, view.clear * noise)
    if view.kind == "exact":
        least = max(least, _LEAD_OVER_THE_THIRD * routine_height(excess, 3))

    def limit(curve: np.ndarray) -> float:
        if view.beyond * curve.max() <= least:
            return least
        return max(least, routine_limit(curve, view.beyond, _OF_THE_NOISE * noise))

    return [limit(-excess) if view.kind == "mean" else np.inf, limit(excess)]


def live_limits(view: View, excess: np.ndarray, gauges: Gauges, at: int, n_rows: int) -> np.ndarray:
    """Return them in a stream, which cannot wait to see what else the series holds."""
    if view.live is None or gauges.weights[at] < 1:  # Switches beside sensors do not alert.
        return np.full(2, np.inf)
    sizes = np.abs(excess) if view.kind == "mean" else excess.clip(0)
    peaks = np.maximum.reduceat(sizes, np.arange(0, len(sizes), max(TOGETHER // view.step, 1)))
    limit = np.dot(view.live, [routine_height(sizes), quantile(peaks, VERY_LARGE), 1.0])
    if view.kind == "swing":  # A step of the reading's resolution is no event.
        limit += gauges.baselines[at].scale.grain / gauges.scaling[at, 1]
    records = np.abs([excess.min(), excess.max()])
    return (limit + view.record * records) * (1 + _YOUNG / n_rows)


def make_room_for_all(testimonies: list[Testimony], n_rows: int, threads: int) -> None:
    """Raise the limits if, among many restless channels, some one passes them all the time."""

    def highest_in(testimony: Testimony) -> np.ndarray:
        (norm, starts, excess), found = testimony, np.zeros(n_rows // _ROWS_POOLED + 1)
        middles = (starts + norm.view.size // 2) // _ROWS_POOLED
        firsts = np.flatnonzero(np.diff(middles, prepend=-1))
        ends = [each.reduceat(excess, firsts, axis=1) for each in (np.minimum, np.maximum)]
        found[middles[firsts]] = norm.heights(np.array(ends)).max(axis=(0, 1))
        return found

    highest = np.max(for_each(highest_in, testimonies, threads), axis=0)
    factor = max(_BEYOND_ALL * routine_height(highest, _TIMES_IN_ALL), 1.0)
    for each in testimonies:
        each.norm.limits[:] *= factor
