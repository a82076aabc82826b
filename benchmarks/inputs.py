"""What awkward inputs cost, as a multiple of a random walk of the same shape.

python benchmarks/inputs.py [REAL.csv ...]
"""

import sys
from functools import partial
from pathlib import Path

import workloads
from workloads import best_times, fit, print_row, random_walk

SHAPES = [
    (32_768, 1, 128),
    (16_384, 2, 128),
    (8192, 8, 128),
    (4096, 38, 128),
    (2048, 248, 128),
    (32_768, 1, 4096),
]
INPUTS = {
    "White noise": workloads.white_noise,
    "Repeating": workloads.repeating,
    "Mostly flat": workloads.mostly_flat,
    "Spiky": workloads.spiky_counters,
    "1% missing": workloads.with_gaps,
}


def main(paths):
    print(workloads.machine(), "\n")
    fit(random_walk(1000, 2))
    print_row("Rows x channels, window", "Random walk", *INPUTS, is_header=True)
    for n, d, window in SHAPES:
        inputs = [make(n, d) for make in (random_walk, *INPUTS.values())]
        # With 1% missing hardly a window of 4,096 is whole, so the gaps lie together.
        if window > 1000:
            inputs[-1] = random_walk(n, d)
            inputs[-1][n // 2 : n // 2 + n // 100] = float("nan")
        walk, *others = best_times([partial(fit, X, window) for X in inputs])
        print_row(f"{n:,} x {d}, {window:,}", f"{walk:.2f} s", *(f"{t / walk:.2f}" for t in others))
    for path in map(Path, paths):
        X = workloads.read_channels(path)[:8192]
        walk, real = best_times([partial(fit, random_walk(*X.shape)), partial(fit, X)])
        print(f"{path.name}, {X.shape}: {real / walk:.2f}")


if __name__ == "__main__":
    main(sys.argv[1:])
