"""The model under the detector: known normal rows, times, and the stored form."""

import copy
import inspect
import pickle
import subprocess
import sys

import naive
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from series import WINDOW, anomalous, assert_found, sine
from sklearn.utils import get_tags

from mmpad_plugin import MMPAD, Stream
from mmpad_plugin._backends import Compute
from mmpad_plugin._model import Model, Settings
from mmpad_plugin._series import Series
from mmpad_plugin.adapters.runners import run_MMPAD_MV_Semi

SCORINGS = pytest.mark.parametrize("scoring", ["profile", "multiview"])
TIMES = pd.date_range("2025-03-25", periods=2000, freq="7min", tz="Europe/Paris")
FRAME = pd.DataFrame({"flow": anomalous()}, TIMES)


class Derived(MMPAD):
    pass


def test_the_profile_takes_its_neighbours_from_the_known_normal_rows():
    X = sine(600)[:, None]
    X[400:450] = X[500:550] = -X[400:450]
    detector = MMPAD(WINDOW, 1).fit(X, n_normal=300)
    values, _ = naive.profile(X, WINDOW, X[:300], excludes_own_zone=True)
    expected = naive.smooth(naive.window_scores(values, 1), WINDOW)
    assert_allclose(detector.decision_scores_, expected, rtol=0, atol=1e-9)
    assert_allclose(detector.decision_function(X[350:])[50:], expected[400:], rtol=0, atol=1e-9)
    assert (detector.explain().neighbor < 300).all()


def test_the_class_gives_the_semi_supervised_runners_scores():
    scores = MMPAD(scoring="multiview").fit(anomalous(), n_normal=800).decision_scores_
    scaled = (scores - scores.min()) / np.ptp(scores)
    assert_array_equal(run_MMPAD_MV_Semi(anomalous()[:800], anomalous()), scaled)


@pytest.mark.parametrize("n_normal", [0, -5, 0.5, True, 60, 2001])
def test_a_bad_n_normal_is_named(n_normal):
    with pytest.raises(ValueError, match="n_normal"):
        MMPAD(WINDOW).fit(sine(), n_normal=n_normal)


@SCORINGS
def test_the_stored_form_is_plain_and_whole(scoring):
    def is_plain(value):
        if type(value) in (dict, list):
            return all(map(is_plain, value.values() if type(value) is dict else value))
        if type(value) is np.ndarray:
            return value.dtype != object
        return value is None or type(value) in (str, float, int, bool)

    model = Model.fit(
        Series.of(FRAME.drop(TIMES[700:730])), Settings(scoring=scoring), Compute(), 900
    )
    assert is_plain(model.stored())
    restored, new = Model.restored(model.stored()), Series.of(FRAME[900:].drop(TIMES[1500:1520]))
    assert restored.series.times.equals(model.series.times)
    assert_array_equal(*(each.score(new, "train", Compute()) for each in (model, restored)))


def test_outages_leave_no_joins_for_the_profile_to_list():
    kept = FRAME.drop(TIMES[np.r_[300:325, 700:775]])
    detector = MMPAD(WINDOW, contamination="auto").fit(kept)
    assert_found(np.append(np.zeros(100), detector.decision_scores_))
    assert len(detector.explain()) == len(detector.explain(kept[200:])) == 1


def test_fitted_rows_without_their_times_do_not_match_themselves():
    kept = FRAME.drop(TIMES[300:350])
    detector = MMPAD(WINDOW, 1).fit(kept[:1500])
    assert detector.decision_function(kept.to_numpy())[1150:1200].max() > 0.1


def test_outages_that_leave_no_whole_windows_are_closed_up():
    kept = FRAME[np.arange(2000) % 15 < 11]
    expected = MMPAD(16).fit(kept.to_numpy()).decision_scores_
    assert_array_equal(MMPAD(16).fit(kept).decision_scores_, expected)


def test_times_held_by_arrow_are_reported():
    frame = FRAME.set_axis(TIMES.astype(pd.ArrowDtype(pa.timestamp("us", "Europe/Paris"))))
    detector = MMPAD(WINDOW).fit(frame)
    for table in (detector.explain(top=1), detector.explain(frame[500:], top=1)):
        assert TIMES[1150] < table.start_time[0] < TIMES[1250]


@pytest.mark.parametrize(
    ("time", "fault"), [(pd.NaT, "missing"), (TIMES[8], "repeated"), (TIMES[2], "out of order")]
)
def test_unordered_times_are_warned_of(time, fault):
    frame = FRAME.set_axis(TIMES.where(np.arange(2000) != 9, time))
    with pytest.warns(UserWarning, match=f"{fault} timestamps: 1, the first being row 9") as caught:
        assert_found(MMPAD(WINDOW).fit(frame).decision_scores_)
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize("zone", ["Europe/Paris", "UTC", None])
def test_joined_times_advance_and_keep_their_weekday_and_hour(zone):
    later = pd.date_range("2025-07-02 08:00", periods=50, freq="h", tz=zone)
    joined = Series(np.ones((50, 1)), None, later).followed_by(Series.of(FRAME)).times
    local = later.tz_convert(TIMES.tz) if zone else later
    assert joined.is_monotonic_increasing
    assert joined[50:].equals(TIMES)
    assert joined[:50].strftime("%a %H").equals(local.strftime("%a %H"))


def test_tags_allow_gaps_and_one_channel():
    tags = get_tags(MMPAD()).input_tags
    assert (tags.allow_nan, tags.one_d_array) == (True, True)


@pytest.mark.parametrize("cls", [MMPAD, Stream])
def test_inspect_finds_the_source(cls):
    assert inspect.getsource(cls).startswith(f"class {cls.__name__}")


@pytest.mark.parametrize("cls", [MMPAD, Derived])
def test_copies_keep_their_class(cls):
    detector = cls(WINDOW).fit(sine(300))
    for other in (copy.copy(detector), pickle.loads(pickle.dumps(detector))):
        assert type(other) is cls
        assert_array_equal(other.decision_function(sine()), detector.decision_function(sine()))


def test_the_command_imports_no_framework(tmp_path):
    FRAME.to_csv(tmp_path / "pump.csv")
    command = [sys.executable, "-X", "importtime", "-m", "mmpad_plugin", "detect", "pump.csv"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numba" in imported
    assert not imported & {"pyod", "sklearn", "matplotlib", "scipy.signal", "scipy.stats"}
