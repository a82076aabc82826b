"""From a view's distances to the surprise that it gives each row."""

from typing import Any, NamedTuple

import numpy as np

from mmpad_plugin._kernels.jit import kernel
from mmpad_plugin._multiview.views import ROWS_FOR_SHAPES, View, spread_over_rows
from mmpad_plugin._series.grid import Positions
from mmpad_plugin._series.seasons import Season, quantile_over_cycles

# The surprise grows as a power of the evidence up to a knee, in spreads, and then as its logarithm.
# A gentle curve lets several views that are a little surprised outweigh one view's outlier.
_STEEP, _GENTLE = (5.0, 2.0), (8.0, 1.5)
# Known normal rows have up to a third of the say on what is usual: half of it at this many windows.
_WINDOWS_TO_TRUST = 4
_ROWS_FOR_TRUST = 20_000
# Shares of a series' length. The golden ratio's multiples fall in with no period.
_SAMPLED = np.sort(np.arange(8192) * (5**0.5 - 1) / 2 % 1)
# The share of the whole score that the summaries alone give, in a series too short for the rest.
_TRUST_IN_SUMMARIES = 0.31
# What happens this many separate times is routine.
ROUTINE, _STRETCHES = 8, 64
# What is on schedule stays far under the threshold, but still ranks above what is dull.
_KEPT_ON_SCHEDULE = 0.15
_MOST_PHASES, _MOST_CYCLES = 128, 64


class FittedView(NamedTuple):
    """A view, and what is usual in it."""

    view: View
    units: np.ndarray  # of each channel's features
    typical: np.ndarray = np.empty(0)  # each channel's median distance
    centre: float = 0.0  # of the evidence
    spread: float = 1.0
    trust: float = 1.0
    routine: float = 0.0  # the height, in spreads, that the evidence reaches again and again
    schedules: tuple[Season, ...] = ()  # the surprise that is usual at each phase of a season

    def excess(self, distances: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return how far each channel's windows are above its typical distance. A gap gives 0."""
        excess = (distances - self.typical[:, None]) * weights
        return np.where(np.isnan(excess), 0.0, excess)

    def surprise(self, evidence: np.ndarray) -> np.ndarray:
        """Return the negative log-likelihood of evidence, were it heavy-tailed."""
        knee, power = _GENTLE if self.view.is_gentle else _STEEP
        excess = np.maximum(evidence - self.centre, 0) / (knee * self.spread)
        return np.log1p(excess * excess ** (power - 1))  # NumPy is fast at powers 1 and 0.5

    def height(self, surprise: np.ndarray) -> np.ndarray:
        """Return the evidence, in spreads above its centre, that gives a surprise."""
        knee, power = _GENTLE if self.view.is_gentle else _STEEP
        return knee * np.expm1(surprise) ** (1 / power)

    def unscheduled(
        self, surprise: np.ndarray, positions: Positions, is_placed: np.ndarray
    ) -> np.ndarray:
        """Take off what is usual at each row's phase or, if that is unknown, at the worst."""
        usual: Any = 0.0
        for each in self.schedules:
            here = np.where(is_placed, each.shape[_bins(each, positions)], each.shape.max())
            usual = np.maximum(usual, here)
        return surprise - (1 - _KEPT_ON_SCHEDULE) * np.minimum(surprise, usual)

    def stored(self) -> dict[str, Any]:
        """Return plain values."""
        schedules = [each._asdict() for each in self.schedules]
        return {**self._asdict(), "view": self.view._asdict(), "schedules": schedules}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "FittedView":
        """Undo `stored`."""
        schedules = tuple(Season(**each) for each in stored.get("schedules", []))
        return cls(**{**stored, "view": View(**stored["view"]), "schedules": schedules})


def typical_distances(distances: np.ndarray) -> np.ndarray:
    """Return each channel's median."""
    return np.array([_quantiles(channel, 0.5)[0] for channel in distances])


def row_evidence(entry: FittedView, starts: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Pool the channels, and give each row the mean of the windows that cover it."""
    return spread_over_rows(entry.view.pooled(excess), starts, entry.view.size)


def calibrated(
    entry: FittedView, evidence: np.ndarray, has_value: np.ndarray, n_normal: int | None
) -> FittedView:
    """Measure the centre, spread and routine height of a view's evidence."""
    view = entry.view
    usual = _usual(evidence[has_value], view)
    if n_normal is not None and has_value[:n_normal].any():
        # They hold no anomaly, but may be few and miss what is normal.
        say = n_normal / (n_normal + _WINDOWS_TO_TRUST * view.size) / 3
        say = 1.0 if view.normal_only else say
        usual += say * (_usual(evidence[:n_normal][has_value[:n_normal]], view) - usual)
    centre, spread = usual.tolist()
    routine = routine_height((evidence - centre) / spread, ROUTINE)
    if view.beyond:
        height = view.beyond * max(routine, 2 * view.beyond)
        centre, spread = centre + height * spread, (height + 1) * spread / _STEEP[0]
        return entry._replace(centre=centre, spread=spread)
    return entry._replace(centre=centre, spread=spread, routine=routine)


class Timetable(NamedTuple):
    """The latest rows of a series, by the cycle and the phase of a season."""

    season: Season
    cells: np.ndarray

    @classmethod
    def of(cls, season: Season, positions: Positions) -> "Timetable":
        """Lay out a season's latest cycles, with fewer phases if it has many."""
        season = season._replace(shape=np.zeros(min(len(season.shape), _MOST_PHASES)))
        latest = Positions(*(each[-round(_MOST_CYCLES * season.length) :] for each in positions))
        cycles = (latest.wall if season.on_wall_clock else latest.elapsed) / season.length + 1e-9
        cycles = np.cumsum(np.diff(np.floor(cycles), prepend=np.floor(cycles[0])) != 0)
        return cls(season, cycles * len(season.shape) + _bins(season, latest))

    def schedule(self, surprise: np.ndarray) -> Season:
        """Return the surprise that most cycles reach at about the same phase."""
        n_phases = len(self.season.shape)
        highest = np.full((self.cells[-1] // n_phases + 1) * n_phases + 2, np.nan)
        np.fmax.at(highest, self.cells + 1, surprise[-len(self.cells) :])
        # What is on schedule may come a little early or late.
        highest = np.fmax(highest[1:-1], np.fmax(highest[:-2], highest[2:])).reshape(-1, n_phases)
        usual = quantile_over_cycles(highest, 0.5 if len(highest) < ROUTINE else 0.7)
        is_known = np.count_nonzero(~np.isnan(highest), axis=0) > 2
        return self.season._replace(shape=np.where(is_known, usual, 0.0))


def trusts(entries: list[FittedView], surprises: list[np.ndarray]) -> list[float]:
    """Weigh each view by how well it agrees with the sum of the others, from 1/16 to 81/16.

    An anomaly shows in several views, while each view has false alarms of its own.
    """
    if len(surprises[0]) < ROWS_FOR_SHAPES:
        return [_TRUST_IN_SUMMARIES] * len(entries)
    step = len(surprises[0]) // _ROWS_FOR_TRUST + 1
    blocks = np.arange(0, len(surprises[0]), step)
    weighted = [
        entry.view.weight * (not entry.view.beyond) * np.add.reduceat(own, blocks)
        for entry, own in zip(entries, surprises, strict=True)
    ]
    total, found = np.sum(weighted, axis=0), []
    for entry, own in zip(entries, weighted, strict=True):
        others = total - own
        covariance = np.mean((own - own.mean()) * (others - others.mean()))
        agreement = max(covariance / (own.std() * others.std() + 1e-12), 0.0)
        trust = max(float(0.5 + agreement) ** 4, entry.view.least_trust)
        found.append(1.0 if entry.view.beyond else trust)
    return found


def routine_height(curve: np.ndarray, times: int) -> float:
    """Return the height that a curve reaches so many times, in as many stretches of its rows.

    One ragged anomaly has many peaks, and a long one many stretches, but neither has both.
    """
    highest = np.maximum.reduceat(curve, np.arange(_STRETCHES) * len(curve) // _STRETCHES)
    return min(peak_height(curve, times), max(float(np.sort(highest)[-times]), 0.0))


def peak_height(curve: np.ndarray, rank: int) -> float:
    """Return the height of the `rank`-th highest separate peak, or 0 if there are fewer."""
    heights = _peak_heights(curve)
    return float(np.sort(heights)[-rank]) if len(heights) >= rank else 0.0


@kernel
def _peak_heights(curve: np.ndarray) -> np.ndarray:
    """Return the positive peaks that stand twice as high as the valleys on either side."""
    heights, count = np.empty(len(curve) // 2 + 1), 0
    extreme, is_rising = 0.0, False
    for value in curve:
        if is_rising and value < extreme / 2:
            heights[count], count, extreme, is_rising = extreme, count + 1, value, False
        elif not is_rising and value > max(2 * extreme, 0.0):
            extreme, is_rising = value, True
        else:
            extreme = max(extreme, value) if is_rising else min(extreme, value)
    heights[count : count + is_rising] = extreme
    return heights[: count + is_rising]


def _quantiles(values: np.ndarray, *shares: float) -> np.ndarray:
    """Return quantiles of a sample of the known values, or zeros. NumPy's own are slow to start."""
    if len(values) > len(_SAMPLED):
        values = values[(_SAMPLED * len(values)).astype(int)]
    ordered = np.sort(values[~np.isnan(values)])
    if not len(ordered):
        return np.zeros(len(shares))
    return np.interp(np.multiply(shares, len(ordered) - 1), np.arange(len(ordered)), ordered)


def _bins(season: Season, positions: Positions) -> np.ndarray:
    cycles = (positions.wall if season.on_wall_clock else positions.elapsed) / season.length + 1e-9
    return ((cycles - np.floor(cycles)) * (len(season.shape) - 1e-9)).astype(np.int64)


def _usual(evidence: np.ndarray, view: View) -> np.ndarray:
    """Return the centre and the spread of a view's evidence on ordinary rows."""
    centre, high, higher = _quantiles(evidence, 0.5, 0.7, 0.8)
    # A quantile ignores anomalies, and the lower one long ones too. The deviation stands in where
    # most rows are exactly alike.
    upper = min(higher, centre + 2.5 * (high - centre))
    deviation = np.sqrt(np.square(evidence - centre).mean())
    return np.array([centre, upper - centre + deviation / 10 + view.least_spread])
