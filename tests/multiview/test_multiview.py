"""`scoring="multiview"` through the detector: what it finds, and the hard inputs."""

import pickle
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from mmpad_plugin import MMPAD, datasets
from mmpad_plugin._backends.cuda import device
from mmpad_plugin.adapters.runners import run_MMPAD_MV_Semi

REFERENCES = ["train", "self", "both"]
pytestmark = pytest.mark.filterwarnings("error")


def sine(n_rows=2000, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.05, n_rows)
    return np.sin(2 * np.pi * np.arange(n_rows) / 50) + noise


def flipped(seed=0):
    series = sine(seed=seed)
    series[1200:1250] *= -1
    return series


def detector(window=50, **settings):
    return MMPAD(window, scoring="multiview", **settings)


def scores_of(X, **settings):
    return detector(**settings).fit(X).decision_scores_


def assert_found(scores, start=1200, end=1250):
    assert np.isfinite(scores).all()
    assert start - 50 <= scores.argmax() < end + 50


@pytest.mark.parametrize(
    ("length", "change"),
    [
        pytest.param(50, lambda x: -x, id="shape"),
        pytest.param(100, lambda x: 2 * x, id="amplitude"),
        pytest.param(400, lambda x: x + 1.5, id="long level"),
        pytest.param(100, lambda x: 0 * x, id="stuck"),
        pytest.param(100, lambda x: x + 0.15 * (-1) ** np.arange(100), id="noise"),
    ],
)
def test_each_kind_of_anomaly_outranks_the_normal_rows(length, change):
    series, labels = sine(4000), np.zeros(4000)
    series[1200 : 1200 + length] = change(series[1200 : 1200 + length])
    labels[1200 : 1200 + length] = 1
    assert roc_auc_score(labels, scores_of(series)) > 0.97


def test_a_single_point_within_the_range_is_found_to_the_row():
    series = sine()
    series[1212] -= 0.8
    assert scores_of(series).argmax() == 1212


def test_a_repeated_anomaly_does_not_vouch_for_itself():
    data = datasets.make_repeated_anomaly(n_repeats=6)
    assert roc_auc_score(data.labels, scores_of(data.X)) > 0.99


def test_an_anomaly_in_one_of_many_channels_is_found():
    data = datasets.make_k_of_n(spans=(1,), n_channels=16)
    assert_found(scores_of(data.X), *data.anomalies[0][:2])


@pytest.mark.parametrize("reference", ["train", "both"])
@pytest.mark.parametrize("make", [datasets.make_noiseflip, datasets.make_nproll])
def test_anomalies_between_channels_are_found(make, reference):
    data = make()
    fitted = detector("auto", reference=reference).fit(data.train[-3000:])
    assert roc_auc_score(data.labels[:6500], fitted.decision_function(data.X[:6500])) >= 0.97


@pytest.mark.parametrize("make", [datasets.make_noiseflip, datasets.make_nproll])
def test_the_semi_supervised_runner_finds_anomalies_between_channels(make):
    data = make()
    assert roc_auc_score(data.labels, run_MMPAD_MV_Semi(data.train, data.X)) >= 0.97


def test_the_semi_supervised_runner_joins_the_training_rows_once():
    joined = run_MMPAD_MV_Semi(sine(), np.append(sine(), flipped(1)))[2000:]
    np.testing.assert_allclose(run_MMPAD_MV_Semi(sine(), flipped(1)), joined, atol=1e-4)
    assert_found(joined)


def test_the_inside_of_a_level_shift_outranks_every_normal_row():
    data = datasets.make_k_of_n(spans=(1, 2), n_channels=6, random_state=3)
    X, near = data.X.copy(), data.labels.copy()
    X[2200:2400, 2] += 1.75
    near[2200:2400] = 1
    scores, far = scores_of(X, window="auto"), np.convolve(near, np.ones(129), "same") == 0
    assert scores[2200:2400].min() > scores[far].max()


def test_rare_commands_do_not_hide_a_sensors_anomaly():
    commands = np.random.default_rng(1).random((2000, 12)) < 0.002
    assert_found(scores_of(np.column_stack([flipped(), commands])))


def test_a_series_of_switches_alone_is_judged_by_them():
    assert_found(scores_of(np.column_stack([flipped() > 0, sine(seed=1) > 0.5])))


@pytest.mark.parametrize("reference", REFERENCES)
def test_new_rows_are_on_the_scale_of_the_threshold(reference):
    fitted = detector(reference=reference).fit(sine(4000))
    before = pickle.dumps(fitted)
    assert 0.01 < fitted.predict(sine(4000, seed=1)).mean() < 0.3
    scores = fitted.decision_function(flipped(seed=2))
    assert_found(scores)
    assert scores[1200:1250].min() > fitted.threshold_
    assert pickle.dumps(fitted) == before


def test_new_rows_that_are_all_unlike_the_training_rows_are_all_flagged():
    assert detector().fit(sine()).predict(3 * sine(seed=1) + 5).all()


@pytest.mark.parametrize("reference", REFERENCES)
def test_noisier_new_rows_do_not_become_the_new_normal(reference):
    noisy = sine(8000, seed=1) + np.random.default_rng(2).normal(0, 0.3, 8000)
    assert detector(reference=reference).fit(sine()).predict(noisy).mean() > 0.95


def test_a_missing_cupy_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(ImportError, match="needs CuPy"):
        scores_of(sine(), backend="cupy")


@pytest.mark.parametrize("backend", ["cupy", "dask"])
def test_other_backends_warn_once_that_the_cpu_is_used(backend, monkeypatch):
    monkeypatch.setattr(device, "load_cupy", lambda: None)
    train = sine(1200 if backend == "cupy" else 2000)  # The exact view would need a real GPU.
    with pytest.warns(UserWarning, match="this machine's CPU") as caught:
        scores = detector(backend=backend).fit(train).decision_function(flipped(1))
    assert len(caught) == 1
    np.testing.assert_array_equal(scores, detector().fit(train).decision_function(flipped(1)))


def test_inner_rows_of_a_slice_score_as_in_the_whole():
    train, new = (
        np.column_stack([sine(), sine(seed=1)]),
        np.column_stack([flipped(2), sine(seed=3)]),
    )
    fitted, reach = detector().fit(train), 256
    whole = fitted.decision_function(new)
    part = fitted.decision_function(new[333:1700])
    np.testing.assert_allclose(part[reach:-reach], whole[333 + reach : 1700 - reach], atol=1e-8)
    joined = fitted.decision_function(np.vstack([train, new]))
    np.testing.assert_allclose(joined[2000 + reach :], whole[reach:], atol=1e-8)


def test_training_rows_at_the_start_do_not_match_themselves():
    fitted = detector().fit(flipped())
    scores = fitted.decision_function(np.append(flipped(), sine(500, seed=1)))
    np.testing.assert_allclose(scores[:1700], fitted.decision_scores_[:1700], atol=1e-8)


def test_both_joins_the_training_rows_once():
    fitted = detector(reference="both").fit(sine())
    joined = fitted.decision_function(np.append(sine(), flipped(1)))
    np.testing.assert_array_equal(fitted.decision_function(flipped(1)), joined[2000:])


@pytest.mark.parametrize("reference", REFERENCES)
def test_new_rows_may_be_shorter_than_the_longest_view(reference):
    scores = detector(reference=reference).fit(sine()).decision_function(sine(75, seed=1))
    assert scores.shape == (75,)
    assert np.isfinite(scores).all()


@pytest.mark.parametrize(
    ("factor", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e9), (1e-300, 0), (1e308, 0)]
)
def test_the_unit_plays_no_part(factor, offset):
    expected, scores = scores_of(flipped()), scores_of(flipped() * factor + offset)
    np.testing.assert_allclose(scores / expected.max(), expected / expected.max(), atol=1e-4)


def test_threads_change_no_bit():
    X = np.column_stack([np.tile(flipped(), 3), sine(6000, seed=1)])
    X[300:500] = X[900:1100] = 0.5
    serial = scores_of(X, n_jobs=1)
    with ThreadPoolExecutor(4) as pool:
        for scores in pool.map(lambda n_jobs: scores_of(X, n_jobs=n_jobs), [1, 2, 3, -1]):
            np.testing.assert_array_equal(scores, serial)


def test_rounding_noise_is_flat():
    flat, noisy = sine(), sine()
    flat[500:700] = 5
    noisy[500:700] = 5 + 1e-15 * np.random.default_rng(1).normal(size=200)
    np.testing.assert_allclose(scores_of(noisy), scores_of(flat), atol=1e-4)


@pytest.mark.parametrize("glitch", [1e9, -1e300])
def test_one_huge_value_hides_nothing_after_it(glitch):
    series = flipped()
    series[20] = glitch
    scores = scores_of(series)
    assert abs(scores.argmax() - 20) < 50
    assert_found(scores[400:], 800, 850)


def test_dead_channels_change_nothing():
    X = np.column_stack([np.zeros(2000), flipped(), np.full(2000, 7.0)])
    np.testing.assert_allclose(scores_of(X, window="auto"), scores_of(flipped(), window="auto"))


def test_a_dead_channel_that_wakes_up_is_seen():
    fitted = detector().fit(np.column_stack([sine(), np.zeros(2000)]))
    new = np.column_stack([sine(seed=1), np.zeros(2000)])
    new[1200:1250, 1] = 1e-6
    assert_found(fitted.decision_function(new))


@pytest.mark.parametrize("reference", REFERENCES)
def test_a_constant_series_has_equal_scores(reference):
    with pytest.warns(UserWarning, match="constant") as caught:
        fitted = detector(reference=reference).fit(np.full(2000, 0.1))
    assert len(caught) == 1
    assert np.ptp(fitted.decision_scores_) == 0
    assert np.ptp(fitted.decision_function(np.full(500, 0.1))) == 0


def test_gaps_are_passed_over_with_one_warning():
    X = np.column_stack([flipped(), sine(seed=1), np.full(2000, np.nan)])
    X[[100, 700], 0], X[1500, 1], X[400:410] = np.nan, np.inf, np.nan
    with pytest.warns(UserWarning, match="missing") as caught:
        scores = scores_of(X)
    assert len(caught) == 1
    assert_found(scores)
    assert (scores[400:410] == scores.min()).all()


@pytest.mark.parametrize("n_rows", [9, 10, 17, 40, 200])
@pytest.mark.parametrize("n_channels", [1, 3])
def test_short_series_get_finite_scores(n_rows, n_channels):
    X = np.random.default_rng(0).normal(size=(n_rows, n_channels))
    X[n_rows // 2] += 30
    scores = scores_of(X, window="auto")
    assert np.isfinite(scores).all()
    assert abs(scores.argmax() - n_rows // 2) <= 2


def test_a_series_riddled_with_gaps_is_judged_by_its_short_windows():
    series = sine()
    series[::7], series[1200] = np.nan, 4
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*missing")
        assert scores_of(series).argmax() == 1200


def test_a_pickle_holds_plain_values_and_scores_the_same():
    fitted = detector().fit(np.column_stack([sine(), sine(seed=1)]))
    stored, new = pickle.dumps(fitted), np.column_stack([flipped(2), sine(seed=3)])
    assert b"_multiview" not in stored
    np.testing.assert_array_equal(
        pickle.loads(stored).decision_function(new), fitted.decision_function(new)
    )
