"""However the threshold is set, all that the detector says agrees with it."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from series import WINDOW, anomalous, sine
from sklearn.base import clone

from mmpad_plugin import MMPAD

SCORINGS = pytest.mark.parametrize("scoring", ["profile", "multiview"])
RNG = np.random.default_rng(0)


class HalfWay:
    """Like a PyThresh thresholder, it keeps its threshold on a scale from 0 to 1."""

    def fit(self, scores):
        self.thresh_ = 0.5
        self.labels_ = ((scores - scores.min()) / np.ptp(scores) > 0.5).astype(int)


@SCORINGS
@pytest.mark.parametrize("X", [sine(), RNG.normal(size=2000), RNG.normal(size=(2000, 3))])
def test_ordinary_data_has_no_anomaly(scoring, X):
    detector = MMPAD(scoring=scoring, contamination="auto").fit(X)
    assert not detector.labels_.any()
    assert detector.explain().empty
    assert (detector.predict_proba(X)[:, 1] < 0.5).all()


def test_an_exactly_repeating_series_has_no_anomaly():
    X = np.sin(np.arange(2000) / 8)
    assert not MMPAD(contamination="auto").fit(X).labels_.any()


@SCORINGS
@pytest.mark.parametrize("train", [sine(seed=1), anomalous(1)], ids=["normal", "anomalous"])
@pytest.mark.filterwarnings("ignore:The cost of rejection")
def test_every_prediction_follows_the_automatic_threshold(scoring, train):
    detector = clone(MMPAD(WINDOW, scoring=scoring).set_params(contamination="auto")).fit(train)
    detector, new = pickle.loads(pickle.dumps(detector)), anomalous()
    scores = detector.decision_function(new)
    above = scores > detector.threshold_
    assert_array_equal(detector.labels_, detector.decision_scores_ > detector.threshold_)
    assert_array_equal(detector.predict(new), above)
    for method in ("linear", "unify"):
        assert_array_equal(detector.predict_proba(new, method)[:, 1] > 0.5, above)
    confidence = detector.predict_confidence(new)
    assert 0.5 <= confidence.min() == confidence[np.abs(scores - detector.threshold_).argmin()]
    labels, bounds = detector.predict_with_rejection(new, return_stats=True)
    assert_array_equal(labels[labels != -2], above[labels != -2])
    assert (labels[scores.argmax()], labels[scores.argmin()]) == (1, 0)
    assert np.isfinite(bounds).all()
    found = detector.explain(new)  # With no phase, multiview sees the fault by its two ends.
    assert 1 <= len(found) <= 1 + (scoring == "multiview")
    assert ((found.start < 1250) & (found.end > 1200)).all()


def test_a_thresholder_sets_a_threshold_on_the_scale_of_the_scores():
    X = sine()
    X[1200:1250] += 0.3 * np.sin(np.arange(50))
    thresholder = HalfWay()
    detector = MMPAD(WINDOW, contamination=thresholder).fit(X)
    assert detector.decision_scores_.max() < thresholder.thresh_
    assert_array_equal(detector.labels_, thresholder.labels_)
    assert_array_equal(detector.predict(X), thresholder.labels_)
    assert len(detector.explain()) == 1
    assert detector.predict_confidence(X).shape == (2000,)


def test_contamination_may_be_any_float():
    assert MMPAD(WINDOW, contamination=np.float32(0.25)).fit(sine()).predict(sine()).sum() == 500


def test_a_threshold_set_by_hand_counts():
    detector = MMPAD(WINDOW).fit(anomalous())
    detector.threshold_ = 0.3
    assert len(detector.explain()) == 1
    assert_array_equal(detector.predict(anomalous()), detector.decision_scores_ > 0.3)
