"""What a fit leaves. The detector, the command, `explain` and `Stream` all work from it."""

import warnings
from dataclasses import dataclass
from math import ceil
from numbers import Real
from typing import Any

import numpy as np

from mmpad_plugin._backends import Compute
from mmpad_plugin._multiview import MultiviewScoring
from mmpad_plugin._profile.matrix import SORTINGS
from mmpad_plugin._profile.scores import SMOOTHINGS, ProfileScoring
from mmpad_plugin._scoring import Plan, Scoring
from mmpad_plugin._series import Series, begins_with, check_length, check_orientation, live_channels
from mmpad_plugin._series.period import SHORTEST_WINDOW
from mmpad_plugin._series.resolution import choose_resolution, rows_for_a_neighbor, stretch
from mmpad_plugin._support.checks import check_choice, check_whole, is_whole

SCORINGS: dict[str, type[Scoring]] = {"profile": ProfileScoring, "multiview": MultiviewScoring}
REFERENCES = ("train", "self", "both")


@dataclass(frozen=True)
class Settings:
    """The parameters of `MMPAD` that shape a fit."""

    window_size: int | str = "auto"
    n_neighbors: int = 5
    n_dims: int | float = 1
    sorting: str = "pre"
    scoring: str = "profile"
    smoothing: str = "mean"
    budget: float | None = None
    contamination: float = 0.1

    def __post_init__(self) -> None:
        check_choice("scoring", self.scoring, SCORINGS)
        budget, share = self.budget, self.contamination
        if budget is not None and not (isinstance(budget, Real) and float(budget) > 0):
            raise ValueError(f"budget must be a positive number or None; got {budget!r}.")
        if not (isinstance(share, float | np.floating) and 0 < share <= 0.5):
            raise ValueError(f"contamination must be a float in (0, 0.5]; got {share!r}.")

    def resolve(self, values: np.ndarray, n_normal: int | None) -> tuple[int, Plan]:
        """Return the stride, and the plan for the rows that it keeps."""
        stride, window = choose_resolution(values, self.window_size, self.budget)
        if n_normal is not None:
            if check_whole("n_normal", n_normal, 3 * SHORTEST_WINDOW * stride) > len(values):
                raise ValueError(f"n_normal is {n_normal}, but X has {len(values)} rows.")
            normal = values[:n_normal:stride]
            n_normal = len(normal)
            if self.scoring == "profile":  # whose neighbours all lie in those rows
                window = choose_resolution(normal, self.window_size, None, name="n_normal")[1]
        return stride, Plan(
            window,
            _channel_rank(self.n_dims, len(live_channels(values))),
            check_whole("n_neighbors", self.n_neighbors, 1),
            check_choice("sorting", self.sorting, SORTINGS),
            check_choice("smoothing", self.smoothing, SMOOTHINGS),
            n_normal,
        )


@dataclass(frozen=True, eq=False)
class Model:
    """A series, its fitted scoring, and the score of each row."""

    series: Series
    scoring: Scoring
    stride: int  # the scoring sees one row in so many
    scores: np.ndarray
    threshold: float

    @classmethod
    def fit(
        cls, series: Series, settings: Settings, compute: Compute, n_normal: int | None = None
    ) -> "Model":
        """Score a series, of which the first `n_normal` rows may be known to be normal."""
        check_orientation(series.values)
        stride, plan = settings.resolve(series.values, n_normal)
        if np.isnan(series.values).all():
            raise ValueError("The series holds no numbers: every value is NaN or infinite.")
        scoring, scores = SCORINGS[settings.scoring].fit(series[::stride], plan, compute)
        if len(live_channels(series.values)) == 0:
            warnings.warn("The series is constant, so all its scores are equal.", stacklevel=3)
        else:
            _warn_of_gaps(series)
        scores = stretch(scores, len(series))
        threshold = np.percentile(scores, 100 * (1 - float(settings.contamination)))
        return cls(series, scoring, stride, scores, float(threshold))

    @property
    def window(self) -> int:
        """The window, in rows of the series."""
        return self.scoring.plan.window * self.stride

    def score(self, new: Series, reference: str, compute: Compute) -> np.ndarray:
        """Score new rows against one of `REFERENCES`, on the scale of the threshold."""
        train, stride, window = self.series, self.stride, self.scoring.plan.window
        new.check_channels(train.values.shape[1], train.names)
        check_choice("reference", reference, REFERENCES)
        n_kept = rows_for_a_neighbor(window) if reference == "self" else window
        check_length(new.values, (n_kept - 1) * stride + 1, self.window)
        _warn_of_gaps(new)
        if len(new) == len(train) and begins_with(new.values, train.values):
            return self.scores.copy()
        scores = self.scoring.score(train[::stride], new[::stride], reference, compute)
        return stretch(scores, len(new))

    def stored(self) -> dict[str, Any]:
        """Return dicts, lists, numbers, strings, None and arrays of numbers or times."""
        name, plan, state = self.scoring.name, self.scoring.plan._asdict(), self.scoring.stored()
        scoring = {"name": name, "plan": plan, "state": state}
        return {**vars(self), "series": self.series.stored(), "scoring": scoring}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Model":
        """Undo `stored`."""
        name, plan, state = (stored["scoring"][key] for key in ("name", "plan", "state"))
        scoring = SCORINGS[name].restored(Plan(**plan), state)
        return cls(**{**stored, "series": Series.restored(stored["series"]), "scoring": scoring})


def _channel_rank(n_dims: Any, n_live: int) -> int:
    if is_whole(n_dims) and n_dims >= 1:
        return max(min(int(n_dims), n_live), 1)
    if isinstance(n_dims, float | np.floating) and 0 < n_dims <= 1:
        # Rounded first, or 0.1 of 30 channels would be 4.
        return max(ceil(round(float(n_dims) * n_live, 5)), 1)
    raise ValueError(
        f"n_dims must be a count of at least 1, or a float share in (0, 1]; got {n_dims!r}."
    )


def _warn_of_gaps(series: Series) -> None:
    gaps, names = np.isnan(series.values), series.names
    if gaps.any():
        channels = [names[c] if names else int(c) for c in np.flatnonzero(gaps.any(axis=0))]
        shown = ", ".join(map(repr, channels[:5])) + ", ..." * (len(channels) > 5)
        warnings.warn(
            f"{gaps.sum():,} value(s) are missing (NaN or infinite), in channel(s) {shown}. "
            "Windows with a gap are judged on their other channels, and rows that nothing covers "
            "get the lowest score.",
            stacklevel=4,
        )
