"""The series that the speed benchmarks run on, and how they time a call."""

import os
import pickle
import platform
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager
from functools import partial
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


def almost_repeating(n, d):
    return repeating(n, d) + 1e-4 * white_noise(n, d)


def half_flat(n, d):
    """Every other channel stands still for half of the time."""
    X = random_walk(n, d)
    X[n // 4 : 3 * n // 4, ::2] = X[n // 4, ::2]
    return X


def mostly_flat(n, d):
    return 1.0 * (_rng().random((n, d)) < 0.003)


def spiky_counters(n, d):
    rng = _rng()
    return rng.poisson(2, (n, d)) * np.where(rng.random((n, d)) < 0.004, 1e4, 1.0)


def with_gaps(n, d):
    return np.where(_rng().random((n, d)) < 0.01, np.nan, random_walk(n, d))


def read_channels(path):
    return pd.read_csv(path).drop(columns="Label", errors="ignore").to_numpy(float)


def fit(X, window=WINDOW):
    """Fit with the leaderboard's settings for that many channels."""
    settings = {"n_neighbors": 5} if X.shape[1] == 1 else {"n_neighbors": 15, "n_dims": 0.7}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return MMPAD(window, backend="numba", n_jobs=THREADS, **settings).fit(X)


@contextmanager
def elsewhere(python):
    """Yield a `fit` that runs in another process, such as another version's, once it is warm."""
    with subprocess.Popen(
        [python, __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": ""},
    ) as process:

        def remote_fit(X, *settings):
            pickle.dump((X.tobytes(), X.shape, settings), process.stdin)
            process.stdin.flush()
            return Timed(process.stdout.readline())

        warm_up(remote_fit)
        yield remote_fit


class Timed(float):
    """Seconds that a call measured itself."""


def _serve():
    while sys.stdin.buffer.peek(1):
        content, shape, settings = pickle.load(sys.stdin.buffer)
        X = np.frombuffer(content).reshape(shape).copy()
        print(*best_times([partial(fit, X, *settings)], repeats=1), flush=True)


def warm_up(fit=fit):
    """Compile the full scan, which takes short series, the bridging of gaps, and the screen."""
    for X in (noisy_sine(1000, 1), with_gaps(1000, 1), noisy_sine(10_000, 1)):
        fit(X)


def best_times(calls, repeats=3, patience=20):
    """Time the calls in turns. One that has used up `patience` seconds is not repeated."""
    times = [[] for _ in calls]
    for _ in range(repeats):
        for call, taken in zip(calls, times, strict=True):
            if sum(taken) < patience:
                start = time.perf_counter()
                result = call()
                taken.append(result if isinstance(result, Timed) else time.perf_counter() - start)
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


if __name__ == "__main__":
    _serve()
