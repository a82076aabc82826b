"""A program written against release 0.1.0, using each public name, argument and flag.

It passes on that release (`python program.py`), so it may grow but no call in it may change. It
checks that calls work and what their results hold, and leaves the scores to other tests.
"""

import contextlib
import inspect
import io
import json
import os
import sys
import tempfile
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import mmpad_plugin
from mmpad_plugin import MMPAD, Stream, datasets, diagnose, evaluation, madrid, matrix_profile, tune

N = 400
LABELS = np.isin(np.arange(N), range(300, 320)).astype(int)
X = np.sin(np.arange(N)[:, None] * np.pi / 10 + [0, 1])
X += np.random.default_rng(0).normal(0, 0.05, X.shape)
X[300:320, 0] = np.linspace(-3, 3, 20)
FRAME = pd.DataFrame(X, pd.date_range("2024-01-01", periods=N, freq="h", name="when"), ["a", "b"])

READING = "--time when --label fault --header 1 --delimiter ; --decimal , --dates dmy"
READING += " --blank-rows skip --encoding utf-8"
READ_KEYS = "file rows time channels label left_out newest_first notes"
ANOMALY_KEYS = "start end score channels neighbor start_time end_time neighbor_time"
SEGMENT_KEYS = "start end kind univariate_ratio max_z pearson spearman distance"
DISCORD_KEYS = "start end score above_threshold weight n_lengths centroid"


def call(function, **arguments):
    """Call by name, having checked that the same values by position would mean the same."""
    signature = inspect.signature(function)
    assert list(signature.bind(*arguments.values()).arguments) == list(arguments)
    return function(**arguments)


def holds(result, keys):
    assert not set(keys.split()) - set(result), f"{list(result)} lacks some of: {keys}"


def mmpad(line, stdin=b""):
    """Run the installed command in this process, and return what it prints."""
    [command] = {each.load() for each in entry_points(group="console_scripts", name="mmpad")}
    with (
        mock.patch.object(sys, "argv", ["mmpad", *line.split()]),
        mock.patch.object(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(stdin)))),
        contextlib.redirect_stdout(io.StringIO()) as printed,
    ):
        try:
            status = command()
        except SystemExit as end:
            status = end.code
    assert not status, f"mmpad {line}: exit status {status}"
    return printed.getvalue()


def export(path, rows=slice(None)):
    table = FRAME.assign(fault=LABELS)[rows]
    Path(path).parent.mkdir(exist_ok=True)
    table.to_csv(path, sep=";", decimal=",", date_format="%d/%m/%Y %H:%M")


def use_the_detector():
    for scoring in ("profile", "multiview"):
        detector = call(
            MMPAD, window_size=20, n_neighbors=2, n_dims=0.5, sorting="post", reference="both",
            scoring=scoring, smoothing="center", budget=1e12, contamination=0.05, backend="numba",
            n_jobs=1, verbose=False,
        )  # fmt: skip
        assert call(detector.fit, X=FRAME, y=None) is detector
        assert detector.decision_scores_.shape == detector.labels_.shape == (N,)
        assert (detector.labels_ == (detector.decision_scores_ > detector.threshold_)).all()
        assert (detector.window_size_, detector.n_dims_, detector.n_features_in_) == (20, 1, 2)
        assert list(detector.feature_names_in_) == ["a", "b"]
        for method in (detector.decision_function, detector.predict, detector.predict_confidence):
            assert call(method, X=X[200:]).shape == (200,)
        assert detector.predict_proba(X[200:]).shape == (200, 2)
        holds(call(detector.explain, X=FRAME[200:], top=1), ANOMALY_KEYS)
        assert len(detector.explain(top=1)) == 1
        assert call(detector.plot, X=None).axes

    detector = MMPAD("auto", smoothing="start", reference="self").fit(X)
    for stream in (
        call(detector.stream, history=300),
        call(Stream, detector=detector, history=300),
    ):
        assert isinstance(stream, Stream)
        assert call(stream.update, rows=X[:5]).shape == (5,)
        assert stream.update(X[5]).shape == (1,)
        assert (stream.n_rows, stream.history) == (6, 300)
    assert call(tune, X_train=X, y_train=LABELS, X_test=X[:200]).decision_scores_.ndim == 1


def use_the_functions():
    assert isinstance(mmpad_plugin.__version__, str)
    profile = call(
        matrix_profile, X=X, window_size=20, other=X[:200], n_neighbors=3, ranks=[2],
        sorting="pre", backend="auto", n_jobs=1,
    )  # fmt: skip
    for array in (profile.correlations, profile.distances, profile.indices):
        assert array.shape == (N - 19, 1, 3)
    assert (profile.window_size, profile.ranks) == (20, (2,))

    options = {"z_threshold": 3.0, "correlation_threshold": 0.1, "max_lag": 8, "min_length": 10}
    holds(call(diagnose, X=X, labels=LABELS), SEGMENT_KEYS)
    assert list(diagnose(X, LABELS, history=200, **options).start) == [300]

    window = call(evaluation.metric_window, X=X, rule="old")
    vus_roc, vus_pr = call(evaluation.vus, labels=LABELS, scores=LABELS, window=window)
    assert 0.5 < min(vus_roc, vus_pr) <= 1

    for data in (
        call(datasets.make_k_of_n, spans=(1, 2), n_channels=3, random_state=1),
        call(datasets.make_repeated_anomaly, n_repeats=3, random_state=1),
        call(datasets.make_correlation_anomaly, random_state=1),
        call(datasets.make_noiseflip, random_state=1),
        call(datasets.make_nproll, random_state=1),
    ):
        assert isinstance(data, datasets.Dataset)
        assert data.X.shape == (len(data.labels), data.train.shape[1])
        start, end, channels = data.anomalies[0]
        assert data.labels[start:end].all()
        assert channels


def use_madrid():
    found = call(madrid, x=X[:, 0], min_length=10, max_length=30, step=2, train_size=150)
    for array in (found.lengths, found.locations, found.scores, found.exact):
        assert array.shape == (11,)
    assert (found.best.location, found.best.length, found.best.score) == tuple(found.best)
    assert (found.train_size, found.threshold > 0) == (150, True)
    holds(found.anomalies(), DISCORD_KEYS)
    assert found.plot().axes
    so_far = []
    madrid(X[:, 0], time_limit=600, callback=so_far.append, n_jobs=1)
    assert so_far

    export("pump.csv")
    line = f"discords pump.csv {READING} --columns a --min-length 10 --max-length 30 --step 2"
    assert mmpad(f"{line} --train-size 150 --time-limit 600 --all --plot lengths.svg")
    assert Path("lengths.svg").stat().st_size
    document = json.loads(mmpad(f"{line} --json"))
    holds(document, f"{READ_KEYS} train_size threshold anomalies discords")
    holds(document["anomalies"][0], f"{DISCORD_KEYS} start_time")
    holds(document["discords"][0], "length start score exact start_time")


def use_the_command():
    assert mmpad_plugin.__version__ in mmpad("--version")
    assert mmpad("-h") == mmpad("--help")
    assert mmpad("demo --scoring profile --plot demo.svg --report demo.html")
    export("pump.csv")
    export("normal.csv", slice(250))
    FRAME.to_excel("pump.xlsx", sheet_name="March")
    assert mmpad("detect pump.xlsx --sheet March --scoring multiview")

    line = f"detect pump.csv {READING} --columns a,b --train normal.csv --top 2 --json"
    line += " --scoring profile --window 20 --neighbors 2 --dims 1"
    document = json.loads(mmpad(f"{line} --scores scores.csv --plot pump.png --report pump.html"))
    holds(document, f"{READ_KEYS} train scoring window threshold vus_pr anomalies")
    holds(document["anomalies"][0], ANOMALY_KEYS)
    holds(pd.read_csv("scores.csv"), "time score")
    for name in ("demo.svg", "demo.html", "pump.png", "pump.html"):
        assert Path(name).stat().st_size

    document = json.loads(mmpad(f"diagnose - {READING} --json", Path("pump.csv").read_bytes()))
    holds(document, f"{READ_KEYS} segments")
    holds(document["segments"][0], f"{SEGMENT_KEYS} start_time")

    export("new.csv", slice(250, None))
    line = f"watch --train normal.csv {READING} --window 20 --neighbors 1 --dims 1 --history 300"
    line += " --threshold 0.2"
    assert mmpad(line, Path("new.csv").read_bytes()).startswith("alert: row ")
    scores = pd.read_csv(io.StringIO(mmpad(f"{line} --scores", Path("new.csv").read_bytes())))
    assert list(scores.columns[:3]) == ["row", "score", "alert"]
    assert (len(scores), scores.alert.sum()) == (150, 1)


def use_a_comparison():
    export("series/pump.csv")
    Path("list.csv").write_text("file_name\npump.csv\n")
    Path("board.csv").write_text("file,Rival\npump.csv,0.5\n")
    with cluster() as scheduler:
        has_tsb_ad = find_spec("TSB_AD") is not None
        positions = {"directory": "series", "detectors": ["MMPAD_Semi"], "out": "out"}
        comparison = evaluation.compare(
            *positions.values(), files=["pump.csv"], published=["board.csv"], rival="Rival",
            settings={"MMPAD_Semi": {"n_neighbor": 2}}, perturb=["shift"], timeout=600,
            all_metrics=False, window_rule="old", train_size=200, reading={"label": "fault"},
            scheduler=None, verbose=False,
        )  # fmt: skip
        inspect.signature(evaluation.compare).bind(**positions)
        assert isinstance(comparison, evaluation.Comparison)
        holds(comparison.summary, "VUS-PR rank seconds files published")
        holds(comparison.failures, "file detector disturbance cause")
        holds(comparison.robustness, "detector disturbance strength seed VUS-PR VUS-ROC")
        assert comparison.per_file.shape == (1, 2)
        assert isinstance(comparison.notes, list)
        assert comparison.report.is_file()

        line = f"compare series --out out --detectors MMPAD_Semi {READING} --train-size 200"
        line += " --set MMPAD_Semi.n_neighbor=2 --timeout 600 --window-rule old"
        assert mmpad(f"{line} --files list.csv --published board.csv --rival Rival --perturb shift")
        if has_tsb_ad:
            mmpad(f"{line} --all-metrics")
            holds(pd.read_csv("out/MMPAD_Semi.csv"), "file Time VUS-PR Standard-F1")
        if scheduler:
            assert mmpad(f"{line} --scheduler {scheduler}")
            assert mmpad(f"detect series/pump.csv --scoring profile --scheduler {scheduler}")


@contextlib.contextmanager
def cluster():
    if not find_spec("distributed"):
        yield None
        return
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as running:
        yield running.scheduler_address


def use_the_frameworks():
    from pyod.utils.ad_engine import ADEngine

    mmpad_plugin.register()
    assert isinstance(ADEngine().build_detector({"detector_name": "MMPAD"}), MMPAD)
    if not find_spec("TSB_AD"):
        return
    from TSB_AD import model_wrapper as tsb

    machine = {"n_job": 1, "backend": "cpu"}
    settings = {
        "periodicity": 1, "n_dim": 0.7, "n_neighbor": 2, "sorting_place": "pre-max",
        "mode": "discord", "post_processing": 1, **machine, "time_budget": None,
    }  # fmt: skip
    for scores in (
        call(tsb.run_MMPAD, data=X, **settings),
        call(tsb.run_MMPAD_Semi, data_train=X[:200], data_test=X, **settings),
        call(tsb.run_MMPAD_MV, data=X, **machine),
        call(tsb.run_MMPAD_MV_Semi, data_train=X[:200], data_test=X, **machine),
        tsb.run_Unsupervise_AD("MMPAD_MV", X),
        tsb.run_Semisupervise_AD("MMPAD_Semi", X[:200], X),
    ):
        assert scores.shape == (N,)


PARTS = [part for name, part in list(globals().items()) if name.startswith("use_")]

if __name__ == "__main__":
    for part in PARTS:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            part()
            os.chdir(Path(folder).parent)
        print(part.__name__, "passed")
