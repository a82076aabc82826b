"""One window against a vector of others: what every search on the CPU is made of.

`one` and `many` are terms as in `windows`, of one series or of two. `i` is the one window and `j`
the first of the others, both as positions in those.
"""

import numpy as np

from mmpad_plugin._kernels.jit import inlined
from mmpad_plugin._kernels.vectors import (
    Vector,
    equal,
    load,
    load_like,
    multiply_add,
    read,
    splat,
    where,
)
from mmpad_plugin._kernels.windows import HALF_STEP, INVERSE_NORM, MEAN, MEAN_ERROR, SWING, VALUE


@inlined
def seeded(one: np.ndarray, many: np.ndarray, channel: int, i: int, j: int, size: int) -> Vector:
    """Return `LANES` covariances, computed from the values."""
    mean, error = read(one, (channel, MEAN, i)), read(one, (channel, MEAN_ERROR, i))
    means, covariances = load(many, (channel, MEAN, j)), splat(0.0)
    for offset in range(size):
        own = read(one, (channel, VALUE, i + offset)) - mean - error
        others = load(many, (channel, VALUE, j + offset)) - means
        covariances = multiply_add(others, own, covariances)
    return covariances


@inlined
def stepped(
    before: Vector, half_steps: Vector, swings: Vector, half_step: float, swing: float
) -> Vector:
    """Move covariances along their diagonals, in any precision: the recurrence of `windows`."""
    return multiply_add(half_steps, swing, multiply_add(swings, half_step, before))


@inlined
def advanced(
    one: np.ndarray, many: np.ndarray, channel: int, i: int, j: int, before: Vector
) -> Vector:
    """Return the covariances, from those of `i - 1` and `j - 1`."""
    half_step, swing = read(one, (channel, HALF_STEP, i)), read(one, (channel, SWING, i))
    half_steps = load_like(many, (channel, HALF_STEP, j), before)
    swings = load_like(many, (channel, SWING, j), before)
    return stepped(before, half_steps, swings, half_step, swing)


@inlined
def correlated(
    one: np.ndarray, many: np.ndarray, channel: int, i: int, j: int, covariances: Vector
) -> Vector:
    """Return the correlations: 1 between flat windows, 0 with one, and NaN with a missing one."""
    own = read(one, (channel, INVERSE_NORM, i))
    others = load_like(many, (channel, INVERSE_NORM, j), covariances)
    if own == 0:
        return where(equal(others, 0.0), 1.0, others * 0.0)
    return covariances * others * own
