"""The multiview scoring's time and memory, beside another install's.

python benchmarks/multiview_speed.py [OTHER_PYTHON]

It times `fit` with 2 threads after a warm-up, and then the whole of `mmpad detect` on a long file.
"""

import json
import os
import subprocess
import sys
import time
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from workloads import THREADS, best_times, machine, noisy_sine, random_walk

from mmpad_plugin import MMPAD

FITS = [
    (random_walk, 20_000, 1),
    (random_walk, 500_000, 1),
    (noisy_sine, 20_000, 1),
    (noisy_sine, 500_000, 1),
    (noisy_sine, 100_000, 2),
    (noisy_sine, 20_000, 38),
]
ROWS_OF_THE_FILE = 1_000_000


def fit_times():
    detector = MMPAD(scoring="multiview", n_jobs=THREADS).fit(noisy_sine(30_000, 2))
    return [best_times([partial(detector.fit, make(*shape))])[0] for make, *shape in FITS]


def write_long_file(path):
    """Four channels by the minute: a daily cycle, a walk, noise and counts, with one fault."""
    random, rows = np.random.default_rng(0), np.arange(ROWS_OF_THE_FILE)
    noise = random.normal(size=(3, len(rows)))
    load = 100 - 40 * np.cos(2 * np.pi * rows / 1440) + 2 * noise[0] + 50 * (rows // 60 == 9000)
    channels = [load, noise[1].cumsum(), 20 + noise[2], random.poisson(30, len(rows))]
    times = pd.date_range("2023-01-01", periods=len(rows), freq="min", name="time")
    pd.DataFrame(np.transpose(channels), times, list("abcd")).round(3).to_csv(path)


def detect(python, path):
    """Return the command's seconds, and its peak memory in MB on Linux."""
    start, command = time.perf_counter(), [python, "-m", "mmpad_plugin", "detect", path]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, cwd=os.path.dirname(path))
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed.")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def main():
    if sys.argv[1:] == ["--json"]:
        return print(json.dumps(fit_times()))
    pythons = [sys.executable, *sys.argv[1:]]
    print(machine(), "This install first, and then any other.", sep="\n")
    times = [json.loads(subprocess.check_output([each, __file__, "--json"])) for each in pythons]
    for (make, n_rows, n_channels), *seconds in zip(FITS, *times, strict=True):
        print(f"fit, {make.__name__}, {n_rows:,} x {n_channels}:", *map("{:.2f} s".format, seconds))
    with TemporaryDirectory() as scratch:
        write_long_file(path := f"{scratch}/long.csv")
        runs = np.array([[detect(each, path) for each in pythons] for _ in range(2)]).min(axis=0)
    print(f"detect, {ROWS_OF_THE_FILE:,} x 4:", *(f"{s:.1f} s in {mb:.0f} MB" for s, mb in runs))
    return None


if __name__ == "__main__":
    main()
