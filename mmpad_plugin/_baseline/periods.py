"""The lengths at which a channel repeats, from its autocorrelation."""

import numpy as np

from mmpad_plugin._baseline.robust import quantile

SHORTEST = 4
MOST_EMPTY = 8  # cells of an even grid for each row
# A peak counts from this share of the variance on, and these shares of the highest are tried.
_FAINT, _CLEAR, _HIGHEST = 0.1, 0.6, 0.9
# A length is whole if its farthest multiple is that to within so many rows, or this share of it.
_WHOLE_ROWS, _WHOLE_SHARE = 0.3, 0.005
_MOST_ROWS = 2**19  # More would add time, and little to the precision of a length.
_WILD = 3.0  # times the 99th percentile, beyond which values are cut off


def periods(channel: np.ndarray, steps: np.ndarray, n_cycles: int) -> list[float]:
    """Return lengths that fit `n_cycles` times: those of the values, and then of their steps."""
    channel, steps = channel[:_MOST_ROWS], steps[:_MOST_ROWS]
    slots = np.round(steps - steps.min())
    is_known = ~np.isnan(channel) & (slots < MOST_EMPTY * len(slots))
    if np.count_nonzero(is_known) < n_cycles * SHORTEST:
        return []
    slots, known = slots[is_known].astype(np.int64), channel[is_known] - quantile(channel)
    limit = _WILD * quantile(np.abs(known), 0.99) or np.inf
    known, even = np.clip(known, -limit, limit), np.zeros(slots.max() + 1)
    even[slots] = known - known.mean()
    size = min(factor << int(1.5 * len(even) / factor).bit_length() for factor in (1, 3, 5))
    spectrum = np.fft.rfft(even, size)
    sums = np.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[: len(even) // 2]
    if len(sums) < 2 * SHORTEST or sums[0] <= 0:
        return []
    # Scaled by the two stretches that overlap, or a few cycles would bend the peaks aside.
    heads, tails = (np.cumsum(np.square(way))[::-1][: len(sums)] for way in (even, even[::-1]))
    means = sums / (np.sqrt(heads * tails) + sums[0] / 100)
    of_steps = -np.diff(np.concatenate([means[1:2], means, means[-2:-1]]), 2)
    found = []
    for curve, floor in ((means, np.minimum.accumulate(means)), (of_steps, 0 * means)):
        heights = (curve - floor)[: len(even) // n_cycles + 1]
        heights[:SHORTEST] = 0.0
        if heights.max() >= _FAINT * curve[0]:
            first = int(np.argmax(heights >= _CLEAR * heights.max()))
            first += int(heights[first : first * 3 // 2].argmax())
            highest = int(np.argmax(heights >= _HIGHEST * heights.max()))
            found += [_refined(curve, first), _refined(curve, highest)]
    return found


def _refined(curve: np.ndarray, lag: int) -> float:
    """Follow a peak to its far multiples, which give its length to a small fraction of a row."""
    length, multiple, reached = float(lag), 1, 1
    while (multiple + 0.25) * length + 2 < len(curve):
        low = int((multiple - 0.25) * length)
        peak = low + int(curve[low : int((multiple + 0.25) * length) + 2].argmax())
        before, top, after = curve[peak - 1 : peak + 2]
        bend = 2 * top - before - after
        shift = (after - before) / (2 * bend) if top > max(before, after) else 0.0
        length, reached, multiple = (peak + shift) / multiple, multiple, 2 * multiple
    is_whole = abs(length - round(length)) * reached < max(_WHOLE_ROWS, _WHOLE_SHARE * length)
    return float(round(length) if is_whole else length)
