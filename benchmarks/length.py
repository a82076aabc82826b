"""Time for each pair, and the whole process's peak memory, as the series grows.

python benchmarks/length.py [CHANNELS]
"""

import resource
import sys
from functools import partial

import workloads
from workloads import best_times, fit, print_row, random_walk


def main(n_channels=2):
    print(workloads.machine(), "\n")
    workloads.warm_up()
    print_row("Rows x channels", "Time", "ns for each pair", "Peak memory", is_header=True)
    for n in (65_536, 650_000):
        (seconds,) = best_times([partial(fit, random_walk(n, n_channels))])
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        megabytes = peak / 1e6 * (1 if sys.platform == "darwin" else 1024)
        print_row(
            f"{n:,} x {n_channels}",
            f"{seconds:.1f} s",
            f"{seconds / n**2 * 1e9:.3f}",
            f"{megabytes:.0f} MB",
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
