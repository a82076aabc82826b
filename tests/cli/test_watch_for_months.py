import io
import json
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mmpad_plugin import MMPAD

NOISE = np.random.default_rng(0).normal(50, 2, (2400, 2)).round(3)
TIMES = pd.date_range("2025-01-06", periods=2400, freq="min", name="time")
FRAME = pd.DataFrame(NOISE, TIMES, ["cpu", "disk"])
FRAME.iloc[900:960, 0] -= 60
FRAME.iloc[1500, 1] += 80
FRAME.iloc[2100, 0] += 150
STARTS = [900, 1500, 2100]


@pytest.fixture
def mmpad(command):
    FRAME[:600].to_csv("normal.csv")
    return command


def events(out):
    return [json.loads(line) for line in out.splitlines()]


def opened(out):
    return [TIMES.get_loc(each["time"]) for each in events(out) if each["event"] == "open"]


def json_lines(rows):
    return rows.reset_index().to_json(orient="records", lines=True, date_format="iso")


def test_a_model_watches_as_its_file_and_the_stream_do(mmpad):
    feed = FRAME[600:].to_csv()
    expected = MMPAD(scoring="multiview").fit(FRAME[:600]).stream().update(FRAME[600:])
    out = mmpad("watch --train normal.csv --scores", feed).out
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out)).score, expected, rtol=1e-9)
    assert mmpad("fit normal.csv --out pump.model").code == 0
    Path("normal.csv").unlink()
    assert mmpad("watch --model pump.model --scores", feed).out == out


@pytest.mark.parametrize("scoring", ["multiview", "profile"])
def test_detect_scores_by_the_model(mmpad, scoring):
    mmpad(f"fit normal.csv --out pump.model --scoring {scoring}")
    FRAME[600:1200][["disk", "cpu"]].to_csv("new.csv")
    found = json.loads(mmpad("detect new.csv --model pump.model --json --scores out.csv").out)
    detector = MMPAD(scoring=scoring, contamination="auto").fit(FRAME[:600])
    assert (found["scoring"], found["threshold"]) == (scoring, detector.threshold_)
    expected = detector.decision_function(FRAME[600:1200])
    np.testing.assert_allclose(pd.read_csv("out.csv").score, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "scoring"),
    [
        ("", "multiview"),
        ("--threshold 2", "profile"),
        ("--neighbors 1", "profile"),
        ("--dims 1", "profile"),
        ("--threshold 2 --scoring multiview", "multiview"),
    ],
)
def test_old_command_lines_still_mean_the_profile(mmpad, options, scoring):
    err = mmpad(f"watch --train normal.csv {options}", FRAME[600:610].to_csv()).err
    assert f"Watching standard input: {scoring}" in err


@pytest.mark.parametrize("spell", [pd.DataFrame.to_csv, json_lines])
def test_it_warms_up_on_the_feed_and_tells_of_each_incident(mmpad, spell):
    done = mmpad("watch --json", spell(FRAME))
    assert "Ready after" in done.err
    told = events(done.out)
    assert [each["event"] for each in told] == ["open", "end"] * 3
    assert [each["start"] for each in told[::2]] == opened(done.out) == STARTS
    assert [each["channels"] for each in told[1::2]] == [["cpu"], ["disk"], ["cpu"]]
    assert 960 <= told[1]["end"] < told[1]["row"] < 1300


def test_json_lines_follow_a_file_of_another_spelling(mmpad):
    FRAME[:600].to_csv("german.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
    lines = json_lines(FRAME[600:][["disk", "cpu"]]).splitlines()
    lines[100], lines[101] = '{"cpu": 5', lines[101].replace("disk", "other")
    done = mmpad("watch --train german.csv --json", "\n".join(lines))
    assert opened(done.out) == STARTS
    assert "line 101 is no JSON row" in done.err


def test_a_models_feed_may_have_another_decimal_mark(mmpad):
    mmpad("fit normal.csv --out model")
    feed = FRAME[600:890].to_csv(sep=";", decimal=",", float_format="%.3f")
    refused = mmpad("watch --model model --scores", feed)
    assert refused.code
    assert "--decimal" in refused.err
    told = mmpad("watch --model model --scores --decimal ,", feed)
    assert told.out == mmpad("watch --model model --scores", FRAME[600:890].to_csv()).out


def test_dates_in_a_new_order_are_not_guessed(mmpad):
    feed, line = FRAME.to_csv(date_format="%d/%m/%Y %H:%M"), "watch --train normal.csv --state"
    assert "Give --dates" in mmpad(f"{line} one", feed).err
    assert "1,800 rows, 600 seen before" in mmpad(f"{line} two --dates dmy", feed).err


def test_a_feed_with_no_times_need_not_be_in_phase(mmpad):
    values = pd.Series(20 * np.sin(np.arange(2400) * np.pi / 25) + NOISE[:, 0], name="flow")
    values[1800] += 60
    values[:1000].to_csv("plain.csv", index=False)
    out = mmpad("watch --train plain.csv --json", values[1025:].to_csv(index=False)).out
    assert [each["row"] + 1025 for each in events(out) if each["event"] == "open"] == [1800]


@pytest.mark.parametrize("source", ["", "--train normal.csv", "--train normal.csv --threshold 0.8"])
def test_overlapping_exports_tell_what_one_feed_does(mmpad, source):
    line, out = f"watch {source} --json --state", ""
    for end in (100, 250, 700, 930, 930, 1600, 2400):
        out += mmpad(f"{line} parts.state", FRAME[max(end - 900, 0) : end].to_csv()).out
    assert out == mmpad(f"{line} whole.state", FRAME.to_csv()).out != ""


def test_a_stray_time_does_not_shut_out_the_rows_after_it(mmpad):
    feed = FRAME.to_csv().replace(str(TIMES[700]), "2052-01-06 00:00:00")
    assert opened(mmpad("watch --train normal.csv --json --state s", feed).out) == STARTS


def test_rows_that_share_a_time_are_not_taken_as_seen(mmpad):
    rows, line = FRAME.set_axis(TIMES.floor("7min")), "watch --train coarse.csv --scores --state s"
    rows[:600].to_csv("coarse.csv")
    out = "".join(mmpad(line, rows[:end].to_csv()).out for end in (703, 800))
    assert out.count("\n") == 2 + 200


def watching(*options):
    line = [sys.executable, "-c", PROGRAM, "watch", "--json", "--state", "s", *options]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    return subprocess.Popen(line, text=True, **pipes)


# Saves after every block, and stalls with its draft half written once it has seen row 1500.
PROGRAM = """
import json, sys, time, zipfile
from mmpad_plugin._cli import main, watching

watching._SECONDS_BETWEEN_SAVES, watching._MOST_TIME_SAVING = 0, float("inf")
finish = zipfile.ZipFile.writestr

def writestr(archive, name, index):
    end = 600 + json.loads(index)["content"]["monitor"]["arrivals"]["counts"]["n_rows"]
    print("saving", end, file=sys.stderr, flush=True)
    time.sleep(60 * (end > 1500))
    finish(archive, name, index)

zipfile.ZipFile.writestr = writestr
main()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.parametrize(
    ("ending", "n_blocks", "repeated"), [("SIGKILL", 3, [1500]), ("SIGTERM", 2, [])]
)
def test_killed_and_fed_again_it_misses_no_alert(mmpad, ending, n_blocks, repeated):
    blocks = [(600, 930), (930, 1490), (1490, 1510)]
    with watching("--train", "normal.csv") as process:
        for start, end in blocks[:n_blocks]:
            print(FRAME[start:end].to_csv(), file=process.stdin, flush=True)
            next(line for line in process.stderr if line == f"saving {end}\n")
        process.send_signal(getattr(signal, ending))
        before = process.stdout.read()
    assert process.returncode == (-9 if ending == "SIGKILL" else 143)
    after = mmpad("watch --json --state s", FRAME.to_csv()).out
    assert opened(before + after) == sorted(STARTS + repeated)


def test_an_alert_that_could_not_be_printed_is_not_saved_as_told(mmpad, monkeypatch):
    class Full(io.StringIO):
        def write(self, text):
            raise OSError("No space left on device")

    line = "watch --train normal.csv --json --state s"
    mmpad(line, FRAME[:800].to_csv())
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", Full())
        assert mmpad(line, FRAME[:1000].to_csv()).code == 1
    assert opened(mmpad(line, FRAME.to_csv()).out) == STARTS


def rewritten(change):
    with zipfile.ZipFile("model") as old, zipfile.ZipFile("changed", "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))


def test_a_model_that_holds_a_pickle_is_refused_unread(mmpad):
    class Trap:
        def __reduce__(self):
            return Path.touch, (Path("sprung"),)

    mmpad("fit normal.csv --out model")
    np.save(pickled := io.BytesIO(), np.array([Trap()]))
    rewritten(lambda name, data: pickled.getvalue() if name.endswith(".npy") else data)
    assert "is damaged" in mmpad("watch --model changed").err
    assert not Path("sprung").exists()


def test_mistakes_take_one_line_and_harm_no_file(mmpad):
    mmpad("fit normal.csv --out model")
    mmpad("watch --model model --state state")
    rewritten(lambda name, data: data.replace(b'"format": 2', b'"format": 99'))
    Path("cut").write_bytes(Path("state").read_bytes()[:5000])
    files = {path: path.read_bytes() for path in Path().iterdir()}
    for line, message in {
        "watch --model changed": "has format 99",
        "watch --model normal.csv": "normal.csv: it is no model file",
        "watch --model state": "it is a state file, not a model file",
        "watch --state model": "it is a model file, not a state file",
        "watch --state cut": "cut: it is no state file of mmpad, or is damaged",
        "watch --state state --scoring profile": "did not begin with --scoring profile",
        "watch --model model --state model": "that is the input",
        "watch --model model --window 9": "takes no --window",
        "watch --json --scores": "not both",
        "watch": "it has no rows",
        "detect normal.csv --model model --train normal.csv": "takes no --train",
        "fit normal.csv --out normal.csv": "that is the input",
        "fit normal.csv --out other --dims 2": "need --scoring profile",
    }.items():
        done = mmpad(line)
        assert (done.code, message in done.err.splitlines()[-1]) == (1, True), line
    assert files == {path: path.read_bytes() for path in Path().iterdir()}
