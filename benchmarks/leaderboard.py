"""Estimate how long `mmpad leaderboard` takes on the whole benchmark, from a few files.

python benchmarks/leaderboard.py DIR [NAME]

DIR holds TSB-AD-U, TSB-AD-M and File_List/U-tuning.csv. The files of each shape stand for all
that the evaluation lists hold of it. The long and wide one is made of twelve, joined.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from mmpad_plugin._reading import ReadOptions
from mmpad_plugin.adapters.baselines import find_detector
from mmpad_plugin.adapters.runners import warm_up_series
from mmpad_plugin.evaluation._files import read_labelled
from mmpad_plugin.evaluation._jobs import Job, Outcome
from mmpad_plugin.evaluation._worker import Worker

# Millions of values in the evaluation lists, roughly, from the mean size of each collection.
VALUES = {"one channel": 20, "ECG": 20, "short and wide": 57, "long and wide": 173}


def seconds_a_value(name: str, paths: list[Path]) -> np.ndarray:
    """Return the wall and CPU time to read, score and measure."""
    start, n_values = np.array([time.perf_counter(), time.process_time()]), 0
    for path in paths:
        file, series = read_labelled(path, ReadOptions(), None)
        detector = find_detector(name, file.n_channels > 1, {})
        scores = detector.score(series.values, series.values[: file.train_size])
        Job(detector, file, None, None, "current", True).run(series, Worker(), Outcome(scores))
        n_values += series.values.size
    return ([time.perf_counter(), time.process_time()] - start) / n_values


def main(folder: str, name: str = "MMPAD_MV_Semi") -> None:
    one, many = Path(folder, "TSB-AD-U"), Path(folder, "TSB-AD-M")
    tuning = [one / file for file in pd.read_csv(Path(folder, "File_List/U-tuning.csv")).file_name]
    for multivariate in (False, True):
        find_detector(name, multivariate, {}).score(*warm_up_series(name, multivariate))
    with tempfile.TemporaryDirectory() as scratch:
        joined = Path(scratch, "1_ASD_id_1_Facility_tr_8640_1st_9400.csv")
        pd.concat(map(pd.read_csv, sorted(many.glob("*_ASD_*")))).to_csv(joined, index=False)
        samples = [
            tuning[::4],
            [*many.glob("023_MITDB_*"), *many.glob("107_SVDB_*")],
            [*many.glob("902_SMD_*"), *many.glob("149_SMAP_*")],
            [joined],
        ]
        rates = [seconds_a_value(name, paths) for paths in samples]
    minutes = pd.DataFrame(rates, list(VALUES), ["wall", "CPU"]).mul(VALUES, axis=0) * 1e6 / 60
    minutes.loc["both tracks"] = minutes.sum()
    print(f"Minutes for {name}:", minutes.round(1), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
