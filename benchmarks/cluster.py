"""Two one-thread Dask workers against two local threads, and what longer series would need.

python benchmarks/cluster.py [--rows 262144] [--repeats 3]
"""

import argparse
import platform
import time

import numpy as np
from distributed import LocalCluster

from mmpad_plugin import MMPAD

WINDOW = 128
CORES = (2, 64, 1024)
LONG_SERIES = (10_000_000, 100_000_000)


def timed_fit(X: np.ndarray, backend: str) -> tuple[float, np.ndarray]:
    start = time.perf_counter()
    scores = MMPAD(WINDOW, backend=backend, n_jobs=2).fit(X).decision_scores_
    return time.perf_counter() - start, scores


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * length:
            return f"{float(f'{seconds / length:.2g}'):g} {unit}"
    return f"{seconds:.0f} s"


def print_estimates(seconds_a_pair: float) -> None:
    print(
        "\nEstimate, not measured: that rate, the square of the rows, and no loss to more cores.\n"
    )
    print("| Rows | " + " | ".join(f"{cores:,} cores" for cores in CORES) + " |")
    print("|---" * (1 + len(CORES)) + "|")
    for n_rows in LONG_SERIES:
        times = (duration(seconds_a_pair * n_rows**2 / cores) for cores in CORES)
        print(f"| {n_rows:,} | " + " | ".join(times) + " |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=262_144)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    X = np.random.default_rng(0).normal(size=options.rows).cumsum()

    best, scores = {"numba": np.inf, "dask": np.inf}, {}
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_port=0, dashboard_address="127.0.0.1:0"
    )
    with cluster, cluster.get_client() as client:
        timed_fit(X[:2000], "numba")  # every process loads its kernels before the clock starts
        client.run(timed_fit, X[:2000], "numba")
        for _ in range(options.repeats):
            for backend in best:
                seconds, scores[backend] = timed_fit(X, backend)
                best[backend] = min(best[backend], seconds)

    seconds_a_pair = 2 * best["dask"] / options.rows**2
    print(
        f"{options.rows:,} rows, window {WINDOW}, best of {options.repeats}, {platform.machine()}"
    )
    print(f"two local threads       {best['numba']:.2f} s")
    print(f"two one-thread workers  {best['dask']:.2f} s")
    print(f"ratio                   {best['dask'] / best['numba']:.2f} (at most 1.25 is the aim)")
    print(f"largest difference      {np.abs(scores['dask'] - scores['numba']).max():.1g}")
    print(f"a pair on one worker    {seconds_a_pair * 1e9:.3f} ns")
    print_estimates(seconds_a_pair)


if __name__ == "__main__":
    main()
