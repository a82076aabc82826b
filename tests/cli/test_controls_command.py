"""The operator's controls in `detect`, `fit` and `watch`."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mmpad_plugin._cli.ignored import spans_of
from mmpad_plugin._reading import ReadOptions

TIMES = pd.date_range("2025-04-23", periods=1800, freq="10min", name="time")
NOISE = np.random.default_rng(0).normal(0, 1, (1800, 2))
FRAME = pd.DataFrame(NOISE * [4, 1] + [200, 50], TIMES, ["latency", "errors"]).round(2)
FAULTS = {1000: (0, 150), 1250: (1, -20), 1500: (1, 12)}  # the second is on the first of May
for start, (channel, change) in FAULTS.items():
    FRAME.iloc[start : start + 6, channel] += change
FEED = FRAME[800:].to_csv()


@pytest.fixture
def mmpad(command):
    FRAME.to_csv("all.csv")
    FRAME[:800].to_csv("normal.csv")
    Path("new.csv").write_text(FEED)
    Path("work.txt").write_text("# planned\n2025-04-29 22:00..2025-04-30 01:00\n2025-05-03\n")
    return command


def listed(done):
    anomalies = json.loads(done.out)["anomalies"]
    return sorted(TIMES.get_loc(each["start_time"]) for each in anomalies)


def opened(done):
    events = map(json.loads, done.out.splitlines())
    return [TIMES.get_loc(each["time"]) for each in events if each["event"] == "open"]


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ("--direction up", [1000, 1500]),
        ("--direction errors=down --direction up", [1000, 1250]),
        ("--min-change errors=30", [1000]),
        ("--min-change 33%", [1000, 1250]),
        ("--ignore 2025-04-29T22:00..2025-04-30T01:00", [1250, 1500]),
        ("--ignore work.txt", [1250]),
        ("--holidays de", [1000, 1500]),
    ],
)
def test_a_control_works_alike_in_each_command_and_is_kept(mmpad, options, wanted):
    assert listed(mmpad(f"detect all.csv --json {options}")) == wanted
    assert listed(mmpad(f"detect new.csv --train normal.csv --json {options}")) == wanted
    assert mmpad(f"fit normal.csv --out model {options}").code == 0
    assert listed(mmpad(f"detect new.csv --model model --json {options}")) == wanted
    assert mmpad(f"watch --state state {options}", FRAME[:800].to_csv()).code == 0
    Path("work.txt").unlink()
    assert listed(mmpad("detect new.csv --model model --json")) == wanted
    assert opened(mmpad("watch --model model --json", FEED)) == wanted
    assert opened(mmpad("watch --state state --json", FEED)) == wanted


def test_both_pictures_shade_the_ignored_times(mmpad):
    mmpad("detect all.csv --holidays DE --report out.html --plot out.svg")
    page = Path("out.html").read_text(encoding="utf-8")
    [chart] = json.loads(re.search(r'id="charts">(.*?)</script>', page)[1])
    [shaded] = chart["ignored"]
    assert list(pd.to_datetime(shaded, unit="ms")) == list(FRAME.loc["2025-05-01"].index[[0, -1]])
    assert "Ignored times are shaded" in page
    assert "<!-- ignored -->" in Path("out.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("source", ["--train normal.csv", "--warm-up 801"])
def test_watch_adds_the_band_behind_its_columns(mmpad, source):
    feed = FEED if "train" in source else FRAME.to_csv()
    plain, table = (
        pd.read_csv(io.StringIO(mmpad(f"watch {source} --scores {more}", feed).out))
        for more in ("", "--bands")
    )
    pd.testing.assert_frame_equal(table.iloc[:, :3], plain)
    assert list(table)[3:] == [f"{x} {part}" for x in FRAME for part in ("expected", "low", "high")]
    for name, level in (("latency", 200), ("errors", 50)):
        expected, low, high = table.filter(like=name)[-1000:].to_numpy().T
        values = FRAME[name][800:].to_numpy()
        assert np.median(expected) == pytest.approx(level, rel=0.01)
        assert 0.97 < np.mean((low <= values) & (values <= high)) < 1


@pytest.mark.parametrize(
    "content",
    [
        "2025-04-14 02:00..2025-04-14 05:00\n2025-04-18 # Good Friday",
        '\ufeff2025-04-14 02:00,2025-04-14 05:00,"disks;\tall\nof them"\r\n2025-04-18,,\r\n',
        "Wartung\n\nNr;von;bis\n1;14.04.2025 02:00;14.04.2025 05:00\n2;18.04.2025;18.04.2025\n;;",
        "4/14/2025 2:00 AM\t4/14/2025 5:00 AM\nApr 18, 2025\t",
    ],
)
def test_a_file_of_times_may_be_spelled_in_many_ways(tmp_path, content):
    (path := tmp_path / "times").write_bytes(content.encode())
    wanted = [("2025-04-14 02:00:00", "2025-04-14 05:00:00"), ("2025-04-18", "2025-04-18")]
    assert spans_of(str(path), ReadOptions()) == wanted


def test_mistakes_take_one_line_that_names_them(mmpad):
    mmpad("fit normal.csv --out model --direction up")
    mmpad("watch --model model --state state")
    mmpad("fit normal.csv --out profile --scoring profile")
    FRAME.to_csv("plain.csv", index=False)
    Path("typo.txt").write_text("2025-05-01\n2025-05-32\n")
    for line, message in {
        "detect all.csv --direction sideways": "must be 'up', 'down' or 'both'",
        "detect all.csv --direction lateny=up": "'lateny', which is no channel",
        "detect all.csv --direction up --direction down": "--direction is given twice",
        "detect all.csv --min-change lots": "got 'lots'",
        "detect all.csv --ignore absent.txt": "there is no such file",
        "detect all.csv --ignore typo.txt": "line 2: '2025-05-32' cannot be read",
        "detect all.csv --ignore 2025-05-01T10:00": "neither a first and a last time, nor a day",
        "detect all.csv --ignore 01/05/2025": "give --dates",
        "detect all.csv --ignore work.txt --scores work.txt": "that is the input",
        "detect plain.csv --ignore 2025-05-01": "needs rows with times",
        "detect plain.csv --holidays DE": "need",
        "detect plain.csv --max-silence 2h": "needs rows with dates",
        "detect all.csv --holidays Narnia": "No holidays are known for 'NARNIA'",
        "detect all.csv --max-silence 30": "takes a duration like",
        "detect all.csv --max-silence 2fortnights": "takes a duration like",
        "detect all.csv --scoring profile --direction up": "--direction needs --scoring multiview",
        "fit all.csv --out x --scoring profile --holidays DE": "--holidays needs --scoring multi",
        "watch --threshold 2 --min-change 5": "--min-change needs --scoring multiview",
        "watch --model profile --max-silence 1h": "--max-silence needs --scoring multiview",
        "watch --model profile --scores --bands": "--bands needs --scoring multiview",
        "watch --model model --bands": "--scores",
        "detect new.csv --model model --direction down": "not fitted with this --direction",
        "watch --model model --holidays DE": "not fitted with this --holidays",
        "watch --state state --min-change 5": "not fitted with this --min-change",
    }.items():
        done = mmpad(line)
        assert (done.code, done.out, done.err.count("\n")) == (1, "", 1), line
        assert message in done.err, line
