"""The multiview scoring: nearest neighbours by shape, swing and level, at several scales.

signals -> features of windows -> search in a dictionary -> evidence of a view -> summed surprise
"""

import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mmpad_plugin._backends import Compute
from mmpad_plugin._backends.cuda import device
from mmpad_plugin._multiview import signals
from mmpad_plugin._multiview.signals import Channels
from mmpad_plugin._multiview.views import (
    View,
    channel_distances,
    choose_views,
    feature_units,
    spread_over_rows,
    window_starts,
)
from mmpad_plugin._scoring import Arrivals, Plan
from mmpad_plugin._series import Series, begins_with
from mmpad_plugin._support.checks import check_memory
from mmpad_plugin._support.progress import progress_bar

# Distances that vary by less than this, in a channel's deviations, say nothing.
_LEAST_SPREAD = 3e-3
# The surprise grows as the square of evidence up to this many spreads, and then as its logarithm.
_KNEE = 5.0
# Known normal rows get a quarter of the say on what is usual once they hold this many windows.
_WINDOWS_TO_TRUST = 4
_BYTES_A_VALUE, _BYTES_A_ROW = 80, 300


class FittedView(NamedTuple):
    """A view, and what is usual in it."""

    view: View
    units: np.ndarray  # of each channel's features
    typical: np.ndarray = np.empty(0)  # each channel's median distance
    centre: float = 0.0  # of the evidence
    spread: float = 1.0
    trust: float = 1.0


@dataclass(frozen=True, eq=False)
class MultiviewScoring:
    """The summed surprise of all views. A `Scoring`."""

    name: ClassVar[str] = "multiview"
    plan: Plan
    channels: Channels
    views: list[FittedView]

    @classmethod
    def fit(
        cls, series: Series, plan: Plan, compute: Compute
    ) -> tuple["MultiviewScoring", np.ndarray]:
        """Score a series against itself."""
        if compute.backend == "cupy":
            device.load_cupy()
        if compute.backend in ("cupy", "dask"):
            warnings.warn(
                f"scoring='multiview' runs on this machine's CPU; backend={compute.backend!r} "
                "is for scoring='profile'.",
                stacklevel=4,
            )
        channels = signals.measure(series.values, plan.n_normal)
        entries, surprises = fit_views(channels, series.values, plan.window, compute, plan.n_normal)
        scores = np.zeros(len(series))
        for at, trust in enumerate(trusts(entries, surprises)):
            entries[at] = entries[at]._replace(trust=trust)
            scores += trust * surprises[at]
        fitted = cls(plan, channels, entries)
        return fitted, fitted._finish(scores, series.values)

    def score(self, train: Series, new: Series, reference: str, compute: Compute) -> np.ndarray:
        """Score new rows against the training rows, themselves, or both."""
        if compute.backend == "cupy":
            device.load_cupy()
        rows = (train.followed_by(new) if reference == "both" else new).values
        channels = self.channels
        known = query = _derive(channels, rows)
        n_shared = len(rows)
        if reference == "train":
            known = _derive(channels, train.values)
            n_shared = len(train) * begins_with(rows, train.values)
        n_normal = None if reference == "self" else self.plan.n_normal or len(train)

        scores = np.zeros(len(rows))
        for entry, starts, found in _search(self.views, query, known, n_shared, n_normal, compute):
            if len(starts):
                scores += entry.trust * _surprise(_evidence(entry, starts, found, channels), entry)
        return self._finish(scores[-len(new) :], new.values)

    def threshold(self, scores: np.ndarray) -> float:
        """Return the score that ordinary rows stay under."""
        return max(0.5, 0.4 * float(scores.max()))

    def arrivals(self, train: Series, history: int | None) -> Arrivals:
        """Start to score arriving rows by the views that need only the past."""
        from mmpad_plugin._multiview.live import MultiviewArrivals

        return MultiviewArrivals.after(train, self.plan.window, history)

    def stored(self) -> dict[str, Any]:
        """Return the channels' and the views' fields by name."""
        views = [{**entry._asdict(), "view": entry.view._asdict()} for entry in self.views]
        return {"channels": self.channels._asdict(), "views": views}

    @classmethod
    def restored(cls, plan: Plan, stored: dict[str, Any]) -> "MultiviewScoring":
        """Undo `stored`."""
        views = [FittedView(**{**each, "view": View(**each["view"])}) for each in stored["views"]]
        return cls(plan, Channels(**stored["channels"]), views)

    def _finish(self, sums: np.ndarray, values: np.ndarray) -> np.ndarray:
        total = sum(entry.view.weight for entry in self.views)
        return np.where(np.isnan(values).all(axis=1), 0.0, sums / total)


def fit_views(
    channels: Channels, values: np.ndarray, window: int, compute: Compute, n_normal: int | None
) -> tuple[list[FittedView], list[np.ndarray]]:
    """Return what is usual in each view, and the weighted surprise that it gives each row."""
    query, entries, surprises = _derive(channels, values), [], []
    unfitted = [
        FittedView(view, feature_units(view, _searched(view, query, n_normal)))
        for view in choose_views(window, len(values), n_normal)
        if view.signal in query
    ]
    for entry, starts, found in _search(unfitted, query, query, len(values), n_normal, compute):
        entry = entry._replace(typical=np.array([_median(channel) for channel in found]))
        evidence = _evidence(entry, starts, found, channels)
        usual = _usual(evidence)
        if n_normal is not None:  # They hold no anomaly, but may be few and miss what is normal.
            say = n_normal / (n_normal + _WINDOWS_TO_TRUST * entry.view.size) / 2
            if entry.view.signal == "mismatch":  # so large in a fault as to swamp the spread
                say = 1.0
            usual += say * (_usual(evidence[:n_normal]) - usual)
        entries.append(entry._replace(centre=float(usual[0]), spread=float(usual[1])))
        surprises.append(_surprise(evidence, entries[-1]))
    return entries, surprises


def trusts(entries: list[FittedView], surprises: list[np.ndarray]) -> list[float]:
    """Weigh each view by how well it agrees with the sum of the others, from 1/4 to 9/4.

    An anomaly shows in several views, while each view has false alarms of its own.
    """
    total, found = np.sum(surprises, axis=0), []
    for entry, own in zip(entries, surprises, strict=True):
        others = total - own
        covariance = np.mean((own - own.mean()) * (others - others.mean()))
        agreement = max(covariance / (own.std() * others.std() + 1e-12), 0.0)
        found.append(max(float(0.5 + agreement) ** 2, entry.view.least_trust))
    return found


def _derive(channels: Channels, values: np.ndarray) -> dict[str, np.ndarray]:
    n_bytes = _BYTES_A_VALUE * values.size + _BYTES_A_ROW * len(values)
    check_memory(n_bytes, "This series", "Use fewer rows or channels.")
    return signals.derive(channels, values)


def _searched(view: View, reference: dict[str, np.ndarray], n_normal: int | None) -> np.ndarray:
    return reference[view.signal][:, : n_normal if view.normal_only else None]


def _search(
    entries: list[FittedView],
    query: dict[str, np.ndarray],
    reference: dict[str, np.ndarray],
    n_shared: int,
    n_normal: int | None,
    compute: Compute,
) -> Iterator[tuple[FittedView, np.ndarray, np.ndarray]]:
    """Yield each view's entry, windows and distances. `n_shared` rows begin both series."""
    with (
        ThreadPoolExecutor(compute.threads) as pool,
        progress_bar("Searching", len(entries), compute.verbose) as advance,
    ):
        for entry in entries:
            view = entry.view
            own, other = query[view.signal], _searched(view, reference, n_normal)
            starts = window_starts(view, own.shape[1], n_shared)
            found = channel_distances(view, entry.units, own, starts, other, n_shared > 0, pool)
            yield entry, starts, found
            advance(1)


def _median(distances: np.ndarray) -> float:
    known = distances[~np.isnan(distances)]
    return float(np.median(known)) if len(known) else 0.0


def _evidence(
    entry: FittedView, starts: np.ndarray, found: np.ndarray, channels: Channels
) -> np.ndarray:
    """Add up how far each channel is above its typical distance. One with a gap adds nothing."""
    excess = np.nansum((found - entry.typical[:, None]) * channels.weights[:, None], axis=0)
    return spread_over_rows(excess, starts, entry.view.size)


def _usual(evidence: np.ndarray) -> np.ndarray:
    """Return the centre and the spread of a view's evidence on ordinary rows."""
    centre, upper = np.quantile(evidence, [0.5, 0.8])
    # The quantile ignores anomalies. The deviation stands in where most rows are exactly alike.
    spread = upper - centre + np.sqrt(np.square(evidence - centre).mean()) / 10 + _LEAST_SPREAD
    return np.array([centre, spread])


def _surprise(evidence: np.ndarray, entry: FittedView) -> np.ndarray:
    """Return the negative log-likelihood of evidence, were it heavy-tailed (Student's t)."""
    excess = np.maximum(evidence - entry.centre, 0) / (_KNEE * entry.spread)
    return entry.view.weight * np.log1p(np.square(excess))
