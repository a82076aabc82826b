"""Two one-thread Dask workers against two local threads, and what longer series would need.

python benchmarks/cluster.py [--rows 131072] [--repeats 3] [--beside PYTHON]

PYTHON is the interpreter of an environment with another version of this package, and Dask.
"""

import argparse
import json
import platform
import subprocess
import sys
import time

import numpy as np
from distributed import LocalCluster

from mmpad_plugin import MMPAD, __version__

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


def measure(n_rows: int, repeats: int) -> dict:
    X = np.random.default_rng(0).normal(size=n_rows).cumsum()
    best, scores = {"numba": np.inf, "dask": np.inf}, {}
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
    )
    with cluster, cluster.get_client() as client:
        timed_fit(X[:8192], "numba")  # every process loads its kernels before the clock starts
        client.run(timed_fit, X[:8192], "numba")
        for _ in range(repeats):
            for backend in best:
                seconds, scores[backend] = timed_fit(X, backend)
                best[backend] = min(best[backend], seconds)
    difference = np.abs(scores["dask"] - scores["numba"]).max()
    return {**best, "version": __version__, "difference": difference}


def measure_in(python: str, n_rows: int, repeats: int) -> dict:
    # Isolated, so that it imports its own environment's package, whatever the folder.
    command = [python, "-I", __file__, "--json", f"--rows={n_rows}", f"--repeats={repeats}"]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=131_072)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--beside", metavar="PYTHON")
    parser.add_argument("--json", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    own = measure(options.rows, options.repeats)
    if options.json:
        print(json.dumps(own))
        return
    runs = {"This one": own}
    if options.beside:
        other = measure_in(options.beside, options.rows, options.repeats)
        runs[other["version"]] = other

    print(
        f"{options.rows:,} rows, window {WINDOW}, best of {options.repeats}, {platform.machine()}\n"
    )
    print(
        "| Version | Two local threads | Two one-thread workers | Ratio | Largest difference "
        "| A pair on one worker |"
    )
    print("|---|---|---|---|---|---|")
    for name, run in runs.items():
        print(
            f"| {name} | {run['numba']:.2f} s | {run['dask']:.2f} s "
            f"| {run['dask'] / run['numba']:.2f} | {run['difference']:.1g} "
            f"| {2e9 * run['dask'] / options.rows**2:.2f} ns |"
        )
    print_estimates(2 * own["dask"] / options.rows**2)
    if options.beside:
        print(
            f"\nDask is {other['dask'] / own['dask']:.2f} times as fast as in {other['version']}."
        )
        if own["dask"] >= other["dask"]:
            sys.exit(1)


if __name__ == "__main__":
    main()
