"""`mmpad detect` on several machines and files."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mmpad_plugin import MMPAD
from mmpad_plugin._cli import main, scoring, workers

N = 600
TIMES = pd.date_range("2025-01-06", periods=N, freq="10min", name="time")
PROFILE = "--scoring profile --window 25"


def machine(seed, *faults):
    values = np.sin(2 * np.pi * np.arange(N) / 25) + np.random.default_rng(seed).normal(0, 0.03, N)
    for row, length in faults:
        values[row : row + length] *= -1
    return pd.DataFrame({"latency": (500 + 100 * values).round(2)}, TIMES)


MACHINES = {"=a": machine(0), "b": machine(1, (300, 25)), "c": machine(2, (100, 9), (450, 14))}
FLEET = pd.concat(MACHINES, names=["host"]).sort_index(level="time", sort_remaining=False)


def alone(frame):
    return MMPAD(25, contamination="auto").fit(frame)


def ranking(frames):
    """Return (name, start, score) of all anomalies, from a detector for each frame."""
    tables = {name: alone(frame).explain() for name, frame in frames.items()}
    every = [(name, e.start, e.score) for name, each in tables.items() for e in each.itertuples()]
    assert len({name for name, *_ in every}) > 1
    return sorted(every, key=lambda entry: -entry[2])


@pytest.fixture
def mmpad(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FLEET.to_csv("fleet.csv")
    Path("site/more").mkdir(parents=True)
    for path, frame in zip(
        ["site/a.csv", "site/b.csv", "site/more/c.csv"], MACHINES.values(), strict=True
    ):
        frame.to_csv(path)

    def run(command, code=0):
        with pytest.raises(SystemExit) as stop:
            main(["detect", *command.split()])
        out, err = capsys.readouterr()
        assert stop.value.code == code, err
        return json.loads(out) if "--json" in command else out, err

    return run


def listed(document, key):
    return [(each[key], each["start"], each["score"]) for each in document["anomalies"]]


def test_groups_are_scored_apart_and_ranked_together(mmpad):
    document, _ = mmpad(f"fleet.csv {PROFILE} --json --scores out.csv")
    assert listed(document, "group") == ranking(MACHINES)
    assert (document["rows"], document["by"]) == (3 * N, "host")
    assert [each["group"] for each in document["series"]] == list(MACHINES)
    scores = pd.read_csv("out.csv")
    assert scores.group.tolist() == ["'=a", "b", "c"] * N
    assert np.allclose(scores.score[1::3], alone(MACHINES["b"]).decision_scores_)


def test_the_table_and_the_picture_hold_the_top_of_all(mmpad):
    out, _ = mmpad(f"fleet.csv {PROFILE} --top 1 --plot out.svg --fail-on-anomaly", code=3)
    (group, start, _), *others = ranking(MACHINES)
    assert "fleet.csv: 3 series, 1,800 rows\nGroups, by host: =a, b, c\n" in out
    *_, row, remark = out.splitlines()
    assert row.split()[:3] == ["1", group, str(start)]
    assert remark.startswith(f"{len(others)} more above the threshold")
    assert f"fleet.csv, host {group}" in Path("out.svg").read_text()


def test_anomalies_past_the_list_are_counted_up_to_a_limit(mmpad, monkeypatch):
    spiked = machine(0)
    spiked.iloc[[103, 258, 391, 530], 0] += [1000, -1000, 1000, -1000]
    spiked.iloc[[392, 393, 394, 531, 532, 533], 0] += [1000] * 3 + [-1000] * 3
    count = len(MMPAD(scoring="multiview", contamination="auto").fit(spiked).explain())
    assert count > 2
    spiked.to_csv("spiked.csv")
    document, _ = mmpad("spiked.csv --top 1 --json")
    assert (len(document["anomalies"]), document["n_anomalies"]) == (1, count)
    assert document["all_counted"]
    monkeypatch.setattr(scoring, "_MOST_COUNTED", 2)
    assert "At least 1 more above" in mmpad("spiked.csv --top 1")[0]


def test_a_narrow_terminal_loses_the_neighbour_and_keeps_each_time_whole(mmpad, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "80")
    out, _ = mmpad(f"fleet.csv {PROFILE}")
    assert "neighbor" not in out
    assert f"{TIMES[ranking(MACHINES)[0][1]]:%Y-%m-%d %H:%M}" in out


def test_the_summary_counts_the_series_that_have_each_season(mmpad):
    assert "Seasons: 25 rows in 3 series" in mmpad("fleet.csv")[0]


def test_a_folder_gives_one_ranking_and_a_bad_file_stops_no_other(mmpad):
    Path("site/ab.csv").write_text("Dear all,\nsee you soon\n")
    MACHINES["b"][:5].to_csv("site/short.csv")
    for aside in ("README.txt", ".hidden.csv", "photo.png"):
        Path("site", aside).write_text("no table")
    document, err = mmpad(f"site site/b.csv gone.csv {PROFILE} --json --report out.html", code=1)
    names = ["site/a.csv", "site/b.csv", "site/more/c.csv"]
    assert listed(document, "file") == ranking(dict(zip(names, MACHINES.values(), strict=True)))
    failed = ["site/ab.csv", "site/short.csv", "gone.csv"]
    assert [each["file"] for each in document["failures"]] == failed
    assert all(f"Not scored: {name}: " in err for name in failed)
    assert all(f"Not scored: {name}: " in Path("out.html").read_text("utf-8") for name in failed)


def test_a_group_that_is_too_short_is_only_a_warning(mmpad):
    pd.concat({**MACHINES, "d": machine(3)[:5]}, names=["host"]).to_csv("fleet.csv")
    document, err = mmpad(f"fleet.csv {PROFILE} --json")
    assert listed(document, "group") == ranking(MACHINES)
    assert "Not scored: fleet.csv, host d: " in err


def test_no_output_overwrites_a_file_of_the_folder_and_nothing_to_score_is_an_error(mmpad):
    assert "that is the input" in mmpad("site --scores site/b.csv", code=1)[1]
    assert "error: None of the 2" in mmpad("x.csv y.csv", code=1)[1]
    Path("empty").mkdir()
    assert "error: empty: the folder has no file" in mmpad("empty", code=1)[1]


def test_each_group_is_compared_with_its_own_normal_rows_in_its_own_unit(mmpad):
    normal = {name: machine(seed) for seed, name in enumerate("cb", start=7)}
    seconds = pd.concat(normal, names=["host"]).map(lambda value: f"{value / 1000:.5f} s")
    seconds.to_csv("normal.csv")
    FLEET.map("{} ms".format).to_csv("fleet.csv")
    _, err = mmpad("fleet.csv --train normal.csv --scores out.csv")
    assert "normal.csv has no rows for fleet.csv, host =a" in err
    normal["b"].to_csv("normal.csv")
    mmpad("site/b.csv --train normal.csv --scores one.csv")
    scores = pd.read_csv("out.csv").query("group == 'b'").score
    assert np.allclose(scores, pd.read_csv("one.csv").score, atol=1e-4)


def test_a_series_that_does_not_fit_in_memory_gets_its_size_and_a_remedy(mmpad, monkeypatch):
    monkeypatch.setattr(scoring.Model, "fit", lambda *_: np.empty(2**58))
    _, err = mmpad("site/a.csv", code=1)
    assert "site/a.csv: too little memory to score 600 rows of 1 channels" in err
    assert "Split the file" in err


@pytest.mark.parametrize("dying", [False, True])
def test_many_series_are_shared_among_processes_and_outlast_them(mmpad, monkeypatch, dying):
    monkeypatch.setattr(workers, "_MANY", 3)
    monkeypatch.setattr(workers, "cpu_count", lambda: 2)
    here, fit = [], scoring._fit
    monkeypatch.setattr(scoring, "_fit", lambda *given: here.append(0) or fit(*given))
    if dying:
        monkeypatch.setattr(workers, "_IN_EACH_PROCESS", (os._exit, (1,)))
    assert listed(mmpad(f"fleet.csv {PROFILE} --json")[0], "group") == ranking(MACHINES)
    assert len(here) == (3 if dying else 1)


def test_files_and_groups_spread_over_a_cluster_with_the_same_result(mmpad):
    distributed = pytest.importorskip("distributed", reason="needs the extra `dask`")
    MACHINES["b"][:5].to_csv("site/short.csv")
    MACHINES["=a"].mask(MACHINES["=a"] > 605).to_csv("site/a.csv")
    command = "fleet.csv site --json"
    here, said_here = mmpad(command, code=1)
    settings = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, **settings
    ) as cluster:
        there, said_there = mmpad(f"{command} --scheduler {cluster.scheduler_address}", code=1)
        counts = [worker.state.executed_count for worker in cluster.workers.values()]
    assert there == here
    assert sum(counts) == 7
    assert min(counts) > 0
    for said in (said_here, said_there):
        [gaps] = [line for line in said.splitlines() if "are missing" in line]
        assert "warning: site/a.csv: " in gaps
