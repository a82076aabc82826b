"""A watch outlasts a full disk and bad lines, refuses the unreadable, and keeps its clock."""

import errno
import io
import json
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from mmpad_plugin._cli import main, watching
from mmpad_plugin._reading.limits import MAX_LINE

TIMES = pd.date_range("2025-10-05", periods=700, freq="h", name="time")
FRAME = pd.DataFrame({"cpu": np.random.default_rng(0).normal(50, 2, 700).round(3)}, TIMES)
FRAME.iloc[650] += 150


class Lines(io.BytesIO):
    def read1(self, size):
        return self.readline(size)


@pytest.fixture
def mmpad(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME[:400].to_csv("normal.csv")

    def run(line, feed="", source=io.BytesIO):
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=source(feed.encode())))
        with pytest.raises(SystemExit) as stopped:
            main(line.split())
        return SimpleNamespace(code=stopped.value.code, **capsys.readouterr()._asdict())

    return run


def alert_times(done):
    return [json.loads(line)["time"] for line in done.out.splitlines() if '"open"' in line]


@pytest.mark.parametrize(("n_failures", "code"), [(3, 0), (999, 1)])
def test_a_failed_save_warns_and_is_tried_again(mmpad, monkeypatch, n_failures, code):
    write, tries = np.lib.format.write_array, iter(range(n_failures))

    def write_array(*given, **named):
        if next(tries, None) is not None:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(*given, **named)

    monkeypatch.setattr(np.lib.format, "write_array", write_array)
    monkeypatch.setattr(watching, "_SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(watching, "_MOST_TIME_SAVING", np.inf)
    done = mmpad("watch --train normal.csv --json --state s", FRAME[640:660].to_csv(), Lines)
    assert (done.code, Path("s").exists()) == (code, not code)
    assert alert_times(done) == [TIMES[650].isoformat()]
    assert done.err.count("warning: The state was not saved. s: No space left") == 1
    assert ("error: The state was not saved. s: No space" in done.err) == bool(code)


@pytest.mark.parametrize("row", [0, 100, 500])
@pytest.mark.parametrize("length", [200_000, MAX_LINE + 1, 2 * MAX_LINE])
def test_an_overlong_line_stops_nothing(mmpad, row, length):
    lines = FRAME.to_csv().splitlines()
    lines.insert(row + 1, "7" * length)
    done = mmpad("watch --json --state s", "\n".join(lines))
    assert (done.code, alert_times(done)) == (0, [TIMES[650].isoformat()])
    assert "warning: standard input: " in done.err


def test_a_bad_line_in_the_warm_up_stops_nothing(mmpad):
    feed = FRAME.to_csv().replace(f"{TIMES[70]},", f"{TIMES[70]},1,2,")
    assert mmpad("watch --json --state s", feed[:4000].rpartition("\n")[0]).code == 0
    assert alert_times(mmpad("watch --json --state s", feed)) == [TIMES[650].isoformat()]


@pytest.mark.parametrize("options", ["", "--state s", "--state s --train normal.csv"])
@pytest.mark.parametrize(
    "feed", ["<html>\nBad gateway\n</html>\n", '{"status": "error", "error": "bad query"}\n']
)
def test_a_feed_that_can_never_be_read_fails_and_spoils_no_state(mmpad, options, feed):
    done = mmpad(f"watch {options}", feed)
    assert (done.code, "Not ready" in done.err) == (1, False)
    assert done.err.splitlines()[-1].startswith("error: standard input: ")
    assert alert_times(mmpad(f"watch --json {options}", FRAME.to_csv())) == [TIMES[650].isoformat()]


@pytest.mark.parametrize("n_rows", [0, 1, 20])
def test_a_short_feed_is_merely_not_ready(mmpad, n_rows):
    done = mmpad("watch --state s", FRAME[:n_rows].to_csv())
    assert (done.code, "Not ready yet" in done.err) == (0, True)


@pytest.mark.parametrize("source", [io.BytesIO, Lines])
@pytest.mark.parametrize("option", ["", "--timezone Europe/Berlin"])
def test_the_feed_has_its_local_clock_after_a_change(mmpad, option, source):
    local = FRAME.tz_localize("UTC").tz_convert("Europe/Berlin")
    written = FRAME if option else local
    written[:400].to_csv("normal.csv")
    mmpad(f"fit normal.csv --out model {option}")
    done = mmpad("watch --model model --json", written[400:].to_csv(), source)
    assert alert_times(done) == [local.index[650].isoformat()]


def test_a_feed_with_no_year_follows_on(mmpad):
    rows = FRAME.set_axis(TIMES + pd.Timedelta(days=65))
    above, spelling = '"Dstat 0.7.3 CSV output"\n"Date:","09 Dec 2025"\n', "%d-%m %H:%M:%S"
    Path("normal.csv").write_text(above + rows[:400].to_csv(date_format=spelling))
    done = mmpad("watch --train normal.csv --json --state s", rows.to_csv(date_format=spelling))
    assert alert_times(done) == [rows.index[650].isoformat()]


@pytest.mark.parametrize("source", [io.BytesIO, Lines])
def test_a_feed_may_count_in_a_spreadsheets_days(mmpad, source):
    days = (TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    done = mmpad("watch --json", FRAME.set_axis(days.rename("time")).to_csv(), source)
    assert alert_times(done) == [TIMES[650].isoformat()]


def test_a_lone_sensors_lines_are_a_feed(mmpad):
    states = pd.DataFrame({"entity_id": "sensor.cpu", "state": FRAME.cpu, "last_changed": TIMES})
    states[:400].to_csv("normal.csv", index=False)
    for options, rows in [("", states), ("--train normal.csv", states[400:])]:
        done = mmpad(f"watch --json {options}", rows.to_csv(index=False))
        assert alert_times(done) == [TIMES[650].isoformat()]
        assert json.loads(done.out.splitlines()[0])["channels"] == ["sensor.cpu"]
    mmpad("fit normal.csv --out model --name none")  # its channel is `state`, as it once was
    assert mmpad("detect normal.csv --model model").code == 0
