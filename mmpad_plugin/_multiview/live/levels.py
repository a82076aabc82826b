"""From distances to scores: how unusual each is, their sum, and whether that is news."""

import numpy as np

from mmpad_plugin._kernels.jit import kernel

NOT_DUE = -1.0  # in place of a distance: the view's last one stands
# What is usual in a view of a channel: the mean square of the greatest distance in each block.
SQUARE, N_BLOCKS, GREATEST, SURPRISE = range(4)
_BLOCK, _LEAST_BLOCKS = 8, 2
# A block counts as no more than this many times the usual, so an incident teaches little.
_MOST_TAUGHT = 4.0
# The surprise grows as the square of a distance up to this many times the usual.
_KNEE = 2.0
_MOST_OF_A_SWITCH = 10.0
THRESHOLD = 0.9
# A row's rise is its level less this share of the highest level of some rows, from a few rows back.
_DISCOUNT, _RECENT, _LAG = 0.35, 24, 3
# It counts for less by this power of the highest level ever, taken within these bounds.
_GAIN, _OF_THE_RECORD, _LEAST_RECORD, _MOST_RECORD = 1.35, 0.2, 0.8, 8.0
# A rise is news when it jumps over the recent ones to a step above the last news, or has crept far
# above that.
_JUMP, _STEP, _CREEP = 1.15, 1.3, 1.5
_LEVELS, _RISES, _NEWS, _RECORD = range(4)


@kernel
def weigh(
    distances: np.ndarray,
    lengths: np.ndarray,
    usual: np.ndarray,
    margins: np.ndarray,
    tolerances: np.ndarray,
    shares: np.ndarray,
    weights: np.ndarray,
    is_own: np.ndarray,
    first: int,
    history: int,
) -> np.ndarray:
    """Turn `(n_views, n_channels, n_slots)` distances into surprises, in place, and learn them.

    Return each channel's squared level: the distance, over the usual one, that would give the same
    surprise if every view had it. `shares` are the views' shares of each channel, `weights` the
    channels' weights, and `first` counts the slots before these. Views past the last of `usual`
    bring their own surprises.
    """
    n_views, n_channels, n_slots = lengths.shape
    squares = distances[n_views:].sum(axis=0)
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
                    # Large patterns differ more than small ones. The neighbours are this large.
                    leeway = tolerances[view] * max(lengths[view, at, slot] - distance, 0.0)
                    ratio = distance**2 / (unit**2 + leeway**2)
                    surprise = shares[view, at] * np.log1p(ratio / _KNEE**2)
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
    return np.sqrt(square) + margin if n_blocks >= _LEAST_BLOCKS else np.inf


def no_news() -> np.ndarray:
    """Return what `pass_news` remembers, before any row: levels, rises, last news and record."""
    return np.zeros((4, _RECENT + _LAG))


def hush(recent: np.ndarray) -> None:
    """In an incident, take the next rows as no news: their units are about to change."""
    if recent[_LEVELS].max() > THRESHOLD:
        recent[_RISES] = recent[_NEWS] = np.inf


@kernel
def pass_news(
    squares: np.ndarray, slots: np.ndarray, weights: np.ndarray, recent: np.ndarray, history: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return scores and levels of rows at `slots`. A score is a rise that is news, or 0."""
    scores, found, n_channels = np.zeros(len(slots)), np.empty(len(slots)), weights.sum()
    levels, rises, fading = recent[_LEVELS], recent[_RISES], 0.5 ** (1 / (2 * history))
    news, record = recent[_NEWS, 0], recent[_RECORD, 0]
    for row, slot in enumerate(slots):
        # What is ordinary is averaged over channels. What is not is diluted less, so one can tell.
        ordinary = excess = earlier = highest = 0.0
        for at in range(len(squares)):
            ordinary += min(squares[at, slot], 1.0)
            excess += max(squares[at, slot] - 1.0, 0.0)
        level = np.sqrt(ordinary / n_channels + excess / np.sqrt(n_channels))
        for back in range(_RECENT):
            earlier, highest = max(earlier, levels[back + 1]), max(highest, rises[back + _LAG])
        record = min(max(record * fading, levels[_RECENT], _LEAST_RECORD), _MOST_RECORD)
        rise = _GAIN * max(level - _DISCOUNT * earlier, 0.0) / record**_OF_THE_RECORD
        news, needed = min(news, highest), _STEP if rise > _JUMP * highest else _CREEP
        if rise > highest and rise > needed * news:
            scores[row] = news = rise
        found[row] = level
        for back in range(len(levels) - 1):
            levels[back], rises[back] = levels[back + 1], rises[back + 1]
        levels[-1], rises[-1] = level, rise
    recent[_NEWS, 0], recent[_RECORD, 0] = news, record
    return scores, found
