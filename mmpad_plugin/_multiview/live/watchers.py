"""The views that need only the past, and what a stream keeps for each."""

from typing import Any

import numpy as np

from mmpad_plugin._multiview.features import SUMMARIES, describe
from mmpad_plugin._multiview.live.eras import ERAS, Eras, meet
from mmpad_plugin._multiview.live.history import LONGEST_WINDOW
from mmpad_plugin._multiview.live.measures import SIGNALS
from mmpad_plugin._multiview.views import View, feature_units

_SHORT = 8  # A view of up to so many rows looks at every window.
_LEAST_MARGIN, _MOST_NOISES, _MARGIN_OF_STILLNESS, _ROUNDING = 0.04, 5.0, 0.15, 1e-6


def live_views(window: int, n_channels: int) -> list[View]:
    """Return the views of a stream. A depth is the share of the eras whose offers are averaged."""
    nearest, near, middling, common = 1 / ERAS, 3 / ERAS, 6 / ERAS, 8 / ERAS
    views = [
        View("residual", "level", 1, middling, 1.0),
        View("residual", "level", 4, near, 1.0),
        View("residual", "level", 16, middling, 1.5),
        View("value", "level", 4, nearest, 1.5),
        View("value", "swing", 3, middling, 1.0),
        View("value", "swing", 8, common, 4.0),
        View("value", "texture", 64, near, 2.5),
        View("value", "level", LONGEST_WINDOW, middling, 1.0),
        View("value", "slope", max(window // 2, 2), near, 1.0),
        View("stillness", "level", 16, middling, 3.0),
    ]
    return views + [View("mismatch", "texture", 16, middling, 1.0)] * (n_channels > 1)


class Watcher:
    """One view, with its dictionaries and the units of its features."""

    def __init__(self, view: View, eras: Eras, units: np.ndarray) -> None:
        self.view, self.eras, self.units = view, eras, units
        self._signal, self._n_offers = SIGNALS.index(view.signal), round(view.depth * ERAS)
        # Windows that overlap by most of their length say the same.
        is_coarse = view.kind not in SUMMARIES or view.size <= 2 * _SHORT
        self._step = 1 if view.size <= _SHORT else max(view.size // (8 if is_coarse else 16), 1)

    @classmethod
    def begin(cls, view: View, signals: np.ndarray) -> "Watcher":
        """Start with empty dictionaries."""
        n_features = describe(view.kind, np.zeros(view.size), np.zeros(1, int), view.size).shape[1]
        eras = Eras.empty(signals.shape[1], 16 if view.kind in SUMMARIES else 32, n_features)
        return cls(view, eras, _units(view, signals, n_features))

    def look(
        self,
        signals: np.ndarray,
        is_own: np.ndarray,
        first: int,
        n_dropped: int,
        out: np.ndarray,
        lengths: np.ndarray,
    ) -> None:
        """Put in `out` the distances of the windows that end in the last slots of `signals`.

        The first of those is the slot `first` of a history that has dropped `n_dropped`. `lengths`
        gets the lengths of their features.
        """
        view, step, (_, n_channels, length) = self.view, self._step, signals.shape
        skipped = -(first + n_dropped) % step
        if skipped >= out.shape[1]:
            return
        starts = np.arange(
            length - out.shape[1] + skipped - view.size + 1, length - view.size + 1, step
        )
        if n_channels > 1:
            starts = (np.arange(0, n_channels * length, length)[:, None] + starts).ravel()
        windows = describe(view.kind, signals[self._signal].ravel(), starts, view.size)
        where = first, skipped, step, view.size
        meet(
            *self.eras,
            windows,
            self.units,
            is_own[self._signal],
            where,
            self._n_offers,
            out,
            lengths,
        )

    def renew(self, signals: np.ndarray, n_dropped: int, stretches: np.ndarray) -> np.ndarray:
        """Describe the remembered windows by new signals, after the history has dropped slots.

        `stretches` are each channel's new signals over its old. Return the same for distances.
        """
        view, eras = self.view, self.eras
        before = self.units
        self.units = _units(view, signals, self.units.shape[1])
        eras.ends[:] = np.maximum(eras.ends - n_dropped, -1)
        eras.openings[:] = np.maximum(eras.openings - n_dropped, 0)
        for signal, features, ends, units in zip(
            signals[self._signal], eras.features, eras.ends, self.units, strict=True
        ):
            entries, era = np.nonzero(~np.isnan(features[:, 0]) & (ends >= view.size - 1))
            starts = ends[entries, era].astype(np.int64) - view.size + 1
            features[:] = np.nan
            features[entries, :, era] = describe(view.kind, signal, starts, view.size) / units
        if view.kind == "slope" or view.signal == "stillness":  # which have no unit
            stretches = np.ones(len(stretches))
        return stretches * np.mean(before / self.units, axis=1)

    def stored(self) -> dict[str, Any]:
        """Return plain values."""
        eras = {name: array.copy() for name, array in self.eras._asdict().items()}
        return {"view": self.view._asdict(), "eras": eras, "units": self.units}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Watcher":
        """Undo `stored`."""
        eras = Eras(**{name: np.array(each, order="C") for name, each in stored["eras"].items()})
        return cls(View(**stored["view"]), eras, np.array(stored["units"]))


def tolerance(view: View) -> float:
    """Return the share of a pattern's size by which it may differ when it comes again."""
    return {"swing": 0.15, "slope": 0.0}.get(view.kind, 0.25)


def margins(view: View, noise: np.ndarray) -> np.ndarray:
    """Return the distance in each channel that says nothing, since noise alone would make it."""
    if view.signal == "stillness":
        return np.full(len(noise), _MARGIN_OF_STILLNESS)
    share = {"swing": view.size**-0.5, "slope": 0.0, "texture": 2.0}.get(view.kind, 1.0)
    is_noisy = (noise > _ROUNDING) & (share > 0)
    # A huge incident inflates the unit, and must not make a noisy channel deaf.
    least = np.where(is_noisy, np.minimum(_LEAST_MARGIN, _MOST_NOISES * noise), _LEAST_MARGIN)
    return least + np.where(is_noisy, share * noise, _LEAST_MARGIN)


def _units(view: View, signals: np.ndarray, n_features: int) -> np.ndarray:
    # The batch scoring's floor under the units would hide a drift in a noisy channel.
    units = feature_units(view, signals[SIGNALS.index(view.signal)], is_robust=False)
    return units * np.ones(n_features)
