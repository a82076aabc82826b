"""What a fit leaves. The detector, the command, `explain` and `Stream` all work from it."""

import warnings
from dataclasses import dataclass, replace
from math import ceil
from numbers import Real
from typing import Any

import numpy as np

from mmpad_plugin._backends import Compute
from mmpad_plugin._multiview import MultiviewScoring
from mmpad_plugin._multiview.controls import Controls, controls_of
from mmpad_plugin._profile.matrix import SORTINGS
from mmpad_plugin._profile.scores import SMOOTHINGS, ProfileScoring
from mmpad_plugin._scoring import Plan, Scoring
from mmpad_plugin._series import Series, begins_with, check_length, check_orientation, live_channels
from mmpad_plugin._series.gaps import leaves_room, longest_bridge, warn_of_gaps
from mmpad_plugin._series.grid import Clock, on_grid
from mmpad_plugin._series.order import in_order
from mmpad_plugin._series.period import SHORTEST_WINDOW
from mmpad_plugin._series.resolution import choose_resolution, rows_for_a_neighbor, stretch
from mmpad_plugin._support.checks import check_choice, check_whole, is_whole

SCORINGS: dict[str, type[Scoring]] = {"profile": ProfileScoring, "multiview": MultiviewScoring}
REFERENCES = ("train", "self", "both")
_MOST_ROWS_ABSENT = 12
_FEWEST_NORMAL = 3 * SHORTEST_WINDOW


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
    contamination: float | str = 0.1
    direction: Any = "both"
    min_change: Any = 0
    ignore: Any = None

    def __post_init__(self) -> None:
        check_choice("scoring", self.scoring, SCORINGS)
        budget, share = self.budget, self.contamination
        if budget is not None and not (isinstance(budget, Real) and float(budget) > 0):
            raise ValueError(f"budget must be a positive number or None; got {budget!r}.")
        if share != "auto" and not (isinstance(share, float | np.floating) and 0 < share <= 0.5):
            raise ValueError(f"contamination must be 'auto' or a float in (0, 0.5]; got {share!r}.")
        if self.scoring != "multiview" and self._has_controls:
            raise ValueError(
                "direction, min_change and ignore need scoring='multiview': the profile compares "
                "shapes alone, and expects no value."
            )

    @property
    def _has_controls(self) -> bool:
        return self.direction != "both" or self.min_change != 0 or self.ignore is not None

    def controls(self, series: Series) -> dict[str, Any] | None:
        """Return the operator's rules for a series, if there are any."""
        if not self._has_controls:
            return None
        return Controls.of(self.direction, self.min_change, self.ignore, series)._asdict()

    def resolve(self, values: np.ndarray, n_normal: int | None) -> tuple[int, Plan]:
        """Return the stride, and the plan for the rows that it keeps."""
        reads_all = self.scoring == "multiview"
        stride, window = choose_resolution(
            values, self.window_size, self.budget, reads_all=reads_all
        )
        if n_normal is not None:
            normal = values[: check_whole("n_normal", n_normal, _FEWEST_NORMAL * stride) : stride]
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
    clock: Clock | None = None  # without one, rows count as evenly spaced
    n_normal: int | None = None  # so many leading rows of the series are known to be normal

    @classmethod
    def fit(
        cls, series: Series, settings: Settings, compute: Compute, n_normal: int | None = None
    ) -> "Model":
        """Score a series, of which the first `n_normal` rows may be known to be normal."""
        check_orientation(series.values)
        if n_normal is not None:
            n_normal = check_whole("n_normal", n_normal, _FEWEST_NORMAL)
            if n_normal > len(series):
                raise ValueError(f"n_normal is {n_normal}, but X has {len(series)} rows.")
        ordered, places = _in_order(series, settings.scoring)
        controls = settings.controls(series)
        heeded = controls_of(controls, 0).blanked  # so that ignored rows set no window
        stride, plan = settings.resolve(
            heeded(ordered).values, n_normal and int(places[:n_normal].max()) + 1
        )
        if np.isnan(series.values).all():
            raise ValueError("The series holds no numbers: every value is NaN or infinite.")
        clock = Clock.of(ordered.times)
        gridded, slots = _on_grid(series, clock, settings.scoring, 0)
        if len(gridded) > len(ordered):
            on_slots = settings.resolve(
                heeded(gridded).values, n_normal and int(slots[:n_normal].max()) + 1
            )
            window = on_slots[0] * on_slots[1].window
            gridded, slots = _on_grid(series, clock, settings.scoring, window)
            stride, plan, clock = (stride, plan, None) if gridded is series else (*on_slots, clock)

        plan = plan._replace(controls=controls)
        if controls and np.isnan(heeded(series).values).all():
            warnings.warn("ignore leaves no rows to learn from.", stacklevel=3)
        scoring, scores = SCORINGS[settings.scoring].fit(gridded[::stride], plan, compute)
        if len(live_channels(series.values)) == 0:
            warnings.warn("The series is constant, so all its scores are equal.", stacklevel=3)
        else:
            warn_of_gaps(series)
        row_scores = stretch(scores, len(gridded))[slots]
        if settings.contamination == "auto":
            threshold, known = scoring.threshold(scores), slice(n_normal or 0)
            # A glitch in the normal rows is neither listed, nor hides its like by raising the bar.
            row_scores[known] = np.minimum(row_scores[known], threshold)
        else:
            threshold = float(np.percentile(row_scores, 100 * (1 - float(settings.contamination))))
        return cls(series, scoring, stride, row_scores, threshold, clock, n_normal)

    @property
    def window(self) -> int:
        """The window, in rows of the series."""
        return self.scoring.plan.window * self.stride

    def in_order(self, series: Series) -> tuple[Series, np.ndarray]:
        """Return rows in the order in which the scoring takes them, and the place of each."""
        return _in_order(series, self.scoring.name)

    def on_grid(self, series: Series) -> tuple[Series, np.ndarray]:
        """Return rows as the scoring takes them, before the stride, and the slot of each."""
        return _on_grid(series, self.clock, self.scoring.name, self.window)

    def score(self, new: Series, reference: str, compute: Compute) -> np.ndarray:
        """Score new rows against one of `REFERENCES`, on the scale of the threshold."""
        train, stride, window = self.series, self.stride, self.scoring.plan.window
        new.check_channels(train.values.shape[1], train.names)
        check_choice("reference", reference, REFERENCES)
        n_kept = rows_for_a_neighbor(window) if reference == "self" else window
        least = (n_kept - 1) * stride + 1
        if 0 < len(new) < least and reference != "self":
            return self._score_few(new, least, reference, compute)
        check_length(new.values, least, self.window)
        warn_of_gaps(new)
        holds_train = begins_with(new.values, train.values)
        if holds_train and len(new) == len(train):
            return self.scores.copy()
        (known, _), (asked, slots) = self.on_grid(train), self.on_grid(new)
        if holds_train and not begins_with(asked.values, known.values):
            # Such as an array of the fitted frame: on two grids its rows would match themselves.
            known, asked, slots = train, new, np.arange(len(new))
        scores = self.scoring.score(known[::stride], asked[::stride], reference, compute)
        return stretch(scores, len(asked))[slots]

    def _score_few(self, new: Series, least: int, reference: str, compute: Compute) -> np.ndarray:
        """Score less than a window of rows behind the fitted ones, if their times follow on."""
        train, clock = self.series, self.clock
        known, asked = (clock and clock.positions(each.times) for each in (train, new))
        if known is not None and asked is not None:
            n_before = int(np.count_nonzero(known.elapsed < asked.elapsed[0]))
            n_shared = min(len(train) - n_before, len(new))
            is_same = begins_with(train.values[n_before:], new.values[:n_shared])
            if is_same and n_shared == len(new):
                return self.scores[n_before : n_before + n_shared].copy()
            # Past a gap that is not bridged no window would fit, and any row would pass as normal.
            most = min(longest_bridge(self.window), _MOST_ROWS_ABSENT)
            if is_same and asked.elapsed[n_shared] - known.elapsed[-1] < most + 1.5:
                joined = train.followed_by(new[n_shared:])
                return self.score(joined, reference, compute)[-len(new) :]
        raise ValueError(
            f"A window of {self.window} needs at least {least} rows; X has {len(new)}. Fewer are "
            "scored only if their timestamps follow on from those of the fitted rows. To score "
            "rows as they arrive, use stream()."
        )

    def stored(self) -> dict[str, Any]:
        """Return dicts, lists, numbers, strings, None and arrays of numbers or times."""
        name, plan, state = self.scoring.name, self.scoring.plan._asdict(), self.scoring.stored()
        scoring = {"name": name, "plan": plan, "state": state}
        clock = self.clock and self.clock._asdict()
        return {**vars(self), "series": self.series.stored(), "scoring": scoring, "clock": clock}

    @classmethod
    def restored(cls, stored: dict[str, Any], is_automatic: bool = True) -> "Model":
        """Undo `stored`. `is_automatic` tells how an earlier release set the threshold."""
        name, plan, state = (stored["scoring"][key] for key in ("name", "plan", "state"))
        series = Series.restored(stored["series"])
        if name == "multiview" and "norms" not in state:
            return _fitted_again(stored, series, Plan(**plan), is_automatic)
        scoring = SCORINGS[name].restored(Plan(**plan), state)
        clock = stored["clock"] and Clock(**stored["clock"])
        return cls(**{**stored, "series": series, "scoring": scoring, "clock": clock})


def take_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Take a model's stored form out of the attributes over which release 0.1.0 spread it."""
    times, names = state.pop("_times") or {}, state.get("feature_names_in_")
    series = {"values": state.pop("_train"), "names": None if names is None else list(names)}
    measured = state.pop("_state")
    plan = {key: measured.get(key, state[key]) for key in ("n_neighbors", "sorting", "smoothing")}
    plan |= {"window": state["window_size_"], "rank": state["n_dims_"]}
    return {
        "series": {**series, "times": times.get("values"), "zone": times.get("zone")},
        "scoring": {"name": state.pop("_fitted_scoring"), "plan": plan, "state": measured},
        "stride": state.pop("_stride"),
        "clock": None,
        "scores": state["decision_scores_"],
        "threshold": float(state["threshold_"]),
    }


def _fitted_again(stored: dict[str, Any], series: Series, plan: Plan, is_automatic: bool) -> Model:
    """Migrate multiview from the rows that it holds. Its scores and its threshold stay.

    New scores are scaled so that the threshold is the automatic one, or marks the same share.
    """
    stride, scores, threshold = stored["stride"], stored["scores"], stored["threshold"]
    clock = Clock.of(in_order(series)[0].times)
    gridded, slots = _on_grid(series, clock, "multiview", 0)
    n_normal = stored.get("n_normal")
    plan = plan._replace(n_normal=n_normal and int(slots[:n_normal].max()) // stride + 1)
    scoring, fresh = MultiviewScoring.fit(gridded[::stride], plan, Compute("numba"))
    like = scoring.threshold(fresh)
    if not is_automatic:
        like = float(np.quantile(stretch(fresh, len(gridded))[slots], np.mean(scores <= threshold)))
    scoring = replace(scoring, gain=threshold / like if threshold > 0 and like > 0 else 1.0)
    return Model(series, scoring, stride, scores, threshold, clock, n_normal)


def _channel_rank(n_dims: Any, n_live: int) -> int:
    if is_whole(n_dims) and n_dims >= 1:
        return max(min(int(n_dims), n_live), 1)
    if isinstance(n_dims, float | np.floating) and 0 < n_dims <= 1:
        # Rounded first, or 0.1 of 30 channels would be 4.
        return max(ceil(round(float(n_dims) * n_live, 5)), 1)
    raise ValueError(
        f"n_dims must be a count of at least 1, or a float share in (0, 1]; got {n_dims!r}."
    )


def _on_grid(
    series: Series, clock: Clock | None, scoring: str, window: int
) -> tuple[Series, np.ndarray]:
    """Put rows on the grid, unless its outages would blind the profile's one length of window."""
    ordered, places = _in_order(series, scoring)
    gridded, slots = on_grid(ordered, clock, follows_rate=scoring == "multiview")
    is_blind = scoring == "profile" and window and not leaves_room(slots, window)
    return on_grid(series, None) if is_blind else (gridded, slots[places])


def _in_order(series: Series, scoring: str) -> tuple[Series, np.ndarray]:
    """Leave the rows of the published method as they were given."""
    return in_order(series) if scoring == "multiview" else (series, np.arange(len(series)))
