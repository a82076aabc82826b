"""Have release 0.2.0 write `stored_0_2/`: what its users keep, and the scores that it gives.

Only that release (commit 66c236c) may run this. Files from later code would prove nothing.
"""

import json
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from mmpad_plugin import MMPAD

STORED = Path(__file__).with_name("stored_0_2")
N_FITTED, N_FED, N_ROWS = 960, 1110, 1440
# The first fault is among the fitted rows, and the second is going on when the stream is stored.
FAULTS = [(600, 612), (1100, 1120), (1300, 1310)]
DETECTORS = {
    "auto": ({"scoring": "multiview", "contamination": "auto"}, {}),
    "normal": ({"scoring": "multiview", "contamination": "auto"}, {"n_normal": 480}),
    "share": ({"scoring": "multiview", "contamination": 0.05, "window_size": 24}, {}),
    "profile": ({"window_size": 24, "contamination": "auto"}, {}),
}


def generate():
    """Return an hourly cycle, a steady reading with gaps and a counter, across a clock change."""
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-03-01", periods=N_ROWS, freq="h", tz="Europe/Berlin", name="time")
    load = 100 - 40 * np.cos(2 * np.pi * times.hour.to_numpy() / 24) + rng.normal(0, 2, N_ROWS)
    for start, end in FAULTS:
        load[start:end] += 60
    room = np.where(np.arange(N_ROWS) % 97 == 50, np.nan, rng.normal(21, 0.2, N_ROWS))
    total = rng.poisson(50, N_ROWS).cumsum()
    return pd.DataFrame({"load": load, "room": room, "total": total}, times).round(2)


def store_detector(name, rows):
    settings, known = DETECTORS[name]
    detector = MMPAD(**settings).fit(rows[:N_FITTED], **known)
    (STORED / f"{name}.pickle").write_bytes(pickle.dumps(detector, protocol=4))
    scores = [detector.decision_scores_, detector.decision_function(rows[N_FITTED:])]
    np.save(STORED / f"{name}.npy", np.concatenate(scores))
    return {
        "parameters": detector.get_params(),
        "threshold_": detector.threshold_,
        "window_size_": detector.window_size_,
        "flagged": np.flatnonzero(detector.labels_).tolist(),
    }


def store_stream(rows):
    stream = MMPAD(scoring="multiview").fit(rows[:N_FITTED]).stream(history=1000)
    stream.update(rows[N_FITTED:N_FED])
    (STORED / "stream.pickle").write_bytes(pickle.dumps(stream, protocol=4))


def mmpad(line, rows=None, folder=STORED):
    """Run the command with some rows as its standard input, and return what it prints."""
    feed = None if rows is None else rows.tz_convert("UTC").to_csv()
    command = [sys.executable, "-m", "mmpad_plugin", *line.split()]
    return subprocess.check_output(command, input=feed, text=True, cwd=folder)


def store_files(rows):
    mmpad("fit - --out shop.model", rows[:N_FITTED])
    printed = mmpad("watch --model shop.model --state shop.state --json", rows[N_FITTED:N_FED])
    return [json.loads(line) for line in printed.splitlines()]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*missing")
    STORED.mkdir()
    rows = generate()
    np.save(STORED / "rows.npy", rows.to_numpy())
    facts = {name: store_detector(name, rows) for name in DETECTORS}
    store_stream(rows)
    facts["watch"] = store_files(rows)
    (STORED / "facts.json").write_text(json.dumps(facts, indent=1) + "\n")
