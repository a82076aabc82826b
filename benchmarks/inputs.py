"""What awkward inputs cost, as a multiple of the last release's time.

python benchmarks/inputs.py ENVIRONMENT_WITH_THE_RELEASE
"""

import sys
from functools import partial
from pathlib import Path

import workloads
from workloads import best_times, elsewhere, fit, print_row, random_walk

SHAPES = [
    (1000, 1, 128),
    (2000, 8, 128),
    (24_576, 1, 128),
    (16_384, 2, 128),
    (6144, 8, 128),
    (1024, 248, 128),
    (24_576, 1, 4096),
]
INPUTS = {
    "Random walk": random_walk,
    "White noise": workloads.white_noise,
    "Repeating": workloads.repeating,
    "Almost repeating": workloads.almost_repeating,
    "Half flat": workloads.half_flat,
    "Mostly flat": workloads.mostly_flat,
    "Spiky": workloads.spiky_counters,
    "1% missing": workloads.with_gaps,
}


def ratio(released, *arguments):
    new, old = best_times([partial(call, *arguments) for call in (fit, released)], 25, patience=1.5)
    return f"{new / old:.2f}"


def main(release):
    workloads.warm_up()
    print(workloads.machine(), "\n")
    print_row("Rows x channels, window", *INPUTS, is_header=True)
    with elsewhere(Path(release, "bin", "python")) as released:
        for n, d, window in SHAPES:
            inputs = [make(n, d) for make in INPUTS.values()]
            # With 1% missing hardly a window of 4,096 is whole, so the gaps lie together.
            if window > 1000:
                inputs[-1] = random_walk(n, d)
                inputs[-1][n // 2 : n // 2 + n // 100] = float("nan")
            print_row(f"{n:,} x {d}, {window:,}", *(ratio(released, X, window) for X in inputs))


if __name__ == "__main__":
    main(*sys.argv[1:])
