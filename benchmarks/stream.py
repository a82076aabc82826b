"""The speed, memory and drift of streams.

python benchmarks/stream.py multiview [HISTORY]  its speed
python benchmarks/stream.py memory [ROWS]        multiview's memory over a long feed
python benchmarks/stream.py speed [HISTORY]      the profile's, against `stumpy.stumpi`
python benchmarks/stream.py drift [ROWS]         the profile's rounding after a long feed
"""

import pickle
import sys
import time

import numpy as np
import pandas as pd
import psutil
import stumpy
from numpy.lib.stride_tricks import sliding_window_view

from mmpad_plugin import MMPAD

WINDOW = 128
ROWS_TIMED = 2_000


def series(n_rows: int, seed: int = 0) -> np.ndarray:
    return np.sin(np.arange(n_rows) / 20) + np.random.default_rng(seed).normal(0, 0.1, n_rows)


def microseconds_a_row(update, chunks: np.ndarray) -> float:
    """Return the median of five stretches. The first also compiles."""
    times = []
    for stretch in np.split(chunks, 5):
        start = time.perf_counter()
        for chunk in stretch:
            update(chunk)
        times.append((time.perf_counter() - start) / stretch.size)
    return 1e6 * np.median(times)


def speed(history: int = 20_000) -> None:
    train, new = np.split(series(history + ROWS_TIMED), [history])
    print(f"History of {history:,} rows, window {WINDOW}; microseconds a row")
    print("neighbours  stumpi  ours, by the row  ratio  ours, 100 at once  ratio")
    for k in (1, 5):
        theirs = microseconds_a_row(stumpy.stumpi(train, WINDOW, egress=True, k=k).update, new)
        detector = MMPAD(WINDOW, n_neighbors=k).fit(train)
        single = microseconds_a_row(detector.stream(history).update, new)
        chunked = microseconds_a_row(detector.stream(history).update, new.reshape(-1, 100))
        print(
            f"{k:10} {theirs:7.0f} {single:17.1f} {theirs / single:6.1f} "
            f"{chunked:18.1f} {theirs / chunked:6.1f}"
        )


def drift(n_rows: int = 1_000_000, history: int = 20_000) -> None:
    x = series(history + n_rows) + 1e6
    x[::100_003] = 1e9
    stream = MMPAD(WINDOW, n_neighbors=1).fit(x[:history]).stream(history)
    start = time.perf_counter()
    scores = stream.update(x[history:])[-100:]
    seconds = time.perf_counter() - start

    windows = sliding_window_view(x[-history - len(scores) + 1 :], WINDOW)
    windows = windows - windows[:, :1]
    windows -= windows.mean(axis=1, keepdims=True)
    windows /= np.linalg.norm(windows, axis=1, keepdims=True)
    own = history - WINDOW
    expected = [
        1 - np.max(windows[row : row + own - WINDOW // 2] @ windows[row + own])
        for row in range(len(scores))
    ]
    error = np.abs(scores - expected).max()
    print(f"{n_rows:,} rows in {seconds:.0f} s; the last 100 are within {error:.1e} of brute force")
    if error > 1e-6:
        sys.exit("The scores have drifted.")


def cpu_seconds(update, chunks) -> float:
    start = time.process_time()
    for chunk in chunks:
        update(chunk)
    return time.process_time() - start


def multiview(history: int = 20_000) -> None:
    """Time the rows between two renewals, and a renewal, which comes once in `history` rows."""
    print(f"History of {history:,} rows; CPU time, one thread")
    for n_channels, block in ((1, 1), (50, 100)):
        rows = np.column_stack([series(2 * history + block, seed) for seed in range(n_channels)])
        detector, new = MMPAD(scoring="multiview").fit(rows[:history]), rows[history:]
        detector.stream(history).update(new[:100])  # loads the kernels
        stream = detector.stream(history)
        chunks = new[:, 0].tolist() if block == 1 else np.split(new, len(new) // block)
        between = cpu_seconds(stream.update, chunks[:-1]) / history
        renewal = cpu_seconds(stream.update, chunks[-1:])
        overall = between + renewal / history
        print(
            f"{n_channels:2} channel(s), {block:3} at a time: {1e3 * between:.3f} ms a row "
            f"({1 / between:,.0f} rows/s); a renewal takes {renewal:.2f} s; "
            f"with it {1e3 * overall:.3f} ms ({1 / overall:,.0f} rows/s)"
        )


def memory(n_rows: int = 5_000_000, block: int = 1_000) -> None:
    """Feed dated rows with a daily cycle, gaps and spikes, and print the memory in use."""
    random, process, sizes, n_alerts = np.random.default_rng(0), psutil.Process(), [], 0

    def minutes(first: int, count: int) -> pd.Series:
        steps = np.arange(first, first + count)
        values = 40 * np.sin(2 * np.pi * steps / 1440) + random.normal(0, 2, count)
        values[steps % 50_000 == 49_999] += 100
        return pd.Series(values, pd.to_datetime(steps, unit="m"))[random.random(count) > 0.01]

    stream = MMPAD(scoring="multiview").fit(minutes(-5_000, 5_000)).stream()
    for first in range(0, n_rows, block):
        stream.update(minutes(first, block))
        n_alerts += len(stream.alerts)
        if (first + block) % (n_rows // 10) < block:
            sizes.append(process.memory_info().rss / 1e6)
            state = len(pickle.dumps(stream)) / 1e6
            print(f"{first + block:9,} rows: {sizes[-1]:.1f} MB resident, {state:.1f} MB stored")
    print(f"{n_alerts} alerts for {n_rows // 50_000} spikes")
    if max(sizes) > 1.05 * sizes[0]:
        sys.exit("The memory has grown.")


if __name__ == "__main__":
    parts = {"speed": speed, "drift": drift, "multiview": multiview, "memory": memory}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*map(int, sys.argv[2:]))
