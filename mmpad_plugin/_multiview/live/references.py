"""Where the windows of a stream find their neighbours: in the history, as of its last renewal."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mmpad_plugin._kernels.jit import kernel
from mmpad_plugin._multiview.evidence import Norm
from mmpad_plugin._multiview.exact import WINDOWS_A_BLOCK, thinning
from mmpad_plugin._multiview.features import means
from mmpad_plugin._multiview.neighbors import Search
from mmpad_plugin._multiview.predictions import CONTEXT
from mmpad_plugin._multiview.search import Dictionary
from mmpad_plugin._multiview.signals import DRIFT, JOLT, RESIDUAL
from mmpad_plugin._multiview.views import dictionary_of, distances_of
from mmpad_plugin._support.sums import sliding_sums

# Neighbours are sought every so many rows, and at each row just after one that is so far out.
_STEP, _JUST_AFTER, _STIRRED = 8, 4, 3.5
_FLAT = 1e-12  # a window's variance, in that of its channel


class Reference:
    """One view, with what stands for each channel's past in it."""

    def __init__(self, norm: Norm, arrays: list[np.ndarray | None]) -> None:
        self.norm, self.arrays, view = norm, arrays, norm.view
        # The rows on which its latest distance can depend.
        self.reach = view.size + 2 * CONTEXT * (view.signal == JOLT) + _STEP * (view.kind != "mean")

    @classmethod
    def of(cls, norm: Norm, search: Search) -> "Reference":
        """Take it from a search of the history."""
        view, arrays = norm.view, list[np.ndarray | None]()
        for at, signal in enumerate(search.known[view.signal] if view.kind != "mean" else []):
            if view.kind != "exact":
                arrays.append(dictionary_of(view, signal).features)
            elif search.gauges.repeating[at]:
                thin = thinning(view.size, int(search.gauges.repeating.sum()))
                latest = sliding_sums(signal[-WINDOWS_A_BLOCK:], thin)
                arrays.append(np.append(thin, latest))
            else:
                arrays.append(None)
        return cls(norm, arrays)

    def measure(self, signals: np.ndarray, is_due: np.ndarray | None, found: np.ndarray) -> None:
        """Fill in the distances above the typical of the windows that end in the last slots.

        A gap gives 0. A window that needs a search is left as it is, unless it is due.
        """
        view, typical = self.norm.view, self.norm.typical
        if view.kind == "mean":
            _put_means(found, signals[view.signal], view.size, typical)
        elif is_due is not None:
            own, base = signals[view.signal], signals.shape[2] - found.shape[1] - view.size + 1
            for at in range(len(own)):
                if len(slots := is_due[at].nonzero()[0]):
                    found[at, slots] = self._distances(at, own[at], base + slots)
            _weigh(found, is_due, typical, signals[DRIFT], base, view.size)

    def _distances(self, at: int, signal: np.ndarray, starts: np.ndarray) -> np.ndarray:
        view, known = self.norm.view, self.arrays[at]
        if known is None or not len(known):
            return np.full(len(starts), np.nan)
        if view.kind == "exact":
            return nearest(signal, starts, int(known[0]), *self._windows[at])
        dictionary = Dictionary(known, np.zeros(len(known), np.int32))
        return distances_of(view, signal, starts, dictionary, 0)

    @cached_property
    def _windows(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """Each repeating channel's smoothed past, and one over the length of each window of it."""
        found = {}
        for at, known in enumerate(self.arrays):
            if known is not None:
                thin, points = int(known[0]), known[1:]
                size = self.norm.view.size // thin
                windows = sliding_window_view(points, (size - 1) * thin + 1)[:, ::thin]
                scales = 1 / np.sqrt(size * (windows.var(axis=1) + _FLAT))
                found[at] = np.nan_to_num(points).astype("f4"), np.nan_to_num(scales).astype("f4")
        return found


@kernel
def due(signals: np.ndarray, first: int, n_new: int) -> tuple[np.ndarray, bool]:
    """Mark where each channel's last slots, from the stream's slot `first`, need a search."""
    is_due, n_old, is_any = np.empty((signals.shape[1], n_new), np.bool_), signals.shape[2], False
    for at in range(len(is_due)):
        for slot in range(n_new):
            is_stirred, stop = (first + slot) % _STEP == 0, n_old - n_new + slot + 1
            for row in range(stop - _JUST_AFTER, stop):
                is_stirred |= abs(signals[JOLT, at, row]) > _STIRRED
                is_stirred |= abs(signals[RESIDUAL, at, row]) > _STIRRED
            is_due[at, slot], is_any = is_stirred, is_any | is_stirred
    return is_due, is_any


@kernel
def _weigh(
    found: np.ndarray, due: np.ndarray, typical: np.ndarray, real: np.ndarray, base: int, size: int
) -> None:
    """Take off the typical, and let a window count less the more of it is NaN in `real`."""
    for at in range(len(found)):
        for slot in range(found.shape[1]):
            if due[at, slot]:
                beyond, n_real = found[at, slot] - typical[at], 0
                for row in range(base + slot, base + slot + size):
                    n_real += not np.isnan(real[at, row])
                found[at, slot] = beyond * (n_real / size) ** 2 if beyond > 0 else 0.0


@kernel
def _put_means(found: np.ndarray, own: np.ndarray, size: int, typical: np.ndarray) -> None:
    stop = own.shape[1] - size + 1
    for at in range(len(own)):
        excess = means(own[at], np.arange(stop - found.shape[1], stop), size, typical[at])
        for slot, value in enumerate(excess):
            found[at, slot] = 0.0 if np.isnan(value) else value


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
