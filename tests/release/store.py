"""Have release 0.1.0 write `stored/`: what its users keep, and the scores that it gives.

Only that release (commit 698aaf2) may run this. Files from later code would prove nothing.
"""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from mmpad_plugin import MMPAD, evaluation

STORED = Path(__file__).with_name("stored")
N_FITTED, N_FED, N_ROWS = 720, 840, 1020
REFERENCES = ("train", "self", "both")
DETECTORS = {
    "profile": {"window_size": 24, "n_neighbors": 2, "n_dims": 2, "contamination": 0.05},
    "profile-coarse": {"sorting": "post", "smoothing": "center", "window_size": 12, "budget": 1e6},
    "multiview": {"scoring": "multiview"},
    "multiview-coarse": {"scoring": "multiview", "window_size": 12, "budget": 1e6},
}
COMPARED = ["MMPAD", "MMPAD_MV_Semi", "pyod:KNN"]


def as_frame(rows, start=0):
    """Name the channels, and time the rows by the hour across a change of the clocks."""
    times = pd.date_range("2024-03-10", periods=start + len(rows), freq="h", tz="Europe/Berlin")
    return pd.DataFrame(rows, times[start:], ["flow", "pressure", "température"])


def generate():
    rng = np.random.default_rng(0)
    phase = 2 * np.pi * np.arange(N_ROWS) / 24
    rows = np.column_stack([np.sin(phase), 50 + 4 * np.cos(phase), np.sin(2 * phase) + phase / 200])
    rows += rng.normal(0, [0.1, 0.5, 0.1], rows.shape)
    rows[400:420, 0] *= -1
    rows[900:925, 1] += 8
    rows[960:975, [0, 2]] *= 0.2
    return rows


def store_detector(name, rows):
    """The coarse ones keep every other row, and are fitted on a plain array with gaps."""
    train, new = rows[:N_FITTED].copy(), rows[N_FITTED:]
    if name.endswith("coarse"):
        train[100:110, 1] = train[300:304] = np.nan
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*are missing")
        detector = MMPAD(**DETECTORS[name])
        detector.fit(train if name.endswith("coarse") else as_frame(train))
    (STORED / f"{name}.pickle").write_bytes(pickle.dumps(detector, protocol=4))
    np.save(STORED / f"{name}-fitted.npy", detector.decision_scores_)
    np.save(STORED / f"{name}-whole.npy", detector.decision_function(rows))
    facts = {
        "parameters": detector.get_params(),
        "threshold_": detector.threshold_,
        "window_size_": detector.window_size_,
        "n_dims_": detector.n_dims_,
        "n_features_in_": detector.n_features_in_,
        "flagged": int(detector.labels_.sum()),
    }
    scores = []
    for reference in REFERENCES:
        scores.append(detector.set_params(reference=reference).decision_function(new))
        assert np.array_equal(scores[-1], detector.decision_function(as_frame(new, N_FITTED)))
    np.save(STORED / f"{name}-new.npy", scores)
    return facts


def store_stream(rows):
    stream = MMPAD(**DETECTORS["profile"]).fit(as_frame(rows[:N_FITTED])).stream(history=500)
    stream.update(rows[N_FITTED:N_FED])
    (STORED / "stream.pickle").write_bytes(pickle.dumps(stream, protocol=4))
    np.save(STORED / "stream-new.npy", stream.update(rows[N_FED:]))


def store_comparison(rows):
    (STORED / "labelled").mkdir()
    for number, (channels, start, end) in enumerate([([0], 400, 420), ([1, 2], 900, 925)], 1):
        table = pd.DataFrame(rows[:, channels]).add_prefix("sensor").round(3)
        table["Label"] = table.index.isin(range(start, end)).astype(int)
        name = f"{number:03}_Made_id_{number}_Sensor_tr_150_1st_250.csv"
        table[start - 250 : start + 70].to_csv(STORED / "labelled" / name, index=False)
    evaluation.compare(STORED / "labelled", COMPARED, STORED / "comparison")
    (STORED / "comparison" / "report.html").unlink()  # large, and drawn anew by every run


if __name__ == "__main__":
    STORED.mkdir()
    rows = generate()
    np.save(STORED / "rows.npy", rows)
    facts = {name: store_detector(name, rows) for name in DETECTORS}
    (STORED / "facts.json").write_text(json.dumps(facts, indent=1) + "\n")
    store_stream(rows)
    store_comparison(rows)
