"""What users stored with release 0.1.0 opens whole. The profile gives the scores that it gave."""

import json
import pickle
import shutil
from importlib import metadata

import numpy as np
import pandas as pd
import pytest
from store import COMPARED, DETECTORS, N_FED, N_FITTED, REFERENCES, STORED, as_frame

from mmpad_plugin import MMPAD, Stream, __version__, evaluation

ROWS = np.load(STORED / "rows.npy")
NEW = ROWS[N_FITTED:]
FACTS = json.loads((STORED / "facts.json").read_text())
TOLERANCE = {"rtol": 0, "atol": 1e-9}  # Another CPU sums in another order.

each_detector = pytest.mark.parametrize("name", DETECTORS)
each_profile = pytest.mark.parametrize("name", ["profile", "profile-coarse"])
each_multiview = pytest.mark.parametrize("name", ["multiview", "multiview-coarse"])


def load(name):
    return pickle.loads((STORED / f"{name}.pickle").read_bytes())


@each_detector
def test_a_detector_opens_whole(name):
    detector, facts = load(name), FACTS[name]
    assert isinstance(detector, MMPAD)
    assert detector.get_params().items() >= facts["parameters"].items()
    for attribute in ("threshold_", "window_size_", "n_dims_", "n_features_in_"):
        assert getattr(detector, attribute) == facts[attribute]
    assert detector.labels_.sum() == facts["flagged"]
    np.testing.assert_array_equal(detector.decision_scores_, np.load(STORED / f"{name}-fitted.npy"))


@each_profile
@pytest.mark.parametrize("reference", REFERENCES)
@pytest.mark.parametrize("new", [NEW, as_frame(NEW, N_FITTED)], ids=["array", "timed"])
def test_a_profile_scores_new_rows_as_it_did(name, reference, new):
    scores = load(name).set_params(reference=reference).decision_function(new)
    expected = np.load(STORED / f"{name}-new.npy")[REFERENCES.index(reference)]
    np.testing.assert_allclose(scores, expected, **TOLERANCE)


@each_profile
def test_a_profile_can_be_stored_again(name):
    scores = pickle.loads(pickle.dumps(load(name))).decision_function(ROWS)
    np.testing.assert_allclose(scores, np.load(STORED / f"{name}-whole.npy"), **TOLERANCE)


@each_multiview
@pytest.mark.parametrize("reference", REFERENCES)
def test_multiviews_threshold_still_marks_the_faults_and_its_share_of_the_rest(name, reference):
    detector = load(name).set_params(reference=reference)
    flagged = detector.predict(as_frame(ROWS))
    assert flagged[np.r_[900:925, 960:975]].mean() > 0.9
    assert abs(flagged[:N_FITTED].mean() - detector.contamination) < 0.04


@each_multiview
def test_multiview_can_be_stored_again(name):
    detector = load(name)
    again = pickle.loads(pickle.dumps(detector))
    np.testing.assert_array_equal(again.decision_function(NEW), detector.decision_function(NEW))
    np.testing.assert_array_equal(again.decision_scores_, detector.decision_scores_)


@pytest.mark.parametrize("name", ["profile", "multiview"])
def test_a_detector_keeps_its_names_and_zoned_times(name):
    detector, fitted = load(name), as_frame(ROWS[:N_FITTED])
    assert list(detector.feature_names_in_) == list(fitted.columns)
    first = detector.explain(top=1).iloc[0]
    assert first.start_time == fitted.index[first.start]
    assert str(first.start_time.tz) == "Europe/Berlin"
    assert set(first.channels) <= set(fitted.columns)


def test_a_multiview_detector_streams():
    stream, rows = load("multiview").stream(), as_frame(NEW, N_FITTED)[:20].copy()
    rows.iloc[10, 0] += 100 * rows.iloc[:, 0].std()
    stream.update(rows)
    assert list(stream.alerts.time) == [rows.index[10]]


@pytest.mark.parametrize("is_stored_again", [False, True])
def test_a_stream_carries_on(is_stored_again):
    stream = pickle.loads(pickle.dumps(load("stream"))) if is_stored_again else load("stream")
    assert isinstance(stream, Stream)
    assert (stream.n_rows, stream.history) == (N_FED - N_FITTED, 500)
    scores = stream.update(as_frame(ROWS[N_FED:], N_FED))
    np.testing.assert_allclose(scores, np.load(STORED / "stream-new.npy"), **TOLERANCE)
    assert stream.n_rows == len(NEW)


def test_a_comparison_resumes_without_running_anything_again(tmp_path):
    out = shutil.copytree(STORED / "comparison", tmp_path / "comparison")
    # Another version of a detector is rightly run again, so these pass for today's.
    for path in out.glob("records/*/*.json"):
        record = json.loads(path.read_text())
        detector = record["scored_from"]["detector"]
        detector["version"] = installed_version(detector["library"])
        path.write_text(json.dumps(record))

    comparison = evaluation.compare(STORED / "labelled", COMPARED, out)

    assert comparison.failures.empty
    summary = pd.read_csv(STORED / "comparison" / "summary.csv", index_col="detector")
    # Equal seconds show that no detector ran.
    pd.testing.assert_frame_equal(comparison.summary[summary.columns], summary, rtol=1e-12)
    stored_scores = sorted((STORED / "comparison").glob("*/*.npy"))
    assert len(stored_scores) == 2 * len(COMPARED)
    for path in stored_scores:
        assert (out / path.parent.name / path.name).read_bytes() == path.read_bytes()


def installed_version(library):
    return __version__ if library == "mmpad-plugin" else metadata.version(library)
