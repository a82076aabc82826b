"""From the distances of a stream's windows to each row's level, and whether that is news.

A window's height is its distance over its view's limit. A channel's level is the Euclidean length
of its heights, so one view can alert alone, or several that agree.
"""

import numpy as np

from mmpad_plugin._baseline import BAND, REACHES
from mmpad_plugin._baseline.robust import ALIKE
from mmpad_plugin._kernels.jit import inlined, kernel

THRESHOLD = 0.9
CALM = 24  # rows, after which an incident is over
# A level is one of a channel's states if it has held it, in blocks, for this share of these rows.
ROWS_OF_STATES, _BLOCK, _OF_THE_TIME = 1024, 16, 0.2
_OF_THE_JUMP = 0.3  # It is the same level within this share of the way to it.
_VIEWS_OF_A_ROW = 2  # the first, which judge single rows
_NEW_NORMAL = 256  # A channel that is odd for so many rows is judged by its new habit.
# What is remembered of a channel, before each view's latest distance. The last row holds levels.
_SINCE_WRONG, _SINCE_NARROW, _SINCE_ODD, _SINCE_MUTED = range(4)
_ODD_FOR, _HIGHEST, _HABIT, _BEFORE, ONSETS, _HELD = range(4, 10)


def no_memory(n_channels: int) -> np.ndarray:
    """Return what `judged` remembers before any row."""
    memory = np.zeros((n_channels + 1, CALM))
    memory[:-1, :_ODD_FOR], memory[:-1, _HABIT] = ROWS_OF_STATES, 1.0
    return memory


@kernel
def judged(
    found: np.ndarray,
    limits: np.ndarray,
    reaches: np.ndarray,
    signals: tuple[np.ndarray, np.ndarray],
    rulings: np.ndarray,
    slots: np.ndarray,
    memory: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the scores and levels of the rows at `slots`, and each channel's levels.

    `found` is `(n_views, n_channels, n_slots)` distances above the typical, narrowest view first,
    with NaN where no window is due. They are turned into heights. `signals` are the drift and the
    residual, and end where they do. A ruling is -1 where the operator's rules leave a reading out,
    and 1 where it plainly counts. A score is a level that tops the latest ones, or 0.
    """
    (n_views, n_channels, n_slots), (drift, residual) = found.shape, signals
    each, first = np.zeros((n_channels, n_slots)), drift.shape[1] - n_slots
    for at in range(n_channels):
        own = memory[at]
        for slot in range(n_slots):
            row, squares, narrowest = first + slot, 0.0, n_views
            for since in range(_ODD_FOR):
                own[since] += 1
            for view in range(n_views):
                if not np.isnan(found[view, at, slot]):
                    own[_HELD + view] = found[view, at, slot]
                # A window that holds what a narrower view has told of says nothing new.
                since = own[_SINCE_NARROW if reaches[view] > CALM else _SINCE_WRONG]
                is_news = since >= reaches[view] and not np.isnan(drift[at, row])
                height = found[view, at, slot] = is_news * own[_HELD + view] / limits[view, at]
                squares += height**2
                narrowest = min(narrowest, view) if abs(height) > THRESHOLD / 2 else narrowest
            level = np.sqrt(squares)
            if own[_SINCE_ODD] > CALM:
                own[_BEFORE] = drift[at, row - _BLOCK]
            else:  # A channel that stays away stays odd, though its baseline's level follows it.
                away = abs(drift[at, row] - own[_BEFORE]) / (2 * BAND)
                level = max(level, min(away, 1.0) if away > 0 else 0.0)
            if level > THRESHOLD:
                own[_SINCE_WRONG] *= narrowest >= _VIEWS_OF_A_ROW
                own[_SINCE_NARROW] *= narrowest < n_views and reaches[narrowest] > CALM
            if level > THRESHOLD / 2:
                is_muted = rulings[at, slot] < (own[_SINCE_MUTED] <= CALM)
                own[_SINCE_MUTED] *= not is_muted
                # The baseline's level takes its time to follow a switch.
                n_recent = REACHES[0] if abs(residual[at, slot - n_slots]) > BAND else 2 * CALM
                if is_muted or _is_a_state(drift[at], row, n_recent):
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
    for stop in range(row, row - ROWS_OF_STATES + _BLOCK - 1, -_BLOCK):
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
