"""Numbers that stand for "no reading", such as -9999."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mmpad_plugin._support.runs import runs_of

_NINES = [sign * (10.0**digits - 1) for digits in range(4, 10) for sign in (-1, 1)]
_SURE = [*_NINES, -999, -999.9, -999.99, -999.25, -9999.9, -9999.99, -99999.9, 9999.9, 9999.99]
_SURE += [-6999, -7999, -32768, -32767, 32767, 65535, -(2.0**31), 2.0**31 - 1, 2.0**32 - 1]
_SURE += [9.96921e36, 9.9e37, -9.9e37, 3.4028235e38, -3.4028235e38]  # netCDF, SCPI, float32
# A true spike may reach one of these, so they count only if they come back.
_LIKELY = [999, 999.9, 999.99, -99, -99.9, -99.99, -127]
_RETURNS = 3
_FAR = 2  # times the width of the channel's usual range
_LEAST_LEVELS = 20  # with fewer, a far value may be one of a few states


def find_codes(channels: list[np.ndarray]) -> list[list[float]]:
    """Return each channel's codes: well-known ones, and any value that behaves like one."""
    known = list(map(_known_codes, channels))
    apart = [_set_apart(x[~coded(x, codes)]) for x, codes in zip(channels, known, strict=True)]
    n_runs, n_channels = sum(apart, Counter[float]()), Counter(x for own in apart for x in own)

    def is_code(value: float) -> bool:
        # A round number above 0 is likelier a limit or a timeout, and 100 is full load.
        is_limit = value > 0 and value == float(f"{value:.1g}")
        is_shared = n_channels[value] > 1 and value not in (1, 100)
        return n_runs[value] >= _RETURNS and (is_shared or not is_limit)

    return [codes + list(filter(is_code, own)) for codes, own in zip(known, apart, strict=True)]


def _set_apart(values: np.ndarray) -> Counter[float]:
    """Count the runs of the lowest and the highest value that recur, if no other comes near."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    recurring, found = levels[counts > 1].tolist(), Counter[float]()
    for value in {*recurring[:1], *recurring[-1:]} - {0.0}:
        rest, is_at = levels[levels != value], values == value
        if len(rest) > _LEAST_LEVELS and coded(np.array(value), [round(value, 2)]):
            low, high = np.quantile(rest, [0.01, 0.99], method="nearest")
            gap = min(np.abs(rest - value).min(), max(low - value, value - high))
            width, is_rare = high - low, is_at.sum() < 0.3 * counts.sum()
            is_far = gap > _FAR * width if value < 0 else gap > 5 * width and is_rare
            is_impossible = value <= -1 and low >= 0 and gap > 10 * np.median(np.diff(rest))
            found[value] = len(runs_of(is_at)) if is_far or is_impossible else 0
    return +found


def _known_codes(values: np.ndarray) -> list[float]:
    """Return the well-known codes in a channel that lie far outside the rest of it."""
    rest, suspects, every = values[np.isfinite(values)], list[float](), _SURE + _LIKELY
    while rest.size and (found := [x for x in {rest.min(), rest.max()} if _is_among(x, every)]):
        suspects += map(float, found)
        rest = rest[~np.isin(rest, found)]
    if not suspects or not rest.size:
        return [each for each in sorted(suspects) if each < 0 and _is_among(each, _SURE)]
    low, high = np.quantile(rest, [0.01, 0.99])

    def is_code(suspect: float) -> bool:
        is_far = max(low - suspect, suspect - high) > _FAR * (high - low)
        # 0 and 65535 may be all that a switch says.
        is_odd = (is_far and (suspect < 0 or low < high)) or suspect < -900 < 0 <= low
        return is_odd and (_is_among(suspect, _SURE) or len(runs_of(values == suspect)) >= _RETURNS)

    return list(filter(is_code, sorted(suspects)))


def _is_among(value: float, codes: list[float]) -> bool:
    """Allow for a value that has passed through single precision, or been printed shortly."""
    return bool(np.isclose(value, codes, rtol=1e-5 if abs(value) > 1e30 else 1e-7, atol=0).any())


def coded(values: np.ndarray, codes: Sequence[float]) -> np.ndarray:
    """Mark the values that are one of `codes`, in double or in single precision."""
    with np.errstate(over="ignore"):
        return np.isin(values, [*codes, *np.array(codes, np.float32)])
