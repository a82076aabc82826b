"""From distances to scores: how unusual each is, their sum, and whether that is news."""

import numpy as np

from mmpad_plugin._kernels.jit import kernel

NOT_DUE = -1.0  # in place of a distance: the view's last one stands
# What is usual in a view of a channel: the mean square of the greatest distance in each block.
SQUARE, N_BLOCKS, GREATEST, SURPRISE = range(4)
_BLOCK, _LEAST_BLOCKS = 8, 2
# A block counts as no more than this many times the usual, so an incident teaches little.
_MOST_TAUGHT = 6.0
# The surprise grows as the square of a distance up to this many times the usual.
_KNEE = 2.0
_MOST_OF_A_SWITCH = 10.0
THRESHOLD = 0.9
# A row's rise is its level less this share of the highest level of some rows, from a few rows back.
_DISCOUNT, _RECENT, _LAG = 0.4, 32, 4
# A rise is news when it tops the recent ones by a jump, or has crept far above the last news.
# After news above the threshold, only far higher news is any.
_JUMP, _CREEP, _AFTER_ALARM = 1.1, 1.75, 2.0
_LEVELS, _RISES, _NEWS = range(3)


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
    return np.sqrt(square) + margin if n_blocks >= _LEAST_BLOCKS else np.inf


def no_news() -> np.ndarray:
    """Return what `pass_news` remembers, before any row: levels, rises, and the last news."""
    return np.zeros((3, _RECENT + _LAG))


def hush(recent: np.ndarray) -> None:
    """In an incident, take the next rows as no news: their units are about to change."""
    if recent[_LEVELS].max() > THRESHOLD:
        recent[_RISES] = recent[_NEWS] = np.inf


@kernel
def pass_news(
    squares: np.ndarray, slots: np.ndarray, weights: np.ndarray, recent: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return scores and levels of rows at `slots`. A score is a rise that is news, or 0."""
    scores, found, n_channels = np.zeros(len(slots)), np.empty(len(slots)), weights.sum()
    levels, rises, news = recent[_LEVELS], recent[_RISES], recent[_NEWS, 0]
    for row, slot in enumerate(slots):
        # What is ordinary is averaged over channels. What is not is diluted less, so one can tell.
        ordinary = excess = earlier = highest = 0.0
        for at in range(len(squares)):
            ordinary += min(squares[at, slot], 1.0)
            excess += max(squares[at, slot] - 1.0, 0.0)
        level = np.sqrt(ordinary / n_channels + excess / np.sqrt(n_channels))
        for back in range(_RECENT):
            earlier, highest = max(earlier, levels[back]), max(highest, rises[back + _LAG])
        earlier = max(earlier, levels[_RECENT])
        rise, news = max(level - _DISCOUNT * earlier, 0.0), min(news, highest)
        needed = _AFTER_ALARM if news > THRESHOLD else _JUMP if rise > _JUMP * highest else _CREEP
        if rise > highest and rise > needed * news:
            scores[row] = news = rise
        found[row] = level
        for back in range(len(levels) - 1):
            levels[back], rises[back] = levels[back + 1], rises[back + 1]
        levels[-1], rises[-1] = level, rise
    recent[_NEWS, 0] = news
    return scores, found
