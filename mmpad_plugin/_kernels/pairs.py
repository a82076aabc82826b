"""One window against `LANES` others: what every search on the CPU is made of.

`terms` is laid out as in `windows`. `i` is the one window and `j` the first of the others, both
as positions in `terms`.
"""

import numpy as np

from mmpad_plugin._kernels.jit import inlined
from mmpad_plugin._kernels.vectors import Vector, equal, load, multiply_add, read, splat, where
from mmpad_plugin._kernels.windows import HALF_STEP, INVERSE_NORM, MEAN, MEAN_ERROR, SWING, VALUE


@inlined
def seeded(one: np.ndarray, many: np.ndarray, channel: int, i: int, j: int, size: int) -> Vector:
    """Return the covariances, computed from the values. The others may be of another series."""
    mean, error = read(one, (channel, MEAN, i)), read(one, (channel, MEAN_ERROR, i))
    means, covariances = load(many, (channel, MEAN, j)), splat(0.0)
    for offset in range(size):
        own = read(one, (channel, VALUE, i + offset)) - mean - error
        others = load(many, (channel, VALUE, j + offset)) - means
        covariances = multiply_add(others, own, covariances)
    return covariances


@inlined
def against_flat(inverse_norms: Vector) -> Vector:
    """Return the correlations of a flat window: 1 with a flat one, else 0, or NaN if missing."""
    return where(equal(inverse_norms, 0.0), 1.0, inverse_norms * 0.0)


@inlined
def stepped(
    before: Vector, half_steps: Vector, swings: Vector, half_step: float, swing: float
) -> Vector:
    """Move covariances along their diagonals, in any precision: the recurrence of `windows`."""
    return multiply_add(half_steps, swing, multiply_add(swings, half_step, before))


@inlined
def advanced(terms: np.ndarray, channel: int, i: int, j: int, before: Vector) -> Vector:
    """Return the covariances, from those of `i - 1` and `j - 1`."""
    half_step, swing = read(terms, (channel, HALF_STEP, i)), read(terms, (channel, SWING, i))
    half_steps, swings = load(terms, (channel, HALF_STEP, j)), load(terms, (channel, SWING, j))
    return stepped(before, half_steps, swings, half_step, swing)


@inlined
def correlated(terms: np.ndarray, channel: int, i: int, j: int, covariances: Vector) -> Vector:
    """Return the correlations: 1 between flat windows, 0 with one, and NaN with a missing one."""
    own = read(terms, (channel, INVERSE_NORM, i))
    others = load(terms, (channel, INVERSE_NORM, j))
    return against_flat(others) if own == 0 else covariances * others * own
