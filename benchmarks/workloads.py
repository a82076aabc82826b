"""The series that the speed benchmarks run on, and how they time a call."""

import platform
import time
import warnings
from pathlib import Path

import numba
import numpy as np
import pandas as pd

from mmpad_plugin import MMPAD

THREADS = 2
WINDOW = 128


def _rng():
    return np.random.default_rng(0)


def random_walk(n, d):
    return _rng().normal(size=(n, d)).cumsum(axis=0)


def noisy_sine(n, d):
    periods = 50 + 7 * np.arange(d)
    return np.sin(2 * np.pi * np.arange(n)[:, None] / periods) + _rng().normal(0, 0.05, (n, d))


def white_noise(n, d):
    return _rng().normal(size=(n, d))


def repeating(n, d):
    return np.resize(white_noise(100, d), (n, d))


def mostly_flat(n, d):
    return 1.0 * (_rng().random((n, d)) < 0.003)


def spiky_counters(n, d):
    rng = _rng()
    return rng.poisson(2, (n, d)) * np.where(rng.random((n, d)) < 0.004, 1e4, 1.0)


def with_gaps(n, d):
    return np.where(_rng().random((n, d)) < 0.01, np.nan, random_walk(n, d))


def read_channels(path):
    return pd.read_csv(path).drop(columns="Label", errors="ignore").to_numpy(float)


def fit(X, window=WINDOW, threads=THREADS):
    """Fit with the leaderboard's settings for that many channels."""
    settings = {"n_neighbors": 5} if X.shape[1] == 1 else {"n_neighbors": 15, "n_dims": 0.7}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return MMPAD(window, backend="numba", n_jobs=threads, **settings).fit(X)


def best_times(calls, repeats=3, patience=20):
    """Time the calls in turns. One that has used up `patience` seconds is not repeated."""
    times = [[] for _ in calls]
    for _ in range(repeats):
        for call, taken in zip(calls, times, strict=True):
            if sum(taken) < patience:
                start = time.perf_counter()
                call()
                taken.append(time.perf_counter() - start)
    return [min(taken) for taken in times]


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(": ")[1] for line in lines if line.startswith("model name")]
    target = numba.config.CPU_NAME or "this CPU"
    return f"{names[0] if names else platform.processor()}; numba {numba.__version__} for {target}"


def print_row(*cells, is_header=False):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
    if is_header:
        print("|" + "---|" * len(cells))
