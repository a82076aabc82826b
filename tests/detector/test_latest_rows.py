import numpy as np
import pandas as pd
import pytest

from mmpad_plugin import MMPAD

VALUES = np.sin(2 * np.pi * np.arange(700) / 50) + np.random.default_rng(0).normal(0, 0.05, 700)
FRAME = pd.Series(VALUES, pd.date_range("2025-01-06", periods=700, freq="5min")).to_frame("flow")
TRAIN = FRAME[:600]


@pytest.fixture(scope="module", params=["profile", "multiview"])
def detector(request):
    return MMPAD(50, scoring=request.param, contamination="auto").fit(TRAIN)


@pytest.mark.parametrize(("start", "stop"), [(600, 601), (600, 612), (595, 607), (588, 600)])
def test_the_latest_rows_score_as_they_do_behind_the_fitted_ones(detector, start, stop):
    expected = detector.decision_function(FRAME[:stop])[start:]
    np.testing.assert_array_equal(detector.decision_function(FRAME[start:stop]), expected)


def test_a_spike_among_a_few_rows_is_an_anomaly(detector):
    rows = FRAME[600:612].copy()
    assert not detector.predict(rows).any()
    rows.iloc[6] += 20
    assert detector.predict(rows)[6]


@pytest.mark.parametrize(
    "rows", [VALUES[600:612], FRAME[650:662], FRAME[100:112] + 1, FRAME[595:607] + 1]
)
def test_few_rows_that_do_not_follow_on_are_sent_to_the_stream(detector, rows):
    with pytest.raises(ValueError, match=r"at least 50 rows; X has 12.*stream\(\)"):
        detector.decision_function(rows)
