"""How far readings ordinarily lie from what is expected."""

from typing import NamedTuple

import numpy as np

from mmpad_plugin._baseline.calendar import Moments
from mmpad_plugin._baseline.reading import Scale
from mmpad_plugin._baseline.robust import LARGE, blocks, medians, quantile, sample
from mmpad_plugin._baseline.seasons import Season, cycles_of, measured_again, total
from mmpad_plugin._kernels.jit import kernel

_BINS, _STRETCHES, _SHORTEST_STRETCH = 8, 16, 6
# Where the expected value varies by less than this share, noise is taken to be that of a count.
_TELLING_RANGE, _OF_A_COUNT = 0.1, -0.5
_QUIETEST = 0.3  # share of the usual spread at any phase
_OF_A_GRAIN = 0.7  # the least spread of a coarse reading
_MOST_FOLDS = 30.0  # of e, so that nothing overflows


class Spread(NamedTuple):
    """The deviation of the residuals: a power of the expected reading, times a season."""

    below: float = 0.0
    above: float = 0.0
    power: float = 0.0  # on the logarithm: 0 is noise in proportion, and -1 is even noise
    seasons: tuple[Season, ...] = ()

    @classmethod
    def of(
        cls,
        misses: np.ndarray,
        expected: np.ndarray,
        moments: Moments,
        scale: Scale,
        seasons: tuple[Season, ...],
    ) -> "Spread":
        """Measure the misses of a channel with these seasons. Rows that are NaN do not count."""
        power = _power(np.abs(misses), scale.bend * expected) if scale.bend else 0.0
        found, fine = cls(1.0, 1.0, power), scale._replace(grain=0.0)
        sizes = np.abs(found.measure(misses, expected, moments, fine))
        if usual := _usual(sizes, 1):
            own = measured_again(cycles_of(seasons, moments), sizes / usual - 1, moments, 0.0)
            found = found._replace(seasons=own)
        misses = found.measure(misses, expected, moments, fine)
        below, above = (2**0.5 * _usual(np.maximum(way * misses, 0), 2) for way in (-1, 1))
        return found._replace(below=below, above=above)

    def widening(self, moments: Moments) -> np.ndarray:
        """Return the share by which the seasons widen it. With no phase, that is their most."""
        shares = total(self.seasons, moments)
        if self.seasons and not moments.are_placed:
            shares[~moments.is_placed] = sum(each.shape.max() for each in self.seasons)
        return shares

    def measure(
        self, misses: np.ndarray, expected: np.ndarray, moments: Moments, scale: Scale
    ) -> np.ndarray:
        """Return misses of the expected points in spreads."""
        return in_spreads(misses, expected, self.widening(moments), self.terms(scale))

    def terms(self, scale: Scale) -> tuple[float, ...]:
        """Return what `in_spreads` needs."""
        return self.below, self.above, self.power, scale.bend, scale.grain


@kernel
def evenness(power: float) -> float:
    """Return 1 for noise that is even, down to 0 for that of a count or any that grows faster."""
    return max(power / _OF_A_COUNT - 1, 0.0)


@kernel
def in_spread(miss: float, expected: float, widening: float, terms: tuple[float, ...]) -> float:
    """Divide a miss by its spread.

    On the way up the logarithm is undone, since it shrinks a surge. On the way down it is undone
    as far as the noise is even, since it would make a chasm of an ordinary dip.
    """
    below, above, power, bend, grain = terms
    spread, least = above if miss > 0 else below, _OF_A_GRAIN * grain
    if bend:
        times = min(max(bend * expected, -_MOST_FOLDS), _MOST_FOLDS)
        spread, least = spread * np.exp(power * times), least * np.exp(-times)
        even = bend if miss > 0 else evenness(power) * bend
        miss = np.expm1(min(even * miss, _MOST_FOLDS)) / even if even else miss
    return miss / max(spread * max(1 + widening, _QUIETEST), least)


@kernel
def in_spreads(
    misses: np.ndarray, expected: np.ndarray, widening: np.ndarray, terms: tuple[float, ...]
) -> np.ndarray:
    """Do that for each row."""
    found = np.empty(len(misses))
    for row, miss in enumerate(misses):
        found[row] = in_spread(miss, expected[row], widening[row], terms)
    return found


def _usual(sizes: np.ndarray, power: int) -> float:
    """Return the power mean in a middling stretch, so that only what is all through counts."""
    known = sizes[~np.isnan(sizes)] ** power
    if not len(known):
        return 0.0
    size = max(len(known) // _STRETCHES, min(_SHORTEST_STRETCH, len(known) // 3), 1)
    means = known[: len(known) // size * size].reshape(-1, size).mean(axis=1)
    return float(np.median(means) ** (1 / power))


def _power(sizes: np.ndarray, logs: np.ndarray) -> float:
    """Return the median slope, between bins of the expected reading, of the misses' logarithm."""
    sizes, logs = sample(sizes), sample(logs)
    rows = np.flatnonzero(~np.isnan(sizes))
    rows, size = rows[np.argsort(logs[rows], kind="stable")], len(rows) // _BINS
    if size < _SHORTEST_STRETCH:
        return _OF_A_COUNT
    rows = rows[: size * _BINS]
    heights = np.array([quantile(each, LARGE) for each in blocks(sizes[rows], size)])
    if not heights.all():
        return _OF_A_COUNT
    places, (low, high) = medians(blocks(logs[rows], size)), np.triu_indices(_BINS, 1)
    runs, rises = places[high] - places[low], np.log(heights[high] / heights[low])
    is_telling = runs > max(_TELLING_RANGE, runs.max() / 2)
    if not is_telling.any():
        return _OF_A_COUNT
    return float(np.clip(np.median(rises[is_telling] / runs[is_telling]), -1.0, 0.0))
