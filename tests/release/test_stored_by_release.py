"""What users stored with release 0.1.0 opens whole, and gives the scores that it gave."""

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
# Another CPU sums in another order. The profile is in double precision. Multiview searches in
# single precision (6e-8), and then divides by small spreads and squares.
TOLERANCES = {"profile": {"rtol": 0, "atol": 1e-9}, "multiview": {"rtol": 1e-4, "atol": 1e-4}}

each_detector = pytest.mark.parametrize("name", DETECTORS)


def load(name):
    return pickle.loads((STORED / f"{name}.pickle").read_bytes())


def assert_scores(detector, scores, expected):
    np.testing.assert_allclose(scores, expected, **TOLERANCES[detector.scoring])


@each_detector
def test_a_detector_opens_whole(name):
    detector, facts = load(name), FACTS[name]
    assert isinstance(detector, MMPAD)
    assert detector.get_params().items() >= facts["parameters"].items()
    for attribute in ("threshold_", "window_size_", "n_dims_", "n_features_in_"):
        assert getattr(detector, attribute) == facts[attribute]
    assert detector.labels_.sum() == facts["flagged"]
    np.testing.assert_array_equal(detector.decision_scores_, np.load(STORED / f"{name}-fitted.npy"))


@each_detector
@pytest.mark.parametrize("reference", REFERENCES)
@pytest.mark.parametrize("new", [NEW, as_frame(NEW, N_FITTED)], ids=["array", "timed"])
def test_a_detector_scores_new_rows_as_it_did(name, reference, new):
    detector = load(name).set_params(reference=reference)
    expected = np.load(STORED / f"{name}-new.npy")[REFERENCES.index(reference)]
    assert_scores(detector, detector.decision_function(new), expected)


@each_detector
def test_a_detector_can_be_stored_again(name):
    detector = pickle.loads(pickle.dumps(load(name)))
    assert_scores(detector, detector.decision_function(ROWS), np.load(STORED / f"{name}-whole.npy"))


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
    np.testing.assert_allclose(scores, np.load(STORED / "stream-new.npy"), **TOLERANCES["profile"])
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
