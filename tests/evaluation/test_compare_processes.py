"""Whole runs, with real child processes, real baselines and a real cluster."""

import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pytest
from labelled_files import write_series

from mmpad_plugin.adapters import baselines
from mmpad_plugin.evaluation import compare, metric_window


def wait_for(condition, command=None):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert time.monotonic() < deadline
        assert command is None or command.poll() is None
        time.sleep(0.05)
    return found


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def start_command(*arguments):
    command = [sys.executable, "-m", "mmpad_plugin", "compare", *map(str, arguments)]
    return psutil.Popen(command, stdout=subprocess.DEVNULL)


@pytest.mark.filterwarnings("ignore")  # TSB-AD's own
def test_baselines_give_what_their_frameworks_give(tmp_path):
    wrapper = pytest.importorskip("TSB_AD.model_wrapper")
    from pyod.models.ts_od import TimeSeriesOD
    from TSB_AD.evaluation.metrics import get_metrics

    one, many = (write_series(tmp_path / "data", d, n_channels=d) for d in (1, 3))
    out = tmp_path / "out"
    detectors = "MMPAD,LOF,OCSVM,HBOS,pyod:KNN"
    result = compare(one.parent, detectors, out, settings={"HBOS": {"n_bin": 3}})
    assert list(result.failures["detector"]) == ["HBOS", "HBOS"]
    assert "unexpected keyword argument 'n_bin'" in result.failures["cause"][0]
    assert result.summary.loc["MMPAD", "files"] == 2

    baselines._tsb_ad_runner("OCSVM")  # lets it run here too, on any scikit-learn
    for path, lof, ocsvm in [(one, {}, {}), (many, {"metric": "euclidean"}, {"nu": 0.1})]:
        values = pd.read_csv(path).iloc[:, :-1].to_numpy()
        for folder, expected in {
            "LOF": wrapper.run_Unsupervise_AD("LOF", values, n_neighbors=50, **lof),
            "OCSVM": wrapper.run_Semisupervise_AD("OCSVM", values[:200], values, **ocsvm),
            "pyod_KNN": TimeSeriesOD("KNN").fit(values).decision_scores_,
        }.items():
            np.testing.assert_allclose(np.load(out / folder / f"{path.stem}.npy"), expected)

    compare(one.parent, "LOF", out, files=[one.name], all_metrics=True)
    frame, scores = pd.read_csv(one), np.load(out / "LOF" / f"{one.stem}.npy")
    expected = get_metrics(scores, frame["Label"].to_numpy(), metric_window(frame))
    stored = pd.read_csv(out / "LOF.csv").iloc[0, 2:]
    assert list(stored.index) == list(expected)
    assert dict(stored) == pytest.approx(expected, abs=1e-9)


def test_only_tsb_ads_own_detectors_need_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "TSB_AD", None)
    series = np.random.default_rng(0).normal(size=(300, 1))
    for name in ("MMPAD", "pyod:HBOS"):
        assert baselines.find_detector(name, False, {}).score(series, None).shape == (300,)
    with pytest.raises(ValueError, match=r"need pip install .*\[tsb\]"):
        baselines.find_detector("Sub_PCA", False, {})


def test_a_killed_run_resumes(tmp_path):
    data, out = tmp_path / "data", tmp_path / "out"
    paths = [write_series(data, number) for number in range(12)]
    command = start_command(data, "--detectors", "pyod:IForest", "--out", out)
    try:
        wait_for(lambda: len(list(out.glob("records/*/0*.json"))) >= 2, command)
        children = command.children()
    finally:
        command.kill()
        command.wait()
    wait_for(lambda: all(map(gone, children)))
    kept = [out / "pyod_IForest" / f"{path.stem}.npy" for path in out.glob("records/*/0*.json")]
    written = [path.stat().st_mtime_ns for path in kept]
    assert len(kept) < len(paths)

    assert compare(data, "pyod:IForest", out).summary["files"].item() == len(paths)
    assert [path.stat().st_mtime_ns for path in kept] == written
    forest = baselines.find_detector("pyod:IForest", False, {})
    for path in (paths[0], paths[-1]):
        expected = forest.score(pd.read_csv(path).iloc[:, :1].to_numpy(), None)
        np.testing.assert_array_equal(np.load(out / "pyod_IForest" / f"{path.stem}.npy"), expected)


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, scheduler_port=0, **options
    ) as cluster:
        yield cluster


def detector_processes():
    children = [child for child in psutil.Process().children() if not gone(child)]
    return [child for child in children if "serve()" in " ".join(child.cmdline())]


def test_a_cluster_shares_the_files_and_gives_the_same_scores(tmp_path, cluster):
    paths = [write_series(tmp_path / "data", number) for number in range(8)]
    out = tmp_path / "out"
    result = compare(paths[0].parent, "pyod:ECOD", out, scheduler=cluster.scheduler_address)
    assert list(result.per_file.index) == [path.name for path in paths]
    ecod = baselines.find_detector("pyod:ECOD", False, {})
    for path in paths:
        expected = ecod.score(pd.read_csv(path).iloc[:, :1].to_numpy(), None)
        np.testing.assert_array_equal(np.load(out / "pyod_ECOD" / f"{path.stem}.npy"), expected)
    for worker in cluster.workers.values():
        assert any(
            event[0].startswith("compare-") for event in worker.state.log if "memory" in event
        )
    assert detector_processes() == []


@pytest.mark.skipif(sys.platform == "win32", reason="SIGINT cannot be sent to one process there")
def test_ctrl_c_cancels_the_clusters_tasks(tmp_path, cluster):
    data = write_series(tmp_path / "data", 0, n_rows=5000).parent  # hours of work for LOCI
    options = ["--detectors", "pyod:LOCI", "--scheduler", cluster.scheduler_address]
    command = start_command(data, "--out", tmp_path / "out", *options)
    try:
        children = wait_for(detector_processes, command)
        command.send_signal(signal.SIGINT)
        assert command.wait(300) == 130
    finally:
        if command.poll() is None:
            command.kill()
    assert all(map(gone, children))
    wait_for(lambda: not cluster.scheduler.tasks)
    assert not (tmp_path / "out" / "records").exists()
