"""Where the windows of a stream find their neighbours: in the history, as of its last renewal."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mmpad_plugin._backends import Compute
from mmpad_plugin._baseline.calendar import Moments
from mmpad_plugin._kernels.jit import kernel
from mmpad_plugin._multiview import hear
from mmpad_plugin._multiview.exact import WINDOWS_A_BLOCK, thinning
from mmpad_plugin._multiview.features import means
from mmpad_plugin._multiview.predictions import CONTEXT
from mmpad_plugin._multiview.signals import DRIFT, JOLT, RESIDUAL
from mmpad_plugin._multiview.views import View, dictionary_of, distances_of
from mmpad_plugin._support.sums import sliding_sums

# Neighbours are sought every so many rows, and at each row just after one that is so far out.
_STEP, _JUST_AFTER, _STIRRED = 8, 4, 3.5
_FLAT = 1e-12  # a window's variance, in that of its channel
ROWS_KEPT = 1024  # of the signals. Nothing in a stream looks further back.


class References:
    """All that is measured of a history: the gauges, and each view's limits and neighbours."""

    def __init__(self, values: np.ndarray, moments: Moments) -> None:
        search, heard = hear(np.ascontiguousarray(values), moments, Compute("numba", 1))
        self.gauges, self.n_slots = search.gauges, len(moments)
        self.views = views = [each.norm.view for each in heard]
        self.limits = np.array([each.norm.limits for each in heard])  # by view, side and channel
        self._typical = np.array([each.norm.typical for each in heard])
        # The rows on which a view's latest distance can depend.
        self.reaches = np.array(
            [x.size + 2 * CONTEXT * (x.signal == JOLT) + _STEP * (x.kind != "mean") for x in views]
        )
        self._means = np.array([[x.signal, x.size * (x.kind == "mean")] for x in views])
        self._searches = [
            (index, at, self._search_in(view, signal))
            for index, view in enumerate(views)
            for at, signal in enumerate(search.known[view.signal])
            if view.kind != "mean" and (view.kind != "exact" or self.gauges.repeating[at])
        ]
        missing = (0, 0), (0, 0), (max(ROWS_KEPT - len(moments), 0), 0)
        self.tail = np.pad(search.known[:, :, -ROWS_KEPT:], missing, constant_values=np.nan)

    def measure(self, signals: np.ndarray, first: int) -> np.ndarray:
        """Return the distances above the typical of the windows that end past the rows kept.

        They begin at the stream's slot `first`. A gap gives 0, and a search that is not due NaN.
        """
        found = _means_of(signals, self._means, self._typical)
        is_due, is_any = due(signals, first, found.shape[2])
        for index, at, search in self._searches if is_any else []:
            if len(slots := is_due[at].nonzero()[0]):
                view = self.views[index]
                starts = slots + (ROWS_KEPT - view.size + 1)
                excess = search(signals[view.signal, at], starts) - self._typical[index, at]
                found[index, at, slots] = _weighed(excess, signals[DRIFT, at], starts, view.size)
        return found

    def _search_in(self, view: View, past: np.ndarray) -> Callable[..., np.ndarray]:
        """Return what gives the distances from a channel's past of a signal's windows."""
        if view.kind != "exact":
            return partial(distances_of, view, dictionary=dictionary_of(view, past), zone=0)
        thin = thinning(view.size, int(self.gauges.repeating.sum()))
        points, size = sliding_sums(past[-WINDOWS_A_BLOCK:], thin), view.size // thin
        windows = sliding_window_view(points, (size - 1) * thin + 1)[:, ::thin]
        scales = 1 / np.sqrt(size * (windows.var(axis=1) + _FLAT))
        known = [np.nan_to_num(each).astype(np.float32) for each in (points, scales)]
        return lambda signal, starts: nearest(signal, starts, thin, *known)


@kernel
def due(signals: np.ndarray, first: int, n_new: int) -> tuple[np.ndarray, bool]:
    """Mark where each channel's last slots, from the stream's slot `first`, need a search.

    A gap does not, since a later row may yet bridge it. The row after it does.
    """
    is_due, is_any = np.empty((signals.shape[1], n_new), np.bool_), False
    for at in range(len(is_due)):
        for slot in range(n_new):
            last = signals.shape[2] - n_new + slot
            is_wanted = (first + slot) % _STEP == 0 or np.isnan(signals[DRIFT, at, last - 1])
            for row in range(last - _JUST_AFTER + 1, last + 1):
                is_wanted |= abs(signals[JOLT, at, row]) > _STIRRED
                is_wanted |= abs(signals[RESIDUAL, at, row]) > _STIRRED
            is_due[at, slot] = is_wanted and not np.isnan(signals[DRIFT, at, last])
            is_any |= is_due[at, slot]
    return is_due, is_any


@kernel
def _weighed(excess: np.ndarray, real: np.ndarray, starts: np.ndarray, size: int) -> np.ndarray:
    """Let a window count less the more of it is NaN in `real`, and a gap for nothing."""
    for index, start in enumerate(starts):
        n_real = 0
        for row in range(start, start + size):
            n_real += not np.isnan(real[row])
        excess[index] = excess[index] * (n_real / size) ** 2 if excess[index] > 0 else 0.0
    return excess


@kernel
def _means_of(signals: np.ndarray, views: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """Fill in the views that are given as a signal and a size. With a size of 0, one stays NaN."""
    found = np.full((*typical.shape, signals.shape[2] - ROWS_KEPT), np.nan)
    for index in range(len(views)):
        signal, size = views[index]
        starts = np.arange(ROWS_KEPT, signals.shape[2]) - size + 1
        for at in range(signals.shape[1] if size else 0):
            for slot, mean in enumerate(
                means(signals[signal, at], starts, size, typical[index, at])
            ):
                found[index, at, slot] = 0.0 if np.isnan(mean) else mean
    return found


@kernel
def nearest(
    signal: np.ndarray, starts: np.ndarray, thin: int, known: np.ndarray, scales: np.ndarray
) -> np.ndarray:
    """Return each thinned window's z-normalised distance to the nearest in `known`, or NaN."""
    size = (len(known) - len(scales)) // thin + 1
    found, window, products = np.empty(len(starts)), np.empty(size), np.empty_like(scales)
    for index, start in enumerate(starts):
        mean = squares = best = 0.0
        for point in range(size):
            window[point] = 0.0
            for row in range(start + point * thin, start + (point + 1) * thin):
                window[point] += signal[row]
            mean += window[point] / size
        products[:] = 0.0
        for point in range(size):
            own, others = np.float32(window[point] - mean), known[point * thin :]
            squares += (window[point] - mean) ** 2
            for place in range(len(products)):
                products[place] += own * others[place]
        for place in range(len(products)):
            best = max(best, products[place] * scales[place])
        is_flat = not squares > size * _FLAT
        found[index] = np.nan if is_flat else np.sqrt(2 * max(1 - best / np.sqrt(squares), 0.0))
    return found
