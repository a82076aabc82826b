"""Bookkeeping and tables. Real detectors run, but in this process, which saves starting a child."""

import json
import os
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from labelled_files import write_series

from mmpad_plugin._cli import main
from mmpad_plugin.evaluation import compare, metric_window, vus
from mmpad_plugin.evaluation._worker import DetectorError, DetectorTimeoutError, Worker

TWO = ["pyod:ECOD", "pyod:SpectralResidual"]


@pytest.fixture(autouse=True)
def calls(monkeypatch):
    calls = []

    def score(self, detector, series, train, timeout):
        calls.append((detector.name, len(series)))
        if detector.settings.get("fail_at") in (len(series), "all"):
            raise DetectorTimeoutError("Too slow.") if timeout else DetectorError("<i>Broken</i>.")
        settings = {key: value for key, value in detector.settings.items() if key != "fail_at"}
        return replace(detector, settings=settings).score(series, train), 0.5

    monkeypatch.setattr(Worker, "score", score)
    return calls


@pytest.fixture
def data(tmp_path):
    for number in range(3):
        write_series(tmp_path / "data", number, n_rows=400 + number, n_channels=1 + number // 2)
    return tmp_path / "data"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def names(data):
    return sorted(path.name for path in data.iterdir())


def test_writes_tsb_ads_layout(data, out):
    result = compare(data, TWO, out)
    table = pd.read_csv(out / "pyod_ECOD.csv")
    assert list(table) == ["file", "Time", "AUC-PR", "AUC-ROC", "VUS-PR", "VUS-ROC"]
    assert list(table["file"]) == names(data)
    for name, roc, pr in zip(table["file"], table["VUS-ROC"], table["VUS-PR"], strict=True):
        frame = pd.read_csv(data / name)
        scores = np.load(out / "pyod_ECOD" / name.replace(".csv", ".npy"))
        assert (roc, pr) == pytest.approx(vus(frame["Label"], scores, metric_window(frame)))
    row = result.summary.loc["pyod:ECOD"]
    assert row["VUS-PR"] == pytest.approx(table["VUS-PR"].mean())
    assert (row["seconds"], row["files"], result.summary["rank"].sum()) == (
        1.5,
        3,
        pytest.approx(3),
    )


def test_only_what_changed_runs_again(data, out, calls):
    def rerun(**options):
        calls.clear()
        return compare(data, TWO, out, **options).per_file

    first = rerun()
    pd.testing.assert_frame_equal(rerun(), first)
    assert calls == []

    path = write_series(data, 9, n_rows=401, name=names(data)[1])
    assert not rerun().equals(first)
    assert calls == [(name, 401) for name in TWO]

    (out / "pyod_ECOD" / f"{path.stem}.npy").write_bytes(b"\x93NUMPY")
    rerun()
    assert calls == [("pyod:ECOD", 401)]

    rerun(settings={"pyod:ECOD": {"window_size": 20}})
    assert calls == [("pyod:ECOD", n_rows) for n_rows in (400, 401, 402)]


def test_another_window_rule_measures_the_stored_scores_again(tmp_path, out, calls):
    path = write_series(tmp_path / "data", 0)
    frame = pd.read_csv(path).assign(sensor0=lambda frame: frame["sensor0"] + 9 * (frame.index % 5))
    frame.to_csv(path, index=False)
    found = [
        compare(path.parent, TWO[0], out, window_rule=rule).summary["VUS-PR"].item()
        for rule in ("current", "old")
    ]
    scores = np.load(out / "pyod_ECOD" / f"{path.stem}.npy")
    assert found == [vus(frame["Label"], scores, window)[1] for window in (5, 125)]
    assert len(calls) == 1


def test_a_failure_is_recorded_and_leaves_the_means_on_the_same_files(data, out, calls):
    whole = compare(data, TWO, out)
    result = compare(data, TWO, out, settings={TWO[1]: {"fail_at": 401}})
    failed = names(data)[1]
    assert result.failures.to_numpy().tolist() == [[failed, TWO[1], "", "<i>Broken</i>."]]
    assert dict(result.summary["VUS-PR"]) == pytest.approx(dict(whole.per_file.drop(failed).mean()))
    assert "2 of 3 files" in result.notes[0]
    assert len(list((out / "pyod_SpectralResidual").iterdir())) == 2
    assert "&lt;i&gt;Broken" in result.report.read_text(encoding="utf-8")

    calls.clear()
    compare(data, TWO, out, settings={TWO[1]: {"fail_at": 401}})
    assert calls == [(TWO[1], 401)]


def test_a_timeout_is_tried_again_only_with_more_time(data, out, calls):
    for timeout, expected in [(2, 3), (2, 0), (3, 1)]:
        calls.clear()
        result = compare(data, TWO[0], out, settings={TWO[0]: {"fail_at": 400}}, timeout=timeout)
        assert (len(calls), list(result.failures["cause"])) == (expected, ["Too slow."])


def test_a_detector_that_never_works_costs_the_others_no_file(data, out):
    result = compare(data, TWO, out, settings={TWO[0]: {"fail_at": "all"}})
    assert dict(result.summary["files"]) == {TWO[1]: 3}
    assert TWO[0] in result.notes[0]


def test_unusable_files_are_named_and_the_run_goes_on(data, out):
    pd.read_csv(data / names(data)[0]).assign(Label=0).to_csv(data / "calm.csv", index=False)
    (data / "empty.csv").touch()
    pd.DataFrame({"a": np.sin(range(99))}).to_csv(data / "unlabelled.csv", index=False)
    result = compare(data, TWO[0], out)
    causes = result.failures.set_index("file")["cause"]
    assert list(causes.index) == ["calm.csv", "empty.csv", "unlabelled.csv"]
    assert "--label" in causes["unlabelled.csv"]
    assert result.summary["files"].item() == 3


def test_rows_with_a_gap_are_dropped_as_tsb_ad_drops_them(tmp_path, out, calls):
    path = write_series(tmp_path / "data", 0)
    frame = pd.read_csv(path)
    frame.iloc[[5, 6], 0] = np.nan
    frame.to_csv(path, index=False)
    with pytest.warns(UserWarning, match="left out 2 rows"):
        compare(path.parent, TWO[0], out)
    assert calls == [(TWO[0], 398)]


def test_a_list_may_come_from_a_spreadsheet_and_name_compressed_files(data, out, tmp_path):
    first, second, _ = names(data)
    pd.read_csv(data / first).to_csv(data / f"{first}.gz", index=False)
    (data / first).unlink()
    listed = tmp_path / "list.csv"
    for text in (f"note;file_name\r\nb;{second}\r\n;\r\na; {first} \r\n", f"{second}\n{first}"):
        listed.write_text(text, encoding="utf-16")
        assert list(compare(data, TWO[0], out, files=listed).per_file.index) == [second, first]


def test_published_results_join_on_the_files_that_both_have(data, out, tmp_path):
    files = [*names(data)[:2], "other.csv"]
    wide = {"file": files, "Top": [1, 0.99, 0], "Gappy": [0.5, None, 1], "Ts Len": 400}
    pd.DataFrame(wide).to_csv(tmp_path / "all.csv", index=False)
    one = {"file": files, "Time": [3, 4, 5], "AUC-PR": 1, "VUS-PR": [0, 0.002, 1]}
    pd.DataFrame(one).to_csv(tmp_path / "Slow.csv", index=False)
    tables = [tmp_path / "all.csv", tmp_path / "Slow.csv"]
    result = compare(data, TWO[0], out, published=tables, rival="Slow")
    summary = result.summary
    assert list(summary.index) == ["Top (published)", TWO[0], "Slow (published)"]
    assert list(summary["VUS-PR"])[::2] == pytest.approx([0.995, 0.001])
    assert list(summary["seconds"].fillna(-1)) == [-1, 1, 7]
    assert list(summary["published"]) == [True, False, True]
    assert list(summary["rank"]) == [1, 2, 3]
    assert set(summary["files"]) == {2}
    assert "Gappy" in result.notes[1]
    assert "Against Slow (published), by kind" in result.report.read_text(encoding="utf-8")


@pytest.mark.parametrize("detectors", [TWO, TWO[::-1]])
def test_the_report_opens_with_a_verdict_and_keeps_one_order(data, out, detectors):
    result = compare(data, detectors, out, perturb="shift")
    page, best_first = result.report.read_text(encoding="utf-8"), list(result.summary.index)
    assert re.search(f"</h1>\\s*<p[^>]*><strong>{best_first[0]} leads on 3 files", page)
    tables = re.findall("<table>.*?</table>", page, re.DOTALL)
    assert f"{best_first[0]} has the highest mean, so it is tested" in page
    assert re.findall(r"pyod:\w+", tables[1]) == best_first[1:]
    orders = [list(dict.fromkeys(re.findall(r"pyod:\w+", table))) for table in tables]
    assert [order for order in orders if len(order) > 1] == [best_first] * 7
    assert re.findall(r"\w+variate", tables[-1]) == ["univariate", "multivariate"] * 2


@pytest.fixture
def benchmark(tmp_path):
    (tmp_path / "File_List").mkdir()
    for track, n_channels in (("TSB-AD-U", 1), ("TSB-AD-M", 3)):
        paths = [write_series(tmp_path / track, n, 400 + n, n_channels) for n in range(3)]
        listed = pd.DataFrame({"file_name": [paths[2].name, paths[0].name]})
        listed.to_csv(tmp_path / "File_List" / f"{track}-Eva.csv", index=False)
    return tmp_path


def enter(benchmark, out, *options):
    with pytest.raises(SystemExit) as ended:
        main(["leaderboard", str(benchmark), "--out", str(out), "--detector", TWO[0], *options])
    return ended.value.code


def test_leaderboard_writes_both_files_of_an_entry_and_resumes(benchmark, out, calls):
    assert enter(benchmark, out) == enter(benchmark, out) == 0
    assert len(calls) == 4
    for track, folder in (("Uni", "TSB-AD-U"), ("Multi", "TSB-AD-M")):
        entry = pd.read_csv(out / f"{track}_pyod_ECOD.csv")
        assert ",".join(entry) == (
            "file,Time,AUC-PR,AUC-ROC,VUS-PR,VUS-ROC,"
            "Standard-F1,PA-F1,Event-based-F1,R-based-F1,Affiliation-F"
        )
        assert list(entry["file"]) == names(benchmark / folder)[::-2]
        assert entry.notna().all(axis=None)


def test_leaderboard_writes_no_entry_that_lacks_a_file(benchmark, out, capsys):
    assert enter(benchmark, out, "--set", f"{TWO[0]}.fail_at=402") == 1
    assert "needs every listed file" in capsys.readouterr().err
    assert not list(out.glob("*.csv"))


def test_leaderboard_checks_both_tracks_before_it_starts(benchmark, out, calls, capsys):
    (benchmark / "File_List" / "TSB-AD-M-Eva.csv").unlink()
    assert enter(benchmark, out) == enter(benchmark / "TSB-AD-U", out) == 1
    assert re.search("--multi-files.*\n.*neither TSB-AD-U", capsys.readouterr().err)
    assert not calls
    (benchmark / "TSB-AD-M").rename(benchmark / "elsewhere")
    assert enter(benchmark, out) == 0
    assert "has no TSB-AD-M" in capsys.readouterr().err


def test_names_stay_text_in_the_report_the_tables_and_the_terminal(tmp_path, out, capsys):
    name, method = "=1+1&'x'.csv", r"_<script>$\nope$[/b]温度"
    path = write_series(tmp_path / "data", 0, name=name)
    pd.DataFrame({"file": [name], method: [0.5]}).to_csv(tmp_path / "table.csv", index=False)
    options = ["--out", out, "--detectors", TWO[0], "--published", tmp_path / "table.csv"]
    with pytest.raises(SystemExit, match="0"):
        main(["compare", *map(str, [path.parent, *options])])
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "=1+1&amp;&#39;x&#39;.csv" in page
    assert pd.read_csv(out / "pyod_ECOD.csv")["file"].item() == f"'{name}"
    printed = capsys.readouterr().out
    assert method in printed
    assert "same 1 file" in printed


def test_each_disturbance_runs_at_three_strengths_and_three_seeds(data, out, calls):
    options = {"files": names(data)[2:], "perturb": "noise,dropout,shift"}
    result = compare(data, TWO[1], out, **options)
    table = result.robustness.set_index(["disturbance", "strength", "seed"])["VUS-PR"]
    assert len(calls) == len(table) == 28
    assert table["none", 0, 0] == result.summary["VUS-PR"].item()
    stored = pd.read_csv(out / "perturbed" / "noise-0.5-seed2" / "pyod_SpectralResidual.csv")
    assert table["noise", 0.5, 2] == pytest.approx(stored["VUS-PR"].item())
    assert table["noise"].nunique() == 9
    assert "Under disturbance" in result.report.read_text(encoding="utf-8")
    compare(data, TWO[1], out, **options)
    assert len(calls) == 28


def test_detectors_train_on_clean_rows_and_score_disturbed_ones(data, out, monkeypatch):
    seen = []

    def score(self, detector, series, train, timeout):
        seen.append((series, train))
        return series[:, 0], 1.0

    monkeypatch.setattr(Worker, "score", score)
    compare(data, "MMPAD_Semi", out, files=names(data)[:1], perturb=["noise"])
    (clean, _), *disturbed = seen
    assert len(disturbed) == 9
    for series, train in disturbed:
        assert np.array_equal(train, clean[:200])
        assert (series != clean).all()


def test_a_training_prefix_comes_from_the_name_or_the_option(tmp_path, out):
    folder = write_series(tmp_path / "data", 0, name="pump.csv").parent
    assert "training prefix" in compare(folder, "MMPAD_Semi", out).failures["cause"].item()
    assert compare(folder, "MMPAD_Semi", out, train_size=250).failures.empty


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"detectors": "pyod:KNM"}, "Did you mean .*pyod:KNN"),
        ({"detectors": "mmpad"}, "Did you mean MMPAD"),
        ({"detectors": " ,"}, "at least one"),
        ({"perturb": "nois"}, "Choose from noise"),
        ({"files": ["gone.csv"]}, "1 of the 1 listed files are not in"),
        ({"files": []}, "There are no"),
        ({"timeout": 0}, "above 0"),
        ({"train_size": -1}, "at least 1 row"),
        ({"window_rule": "new"}, "'current' or 'old'"),
        ({"rival": "ECOD"}, "Nearest: pyod:ECOD"),
        ({"settings": {"KNN": {}}}, "not among the detectors"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(data, out, options, cause):
    with pytest.raises((ValueError, FileNotFoundError), match=cause):
        compare(**{"directory": data, "detectors": TWO, "out": out, **options})
    assert not out.exists()


def test_does_not_overwrite_what_it_did_not_write(data, out):
    out.mkdir()
    (out / "pyod_ECOD.csv").write_text("mine")
    with pytest.raises(FileExistsError, match="not from a comparison"):
        compare(data, TWO, out)
    with pytest.raises(ValueError, match="folder of their own"):
        compare(data, TWO, data)
    assert (out / "pyod_ECOD.csv").read_text() == "mine"


def test_a_newer_folder_is_refused_and_old_drafts_are_cleared(data, out):
    compare(data, TWO[0], out)
    assert json.loads((out / "comparison.json").read_text()) == {"format_version": 1}
    draft = out / "pyod_ECOD" / ".draft-0123abcd.npy"
    draft.touch()
    os.utime(draft, (0, 0))
    compare(data, TWO[0], out)
    assert not draft.exists()
    (out / "comparison.json").write_text('{"format_version": 2}')
    with pytest.raises(ValueError, match=r"format version 2.*Upgrade"):
        compare(data, TWO[0], out)


def test_the_command_fails_when_nothing_could_be_scored(data, out, capsys):
    options = ["--detectors", TWO[0], "--set", f"{TWO[0]}.fail_at=all"]
    with pytest.raises(SystemExit, match="1"):
        main(["compare", str(data), "--out", str(out), *options])
    assert "and 2 more: <i>Broken</i>." in capsys.readouterr().err
