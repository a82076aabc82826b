"""`direction`, `min_change` and `ignore`, alike in the list, the labels and the stream."""

import pickle
from datetime import date

import numpy as np
import pandas as pd
import pytest

from mmpad_plugin import MMPAD
from mmpad_plugin._multiview.controls import Calendar, Controls
from mmpad_plugin._series import Series

N, N_NORMAL = 2000, 800
TIMES = pd.date_range("2025-01-06", periods=N, freq="10min", name="time")
NOISE = np.random.default_rng(0).normal(0, 1, (N, 2))
FRAME = pd.DataFrame(NOISE * [4, 1] + [200, 50], TIMES, ["latency", "errors"])
FAULTS = {1000: (0, 150), 1250: (1, -20), 1500: (1, 12), 1750: (0, -60)}
for start, (channel, change) in FAULTS.items():
    FRAME.iloc[start : start + 6, channel] += change

CASES = [
    ({}, [1000, 1250, 1500, 1750]),
    ({"direction": "up"}, [1000, 1500]),
    ({"direction": "down"}, [1250, 1750]),
    ({"direction": {"errors": "up"}}, [1000, 1500, 1750]),
    ({"direction": {"errors": "down", None: "up"}}, [1000, 1250]),
    ({"min_change": 40}, [1000, 1750]),
    ({"min_change": {"latency": 100}}, [1000, 1250, 1500]),
    ({"min_change": "36%"}, [1000, 1250]),
    ({"min_change": 1000}, []),
    ({"ignore": [(TIMES[1250], TIMES[1255]), "2025-01-18"]}, [1000, 1500]),
    ({"direction": "up", "min_change": 40, "ignore": date(2025, 1, 7)}, [1000]),
]


def fitted(rows, **controls):
    return MMPAD(scoring="multiview", contamination="auto", **controls).fit(rows)


def faults_at(rows):
    """Return the fault that each row is nearest to, once."""
    return sorted({min(FAULTS, key=lambda start: abs(start - row)) for row in rows})


@pytest.mark.parametrize(("controls", "wanted"), CASES, ids=str)
def test_what_is_ruled_out_is_neither_listed_nor_labelled(controls, wanted):
    detector = fitted(FRAME, **controls)
    assert sorted(detector.explain().start) == wanted
    assert faults_at(np.flatnonzero(detector.labels_)) == wanted


@pytest.mark.parametrize(("controls", "wanted"), CASES, ids=str)
def test_new_rows_and_the_stream_keep_to_the_same_rules(controls, wanted):
    detector, new = (
        pickle.loads(pickle.dumps(fitted(FRAME[:N_NORMAL], **controls))),
        FRAME[N_NORMAL:],
    )
    assert sorted(detector.explain(new).start + N_NORMAL) == wanted
    assert faults_at(np.flatnonzero(detector.predict(new)) + N_NORMAL) == wanted
    stream = pickle.loads(pickle.dumps(detector.stream()))
    stream.update(new)
    assert (stream.alerts.row + N_NORMAL).tolist() == wanted


def test_controls_that_rule_nothing_out_change_no_score():
    idle = fitted(FRAME, direction={"errors": "both"}, min_change="0%", ignore=["2030-01-01"])
    np.testing.assert_array_equal(idle.decision_scores_, fitted(FRAME).decision_scores_)


def test_ignored_rows_are_not_learned_from():
    other, ignore = FRAME.copy(), [(TIMES[200], TIMES[500])]
    other.iloc[200:501] *= 30
    one, two = (fitted(each[:N_NORMAL], ignore=ignore) for each in (FRAME, other))
    new = FRAME[N_NORMAL:]
    np.testing.assert_array_equal(one.decision_scores_, two.decision_scores_)
    np.testing.assert_array_equal(one.decision_function(new), two.decision_function(new))
    np.testing.assert_array_equal(one.stream().update(new), two.stream().update(new))


def test_ignoring_every_row_brings_a_warning():
    with pytest.warns(UserWarning, match="ignore leaves no rows"):
        assert fitted(FRAME, ignore=[("2020-01-01", "2030-01-01")]).explain().empty


def test_an_ignored_stretch_is_not_shown_as_the_normal_one():
    table = fitted(FRAME, ignore=[(TIMES[0], TIMES[900])]).explain(top=4)
    assert sorted(table.start) == list(FAULTS)
    assert (table.neighbor > 900).all()


def test_channels_with_no_names_go_by_position():
    assert sorted(fitted(FRAME.to_numpy(), direction={1: "up"}).explain().start) == [
        1000,
        1500,
        1750,
    ]


HOURS = pd.date_range("2025-12-24", periods=96, freq="h")


@pytest.mark.parametrize(
    ("times", "ignore", "rows"),
    [
        (HOURS, "2025-12-25", range(24, 48)),
        (HOURS, [("2025-12-24 22:00", "2025-12-25")], range(22, 48)),
        (HOURS, [("2025-12-24 22:00", "2025-12-25 00:00")], range(22, 25)),
        (HOURS, [Calendar("DE")], range(24, 72)),
        (HOURS.tz_localize("Asia/Tokyo"), [Calendar("US-CA")], range(24, 48)),
        (HOURS.tz_localize("Asia/Tokyo"), [date(2025, 12, 25)], range(24, 48)),
        (HOURS.tz_localize("Asia/Tokyo"), [("2025-12-24 00:00Z", "2025-12-24 01:00Z")], [9, 10]),
        (HOURS - HOURS[0], [("02:00:00", "03:00:00")], [2, 3]),
        (pd.Index(np.arange(96) / 2), [(1, 2)], [2, 3, 4]),
    ],
)
def test_a_span_holds_both_its_ends_by_the_rows_own_clock(times, ignore, rows):
    controls = Controls.of("both", 0, ignore, Series(np.zeros((96, 1)), None, times))
    assert np.flatnonzero(controls.is_ignored(times)).tolist() == list(rows)


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        ({"direction": "sideways"}, "direction must be 'up', 'down' or 'both'"),
        ({"direction": {"lateny": "up"}}, "'lateny', which is no channel.*latency"),
        ({"min_change": -1}, "min_change must be 0 or more"),
        ({"min_change": {"errors": "lots"}}, "got 'lots'"),
        ({"ignore": ["someday"]}, "ignore takes dates"),
        ({"ignore": [(10, 20)]}, "not numbers"),
        ({"ignore": [("2025-01-09", "2025-01-07")]}, "does not end after it starts"),
    ],
)
def test_a_wrong_control_is_named(controls, message):
    with pytest.raises(ValueError, match=message):
        fitted(FRAME, **controls)


def test_controls_need_multiview_and_ignore_needs_times():
    with pytest.raises(ValueError, match="need scoring='multiview'"):
        MMPAD(direction="up").fit(FRAME)
    with pytest.raises(ValueError, match="ignore needs rows with times"):
        fitted(FRAME.to_numpy(), ignore=["2025-01-07"])
