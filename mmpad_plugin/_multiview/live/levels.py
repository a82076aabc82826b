"""From the heights of a stream's windows to each row's level, and whether that is news."""

import numpy as np

from mmpad_plugin._baseline import BAND
from mmpad_plugin._baseline.robust import ALIKE
from mmpad_plugin._kernels.jit import inlined, kernel

THRESHOLD = 0.9
CALM = 24  # rows, after which an incident is over
# A level is one of a channel's states if it has held it, in blocks, for this share of these rows.
ROWS_OF_STATES, _BLOCK, _OF_THE_TIME = 1024, 16, 0.2
_OF_THE_JUMP = 0.2  # It is the same level within this share of the way to it.
_VIEWS_OF_A_ROW = 2  # the first, which judge single rows
_NEW_NORMAL = 256  # A channel that is odd for so many rows is judged by its new habit.
# What is remembered of a channel. The last row has the latest levels in its place.
_SINCE_WRONG, _SINCE_NARROW, _SINCE_ODD, _ODD_FOR, _HIGHEST, _HABIT, _ONSETS = range(7)


def no_memory(n_channels: int) -> np.ndarray:
    """Return what `judged` remembers before any row."""
    memory = np.zeros((n_channels + 1, CALM))
    memory[:-1, : _SINCE_ODD + 1] = ROWS_OF_STATES
    memory[:-1, _HABIT] = 1.0
    return memory


def n_onsets(memory: np.ndarray) -> int:
    """Return the most times that one channel has become odd. A new habit counts as many."""
    return int(memory[:-1, _ONSETS].max())


def forget_onsets(memory: np.ndarray) -> None:
    """Count them from 0 again."""
    memory[:-1, _ONSETS] = 0


@kernel
def judged(
    heights: np.ndarray,
    reaches: np.ndarray,
    value: np.ndarray,
    drift: np.ndarray,
    residual: np.ndarray,
    is_muted: np.ndarray,
    slots: np.ndarray,
    memory: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the scores and levels of the rows at `slots`, and clear heights that are no news.

    `heights` is `(n_views, n_channels, n_slots)`, narrowest view first, and the signals end where
    it does. A level is the greatest height. A score is a level that tops the latest ones, or 0.
    """
    n_views, n_channels, n_slots = heights.shape
    highest, first = np.zeros(n_slots), value.shape[1] - n_slots
    for at in range(n_channels):
        own = memory[at]
        for slot in range(n_slots):
            row, top, narrowest = first + slot, 0.0, n_views
            for since in (_SINCE_WRONG, _SINCE_NARROW, _SINCE_ODD):
                own[since] += 1
            for view in range(n_views):
                # A window that holds what a narrower view has told of says nothing new.
                since = _SINCE_NARROW if reaches[view] > CALM else _SINCE_WRONG
                if np.isnan(drift[at, row]) or own[since] < reaches[view]:
                    heights[view, at, slot] = 0.0
                top = max(top, abs(heights[view, at, slot]))
                narrowest = min(narrowest, view) if top > THRESHOLD else narrowest
            own[_SINCE_WRONG] *= narrowest >= _VIEWS_OF_A_ROW
            own[_SINCE_NARROW] *= narrowest == n_views or reaches[narrowest] > CALM
            top *= not is_muted[at, slot]
            if (
                top > THRESHOLD / 2
                and abs(residual[at, row]) > BAND
                and _is_a_state(value[at], row)
            ):
                top = 0.0
            share = _by_habit(own, top)
            for view in range(n_views):
                heights[view, at, slot] *= share * (top > 0)
            highest[slot] = max(highest[slot], top * share)

    scores, levels, recent = np.zeros(len(slots)), np.empty(len(slots)), memory[-1]
    for row, slot in enumerate(slots):
        levels[row], before = highest[slot], 0.0
        for back in range(CALM):
            before = max(before, recent[back])
            recent[back] = recent[back + 1] if back < CALM - 1 else levels[row]
        scores[row] = levels[row] if levels[row] > before else 0.0
    return scores, levels


@inlined
def _by_habit(own: np.ndarray, top: float) -> float:
    """Follow how long a channel has been odd, and return the share of its height that counts."""
    if own[_SINCE_ODD] > _NEW_NORMAL:
        own[_HABIT] = 1.0
    if own[_SINCE_ODD] > CALM:
        own[_ODD_FOR] = own[_HIGHEST] = 0.0
        own[_ONSETS] += top > THRESHOLD
    if top > THRESHOLD:
        own[_ODD_FOR] += min(own[_SINCE_ODD], CALM)
        own[_SINCE_ODD], own[_HIGHEST] = 0, max(own[_HIGHEST], top)
    if own[_ODD_FOR] > _NEW_NORMAL:
        own[_HABIT], own[_ONSETS] = ALIKE * own[_HIGHEST] / THRESHOLD, own[_ONSETS] + CALM
        own[_ODD_FOR] = own[_HIGHEST] = 0.0
    return 1 / own[_HABIT]


@inlined
def _is_a_state(value: np.ndarray, row: int) -> bool:
    """Tell whether a channel has switched back to a level where it has lately spent much time."""
    near = 0.0
    for earlier in range(row - _NEW_NORMAL // 2, row):
        near = max(near, _OF_THE_JUMP * abs(value[row] - value[earlier]))
    n_held = n_known = 0
    has_left = False  # The rows since it switched do not vouch for it.
    for stop in range(row, row - ROWS_OF_STATES + _BLOCK - 1, -_BLOCK):
        n_near = n_far = 0
        for earlier in range(stop - _BLOCK, stop):
            n_near += abs(value[row] - value[earlier]) <= near
            n_far += abs(value[row] - value[earlier]) > near
        has_left |= n_far > 0
        n_known += n_near + n_far
        n_held += n_near * (has_left and n_far == 0)
    return n_held > _OF_THE_TIME * n_known
