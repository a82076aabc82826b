"""Data that stops, in a file and in a feed."""

import json
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from mmpad_plugin._cli.announcing import Announcer
from mmpad_plugin._cli.silences import Listener
from mmpad_plugin._multiview.controls import Controls
from mmpad_plugin._series import Series

TIMES = pd.date_range("2025-01-06", periods=4 * 7 * 144, freq="10min", name="time")
NOISE = np.random.default_rng(0).normal(50, 1, (len(TIMES), 2)).round(2)
WHOLE = pd.DataFrame(NOISE, TIMES, ["tank", "hall"])
FRAME = WHOLE[:1500].copy()
FRAME.iloc[900:972, 0] = np.nan  # 12 hours, from 12 January, 06:00
IS_OPEN = (TIMES.hour >= 8) & (TIMES.hour < 18) & (TIMES.day_of_week < 5)


@pytest.fixture
def mmpad(command):
    FRAME.to_csv("all.csv")
    FRAME[:600].to_csv("normal.csv")
    return command


def silences(frame, limit=None, ignore=None):
    series = Series.of(frame, "X")
    listener = Listener.of(series, Controls.of("both", 0, ignore, series)._asdict())
    found = listener.silences(series, limit, may_begin_late=True)
    return [(each["channel"], each["start_time"], each["seconds"]) for each in found]


def told(done):
    events = map(json.loads, done.out.splitlines())
    return [each for each in events if each["event"].startswith("silence")]


def test_detect_names_a_silence_in_the_text_the_report_and_the_json(mmpad):
    line = "Silence: no data in tank from 2025-01-12 06:00 to 2025-01-12 18:00 (12 hours)."
    assert line in mmpad("detect all.csv --report out.html").out
    assert line in Path("out.html").read_text(encoding="utf-8")
    times = {"start_time": "2025-01-12T06:00:00", "end_time": "2025-01-12T18:00:00"}
    assert json.loads(mmpad("detect all.csv --json").out)["silences"] == [
        {"channel": "tank", **times, "seconds": 43_200, "ongoing": False, "too_long": False}
    ]


def test_only_a_silence_longer_than_the_limit_fails(mmpad):
    mmpad("fit normal.csv --out model --max-silence 11h30min")
    for options, code in {
        "": 0,
        "--max-silence 12h": 0,
        "--max-silence 11h": 3,
        "--max-silence 11h --ignore 2025-01-12T06:00..2025-01-12T08:00": 0,
        "--model model": 3,
        "--model model --max-silence 1d": 0,
    }.items():
        assert mmpad(f"detect all.csv --fail-on-anomaly {options}").code == code, options


def test_absent_rows_are_a_silence_of_all_channels_in_any_order_of_rows():
    frame, wanted = WHOLE.drop(TIMES[300:330]), [(name, TIMES[300], 18_000) for name in WHOLE]
    assert silences(frame) == silences(frame[::-1]) == wanted
    assert silences(frame, ignore=["2025-01-08"]) == []


def test_a_channel_may_begin_late_but_not_end_early():
    frame = WHOLE.copy()
    frame.iloc[:500, 0] = frame.iloc[-36:, 1] = np.nan
    assert silences(frame) == [("hall", TIMES[-36], 21_600)]


def test_a_slow_channel_and_a_few_lost_readings_are_no_silence():
    frame = WHOLE.assign(tank=WHOLE.tank[::36])
    frame.iloc[100:104, 1] = np.nan
    assert silences(frame) == silences(frame, limit=3600) == []
    assert silences(frame, limit=1800) == [("hall", TIMES[100], 2400)]


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_nights_and_weekends_are_a_habit_but_a_lost_morning_is_not(zone):
    frame = WHOLE[IS_OPEN].tz_localize(zone)
    assert silences(frame) == silences(frame, limit=3600) == []
    frame.loc["2025-01-15 09:00":"2025-01-15 11:50", "hall"] = np.nan
    assert silences(frame) == [("hall", pd.Timestamp("2025-01-15 09:00", tz=zone), 10_800)]


def test_a_stray_time_is_no_silence():
    assert (
        silences(WHOLE.rename({TIMES[50]: pd.Timestamp(0), TIMES[99]: pd.Timestamp("2052")})) == []
    )


def test_rows_with_no_times_count_as_they_come():
    assert silences(FRAME.reset_index(drop=True)) == [("tank", 900, None)]


def test_watch_tells_once_of_the_beginning_and_the_end(mmpad):
    line, feed = "watch --train normal.csv --max-silence 2h", FRAME[600:].to_csv()
    begun, ended = whole = told(mmpad(f"{line} --json", feed))
    assert [(x["event"], x["row"] + 600) for x in whole] == [("silence", 913), ("silence_end", 972)]
    assert begun["channels"] == ended["channels"] == ["tank"]
    assert (ended["start_time"], ended["seconds"]) == ("2025-01-12T06:00:00", 43_200)
    parts = [
        mmpad(f"{line} --json --state state", FRAME[600:end].to_csv())
        for end in (905, 913, 914, 950, 1500)
    ]
    assert [each for part in parts for each in told(part)] == whole
    text = mmpad(line, feed).out
    assert "silence: row 313 (2025-01-12T08:10:00), tank: no data since 2025-01-12T06:00" in text
    assert "tank: data again after 12 hours" in text
    scored = mmpad(f"{line} --scores", feed)
    assert ("silence" in scored.out, text in scored.err) == (False, True)
    assert told(mmpad("watch --train normal.csv --json", feed)) == []


@pytest.mark.parametrize("has_times", [True, False])
def test_watch_tells_when_the_whole_feed_stops(mmpad, monkeypatch, has_times):
    said, say = threading.Event(), Announcer.silence
    monkeypatch.setattr(Announcer, "silence", lambda *given: (say(*given), said.set()))

    def blocks():
        yield WHOLE[600:610].to_csv(index=has_times).encode()
        assert said.wait(60)
        yield WHOLE[610:620].to_csv(index=has_times, header=False).encode()

    WHOLE[:600].to_csv("normal.csv", index=has_times)
    feed = blocks()
    source = SimpleNamespace(read1=lambda _: next(feed, b""))
    events = told(mmpad("watch --train normal.csv --max-silence 0.2s --json", source))
    assert [(each["event"], each["channels"]) for each in events[:2]] == [
        ("silence", []),
        ("silence_end", []),
    ]
