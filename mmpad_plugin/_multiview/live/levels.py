"""From distances to scores: how unusual each is, their sum, and whether that is news."""

import numpy as np

from mmpad_plugin._kernels.jit import kernel

NOT_DUE = -1.0  # in place of a distance: the view's last one stands
# What is usual in a view of a channel: the mean square of the greatest distance in each block.
SQUARE, N_BLOCKS, GREATEST, SURPRISE = range(4)
_BLOCK, _LEAST_BLOCKS = 8, 2
# A block counts as no more than this many times the usual, so an incident teaches little.
_MOST_TAUGHT = 6.0
# To the usual distance comes the view's margin, and as much again up to this, in deviations.
_MOST_DOUBLED = 0.05
# The surprise grows as the square of a distance up to this many times the usual.
_KNEE = 3.0
_MOST_OF_A_SWITCH = 10.0
# A level is news when it tops those of so many rows before it: by a jump, and a step above the
# last news, or else after it has crept far above that.
RECENT, _JUMP, _STEP, _CREEP = 32, 1.1, 1.25, 1.75


@kernel
def weigh(
    distances: np.ndarray,
    usual: np.ndarray,
    margins: np.ndarray,
    shares: np.ndarray,
    weights: np.ndarray,
    is_own: np.ndarray,
    first: int,
    history: int,
) -> np.ndarray:
    """Turn `(n_views, n_channels, n_slots)` distances into surprises, in place, and learn them.

    Return each channel's squared level: the distance, over the usual one, that would give the same
    surprise if every view had it. `shares` are the views' shares of each channel, `weights` the
    channels' weights, and `first` counts the slots before these.
    """
    n_views, n_channels, n_slots = distances.shape
    squares = np.zeros((n_channels, n_slots))
    for at in range(n_channels):
        for view in range(n_views):
            square, n_blocks = usual[view, at, SQUARE], usual[view, at, N_BLOCKS]
            greatest, surprise = usual[view, at, GREATEST], usual[view, at, SURPRISE]
            unit = _unit(square, n_blocks, margins[view, at])
            for slot in range(n_slots):
                distance = distances[view, at, slot]
                if np.isnan(distance):
                    surprise = 0.0
                elif distance >= 0:
                    surprise = shares[view, at] * np.log1p((distance / (_KNEE * unit)) ** 2)
                    greatest = max(greatest, distance)
                distances[view, at, slot] = surprise
                squares[at, slot] += surprise
                if (first + slot + 1) % _BLOCK == 0 and greatest >= 0:
                    n_blocks = min(n_blocks + 1, history / _BLOCK)
                    square += (min(greatest, _MOST_TAUGHT * unit) ** 2 - square) / n_blocks
                    greatest, unit = NOT_DUE, _unit(square, n_blocks, margins[view, at])
            usual[view, at, SQUARE], usual[view, at, N_BLOCKS] = square, n_blocks
            usual[view, at, GREATEST], usual[view, at, SURPRISE] = greatest, surprise
        most = _MOST_OF_A_SWITCH**2 if weights[at] < 1 else np.inf
        for slot in range(n_slots):
            level = min(_KNEE**2 * np.expm1(squares[at, slot]), most) * weights[at] ** 2
            squares[at, slot] = level if is_own[0, at, slot] else 0.0
    return squares


@kernel
def _unit(square: float, n_blocks: float, margin: float) -> float:
    root = np.sqrt(square)
    return root + min(root, _MOST_DOUBLED) + margin if n_blocks >= _LEAST_BLOCKS else np.inf


@kernel
def pass_news(
    squares: np.ndarray, slots: np.ndarray, weights: np.ndarray, recent: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the score and the level of the rows at `slots`. A score is a level that is news, or 0.

    `recent` holds the last levels, oldest first, and then the last news. It is brought up to date.
    """
    scores, levels, n_channels = np.zeros(len(slots)), np.empty(len(slots)), weights.sum()
    for row, slot in enumerate(slots):
        # What is ordinary is averaged over channels. What is not is diluted less, so one can tell.
        ordinary = excess = 0.0
        for at in range(len(squares)):
            ordinary += min(squares[at, slot], 1.0)
            excess += max(squares[at, slot] - 1.0, 0.0)
        level = levels[row] = np.sqrt(ordinary / n_channels + excess / np.sqrt(n_channels))
        highest = 0.0
        for back in range(RECENT):
            highest = max(highest, recent[back])
            recent[back] = recent[back + 1] if back + 1 < RECENT else level
        recent[RECENT] = min(recent[RECENT], highest)
        if (
            level > highest
            and level > (_STEP if level > _JUMP * highest else _CREEP) * recent[RECENT]
        ):
            scores[row] = recent[RECENT] = level
    return scores, levels
