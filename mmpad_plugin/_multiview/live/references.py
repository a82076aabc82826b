"""Where the windows of a stream find their neighbours: in the history, as of its last renewal."""

from functools import cached_property

import numpy as np

from mmpad_plugin._kernels.jit import kernel
from mmpad_plugin._multiview.evidence import Norm
from mmpad_plugin._multiview.exact import WINDOWS_A_BLOCK, thinning
from mmpad_plugin._multiview.features import means
from mmpad_plugin._multiview.neighbors import Search
from mmpad_plugin._multiview.predictions import CONTEXT
from mmpad_plugin._multiview.search import Dictionary, distances
from mmpad_plugin._multiview.signals import DRIFT, JOLT
from mmpad_plugin._multiview.views import dictionary_of, features_of
from mmpad_plugin._support.sums import sliding_sums

_LONGEST_STEP = 8  # rows from one window that is judged to the next
_FLAT = 1e-12  # a window's variance, in that of its channel


class Reference:
    """One view, with what stands for each channel's past in it."""

    def __init__(self, norm: Norm, arrays: list[np.ndarray | None]) -> None:
        self.norm, self.arrays, view = norm, arrays, norm.view
        self._step = 1 if view.kind == "mean" else min(view.size // 4, _LONGEST_STEP)
        self.reach = view.size + 2 * CONTEXT * (view.signal == JOLT)  # the rows that it depends on

    @classmethod
    def of(cls, norm: Norm, search: Search) -> "Reference":
        """Take it from a search of the history."""
        view, arrays = norm.view, list[np.ndarray | None]()
        for at, signal in enumerate(search.known[view.signal] if view.kind != "mean" else []):
            if view.kind != "exact":
                arrays.append(dictionary_of(view, signal).features)
            elif at in search.repeating:
                thin = thinning(view.size, len(search.repeating))
                latest = sliding_sums(signal[-thin * WINDOWS_A_BLOCK :], thin)
                arrays.append(np.array([latest[::thin], np.full(len(latest[::thin]), thin)]))
            else:
                arrays.append(None)
        return cls(norm, arrays)

    def measure(self, signals: np.ndarray, first: int, found: np.ndarray) -> None:
        """Fill in the distances above the typical of the windows that end in the last slots.

        The first of those slots is the stream's slot `first`. A gap gives 0.
        """
        view, skipped, n_new = self.norm.view, -first % self._step, found.shape[1]
        if skipped >= n_new:
            return
        own, base = signals[view.signal], signals.shape[2] - n_new - view.size + 1
        starts, due = np.arange(base + skipped, base + n_new, self._step), found[:, skipped:]
        if view.kind == "mean":
            excess = means(own, starts, view.size, self.norm.typical)
        else:
            excess = np.array([self._distances(at, own[at], starts) for at in range(len(own))])
            _weigh(excess, self.norm.typical, signals[DRIFT], starts, view.size)
        _put(due, excess, self._step)

    def _distances(self, at: int, signal: np.ndarray, starts: np.ndarray) -> np.ndarray:
        view, known = self.norm.view, self.arrays[at]
        if known is None or not len(known):
            return np.full(len(starts), np.nan)
        if view.kind == "exact":
            return nearest(signal, starts, int(known[1, 0]), *self._windows[at])
        dictionary = Dictionary(known, np.zeros(len(known), np.int32))
        return distances(features_of(view, signal, starts), starts, dictionary, 0, view.depth)

    @cached_property
    def _windows(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """Each repeating channel's thinned past, and one over the length of each window of it."""
        found = {}
        for at, known in enumerate(self.arrays):
            if known is not None:
                points, size = known[0], self.norm.view.size // int(known[1, 0])
                windows = np.lib.stride_tricks.sliding_window_view(points, size)
                scales = 1 / np.sqrt(size * (windows.var(axis=1) + _FLAT))
                found[at] = np.nan_to_num(points).astype("f4"), np.nan_to_num(scales).astype("f4")
        return found


@kernel
def _weigh(
    found: np.ndarray, typical: np.ndarray, real: np.ndarray, starts: np.ndarray, size: int
) -> None:
    """Take off the typical, and let a window count less the more of it is NaN in `real`."""
    for at in range(len(found)):
        for index, start in enumerate(starts):
            n_real = 0
            for row in range(start, start + size):
                n_real += not np.isnan(real[at, row])
            beyond = found[at, index] - typical[at]
            found[at, index] = beyond * (n_real / size) ** 2 if beyond > 0 else 0.0


@kernel
def _put(due: np.ndarray, excess: np.ndarray, step: int) -> None:
    for at in range(len(excess)):
        for index, found in enumerate(excess[at]):
            due[at, index * step] = 0.0 if np.isnan(found) else found


@kernel
def nearest(
    signal: np.ndarray, starts: np.ndarray, thin: int, known: np.ndarray, scales: np.ndarray
) -> np.ndarray:
    """Return each thinned window's z-normalised distance to the nearest in `known`, or NaN."""
    size = len(known) - len(scales) + 1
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
            own, others = np.float32(window[point] - mean), known[point:]
            squares += own * own
            for place in range(len(products)):
                products[place] += own * others[place]
        for place in range(len(products)):
            best = max(best, products[place] * scales[place])
        is_flat = not squares > size * _FLAT
        found[index] = np.nan if is_flat else np.sqrt(2 * max(1 - best / np.sqrt(squares), 0.0))
    return found
