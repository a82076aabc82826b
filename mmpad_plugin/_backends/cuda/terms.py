"""A series as the kernels read it, in either precision, with the slack that covers their rounding.

docs/scaling.md derives the slack. `Channel` in `pairs.cu` reads the layout.
"""

import numpy as np

from mmpad_plugin._kernels.windows import (
    HALF_STEP,
    INVERSE_NORM,
    MARGIN,
    MEAN,
    MEAN_ERROR,
    SWING,
    VALUE,
    Windows,
)

# In single precision, norms are held between this and its inverse, so that nothing overflows and
# what underflows does not count.
_LOUDEST = 2.0**36
# The most that one operation rounds. In double precision the terms' own rounding counts as well.
_ROUNDING: dict[type, float] = {np.float32: 2.0**-24, np.float64: 2.0**-51}


def strip_length(size: int) -> int:
    """Return the rows that share a seed: a power of two. More cost less, and need more slack."""
    return min(max(1 << (4 * size - 1).bit_length(), 256), 2048)


def padded_length(windows: Windows) -> int:
    """Return the length of each array in the layout. The terms end in missing windows."""
    return -(-(windows.n_windows + windows.size) // 4) * 4


def lay_out(windows: Windows, real: type) -> np.ndarray | None:
    """Return `[channel, terms | values | means | slack]`, or None if it does not fit the type."""
    n, size, length = windows.n_windows, windows.size, padded_length(windows)
    laid: np.ndarray = np.zeros((windows.n_channels, 9 * length), real)
    for given, channel in zip(windows.terms[:, :, MARGIN:], laid, strict=True):
        values, means, errors = given[VALUE, : n + size - 1], given[MEAN, :n], given[MEAN_ERROR, :n]
        inverse_norms, scale = given[INVERSE_NORM, :n], 1.0
        if real is np.float32:
            centre = np.median(means)
            values, means, errors = values - centre, means - centre + errors, np.zeros(n)
            loudest = 2 * np.sqrt(size) * np.abs(values).max()
            scale = np.ldexp(_LOUDEST, -max(np.frexp(loudest)[1], -900))
            if (inverse_norms > _LOUDEST * scale).any():
                return None
        values, means, inverse_norms = values * scale, means * scale, inverse_norms / scale
        steps = given[[HALF_STEP, SWING], :n] * scale

        terms, splits = channel[: 4 * length].reshape(-1, 4), channel[4 * length : 8 * length]
        terms[:n] = np.column_stack([*steps, inverse_norms, inverse_norms == 0])
        terms[n:, 2] = np.nan
        for split, whole, rest in zip(
            splits.reshape(2, -1, 2), (values, means), (0, errors), strict=True
        ):
            split[: len(whole), 0] = whole
            split[: len(whole), 1] = whole - split[: len(whole), 0] + rest
        norms = _norms(values, inverse_norms, size)
        channel[8 * length :][:n] = _slack(norms, steps, means, size, _ROUNDING[real])
    return laid


def _norms(values: np.ndarray, inverse_norms: np.ndarray, size: int) -> np.ndarray:
    """Return each window's norm. Flat and missing ones keep none, so their range bounds it."""
    is_known = inverse_norms > 0
    if is_known.all():
        return 1 / inverse_norms
    ranges = _ahead(np.maximum, values, size) - _ahead(np.minimum, values, size)
    bounds = ranges[: len(inverse_norms)] * np.sqrt(size) / 2
    return np.divide(1, inverse_norms, out=bounds, where=is_known)


def _slack(
    norms: np.ndarray, steps: np.ndarray, means: np.ndarray, size: int, rounding: float
) -> np.ndarray:
    """Return numbers whose product, for two windows, bounds all rounding on a strip from them."""
    strip, squares = strip_length(size), norms**2
    seed = (size + 5) * (norms + 6 * rounding * np.sqrt(size) * np.abs(means)) ** 2
    each_step = np.append(2 * squares[1:] + 3 * (steps[:, 1:] ** 2).sum(axis=0), 0)
    total = seed + _ahead(np.add, each_step, strip) + 5 * _ahead(np.maximum, squares, strip + 1)
    return np.sqrt(1.01 * rounding * (1 + rounding) ** (size + 4 * strip) * total)


def _ahead(combine: np.ufunc, values: np.ndarray, count: int) -> np.ndarray:
    """Combine each value with those after it, `count` in all. A sum needs a power of two."""
    values, covered = values.copy(), 1
    while covered < count:  # by doubling: differences of running sums would lose the quiet values
        shift = min(covered, count - covered)
        values[:-shift] = combine(values[:-shift], values[shift:])
        covered += shift
    return values
