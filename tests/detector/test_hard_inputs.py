"""Inputs that break other matrix-profile tools. Those that need a process are in test_processes."""

import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import naive
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from series import WINDOW, anomalous, assert_found, sine, three_channels
from sklearn.base import clone

from mmpad_plugin import MMPAD, matrix_profile

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=["profile", "multiview"])
def detector(request):
    return MMPAD(WINDOW, scoring=request.param)


def scores_of(detector, X, **settings):
    return clone(detector).set_params(**settings).fit(X).decision_scores_


def with_two_flat_stretches():
    x = sine()
    x[300:400] = x[1300:1400] = 0.25
    return x


def test_flat_stretches_match_each_other():
    profile = matrix_profile(with_two_flat_stretches(), WINDOW)
    assert (profile.correlations[325, 0, 0], profile.indices[325, 0, 0]) == (1, 350)
    profile = matrix_profile(with_two_flat_stretches(), WINDOW, n_neighbors=2)
    assert (profile.correlations[325, 0, 1], profile.indices[325, 0, 1]) == (1, 1300)


def test_scores_are_the_same_on_every_run_and_for_any_n_jobs(detector):
    first = scores_of(detector, with_two_flat_stretches())
    for n_jobs in (-1, 1, 2, 7):
        assert_array_equal(scores_of(detector, with_two_flat_stretches(), n_jobs=n_jobs), first)


@pytest.mark.parametrize(
    ("factor", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e9), (1e-300, 0), (1e300, 0)]
)
def test_unit_and_offset_play_no_part(detector, factor, offset):
    scores, plain = (
        scores_of(detector, anomalous() * factor + offset),
        scores_of(detector, anomalous()),
    )
    assert_found(scores)
    # Adding 1e9 rounds the input itself to 1e-7.
    assert_allclose(scores, plain, rtol=0, atol=(1e-5 if offset else 1e-9) * np.ptp(plain))


def test_rounding_noise_is_flat(detector):
    noisy, flat = sine(), sine()
    flat[500:700] = 5
    noisy[500:700] = 5 + 1e-15 * np.random.default_rng(1).normal(size=200)
    assert np.ptp(noisy[500:700]) > 0
    assert_allclose(scores_of(detector, noisy), scores_of(detector, flat), rtol=0, atol=1e-9)


@pytest.mark.parametrize("spike", [1e4, 1e9, -1e100])
def test_a_spike_spoils_nothing_after_it(spike):
    x = anomalous()
    x[20] = spike
    found = matrix_profile(x, WINDOW, n_neighbors=3).correlations
    assert_allclose(found, naive.profile(x, WINDOW, k=3)[0], rtol=0, atol=1e-9)


def test_the_largest_double_as_a_marker_leaves_other_windows_exact():
    marked, spiked = anomalous(), anomalous()
    marked[20], spiked[20] = np.finfo(float).max, 1e100
    found = matrix_profile(marked, WINDOW).correlations
    assert_allclose(found, naive.profile(spiked, WINDOW)[0], rtol=0, atol=1e-9)


def test_dead_channels_set_neither_window_nor_rank(detector):
    X = np.column_stack([np.zeros(2000), anomalous(), np.full(2000, 0.1)])
    detector.set_params(window_size="auto", n_dims=0.7).fit(X)
    assert (detector.window_size_, detector.n_dims_) == (64, 1)
    assert_found(detector.decision_scores_)


def test_a_dead_channel_that_wakes_up_is_seen(detector):
    new = np.column_stack([sine(seed=1), np.zeros(2000)])
    new[1200:1250, 1] = sine(50)
    assert_found(detector.fit(np.column_stack([sine(), np.zeros(2000)])).decision_function(new))


def test_constant_series(detector):
    with pytest.warns(UserWarning, match="constant") as caught:
        scores = scores_of(detector, np.full((2000, 2), 0.1))
    assert len(caught) == 1
    assert np.ptp(scores) == 0


@pytest.mark.parametrize(
    ("rows", "channel", "gap"),
    [([100, 101, 700], 0, np.nan), ([5, 1600], 1, np.inf), (slice(None), 2, np.nan)],
)
def test_gaps(detector, rows, channel, gap):
    X = three_channels()
    X[rows, channel] = gap
    with pytest.warns(UserWarning, match=rf"missing .* channel\(s\) {channel}") as caught:
        assert_found(scores_of(detector, X))
    assert len(caught) == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_twentieth_of_the_values_missing(detector, seed):
    x = np.where(np.random.default_rng(seed).random(2000) < 0.05, np.nan, anomalous())
    with pytest.warns(UserWarning, match="missing"):
        assert_found(scores_of(detector, x))


@pytest.mark.parametrize(("period", "equal"), [(200, "Every score is"), (1700, "Most scores are")])
def test_a_rank_that_only_a_switch_can_reach_is_warned_of(period, equal):
    X = np.column_stack([anomalous(), np.zeros(2000), np.arange(2000) % period < period / 2])
    with pytest.warns(UserWarning, match=f"{equal} equal.*Lower n_dims") as caught:
        MMPAD(WINDOW, n_dims=0.7).fit(X)
    assert len(caught) == 1
    assert_found(MMPAD(WINDOW, n_dims=0.7, scoring="multiview").fit(X).decision_scores_)


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


CONTAINERS = {
    "int16": lambda X: X.astype(np.int16),
    "int64": lambda X: X.astype(np.int64),
    "float32": lambda X: X.astype(np.float32),
    "big-endian": lambda X: X.astype(">f8"),
    "list": lambda X: X.tolist(),
    "read-only": read_only,
    "strided": lambda X: np.repeat(X, 2, axis=0)[::2],
    "fortran": np.asfortranarray,
    "pandas": lambda X: pd.DataFrame(X, columns=list("abc")),
    "nullable": lambda X: pd.DataFrame(X).astype("Int64"),
    "polars": lambda X: pytest.importorskip("polars").DataFrame(X, list("abc"), orient="row"),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_containers(detector, kind):
    X = np.round(10_000 * three_channels())
    given = CONTAINERS[kind](X.copy())
    assert_array_equal(scores_of(detector, given), scores_of(detector, X))
    assert_array_equal(np.asarray(given, dtype=float), X)


def test_masked_and_null_entries_are_gaps():
    X = np.round(100 * sine(300))
    X[7] = np.nan
    expected = matrix_profile(X, 20).correlations
    masked = np.ma.masked_equal(np.nan_to_num(X, nan=999).astype(int), 999)
    for given in (masked, pd.Series(X).astype("Int64"), [None if v != v else v for v in X]):
        assert_array_equal(matrix_profile(given, 20).correlations, expected)


@pytest.mark.parametrize(
    ("X", "settings", "message"),
    [
        (three_channels().T, {}, r"\(n_rows, n_channels\)"),
        (three_channels().T, {"window_size": "auto"}, r"\(n_rows, n_channels\)"),
        (np.zeros((50, 4, 2)), {}, r"\(n_rows, n_channels\)"),
        *[(sine(n), {"window_size": "auto"}, "at least 9 rows") for n in (0, 1, 5)],
        *[(sine(n), {}, "at least 75 rows") for n in (0, 1, 5, 74)],
        *[(sine(), {"window_size": m}, "at least 3") for m in (1, 2, 50.0, "50", True)],
        (sine(), {"window_size": 2001}, "at least 3001 rows; X has 2000"),
        (np.full(2000, np.nan), {}, "no numbers"),
        (sine() * 1j, {}, "real numbers"),
        (pd.DataFrame({"x": sine(), "site": "north"}), {}, "Column 'site'"),
        (pd.DataFrame({"at": pd.date_range("2020", periods=2000), "x": sine()}), {}, "Column 'at'"),
    ],
)
def test_bad_series_name_the_cause(detector, X, settings, message):
    with pytest.raises(ValueError, match=message):
        scores_of(detector, X, **settings)


@pytest.mark.parametrize("n_neighbors", [15, 10**9])
def test_too_few_neighbors_fall_back_to_the_last(n_neighbors):
    scores = MMPAD(WINDOW, n_neighbors).fit(sine(200)).decision_scores_
    assert_allclose(scores, naive.scores(sine(200), WINDOW, 15, 1), rtol=0, atol=1e-9)


def test_a_short_series_is_scored(detector):
    assert np.isfinite(scores_of(detector, sine(200), n_neighbors=15)).sum() == 200


def test_a_repeated_anomaly_needs_more_neighbors():
    x = anomalous()
    x[400:450] *= -1
    one, three = (MMPAD(WINDOW, k).fit(x).decision_scores_ for k in (1, 3))
    normal = np.r_[:340, 510:1140, 1310:2000]
    for start in (400, 1200):
        little = one[start : start + 50].max() - one[normal].max()
        far = three[start : start + 50].max() - three[normal].max()
        assert little < 0.01 < 0.25 < far
    assert_allclose(one, naive.scores(x, WINDOW, 1, 1), rtol=0, atol=1e-9)


def test_four_threads_fit_at_once(detector):
    series = [anomalous(seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda x: scores_of(detector, x), series))
    assert_array_equal(together, [scores_of(detector, x) for x in series])


def test_memory_grows_with_the_rows(detector):
    def peak(n_rows):
        x = sine(n_rows)
        tracemalloc.start()
        scores_of(detector, x, n_jobs=1)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    # Both are long enough for the screen, which a short series does without.
    scores_of(detector, sine(10_000))
    assert peak(40_000) < 1.1 * 4 * peak(10_000)


def test_a_profile_too_large_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r"needs 23,998\.8 GB"):
        matrix_profile(np.zeros(1_000_000), WINDOW, n_neighbors=1_000_000)


@pytest.mark.parametrize(
    ("columns", "message"),
    [("acb", r"has them as \['a', 'c', 'b'\]"), ("abz", r"lacks \['c'\] and has unknown \['z'\]")],
)
def test_other_columns_are_named(detector, columns, message):
    detector.fit(pd.DataFrame(three_channels(), columns=list("abc")))
    with pytest.raises(ValueError, match=message):
        detector.decision_function(pd.DataFrame(three_channels(), columns=list(columns)))
    with pytest.raises(ValueError, match="Expected 3 channel"):
        detector.decision_function(three_channels()[:, :2])


@pytest.mark.parametrize("smoothing", ["mean", "center", "start"])
def test_a_slice_scores_as_the_whole(smoothing):
    detector, new = MMPAD(WINDOW, smoothing=smoothing).fit(sine(seed=1)), anomalous()
    new[1100] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        whole, part = detector.decision_function(new), detector.decision_function(new[1003:1400])
    assert_allclose(part[WINDOW:-WINDOW], whole[1003 + WINDOW : 1400 - WINDOW], rtol=0, atol=1e-12)
