"""The hint at --timezone, and a report that names no folder."""

import numpy as np
import pandas as pd
import pytest

from mmpad_plugin._cli import main

TIMES = pd.date_range("2025-09-28", "2025-11-05", freq="10min", tz="America/New_York", name="time")
AT_WORK = (TIMES.hour >= 8) & (TIMES.hour < 17)
LOAD = pd.Series(20 + 80 * AT_WORK + np.random.default_rng(0).normal(0, 2, len(TIMES)), TIMES)


def detect(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["detect", *map(str, arguments)])
    return stopped.value.code


def test_anomalies_at_a_change_of_clocks_bring_the_hint_that_removes_them(tmp_path, capsys):
    LOAD.tz_convert("UTC").to_csv(path := tmp_path / "load.csv")
    assert detect(path, "--fail-on-anomaly") == 3
    assert "2025-11-02, when clocks changed in America/New_York" in capsys.readouterr().err
    assert detect(path, "--fail-on-anomaly", "--timezone=America/New_York") == 0


def test_a_true_anomaly_on_that_day_brings_no_hint(tmp_path, capsys):
    load = LOAD.copy()
    load["2025-11-03 10:00":"2025-11-03 12:00"] += 90
    load.to_csv(path := tmp_path / "load.csv")
    assert detect(path, "--fail-on-anomaly") == 3
    assert "--timezone" not in capsys.readouterr().err


def test_a_model_brings_its_zone_and_any_channel_of_the_calendar(tmp_path, capsys):
    rows = pd.DataFrame({"weekday": TIMES.day_of_week, "load": LOAD}).tz_convert(None)
    rows[:900].to_csv(path := tmp_path / "load.csv")
    options = ["--columns=weekday,load", "--timezone=America/New_York", f"--out={tmp_path / 'm'}"]
    with pytest.raises(SystemExit, match="0"):
        main(["fit", str(path), *options])
    capsys.readouterr()
    assert detect(path, "--model", tmp_path / "m") == 0
    out = capsys.readouterr().out
    assert "Channels: weekday, load" in out
    assert "shown in America/New_York" in out


@pytest.mark.parametrize("n_files", [1, 3])
def test_a_report_names_no_folder(tmp_path, n_files):
    (folder := tmp_path / "private").mkdir()
    files = [folder / f"{name}.csv" for name in "abc"]
    for path in (*files[:2], train := tmp_path / "normal.csv"):
        LOAD[:900].drop(TIMES[5]).to_csv(path)  # which brings a warning
    detect(*files[:n_files], "--train", train, "--report", tmp_path / "out.html")
    page = (tmp_path / "out.html").read_text("utf-8")
    assert "a.csv: unevenly spaced" in page
    assert "Compared with normal.csv" in page
    assert tmp_path.name not in page
