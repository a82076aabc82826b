"""What users stored with release 0.2.0 opens whole, and its thresholds mean what they did."""

import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from store_0_2 import DETECTORS, FAULTS, N_FED, N_FITTED, STORED, generate, mmpad

ROWS = pd.DataFrame(np.load(STORED / "rows.npy"), generate().index, generate().columns)
FACTS = json.loads((STORED / "facts.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore:.*missing")
once_and_twice = pytest.mark.parametrize("is_stored_again", [False, True])


def load(name, is_stored_again=False):
    if np.lib.NumpyVersion(np.__version__) < "1.26.1":
        pytest.skip("NumPy 2 wrote these pickles, and NumPy reads them from 1.26.1 on")
    found = pickle.loads((STORED / f"{name}.pickle").read_bytes())
    return pickle.loads(pickle.dumps(found)) if is_stored_again else found


@once_and_twice
@pytest.mark.parametrize("name", DETECTORS)
def test_a_detector_opens_whole(name, is_stored_again):
    detector, facts = load(name, is_stored_again), FACTS[name]
    assert detector.get_params().items() >= facts["parameters"].items()
    assert detector.threshold_ == facts["threshold_"]
    assert detector.window_size_ == facts["window_size_"]
    assert np.flatnonzero(detector.labels_).tolist() == facts["flagged"]
    fitted = np.load(STORED / f"{name}.npy")[:N_FITTED]
    np.testing.assert_array_equal(detector.decision_scores_, fitted)
    np.testing.assert_array_equal(detector.decision_function(ROWS[:N_FITTED]), fitted)


def test_the_profile_scores_new_rows_as_it_did():
    scores = load("profile").decision_function(ROWS[N_FITTED:])
    np.testing.assert_allclose(scores, np.load(STORED / "profile.npy")[N_FITTED:], atol=1e-9)


@once_and_twice
@pytest.mark.parametrize("name", ["auto", "normal"])
def test_the_automatic_threshold_still_parts_the_faults_from_the_rest(name, is_stored_again):
    detector = load(name, is_stored_again)
    assert list(zip(*detector.explain()[["start", "end"]].to_numpy().T, strict=True)) == FAULTS[:1]
    found = detector.explain(ROWS[N_FITTED:])[["start", "end"]] + N_FITTED
    assert sorted(map(tuple, found.to_numpy().tolist())) == FAULTS[1:]


def test_a_threshold_by_share_still_marks_that_share():
    flagged = load("share").predict(ROWS[: N_FITTED + 100])
    assert abs(flagged[:N_FITTED].mean() - 0.05) < 0.01
    assert flagged[slice(*FAULTS[0])].all()


@once_and_twice
def test_a_stream_keeps_its_count_and_its_open_incident(is_stored_again):
    stream = load("stream", is_stored_again)
    assert (stream.n_rows, stream.history, stream.threshold) == (N_FED - N_FITTED, 1000, 0.9)
    stream.update(ROWS[N_FED:])
    assert list(stream.alerts.row) == [FAULTS[2][0] - N_FITTED]


def test_a_model_file_finds_the_faults(tmp_path):
    shutil.copy(STORED / "shop.model", tmp_path)
    printed = mmpad("detect - --model shop.model --json", ROWS[N_FITTED:], tmp_path)
    found = sorted(each["start"] + N_FITTED for each in json.loads(printed)["anomalies"])
    assert found == [start for start, _ in FAULTS[1:]]


def test_a_state_file_skips_the_rows_that_it_has_seen_and_ends_its_incident(tmp_path):
    for name in ("shop.model", "shop.state"):
        shutil.copy(STORED / name, tmp_path)
    line = "watch --model shop.model --state shop.state --json"
    events = map(json.loads, mmpad(line, ROWS[N_FITTED:], tmp_path).splitlines())
    found = [(each["event"], each["start"] + N_FITTED, each.get("end")) for each in events]
    (_, first, second) = FAULTS
    assert found == [
        ("end", first[0], first[1] - N_FITTED),
        ("open", second[0], None),
        ("end", second[0], second[1] - N_FITTED),
    ]
