"""One window against `LANES` others of its series: what discord search and streams are made of.

`terms` is laid out as in `_windows`. `i` is the one window and `j` the first of the others, both
as positions in `terms`.
"""

import numpy as np

from mmpad_plugin._jit import inlined
from mmpad_plugin._vectors import Vector, equal, load, multiply_add, read, splat, where
from mmpad_plugin._windows import HALF_STEP, INVERSE_NORM, MEAN, MEAN_ERROR, SWING, VALUE


@inlined
def seeded(terms: np.ndarray, channel: int, i: int, j: int, size: int) -> Vector:
    """Return the covariances, computed from the values."""
    mean, error = terms[channel, MEAN, i], terms[channel, MEAN_ERROR, i]
    means, covariances = load(terms, (channel, MEAN, j)), splat(0.0)
    for offset in range(size):
        own = read(terms, (channel, VALUE, i + offset)) - mean - error
        others = load(terms, (channel, VALUE, j + offset)) - means
        covariances = multiply_add(others, own, covariances)
    return covariances


@inlined
def advanced(terms: np.ndarray, channel: int, i: int, j: int, before: Vector) -> Vector:
    """Return the covariances, from those of `i - 1` and `j - 1`."""
    half_step, swing = read(terms, (channel, HALF_STEP, i)), read(terms, (channel, SWING, i))
    covariances = multiply_add(load(terms, (channel, SWING, j)), half_step, before)
    return multiply_add(load(terms, (channel, HALF_STEP, j)), swing, covariances)


@inlined
def correlated(terms: np.ndarray, channel: int, i: int, j: int, covariances: Vector) -> Vector:
    """Return the correlations: 1 between flat windows, 0 with one, and NaN with a missing one."""
    own = read(terms, (channel, INVERSE_NORM, i))
    others = load(terms, (channel, INVERSE_NORM, j))
    if own == 0:
        return where(equal(others, 0.0), 1.0, others * 0.0)
    return covariances * others * own
