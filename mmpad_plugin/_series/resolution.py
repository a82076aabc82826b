"""The window, and how many rows to skip to stay within a budget."""

from collections.abc import Callable
from math import log2

import numpy as np

from mmpad_plugin._series import check_length, live_channels
from mmpad_plugin._series.period import (
    SHORTEST_AUTOMATIC_WINDOW,
    SHORTEST_WINDOW,
    automatic_window,
    find_period,
)
from mmpad_plugin._support.checks import is_whole


def rows_for_a_neighbor(window: int) -> int:
    """Return the length of the shortest series in which some window has a neighbour."""
    return window + window // 2


def choose_resolution(
    values: np.ndarray,
    window_size: int | str,
    budget: float | None,
    period: Callable[[np.ndarray], int] = find_period,
    name: str = "X",
    reads_all: bool = False,
) -> tuple[int, int]:
    """Return `(stride, window)`: the series is searched as `values[::stride]`.

    The automatic window is that of the first channel that varies or, with `reads_all`, the
    shortest of all, which does not depend on their order.
    """
    is_automatic = isinstance(window_size, str) and window_size == "auto"
    if not is_automatic and not (is_whole(window_size) and int(window_size) >= SHORTEST_WINDOW):
        raise ValueError(
            f"window_size must be 'auto' or a whole number of at least {SHORTEST_WINDOW}; "
            f"got {window_size!r}."
        )

    def window_of(kept: np.ndarray) -> int:
        if is_automatic:
            window = len(kept)
            for at in live_channels(kept)[: None if reads_all else 1].tolist() or [0]:
                if window > SHORTEST_AUTOMATIC_WINDOW or window == len(kept):
                    window = min(window, automatic_window(kept[:, at], period))
            return window
        check_length(kept, rows_for_a_neighbor(int(window_size)), int(window_size), name)
        return int(window_size)

    stride, window, n_channels = 1, window_of(values), values.shape[1]
    cost_of_a_pair = n_channels * log2(max(n_channels, 2))
    while budget is not None:
        cost = (len(values[::stride]) - window + 1) ** 2 * cost_of_a_pair
        if cost <= budget:
            break
        stride *= 2
        try:
            window = window_of(values[::stride])
        except ValueError:
            raise ValueError(
                f"A budget of {budget:g} leaves too few rows for a window; "
                f"this series needs at least {cost:g}."
            ) from None
    return stride, window


def stretch(scores: np.ndarray, n_rows: int) -> np.ndarray:
    """Interpolate to `n_rows`, first row to first row and last to last."""
    if len(scores) == n_rows:
        return scores
    return np.interp(np.linspace(0, len(scores) - 1, n_rows), np.arange(len(scores)), scores)
