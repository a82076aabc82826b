"""Statistics that gaps and anomalies hardly move."""

import numpy as np

from mmpad_plugin._kernels.jit import kernel

# What happens this many separate times, alike to within this factor, is routine.
ROUTINE, ALIKE = 10, 1.3
_ALL_THROUGH = 30  # times
# A normal distribution's deviation over the median of its absolute values.
DEVIATIONS_A_MEDIAN = 1.48
_STRETCHES = 128
# The quantiles that stand for a large value, and for a very large one, which faults hardly move.
LARGE, VERY_LARGE = 0.75, 0.9
# Shares of a series' length. The golden ratio's multiples fall in with no period.
_SAMPLED = np.sort(np.arange(4096) * (5**0.5 - 1) / 2 % 1)


def sample(values: np.ndarray) -> np.ndarray:
    """Return a few thousand of the values, in their order."""
    return values[(_SAMPLED * len(values)).astype(int)] if len(values) > len(_SAMPLED) else values


def quantile(values: np.ndarray, share: float = 0.5) -> float:
    """Return a quantile of a sample of the known values, or 0. NumPy's own is slow to start."""
    ordered = np.sort(sample(values))
    n_known = int(np.searchsorted(ordered, np.nan))
    return float(ordered[round(share * (n_known - 1))]) if n_known else 0.0


def deviation(values: np.ndarray) -> float:
    """Return the deviation about the median, from the median distance."""
    some = sample(values)
    return DEVIATIONS_A_MEDIAN * quantile(np.abs(some - quantile(some)))


def medians(table: np.ndarray) -> np.ndarray:
    """Return `np.nanmedian(table, axis=1)`, which is slow, with no warning for a row of gaps."""
    ordered, n_known = np.sort(table), np.count_nonzero(~np.isnan(table), axis=1)
    rows = np.arange(len(table))
    return ordered[rows, (n_known - 1) // 2] / 2 + ordered[rows, n_known // 2] / 2


def blocks(values: np.ndarray, size: int) -> np.ndarray:
    """Return consecutive blocks of values as rows. The last is filled up with gaps."""
    return np.append(values, np.full(-len(values) % size, np.nan)).reshape(-1, size)


def filled(values: np.ndarray) -> np.ndarray:
    """Return values with straight lines across their gaps; zeros if they are all gap."""
    gaps = np.isnan(values)
    if not gaps.any() or gaps.all():
        return np.nan_to_num(values) if gaps.any() else values
    return np.interp(np.arange(len(values)), np.flatnonzero(~gaps), values[~gaps])


def running_median(
    values: np.ndarray, first: int, behind: int, ahead: int, otherwise: float
) -> np.ndarray:
    """Return from `first` on the median of the known values, so many rows behind and ahead."""
    earlier = np.sort(values[max(first - behind - 1, 0) : first + ahead])
    return _medians_after(earlier, values, first, behind, ahead, otherwise)


@kernel
def _medians_after(
    earlier: np.ndarray, values: np.ndarray, first: int, behind: int, ahead: int, otherwise: float
) -> np.ndarray:
    """Keep the window sorted in `held`, with gaps as infinity. No step needs a branch."""
    found, held, count = np.empty(len(values) - first), np.full(behind + ahead + 3, np.inf), 0
    while count < len(earlier) and not np.isnan(earlier[count]):
        held[count], count = earlier[count], count + 1
    rest = np.full(len(held), -np.inf)
    for row in range(first, len(values)):
        entering = values[row + ahead] if row + ahead < len(values) else np.nan
        leaving = values[row - behind - 1] if row > behind else np.nan
        count += np.isnan(leaving) - np.isnan(entering)
        for at in range(len(held) - 1):
            own, following = held[at], held[at + 1]
            rest[at + 1] = following if own >= leaving else own
        for at in range(len(held) - 1):
            lower, own = rest[at], rest[at + 1]
            own = entering if entering < own else own
            held[at] = lower if lower > own else own
        found[row - first] = (held[(count - 1) // 2] + held[count // 2]) / 2 if count else otherwise
    return found


def routine_height(curve: np.ndarray, times: int = ROUTINE) -> float:
    """Return the height that a curve reaches so many separate times, or 0."""
    heights = separate_peaks(curve)
    return float(heights[times - 1]) if len(heights) >= times else 0.0


def routine_limit(curve: np.ndarray, beyond: float, noise: float = 0.0) -> float:
    """Return the height above which a curve's peaks are not routine.

    That is `beyond` times as far above the noise as the peaks that come all through the curve, and
    above any height that `ROUTINE` peaks have in common.
    """
    heights = separate_peaks(curve)
    common = heights[_ALL_THROUGH - 1] - noise if len(heights) >= _ALL_THROUGH else 0.0
    first = heights[: max(len(heights) - ROUTINE + 1, 0)]
    shared = first[first <= ALIKE * heights[ROUTINE - 1 :]].max(initial=0.0)
    return float(max(beyond * common, ALIKE * shared))


def separate_peaks(curve: np.ndarray) -> np.ndarray:
    """Return a curve's highest peaks, in as many stretches of its rows, highest first.

    One ragged anomaly has many peaks, and a long one many stretches, but neither has both.
    """
    heights = -np.sort(-peak_heights(curve))[:_STRETCHES]
    highest = np.fmax.reduceat(curve, np.arange(_STRETCHES) * len(curve) // _STRETCHES)
    return np.fmin(heights, np.maximum(-np.sort(-highest), 0)[: len(heights)])


@kernel
def peak_heights(curve: np.ndarray) -> np.ndarray:
    """Return the positive peaks that stand twice as high as the valleys on either side."""
    heights, count = np.empty(len(curve) // 2 + 1), 0
    extreme, is_rising = 0.0, False
    for value in curve:
        if is_rising and value < extreme / 2:
            heights[count], count, extreme, is_rising = extreme, count + 1, value, False
        elif not is_rising and value > max(2 * extreme, 0.0):
            extreme, is_rising = value, True
        elif value > extreme if is_rising else value < extreme:
            extreme = value
    heights[count] = extreme
    return heights[: count + is_rising]
