"""The published scoring: from a profile to a score for each row."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mmpad_plugin._backends import Compute
from mmpad_plugin._profile.backoff import backed_off_correlations
from mmpad_plugin._profile.matrix import Pairing, pair
from mmpad_plugin._profile.memory import ProfileArrivals
from mmpad_plugin._scoring import Plan
from mmpad_plugin._series import Series, begins_with

SMOOTHINGS = ("mean", "center", "start")
_FAR_OUT = 3.0  # interquartile ranges
_LEAST_MARGIN = 0.02  # for a series that repeats almost exactly


def smooth(window_scores: np.ndarray, window: int, smoothing: str, lowest: float) -> np.ndarray:
    """Spread the windows' scores over the rows. A row left without one gets `lowest`."""
    scored = ~np.isnan(window_scores)
    rows = np.full(len(window_scores) + window - 1, lowest)
    if smoothing == "mean":
        # Summed afresh for each row: a running sum would carry rounding from far away.
        sums = np.convolve(np.where(scored, window_scores, 0.0), np.ones(window))
        so_far = np.cumsum(np.pad(scored, (window, window - 1)))
        counts = so_far[window:] - so_far[:-window]
        return np.divide(sums, counts, out=rows, where=counts > 0)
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

    @classmethod
    def fit(
        cls, series: Series, plan: Plan, compute: Compute
    ) -> tuple["ProfileScoring", np.ndarray]:
        """Score a series against itself, or against its rows that are known to be normal."""
        normal = None if plan.n_normal is None else series.values[: plan.n_normal]
        pairing = pair(series.values, normal, plan.window, compute)
        scores = _window_scores(pairing._replace(excludes_own_zone=True), plan, compute)
        if np.isnan(scores).all():
            raise ValueError(
                f"The series has too many gaps: no window of {plan.window} rows without one has a "
                "neighbour. Fill the gaps, or take a shorter window."
            )
        fitted = cls(plan, float(np.nanmin(scores)), float(np.nanmax(scores)))
        return fitted, smooth(scores, plan.window, plan.smoothing, fitted.lowest)

    def score(self, train: Series, new: Series, reference: str, compute: Compute) -> np.ndarray:
        """Score new rows against the training rows, themselves, or both."""
        window = self.plan.window
        if reference == "train":
            normal = train.values[: self.plan.n_normal]
            pairing = pair(new.values, normal, window, compute)
            pairing = pairing._replace(excludes_own_zone=begins_with(new.values, normal))
        else:
            rows = (train.followed_by(new) if reference == "both" else new).values
            first = max(len(rows) - len(new) - window + 1, 0)
            pairing = pair(rows, None, window, compute)._replace(rows=slice(first, None))
        scores = _window_scores(pairing, self.plan, compute)
        # Against the training rows, no row's score may depend on far rows, and a minimum would.
        is_fixed = reference == "train" or np.isnan(scores).all()
        lowest = self.lowest if is_fixed else float(np.nanmin(scores))
        return smooth(scores, window, self.plan.smoothing, lowest)[-len(new) :]

    def threshold(self, scores: np.ndarray) -> float:
        """Return the score far above the bulk, as a distance: ordinary ones are near symmetric."""
        low, median, high = np.sqrt(np.quantile(scores[: self.plan.n_normal], [0.25, 0.5, 0.75]))
        return float(median + _FAR_OUT * (high - low) + _LEAST_MARGIN) ** 2

    def arrivals(self, train: Series, history: int | None) -> ProfileArrivals:
        """Start to score the window that ends at each arriving row."""
        return ProfileArrivals.after(train.values, self.plan, self.lowest, history)

    def stored(self) -> dict[str, Any]:
        """Return the range of the scores."""
        return {"lowest": self.lowest, "highest": self.highest}

    @classmethod
    def restored(cls, plan: Plan, stored: dict[str, Any]) -> "ProfileScoring":
        """Undo `stored`."""
        return cls(plan, stored["lowest"], stored["highest"])


def _window_scores(pairing: Pairing, plan: Plan, compute: Compute) -> np.ndarray:
    return 1 - backed_off_correlations(pairing, plan.rank, plan.n_neighbors, plan.sorting, compute)
