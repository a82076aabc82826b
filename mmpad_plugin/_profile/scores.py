"""The published scoring: from a profile to a score for each row."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mmpad_plugin._backends import Compute
from mmpad_plugin._backends.join import TIE
from mmpad_plugin._kernels.bridges import bridged
from mmpad_plugin._profile.backoff import backed_off_correlations
from mmpad_plugin._profile.matrix import Pairing, pair
from mmpad_plugin._profile.memory import ProfileArrivals
from mmpad_plugin._scoring import Plan
from mmpad_plugin._series import Series, begins_with
from mmpad_plugin._series.gaps import longest_bridge
from mmpad_plugin._support.sums import sliding_sums

SMOOTHINGS = ("mean", "center", "start")
_FAR_OUT = 3.0  # interquartile ranges
_LEAST_MARGIN = 0.02  # for a series that repeats almost exactly


def smooth(window_scores: np.ndarray, window: int, smoothing: str, lowest: float) -> np.ndarray:
    """Spread the windows' scores over the rows. A row left without one gets `lowest`."""
    rows = np.full(len(window_scores) + window - 1, lowest)
    if smoothing == "mean":
        padded = np.full(len(rows) + window - 1, np.nan)
        padded[window - 1 : len(rows)] = window_scores
        known = ~np.isnan(padded)
        sums = sliding_sums(np.where(known, padded, 0.0), window)
        counts = sliding_sums(known.astype(np.int32), window)
        return np.divide(sums, counts, out=rows, where=counts > 0)
    scored = ~np.isnan(window_scores)
    shift = (window - 1) // 2 if smoothing == "center" else 0
    rows[shift + np.flatnonzero(scored)] = window_scores[scored]
    return rows


@dataclass(frozen=True)
class ProfileScoring:
    """One minus the correlation of each window with its k-th neighbour. A `Scoring`."""

    name: ClassVar[str] = "profile"
    plan: Plan
    lowest: float  # of the fitted windows' scores
    highest: float
    longest_bridge: int  # 0 in what release 0.1.0 stored, which keeps its scores

    @classmethod
    def fit(
        cls, series: Series, plan: Plan, compute: Compute
    ) -> tuple["ProfileScoring", np.ndarray]:
        """Score a series against itself, or against its rows that are known to be normal."""
        normal = None if plan.n_normal is None else series.values[: plan.n_normal]
        longest = longest_bridge(plan.window)
        pairing = _pair_bridged(series.values, normal, plan.window, longest, compute)
        scores = _window_scores(pairing, plan, compute)
        if np.isnan(scores).all():
            raise ValueError(
                f"The series has too many gaps: no window of {plan.window} rows without one has a "
                "neighbour. Fill the gaps, or take a shorter window."
            )
        if plan.rank > 1 and (matched := np.mean(scores[~np.isnan(scores)] < TIE)) > 0.5:
            which = "Every score is" if matched == 1 else "Most scores are"
            warnings.warn(
                f"{which} equal, at 0: n_dims asks for an anomaly in {plan.rank} channels, and too "
                "many are constant for long or repeat exactly. Lower n_dims.",
                stacklevel=4,
            )
        fitted = cls(plan, float(np.nanmin(scores)), float(np.nanmax(scores)), longest)
        return fitted, fitted._row_scores(scores, series, fitted.lowest)

    def score(self, train: Series, new: Series, reference: str, compute: Compute) -> np.ndarray:
        """Score new rows against the training rows, themselves, or both."""
        window, longest = self.plan.window, self.longest_bridge
        if reference == "train":
            normal = train.values[: self.plan.n_normal]
            pairing = _pair_bridged(new.values, normal, window, longest, compute)
        else:
            rows = (train.followed_by(new) if reference == "both" else new).values
            first = max(len(rows) - len(new) - window + 1, 0)
            pairing = _pair_bridged(rows, None, window, longest, compute)
            pairing = pairing._replace(rows=slice(first, None))
        scores = _window_scores(pairing, self.plan, compute)
        # Against the training rows, no row's score may depend on far rows, and a minimum would.
        is_fixed = reference == "train" or np.isnan(scores).all()
        lowest = self.lowest if is_fixed else float(np.nanmin(scores))
        return self._row_scores(scores, new, lowest)

    def threshold(self, scores: np.ndarray) -> float:
        """Return the score far above the bulk, as a distance: ordinary ones are near symmetric."""
        low, median, high = np.sqrt(np.quantile(scores[: self.plan.n_normal], [0.25, 0.5, 0.75]))
        return float(median + _FAR_OUT * (high - low) + _LEAST_MARGIN) ** 2

    def arrivals(self, train: Series, history: int | None) -> ProfileArrivals:
        """Start to score the window that ends at each arriving row."""
        return ProfileArrivals.after(
            train.values, self.plan, self.lowest, self.longest_bridge, history
        )

    def stored(self) -> dict[str, Any]:
        """Return the fields by name."""
        return {name: value for name, value in vars(self).items() if name != "plan"}

    @classmethod
    def restored(cls, plan: Plan, stored: dict[str, Any]) -> "ProfileScoring":
        """Undo `stored`."""
        return cls(plan, stored["lowest"], stored["highest"], stored.get("longest_bridge", 0))

    def _row_scores(self, window_scores: np.ndarray, series: Series, lowest: float) -> np.ndarray:
        scores = smooth(window_scores, self.plan.window, self.plan.smoothing, lowest)[
            -len(series) :
        ]
        scores[np.isnan(series.values).all(axis=1)] = lowest  # a bridge is never an anomaly
        return scores


def _pair_bridged(
    values: np.ndarray, other: np.ndarray | None, window: int, longest: int, compute: Compute
) -> Pairing:
    """Prepare the join with `other`, or with itself. Gaps borrow from where neighbours lie."""
    bridge = partial(bridged, window=window, longest=longest, threads=compute.threads)
    if other is None:
        return pair(bridge(values), None, window, compute)
    holds_other = begins_with(values, other)
    query = bridge(values, donors=other, is_aligned=holds_other)
    pairing = pair(query, bridge(other), window, compute)
    return pairing._replace(excludes_own_zone=holds_other)


def _window_scores(pairing: Pairing, plan: Plan, compute: Compute) -> np.ndarray:
    return 1 - backed_off_correlations(pairing, plan.rank, plan.n_neighbors, plan.sorting, compute)
