import pickle
import warnings

import naive
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pyod.models.base import BaseDetector
from series import WINDOW, anomalous, assert_found, sine, three_channels
from sklearn.exceptions import NotFittedError
from strategies import joins, seeded

from mmpad_plugin import MMPAD, matrix_profile, tune
from mmpad_plugin._kernels.bridges import bridged
from mmpad_plugin._series.period import automatic_window
from mmpad_plugin.evaluation import _tuning

TRAIN = np.column_stack([sine(400, 1), sine(400, 2)])
NEW = three_channels()[1000:1400, :2]


@settings(seeded, max_examples=60)
@given(joins(200), st.sampled_from([1, 5]), st.sampled_from(["mean", "center", "start"]), st.data())
def test_scores_equal_brute_force(join, k, smoothing, data):
    X, _, m = join
    n_dims = data.draw(st.sampled_from([1, 2, 9, 0.5, 1.0]))
    sorting = data.draw(st.sampled_from(["pre", "post"]))
    detector = MMPAD(m, k, n_dims, sorting, smoothing=smoothing)
    n_live = sum(len(set(channel[np.isfinite(channel)])) > 1 for channel in X.T)
    rank = max(min(n_dims, n_live) if isinstance(n_dims, int) else int(np.ceil(n_dims * n_live)), 1)
    X = np.where(np.isfinite(X), X, np.nan)
    profile = naive.profile(bridged(X, m, max(m // 8, 1)), m, None, k, sorting)
    window_scores = naive.window_scores(profile[0], rank)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if np.isnan(window_scores).all():
            with pytest.raises(ValueError, match=r"gaps|no numbers"):
                detector.fit(X)
            return
        detector.fit(X)
    expected = naive.smooth(window_scores, m, smoothing)
    expected[np.isnan(X).all(axis=1)] = np.nanmin(window_scores)
    assert_allclose(detector.decision_scores_, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("period", "n_rows", "window"),
    [(100, 3000, 100), (20, 3000, 64), (350, 9000, 125), (100, 240, 80)],
)
def test_automatic_window(period, n_rows, window):
    assert automatic_window(np.sin(2 * np.pi * np.arange(n_rows) / period)) == window


@pytest.mark.parametrize(("share", "n_channels", "rank"), [(0.1, 30, 3), (0.7, 10, 7), (0.7, 8, 6)])
def test_a_share_of_channels_is_rounded_up(share, n_channels, rank):
    X = np.random.default_rng(0).normal(size=(100, n_channels))
    assert MMPAD(10, n_dims=share).fit(X).n_dims_ == rank


@pytest.mark.parametrize("sorting", ["pre", "post"])
def test_each_reference(sorting):
    def scores(reference):
        return MMPAD(WINDOW, 3, 1, sorting, reference).fit(TRAIN).decision_function(NEW)

    def brute(X, other=None):
        return naive.scores(X, WINDOW, 3, 1, sorting, other=other)

    assert_allclose(scores("train"), brute(NEW, TRAIN), rtol=0, atol=1e-9)
    assert_allclose(scores("self"), brute(NEW), rtol=0, atol=1e-9)
    assert_allclose(scores("both"), brute(np.vstack([TRAIN, NEW]))[400:], rtol=0, atol=1e-9)


def test_training_rows_do_not_match_themselves():
    detector, whole = MMPAD(WINDOW, 1).fit(TRAIN), np.vstack([TRAIN, NEW])
    assert_array_equal(detector.decision_function(TRAIN), detector.decision_scores_)
    values, _ = naive.profile(whole, WINDOW, TRAIN, excludes_own_zone=True)
    expected = naive.smooth(naive.window_scores(values, 1), WINDOW)
    assert_allclose(detector.decision_function(whole), expected, rtol=0, atol=1e-9)
    both = detector.set_params(reference="both").decision_function(whole)
    assert_allclose(both, naive.scores(whole, WINDOW, 1, 1), rtol=0, atol=1e-9)


def test_scoring_leaves_the_detector_unchanged():
    X = TRAIN.copy()
    detector = MMPAD(WINDOW).fit(X)
    before = pickle.dumps(detector)
    detector.decision_function(NEW)
    detector.decision_function(TRAIN)[:] = X[:] = 0
    assert pickle.dumps(detector) == before


def test_a_failed_fit_leaves_the_last_one_whole():
    detector = MMPAD(WINDOW).fit(pd.DataFrame(TRAIN, columns=["a", "b"]))
    before = pickle.dumps(detector)
    with pytest.raises(ValueError, match="too many gaps"):
        detector.fit(np.where(np.arange(400) % 20 > 7, sine(400), np.nan))
    assert pickle.dumps(detector) == before
    assert not hasattr(detector.fit(TRAIN), "feature_names_in_")


def test_pyod_predictions_on_new_data():
    detector, new = MMPAD(WINDOW, contamination=0.01).fit(sine(seed=1)), anomalous()
    labels, confidence = detector.predict(new, return_confidence=True)
    assert labels[1200:1250].all()
    assert labels[:1100].mean() < 0.1
    assert_allclose(confidence, BaseDetector.predict_confidence(detector, new), rtol=0, atol=1e-12)
    for method in ("linear", "unify"):
        probabilities = detector.predict_proba(new.tolist(), method)[:, 1]
        assert probabilities[1225] == 1
        assert probabilities[:1100].mean() < 0.6


def test_budget_halves_the_rows_and_stretches_the_scores():
    detector = MMPAD(12, budget=500**2).fit(anomalous())
    few = naive.scores(anomalous()[::4], 12, 5, 1)
    assert_allclose(
        detector.decision_scores_, np.interp(np.linspace(0, 499, 2000), range(500), few)
    )
    assert_found(detector.fit(sine(seed=1)).decision_function(anomalous()))
    with pytest.raises(ValueError, match="budget of 1 leaves too few rows"):
        MMPAD(budget=1).fit(sine())


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("n_dims", value) for value in (0, 1.5, True, None)],
        *[("n_neighbors", value) for value in (0, 2.5)],
        *[(name, "other") for name in ("sorting", "reference", "scoring", "smoothing", "backend")],
        ("budget", -1),
        ("budget", np.nan),
        ("contamination", 0.9),
        ("n_jobs", 0),
    ],
)
def test_bad_settings_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        MMPAD().set_params(**{name: value}).fit(sine(300))


def test_new_data_must_follow_a_fit_and_hold_a_window():
    with pytest.raises(NotFittedError):
        MMPAD().decision_function(sine())
    detector = MMPAD(WINDOW).fit(sine())
    assert len(detector.decision_function(sine(WINDOW, 1))) == WINDOW
    with pytest.raises(ValueError, match="at least 50 rows"):
        detector.decision_function(sine(WINDOW - 1))


@pytest.mark.parametrize("scoring", ["profile", "multiview"])
def test_pickles_hold_plain_values_and_a_format(scoring):
    def is_plain(value):
        if isinstance(value, dict | list | tuple):
            return all(map(is_plain, value.values() if isinstance(value, dict) else value))
        return isinstance(value, np.ndarray | np.generic | str | float | int | None)

    frame = pd.DataFrame(TRAIN, pd.date_range("2020", periods=400, tz="Europe/Paris"), ["a", "b"])
    state = MMPAD(scoring=scoring).fit(frame).__getstate__()
    assert is_plain(state)
    assert b"_detector" not in pickle.dumps(MMPAD())
    with pytest.raises(ValueError, match="format 4"):
        MMPAD().__setstate__({**state, "_format": 4})


def test_distances_are_z_normalised():
    x = sine(300)
    profile = matrix_profile(x, 20)
    a, b = (x[i : i + 20] for i in (7, profile.indices[7, 0, 0]))
    expected = np.linalg.norm((a - a.mean()) / a.std() - (b - b.mean()) / b.std())
    assert profile.distances[7, 0, 0] == pytest.approx(expected)


@pytest.mark.parametrize("ranks", [0, [3], [], [1.0]])
def test_ranks_must_exist(ranks):
    with pytest.raises(ValueError, match="ranks must be whole numbers from 1 to 2"):
        matrix_profile(TRAIN, 20, ranks=ranks)


def labelled():
    """The anomalies span two channels; a harmless burst in one channel is louder."""
    X = np.column_stack([sine(1200, seed) for seed in range(3)])
    labels = np.zeros(1200, int)
    for start in (300, 900):
        X[start : start + 50, :2] *= -1
        labels[start : start + 50] = 1
    X[600:700, 2] = np.random.default_rng(0).normal(size=100)
    return X, labels


def test_tune_finds_the_rank_that_the_labels_ask_for():
    X, labels = labelled()
    test = np.column_stack([anomalous(3), anomalous(4), sine(seed=5)])
    detector = tune(X, labels, test)
    assert (detector.n_dims_, detector.reference) == (2, "both")
    assert detector.n_neighbors >= 3
    assert_found(detector.decision_function(test))


def test_tune_scores_each_candidate_as_the_detector_would(monkeypatch):
    X = labelled()[0][:400]
    searches = []
    search = _tuning.compute_profile
    monkeypatch.setattr(_tuning, "compute_profile", lambda *a: searches.append(a) or search(*a))
    candidates = list(_tuning._candidates(X[:200], X))
    assert len(candidates) == len(searches) * 3 * 6
    for chosen, scores in candidates[::7]:
        assert_allclose(scores, MMPAD(**chosen).fit(X).decision_scores_[:200], rtol=0, atol=1e-9)


@pytest.mark.parametrize(("labels", "message"), [(np.zeros(400), "both"), ([0, 1], "2 labels")])
def test_tune_needs_usable_labels(labels, message):
    with pytest.raises(ValueError, match=message):
        tune(TRAIN, labels)
