"""Our detectors behind TSB-AD's calling convention. This works without TSB-AD."""

from collections import ChainMap
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mmpad_plugin._series import Series, as_values, check_orientation
from mmpad_plugin._series.period import DEFAULT_PERIOD, autocorrelation_peaks, period_or_default
from mmpad_plugin._series.resolution import choose_resolution, stretch
from mmpad_plugin._support.checks import check_choice, check_whole

LEADERBOARD_BUDGET = 1.142528e13
# The profile has a kernel for long series, and leaves their flat stretches to another.
_WARM_UP_ROWS = {"MMPAD": 10_000, "MMPAD_Semi": 20_000}
_SMOOTHINGS = {0: "start", 1: "center", 2: "mean"}
_BACKENDS = {None: "auto", "cpu": "numba", "gpu": "cupy"}


def run_MMPAD(
    data: Any,
    periodicity: int = 1,
    n_dim: int | float | None = None,
    n_neighbor: int = 1,
    sorting_place: str = "pre",
    mode: str = "discord",
    post_processing: int = 2,
    n_job: int | None = None,
    backend: str | None = None,
    time_budget: float | None = LEADERBOARD_BUDGET,
) -> np.ndarray:
    """Score a series against itself, as on the TSB-AD leaderboard.

    Parameters
    ----------
    data : array-like of shape (n_rows,) or (n_rows, n_channels)
    periodicity : int, default=1
        The `rank` of TSB-AD's `find_length_rank`, which picks the window.
    n_dim : int or float, optional
        The channel rank: a count from 1 up, a share below 1, or None for every channel.
    n_neighbor : int, default=1
    sorting_place : {"pre", "post", "pre-max", "post-max"}, default="pre"
        The last two take rank 1, whatever `n_dim` is.
    mode : {"discord"}, default="discord"
    post_processing : {0, 1, 2}, default=2
        The smoothing: start, center or mean.
    n_job : int, optional
        Threads; by default all cores.
    backend : {"cpu", "gpu"}, optional
        The detector's own backend names work too.
    time_budget : float or None, default=1.142528e13
        The detector's `budget`.

    Returns
    -------
    ndarray of shape (n_rows,)
        Scores, after the windows' scores were scaled to [0, 1].
    """
    method = (n_dim, n_neighbor, sorting_place, mode, post_processing)
    model, _ = _fit_profile(data, periodicity, time_budget, *method, _compute(n_job, backend))
    return stretch(_scaled(model.scores, model.scoring.lowest, model.scoring.highest), len(data))


def run_MMPAD_Semi(
    data_train: Any,
    data_test: Any,
    periodicity: int = 1,
    n_dim: int | float | None = None,
    n_neighbor: int = 1,
    sorting_place: str = "pre",
    mode: str = "discord",
    post_processing: int = 2,
    n_job: int | None = None,
    backend: str | None = None,
    time_budget: float | None = LEADERBOARD_BUDGET,
) -> np.ndarray:
    """Score `data_test` against `data_train`, from 0 to 1. The settings are `run_MMPAD`'s."""
    method = (n_dim, n_neighbor, sorting_place, mode, post_processing)
    compute = _compute(n_job, backend)
    model, stride = _fit_profile(data_train, periodicity, time_budget, *method, compute)
    scores = model.score(Series(as_values(data_test, "data_test")[::stride]), "train", compute)
    return stretch(_scaled(scores, scores.min(), scores.max()), len(data_test))


def run_MMPAD_MV(data: Any, n_job: int | None = None, backend: str | None = None) -> np.ndarray:
    """Score a series against itself with ``scoring="multiview"``, from 0 to 1."""
    scores = _fit(Series.of(data), _compute(n_job, backend), scoring="multiview").scores
    return _scaled(scores, scores.min(), scores.max())


def run_MMPAD_MV_Semi(
    data_train: Any, data_test: Any, n_job: int | None = None, backend: str | None = None
) -> np.ndarray:
    """Score `data_test` with ``scoring="multiview"`` and normal training rows, from 0 to 1.

    This is ``fit(X, n_normal=len(data_train))`` on the two joined.
    """
    train, test = _train_and_test(data_train, data_test)
    for series in (train, test):
        choose_resolution(series.values, "auto", None)  # refuses too few rows
    model = _fit(train.followed_by(test), _compute(n_job, backend), len(train), scoring="multiview")
    scores = model.scores[-len(test) :]
    return _scaled(scores, scores.min(), scores.max())


def run_CCG_MSD(data_train: Any, data_test: Any, **settings: Any) -> np.ndarray:
    """Train the deep baseline on `data_train`, and score `data_test` from 0 to 1.

    It needs the extra ``deep``. `docs/ccg-msd.md` lists the settings.
    """
    from mmpad_plugin import _ccg_msd

    train, test = _train_and_test(data_train, data_test)
    scores = _ccg_msd.train_and_score(train.values, test.values, settings)
    return _scaled(scores, scores.min(), scores.max())


UNSUPERVISED: dict[str, Callable[..., np.ndarray]] = {"MMPAD": run_MMPAD, "MMPAD_MV": run_MMPAD_MV}
SEMISUPERVISED: dict[str, Callable[..., np.ndarray]] = {
    "MMPAD_Semi": run_MMPAD_Semi,
    "MMPAD_MV_Semi": run_MMPAD_MV_Semi,
    "CCG_MSD": run_CCG_MSD,
}
RUNNERS = ChainMap(SEMISUPERVISED, UNSUPERVISED)  # which lists the unsupervised first


def tuned_settings(name: str, multivariate: bool) -> dict[str, Any]:
    """Return the settings of one of our names on a track of the leaderboard."""
    if name not in ("MMPAD", "MMPAD_Semi"):
        return {}
    n_neighbor = 1 if name == "MMPAD_Semi" else 15 if multivariate else 5
    return {"n_dim": 0.7, "n_neighbor": n_neighbor} if multivariate else {"n_neighbor": n_neighbor}


def tuning_grid(name: str, multivariate: bool) -> dict[str, list[Any]]:
    """Return the settings that TSB-AD's tuning scripts are to search."""
    if name == "CCG_MSD":
        return {"projection": ["mean", "max"], "smoothing": [25, 51, 101]}
    if name not in ("MMPAD", "MMPAD_Semi"):
        return {"n_job": [None]}  # nothing to tune, but the scripts fail on an empty grid
    grid: dict[str, list[Any]] = {"n_neighbor": [1, 5, 10, 15]}
    return {"n_dim": [1, 0.1, 0.3, 0.5, 0.7], **grid} if multivariate else grid


def warm_up_series(name: str, multivariate: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return a small series and its training rows, to score with `name` before it is timed."""
    n_rows = _WARM_UP_ROWS.get(name, 600)
    noise = np.random.default_rng(0).normal(0, 0.1, (n_rows, 3 if multivariate else 1))
    series = np.sin(np.arange(n_rows) * np.pi / 10)[:, None] + noise
    if name in _WARM_UP_ROWS:
        series[:1000] = 0.0
    return series, series[: n_rows // 2]


def _train_and_test(data_train: Any, data_test: Any) -> tuple[Series, Series]:
    train, test = Series.of(data_train, "data_train"), Series.of(data_test, "data_test")
    check_orientation(train.values, "data_train")
    test.check_channels(train.values.shape[1], train.names)
    return train, test


def _fit_profile(
    data: Any,
    periodicity: int,
    time_budget: float | None,
    n_dim: Any,
    n_neighbor: int,
    sorting_place: str,
    mode: str,
    post_processing: int,
    compute: Any,
) -> tuple[Any, int]:
    """Fit a model on the rows that the budget keeps, and return it with their stride."""
    check_choice("mode", mode, ["discord"])
    check_choice("sorting_place", sorting_place, ["pre", "post", "pre-max", "post-max"])
    if post_processing not in _SMOOTHINGS:
        raise ValueError(f"post_processing must be 0, 1 or 2; got {post_processing!r}.")
    sorting, _, takes_max = sorting_place.partition("-")
    if isinstance(n_dim, float) and n_dim >= 1:
        n_dim = int(n_dim)
    values = as_values(data, "data")
    check_orientation(values, "data")
    period = partial(_period_at_rank, rank=check_whole("periodicity", periodicity, 0))
    stride, window = choose_resolution(values, "auto", time_budget, period)
    return _fit(
        Series(values[::stride]),
        compute,
        window_size=window,
        n_neighbors=n_neighbor,
        n_dims=1 if takes_max else 1.0 if n_dim is None else n_dim,
        sorting=sorting,
        smoothing=_SMOOTHINGS[post_processing],
    ), stride


def _fit(series: Series, compute: Any, n_normal: int | None = None, **settings: Any) -> Any:
    from mmpad_plugin._model import Model, Settings

    return Model.fit(series, Settings(**settings), compute, n_normal)


def _compute(n_job: int | None, backend: str | None) -> Any:
    from mmpad_plugin._backends import Compute

    return Compute(_BACKENDS.get(backend, str(backend)), -1 if n_job is None else n_job)


def _scaled(scores: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    return np.clip((scores - lowest) / (highest - lowest or 1.0), 0.0, 1.0)


def _period_at_rank(channel: np.ndarray, rank: int) -> int:
    """Give what TSB-AD's `find_length_rank` gives, its odd third rank included."""
    if rank == 0:
        return 1
    peaks = autocorrelation_peaks(channel)
    if len(peaks) == 0:
        return DEFAULT_PERIOD
    longer = peaks[peaks > peaks[0]]
    if rank == 3:
        if len(longer) == 0:
            return DEFAULT_PERIOD
        lower = peaks[np.count_nonzero(peaks < longer[0]) :]
        longer = lower[lower > lower[0]]
    return period_or_default(longer if rank in (2, 3) and len(longer) else peaks)
