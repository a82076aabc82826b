"""Anomalies of every length (Lu et al., "Matrix Profile XXX: MADRID", 2023).

schedule  the order of work, and the table of discords so far
damp      the discord at one length
growth    the windows at one length after another
column    one start at every length
result    the summaries, with `picture`
"""

import time
import warnings
from collections.abc import Callable
from contextlib import closing
from numbers import Real
from typing import Any

import numpy as np

from mmpad_plugin._backends import Compute
from mmpad_plugin._kernels.bridges import bridged
from mmpad_plugin._kernels.windows import bytes_to_prepare
from mmpad_plugin._madrid.result import Discords, as_scores
from mmpad_plugin._madrid.schedule import Search
from mmpad_plugin._series import as_values, live_channels
from mmpad_plugin._series.gaps import longest_bridge
from mmpad_plugin._series.period import SHORTEST_WINDOW, find_period
from mmpad_plugin._support.checks import check_memory, check_whole


def madrid(
    x: Any,
    min_length: int | None = None,
    max_length: int | None = None,
    step: int = 1,
    train_size: int | None = None,
    *,
    time_limit: float | None = None,
    callback: Callable[[Discords], object] | None = None,
    n_jobs: int | None = -1,
) -> Discords:
    """Find the top left discord at each length: the window least like any that came before it.

    A window of length `m` that starts at ``i >= train_size`` is compared with those that start at
    ``i - m`` or earlier. The search is exact, and may be cut short: the time limit, the callback
    and Ctrl-C all return the best so far.

    Parameters
    ----------
    x : array-like of shape (n_rows,) or (n_rows, 1)
        One channel. NaN and infinity are gaps. Those of up to an eighth of `min_length` are
        bridged, and a window with a longer one is passed over.
    min_length, max_length : int, optional
        The shortest and longest window, both included; at least 3. By default a third of the
        period and three periods, as far as the rows allow.
    step : int, default=1
        From one length to the next.
    train_size : int, optional
        The first rows, which are known to be normal and serve only as neighbours; at least the
        longest length. By default a fifth of the rows, and if possible twice the longest length.
    time_limit : float, optional
        Seconds after which to stop. Compiling, on the first run, does not count.
    callback : callable, optional
        Called with the result so far each time that it advances. Return true to stop.
    n_jobs : int, default=-1
        Threads; -1 is all cores. A finished search does not depend on it.

    Returns
    -------
    Discords
        With the arrays `lengths`, `locations`, `scores` and `exact`, and the summaries `best`,
        `threshold`, `anomalies()` and `plot()`.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.sin(np.arange(2000) / 8)
    >>> x[1200:1250] *= -1
    >>> found = madrid(x, 20, 80, train_size=500)
    >>> 1120 < found.best.location < 1250
    True
    """
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        raise ValueError(f"time_limit must be a number of seconds, or None; got {time_limit!r}.")
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function, or None; got {callback!r}.")
    values, threads = _one_channel(x), Compute(n_jobs=n_jobs).threads
    lengths, first = _lengths_and_start(values, min_length, max_length, step, train_size)
    needed = 2 * (min(threads, len(lengths)) + 1) * bytes_to_prepare(len(values), 1)
    check_memory(needed, "This search", "Use fewer rows or threads.")
    _warn_of_flaws(values)
    values = bridged(values[:, None], int(lengths[-1]), longest_bridge(int(lengths[0])))[:, 0]
    if time_limit is not None:
        madrid(np.arange(12) % 5, 3, 3, n_jobs=1)  # compiles before the clock starts
    deadline = np.inf if time_limit is None else time.monotonic() + time_limit

    with closing(Search(values, lengths, first, threads)) as search:

        def so_far() -> Discords:
            correlations, locations, exact = search.table
            scores = as_scores(correlations)
            return Discords(lengths.copy(), locations.copy(), scores, exact.copy(), first, values)

        try:
            for has_news in search.steps():
                if has_news and callback is not None and callback(so_far()):
                    break
                if time.monotonic() >= deadline:
                    search.stop()
                    break
        except KeyboardInterrupt:
            search.stop()
            n_exact = search.table.exact.sum()
            warnings.warn(
                f"Interrupted with {n_exact:,} of {len(lengths):,} lengths exact.", stacklevel=2
            )
        return so_far()


def _one_channel(x: Any) -> np.ndarray:
    values = as_values(x, "x")
    if values.shape[1] > 1:
        raise ValueError(
            f"madrid takes one channel; x has (n_rows, n_channels) = {values.shape}. "
            "Pass one column."
        )
    if len(values) < 2 * SHORTEST_WINDOW:
        raise ValueError(f"madrid needs at least {2 * SHORTEST_WINDOW} rows; x has {len(values)}.")
    if np.isnan(values).all():
        raise ValueError("The series holds no numbers: every value is NaN or infinite.")
    return values[:, 0]


def _lengths_and_start(
    values: np.ndarray, shortest: int | None, longest: int | None, step: int, first: int | None
) -> tuple[np.ndarray, int]:
    """Check the lengths and the training rows, and fill in those that are not given."""
    n_rows, step = len(values), check_whole("step", step, 1)
    if first is not None:
        first = check_whole("train_size", first, SHORTEST_WINDOW)
    if shortest is not None:
        shortest = check_whole("min_length", shortest, SHORTEST_WINDOW)
    if longest is None:
        room = n_rows // 3 if first is None else min(first // 2, n_rows - first)
        longest = max(min(3 * find_period(values), room), shortest or SHORTEST_WINDOW)
    longest = check_whole("max_length", longest, shortest or SHORTEST_WINDOW)
    if shortest is None:
        shortest = max(round(min(find_period(values), longest) / 3), SHORTEST_WINDOW)
    longest -= (longest - shortest) % step

    if 2 * longest > n_rows:
        raise ValueError(
            f"A length of {longest} needs at least {2 * longest} rows; the series has {n_rows}."
        )
    if first is None:
        first = min(max(n_rows // 5, 2 * longest), n_rows - longest)
    if not longest <= first <= n_rows - longest:
        raise ValueError(
            f"With {n_rows} rows and lengths up to {longest}, train_size must be from {longest} "
            f"to {n_rows - longest}; got {first}."
        )
    return np.arange(shortest, longest + 1, step), first


def _warn_of_flaws(values: np.ndarray) -> None:
    if len(live_channels(values[:, None])) == 0:
        warnings.warn("The series is constant, so all its scores are equal.", stacklevel=3)
    elif n_gaps := np.isnan(values).sum():
        warnings.warn(
            f"{n_gaps:,} value(s) are missing (NaN or infinite). Short gaps are bridged, and "
            "windows with a longer one are passed over.",
            stacklevel=3,
        )
