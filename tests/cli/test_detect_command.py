"""`mmpad detect`, `demo` and `diagnose`, as a user meets them."""

import json
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from mmpad_plugin import MMPAD, datasets
from mmpad_plugin._cli import main
from mmpad_plugin.evaluation import metric_window, vus

DATA = datasets.make_k_of_n(n_channels=3)
[(START, END, [CULPRIT])] = DATA.anomalies
NAMES = ["flow", "pressure [bar]", "speed"]
TIMES = pd.date_range("2024-03-01", periods=len(DATA.X), freq="min", name="when")
FRAME = pd.DataFrame(DATA.X, TIMES, NAMES)


class Result(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def mmpad(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.assign(state="run", Label=DATA.labels).to_csv("pump.csv")

    def run(command):
        with pytest.raises(SystemExit) as stop:
            main(command.split())
        return Result(stop.value.code, *capsys.readouterr())

    return run


def saved_scores():
    return pd.read_csv("out.csv", converters={"score": float})  # to the last bit


@pytest.mark.parametrize(
    ("option", "scoring"), [("", "multiview"), ("--scoring profile", "profile")]
)
def test_detect_says_what_it_read_and_what_it_found(mmpad, option, scoring):
    code, out, _ = mmpad(f"detect pump.csv --scores out.csv --top 1 {option}")
    detector = MMPAD(scoring=scoring, contamination="auto").fit(FRAME)
    [found] = detector.explain(top=1).itertuples()
    assert code == 0
    assert "Time: when\nChannels: flow, pressure [bar], speed\nLabels: Label\n" in out
    assert "Left out: state (text)" in out
    expected = vus(DATA.labels, detector.decision_scores_, metric_window(DATA.X))[1]
    assert f"VUS-PR: {expected:.4f}" in out
    [row] = re.findall(r"^\d.*", out, re.MULTILINE)
    assert row.split()[:3] == ["1", str(found.start), str(found.end)]
    assert f"{found.start_time:%Y-%m-%d %H:%M} " in row
    assert NAMES[CULPRIT] in row
    assert np.array_equal(saved_scores().score, detector.decision_scores_)


def test_scores_of_a_newest_first_file_are_in_its_order(mmpad):
    FRAME[::-1].to_csv("pump.csv", sep=";", decimal=",", encoding="utf-16")
    assert mmpad("detect pump.csv --scores out.csv --scoring profile").code == 0
    assert saved_scores().time.tolist() == TIMES[::-1].astype(str).tolist()
    assert np.array_equal(saved_scores().score[::-1], MMPAD().fit(FRAME).decision_scores_)


def test_json_is_all_that_standard_output_holds(mmpad):
    FRAME.drop(TIMES[9]).to_csv("pump.csv")
    _, out, err = mmpad("detect pump.csv --json --scoring profile --window 40 --neighbors 2")
    document = json.loads(out)
    detector = MMPAD(40, 2, contamination="auto").fit(FRAME.drop(TIMES[9]))
    expected = detector.explain().iloc[0].to_dict()
    expected |= {name: time.isoformat() for name, time in expected.items() if "time" in name}
    assert document["anomalies"][0] == {**expected, "above_threshold": True}
    assert (document["channels"], document["threshold"]) == (NAMES, detector.threshold_)
    assert err.startswith("warning: pump.csv: unevenly spaced")


@pytest.mark.parametrize("name", ["normal.csv", "normal.npy"])
def test_training_channels_are_matched_by_name_or_else_by_position(mmpad, name):
    pd.DataFrame(DATA.train, columns=NAMES).iloc[:, ::-1].to_csv("normal.csv", index=False)
    np.save("normal.npy", DATA.train)
    assert mmpad(f"detect pump.csv --train {name} --scores out.csv --scoring profile").code == 0
    assert np.array_equal(saved_scores().score, MMPAD().fit(DATA.train).decision_function(DATA.X))


@pytest.mark.parametrize("scoring", ["multiview", "profile"])
def test_ordinary_data_has_no_anomalies_but_has_candidates(mmpad, scoring):
    np.save("noise.npy", np.random.default_rng(0).normal(50, 2, 2000))
    line = f"detect noise.npy --scoring {scoring} --fail-on-anomaly"
    code, out, _ = mmpad(line)
    assert (code, out.splitlines()[-1][:12]) == (0, "No anomalies")
    code, out, _ = mmpad(f"{line} --all --top 3 --json")
    candidates = pd.DataFrame(json.loads(out)["anomalies"])
    assert (code, candidates.above_threshold.tolist()) == (0, [False] * 3)

    between = float(candidates.score[:2].mean())
    code, out, _ = mmpad(f"{line} --threshold {between!r} --json")
    assert (code, json.loads(out)["threshold"]) == (3, between)
    assert [each["score"] for each in json.loads(out)["anomalies"]] == [candidates.score[0]]


@pytest.mark.parametrize("start", ["2024-02-01", "2024-03-01", "2024-06-01 00:00+02:00", None])
def test_multiview_fits_the_training_rows_with_the_file_whenever_they_were(mmpad, start):
    train = DATA.train.copy()
    train[500] += 1.5  # normal by decree, so never listed
    times = start and pd.date_range(start, periods=len(train), freq="min", name="when")
    pd.DataFrame(train, times, NAMES).to_csv("normal.csv", index=bool(start))
    _, out, err = mmpad("detect pump.csv --train normal.csv --json --scores out.csv")
    [found] = json.loads(out)["anomalies"]
    assert found["start"] < END
    assert found["end"] > START
    assert found["start_time"] == TIMES[found["start"]].isoformat()
    assert 0 <= found["neighbor"] < len(train)
    assert err == ""
    if start:
        assert found["neighbor_time"] == times[found["neighbor"]].isoformat()
    else:
        joint = MMPAD(scoring="multiview").fit(np.vstack([train, DATA.X]), n_normal=len(train))
        assert np.array_equal(saved_scores().score, joint.decision_scores_[len(train) :])


def test_names_stay_text_in_every_output(mmpad):
    names = ["<script>alert(1)</script>", "$a^{$", "[red]x[/blue]"]
    FRAME.set_axis(names, axis=1).rename_axis("=1+1").to_csv("pump.csv")
    outputs = "--scores out.csv --plot out.png --report out.html"
    code, out, _ = mmpad(f"detect pump.csv --scoring profile --top 2 {outputs}")
    assert code == 0
    assert out.count(names[CULPRIT]) >= 2
    assert list(saved_scores()) == ["time", "score"]
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    page = Path("out.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert names[0] not in page


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("detect nowhere.csv", "nowhere.csv: No such file"),
        ("detect pump.csv --train .", "Is a directory"),
        ("detect", "FILE"),
        ("detect pump.csv --tpo 3", "--tpo"),
        ("detect pump.csv --threshold nan", "--threshold must be a number"),
        ("detect pump.csv --top 0", "--top"),
        ("detect pump.csv --scoring best", "'profile'"),
        ("detect pump.csv --dims 2", "--scoring profile"),
        ("detect pump.csv --decimal x", "--decimal takes"),
        ("detect pump.csv --columns flwo", "no column 'flwo'"),
        ("detect pump.csv --window 9000", "pump.csv: A window of 9000 needs"),
        ("detect pump.csv --train other.csv", "other.csv has no channel speed"),
        ("detect - --train -", "not both"),
        ("detect pump.csv --scores ./pump.csv", "that is the input"),
        ("detect pump.csv --scores link.csv", "that is the input"),
        ("detect pump.csv --train other.csv --report other.csv", "that is the input"),
        ("detect pump.csv --scores a --report a", "--scores goes there too"),
        ("detect pump.csv --scores no/out.csv", "no folder no"),
        ("detect pump.csv --scores .", "name of a file"),
        ("detect pump.csv --plot out.doc", "must end in .png"),
        ("diagnose other.csv", "has no labels"),
    ],
)
def test_a_mistake_gives_one_line_and_changes_no_file(mmpad, command, cause):
    FRAME.iloc[:100, :2].to_csv("other.csv")
    Path("link.csv").symlink_to("pump.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, out, err = mmpad(command)
    assert code != 0
    assert out == ""
    [line] = err.splitlines()
    assert line.startswith("error: ")
    assert cause in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_file_on_standard_input_is_not_overwritten(mmpad, monkeypatch):
    with open("pump.csv") as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert "that is the input" in mmpad("detect - --scores pump.csv").err


def test_a_failed_write_leaves_the_old_output(mmpad, monkeypatch):
    def fill_the_disk(table, path, **options):
        path.write_text("time,sco")
        raise OSError(28, "No space left on device")

    Path("out.csv").write_text("old")
    monkeypatch.setattr(pd.DataFrame, "to_csv", fill_the_disk)
    code, _, err = mmpad("detect pump.csv --scores out.csv --scoring profile")
    assert code == 1
    assert "No space left" in err
    assert Path("out.csv").read_text() == "old"
    assert sorted(path.name for path in Path().iterdir()) == ["out.csv", "pump.csv"]


@pytest.mark.parametrize("scoring", ["multiview", "profile"])
def test_the_demo_finds_what_it_planted(mmpad, scoring):
    code, out, _ = mmpad(f"demo --scoring {scoring}")
    assert code == 0
    assert "Found: the anomaly was planted in rows 1500 to 1550" in out


def test_diagnose_says_whether_pre_sorting_can_matter(mmpad):
    data = datasets.make_nproll(random_state=1)
    frame = pd.DataFrame(data.X[:2_000]).add_prefix("c").assign(label=data.labels[:2_000])
    frame.to_csv("rolled.csv", index=False)
    assert "Pre-sorting can matter: 1 of 1" in mmpad("diagnose rolled.csv").out
    FRAME.add(9 * DATA.labels, axis=0).assign(fault=DATA.labels).to_csv("pump.csv")
    assert "unlikely to matter" in mmpad("diagnose pump.csv --label fault").out
    [segment] = json.loads(mmpad("diagnose pump.csv --label fault --json").out)["segments"]
    assert (segment["start"], segment["end"], segment["univariate_ratio"]) == (START, END, 1)
    assert segment["start_time"] == TIMES[START].isoformat()


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "mmpad_plugin", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(name in done.stdout for name in ("detect", "demo", "diagnose"))
    assert "typer" in done.stderr
    assert not re.search(r"\| +(numpy|pandas|numba|pyod|pyarrow|matplotlib)$", done.stderr, re.M)


def test_a_scheduler_does_the_search_and_the_scores_are_the_same(mmpad):
    distributed = pytest.importorskip("distributed", reason="needs the extra `dask`")
    settings = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **settings) as cluster:
        command = "detect pump.csv --scoring profile --scores out.csv --scheduler "
        assert mmpad(command + cluster.scheduler_address).code == 0
        assert cluster.workers[0].state.executed_count > 0
    np.testing.assert_allclose(saved_scores().score, MMPAD().fit(FRAME).decision_scores_, atol=1e-8)
