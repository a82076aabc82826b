"""From the distances of a stream's windows to each row's level, and whether that is news.

A window's height is its distance over its view's limit. A channel's level is the Euclidean length
of its heights, so one view can alert alone, or several that agree.
"""

import numpy as np

from mmpad_plugin._baseline import BAND, REACHES
from mmpad_plugin._baseline.robust import ALIKE
from mmpad_plugin._kernels.jit import inlined, kernel
from mmpad_plugin._multiview.live.references import ROWS_KEPT
from mmpad_plugin._multiview.signals import DRIFT, JOLT, RESIDUAL, VALUE

THRESHOLD = 0.9
CALM = 24  # rows, after which an incident is over
# A level is a state of a channel that has held it, in blocks, for this share of the rows kept.
_BLOCK, _OF_THE_TIME = 16, 0.2
_OF_THE_JUMP = 0.3  # It is the same level within this share of the way to it.
_VIEWS_OF_A_ROW, _MOST_VIEWS = 2, 10  # The first views judge single rows.
_TELLING = THRESHOLD / 2  # the height from which a view has a part in an odd row
_STANDING_IN = 4.0  # The residual counts so many times where gaps or youth leave no jolt.
_AWAY = 0.2  # of the residual's limit
_NEW_NORMAL = 256  # A channel that is odd for so many rows is judged by its new habit.
# What is remembered of a channel: counts of rows, levels, and two numbers for each view.
_SINCE_ODD, _SINCE_RULED_OUT, _ODD_FOR, _HIGHEST, _HABIT, _BEFORE, _SPENT = range(7)
ONSETS = _SPENT + _MOST_VIEWS  # From here on, a renewal clears it.
_HELD = ONSETS + 1


def no_memory(n_channels: int) -> np.ndarray:
    """Return what `judged` remembers before any row: each channel, and then the latest levels."""
    memory = np.zeros((n_channels + 1, _HELD + _MOST_VIEWS))
    memory[:-1, :_ODD_FOR], memory[:-1, _HABIT] = ROWS_KEPT, 1.0
    return memory


@kernel
def judged(
    found: np.ndarray,
    limits: np.ndarray,
    reaches: np.ndarray,
    signals: np.ndarray,
    rulings: np.ndarray,
    slots: np.ndarray,
    memory: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the scores and levels of the rows at `slots`, and each channel's levels.

    `found` is `(n_views, n_channels, n_slots)` distances above the typical, narrowest view first,
    with NaN where no window is due. They are turned into heights. `signals` end where they do.
    A ruling is -1 where the operator's rules leave a reading out, and 1 where it plainly counts.
    A score is a level that tops the latest ones, or 0.
    """
    (_, n_channels, n_slots), drift = found.shape, signals[DRIFT]
    each, first = np.zeros((n_channels, n_slots)), drift.shape[1] - n_slots
    for at in range(n_channels):
        own = memory[at]
        for slot in range(n_slots):
            row, heights = first + slot, found[:, at, slot]
            own[_SINCE_ODD] += 1
            own[_SINCE_RULED_OUT] += 1
            if np.isnan(signals[JOLT, at, row]):
                heights[0] *= _STANDING_IN
            level = _hear(heights, limits[:, :, at], own, np.isnan(drift[at, row]))
            if own[_SINCE_ODD] > CALM:
                own[_BEFORE] = drift[at, row - _BLOCK]
            else:  # A channel that stays away stays odd, though its baseline's level follows it.
                away = abs(drift[at, row] - own[_BEFORE]) / (_AWAY * limits[0, 1, at])
                level = away if away > level else level
            if level > THRESHOLD:
                _spend(heights, reaches, own)
            if level > _TELLING:
                is_ruled_out = rulings[at, slot] < (own[_SINCE_RULED_OUT] <= CALM)
                own[_SINCE_RULED_OUT] *= not is_ruled_out
                # The baseline's level takes its time to follow a switch.
                n_recent = REACHES[0] if abs(signals[RESIDUAL, at, row]) > BAND else 2 * CALM
                is_usual = _is_a_state(drift[at], row, n_recent)
                if is_ruled_out or (is_usual and _is_within(signals[VALUE, at], row, n_recent)):
                    level = 0.0
            each[at, slot] = level * _by_habit(own, level)

    scores, levels, recent = np.zeros(len(slots)), np.zeros(len(slots)), memory[-1]
    for row, slot in enumerate(slots):
        before = 0.0
        for at in range(n_channels):
            levels[row] = max(levels[row], each[at, slot])
        for back in range(CALM):
            before = max(before, recent[back])
            recent[back] = recent[back + 1] if back < CALM - 1 else levels[row]
        scores[row] = levels[row] if levels[row] > before else 0.0
    return scores, levels, each


@inlined
def _hear(distances: np.ndarray, limits: np.ndarray, own: np.ndarray, is_gap: bool) -> float:
    """Turn one slot's distances into heights, and return their length.

    A spent view says nothing new. It stays spent while it is high, as does one that is still high
    when an incident ends.
    """
    squares = 0.0
    for view in range(len(distances)):
        if not np.isnan(distances[view]):
            own[_HELD + view] = distances[view]
        held, spent = own[_HELD + view], own[_SPENT + view]
        height = held / limits[view, int(held > 0)]
        is_stale = abs(height) > _TELLING and (spent > 0 or own[_SINCE_ODD] == CALM)
        own[_SPENT + view] = max(spent - 1, 1.0 if is_stale else 0.0)
        distances[view] = 0.0 if is_gap or own[_SPENT + view] else height
        squares += distances[view] ** 2
    return np.sqrt(squares)


@inlined
def _spend(heights: np.ndarray, reaches: np.ndarray, own: np.ndarray) -> None:
    """Silence the views whose windows hold an odd row that a narrower one has told of."""
    narrowest = 0
    while narrowest < len(heights) and abs(heights[narrowest]) <= _TELLING:
        narrowest += 1
    first = narrowest + 1 if _VIEWS_OF_A_ROW <= narrowest < len(heights) else 1
    for view in range(first, len(heights)):
        own[_SPENT + view] = reaches[view]


@inlined
def _by_habit(own: np.ndarray, level: float) -> float:
    """Follow how long a channel has been odd, and return the share of its level that counts."""
    if own[_SINCE_ODD] > _NEW_NORMAL:
        own[_HABIT] = 1.0
    if own[_SINCE_ODD] > CALM:
        own[_ODD_FOR] = own[_HIGHEST] = 0.0
        own[ONSETS] += level > THRESHOLD
    if level > THRESHOLD:
        own[_ODD_FOR] += min(own[_SINCE_ODD], CALM)
        own[_SINCE_ODD], own[_HIGHEST] = 0, max(own[_HIGHEST], level)
    if own[_ODD_FOR] > _NEW_NORMAL:  # which calls for a renewal, as many onsets would
        own[_HABIT], own[ONSETS] = ALIKE * own[_HIGHEST] / THRESHOLD, own[ONSETS] + CALM
        own[_ODD_FOR], own[_HIGHEST], own[_BEFORE] = 0.0, 0.0, np.nan
    return 1 / own[_HABIT]


@inlined
def _is_within(value: np.ndarray, row: int, n_recent: int) -> bool:
    """Tell whether a value lies near the range of the rows before the recent ones."""
    low, high = np.inf, -np.inf
    for earlier in range(row - ROWS_KEPT, row - n_recent):
        if not np.isnan(value[earlier]):
            low, high = min(low, value[earlier]), max(high, value[earlier])
    return not abs(value[row] - (low + high) / 2) > (0.5 + _OF_THE_JUMP) * (high - low)


@inlined
def _is_a_state(value: np.ndarray, row: int, n_recent: int) -> bool:
    """Tell whether a channel has lately switched back to a level where it has spent much time."""
    jump = 0.0  # from a level that it held for a block, since a spike is no switch
    for stop in range(row, row - n_recent, -_BLOCK // 2):
        nearest = np.inf
        for earlier in range(stop - _BLOCK, stop):
            nearest = min(nearest, abs(value[row] - value[earlier]))
        jump = max(jump, nearest if nearest < np.inf else 0.0)
    n_held = n_known = 0
    has_left = False  # The rows since it switched do not vouch for it.
    has_switched, n_since_far = False, 0  # Nor does a level that it only passes through smoothly.
    for stop in range(row, row - ROWS_KEPT + _BLOCK - 1, -_BLOCK):
        total, farthest, count = 0.0, 0.0, 0
        for earlier in range(stop - _BLOCK, stop):
            away = value[row] - value[earlier]
            if not np.isnan(away):
                total, farthest, count = total + away, max(farthest, abs(away)), count + 1
        is_held = abs(total) <= min(_OF_THE_JUMP * jump, 2 * BAND) * count and farthest < jump
        n_since_far = 0 if abs(total) > (1 - _OF_THE_JUMP) * jump * count else n_since_far + 1
        has_switched |= has_left and is_held and n_since_far <= 2
        has_left |= not is_held
        n_held, n_known = n_held + count * (has_left and is_held), n_known + count
    return has_switched and n_held > _OF_THE_TIME * n_known
