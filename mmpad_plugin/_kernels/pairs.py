"""One window against a vector of others: what every search on the CPU is made of.

`one` and `many` are terms as in `windows`, of one series or of two. `i` is the one window and `j`
the first of the others, both as positions in those.
"""

import numpy as np

from mmpad_plugin._kernels.jit import inlined, step
from mmpad_plugin._kernels.vectors import (
    LANES,
    REGISTER,
    Vector,
    eight_registers,
    equal,
    joined,
    load_like,
    loader,
    multiply_add,
    read,
    where,
    zeros_like,
)
from mmpad_plugin._kernels.windows import HALF_STEP, INVERSE_NORM, MEAN, MEAN_ERROR, SWING, VALUE

_PART = REGISTER**2 // 2  # lanes whose means and two sums stay in registers
_load_part = loader(_PART)


@step
def seeded(one: np.ndarray, many: np.ndarray, channel: int, i: int, j: int, size: int) -> Vector:
    """Return `LANES` covariances, computed from the values."""
    parts = eight_registers(_load_part(many, (channel, MEAN, j)))
    for part in range(LANES // _PART):
        parts[part] = seeded_like(one, many, channel, i, j + part * _PART, size, parts[part])
    return joined(parts)


@inlined
def seeded_like(
    one: np.ndarray, many: np.ndarray, channel: int, i: int, j: int, size: int, like: Vector
) -> Vector:
    """Return as many covariances as `like` has lanes, computed from the values."""
    mean, error = read(one, (channel, MEAN, i)), read(one, (channel, MEAN_ERROR, i))
    means = load_like(many, (channel, MEAN, j), like)
    sums = earlier = zeros_like(like)  # they take turns, or each would wait for its last product
    for offset in range(size):
        # Both are negated, as then each value is read by the subtraction itself.
        own = mean - read(one, (channel, VALUE, i + offset)) + error
        others = means - load_like(many, (channel, VALUE, j + offset), like)
        sums, earlier = multiply_add(others, own, earlier), sums
    return sums + earlier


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
