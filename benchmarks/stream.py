"""Time `Stream.update` against `stumpy.stumpi`, and measure its drift.

python benchmarks/stream.py speed [HISTORY]
python benchmarks/stream.py drift [ROWS]
"""

import sys
import time

import numpy as np
import stumpy
from numpy.lib.stride_tricks import sliding_window_view

from mmpad_plugin import MMPAD

WINDOW = 128
ROWS_TIMED = 2_000


def series(n_rows: int) -> np.ndarray:
    return np.sin(np.arange(n_rows) / 20) + np.random.default_rng(0).normal(0, 0.1, n_rows)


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


if __name__ == "__main__":
    parts = {"speed": speed, "drift": drift}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*map(int, sys.argv[2:]))
