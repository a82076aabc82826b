"""Time this machine's GPU against all its CPU cores, and "auto". `make gpu` tests it first.

python benchmarks/gpu.py [--rows 1048576]
"""

import argparse
import sys
import time

import numpy as np

from mmpad_plugin import MMPAD
from mmpad_plugin._backends.cuda.device import load_cupy

WINDOW = 128
# The share of the rows, the channels, and the detector's settings.
CASES = [
    (1, 1, {}),
    (1 / 4, 8, {}),
    (1 / 4, 8, {"n_dims": 0.7, "n_neighbors": 15}),
    (1 / 4, 8, {"sorting": "post"}),
    (1 / 8, 38, {"n_dims": 0.7, "n_neighbors": 15}),
]


def warm_fit(X: np.ndarray, detector: MMPAD) -> tuple[float, np.ndarray]:
    detector.fit(X[: 2 * WINDOW])  # compiles
    start = time.perf_counter()
    scores = detector.fit(X).decision_scores_
    return time.perf_counter() - start, scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_048_576)
    options = parser.parse_args()
    try:
        load_cupy()
    except (ImportError, OSError) as error:
        sys.exit(str(error))

    print("| Rows | Channels | Settings | CPU | GPU | Auto | CPU / GPU | Largest difference |")
    print("|---" * 8 + "|")
    for share, n_channels, settings in CASES:
        shape = (int(share * options.rows), n_channels)
        X = np.random.default_rng(0).normal(size=shape).cumsum(axis=0)
        (cpu, expected), (gpu, scores), (auto, _) = (
            warm_fit(X, MMPAD(WINDOW, backend=backend, **settings))
            for backend in ("numba", "cupy", "auto")
        )
        difference = np.abs(scores - expected).max()
        print(
            f"| {len(X):,} | {n_channels} | {settings or 'default'} | {cpu:.2f} s | {gpu:.2f} s "
            f"| {auto:.2f} s | {cpu / gpu:.1f} | {difference:.1g} |"
        )
        if not difference <= 1e-8:
            sys.exit("The GPU's scores differ from the CPU's.")


if __name__ == "__main__":
    main()
