"""Two one-thread Dask workers beside two local threads, on a random walk.

python benchmarks/cluster.py [ROWS]
"""

import sys
from functools import partial

import numpy as np
from distributed import LocalCluster
from workloads import THREADS, WINDOW, best_times, machine, random_walk

from mmpad_plugin import MMPAD


def main(n_rows=262_144):
    X = random_walk(n_rows, 1)
    detectors = [MMPAD(WINDOW, backend=name, n_jobs=THREADS) for name in ("numba", "dask")]
    loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=THREADS, threads_per_worker=1, **loopback)
    with cluster, cluster.get_client():
        fits = [partial(detector.fit, X) for detector in detectors]
        best_times(fits, repeats=1)  # every process loads its kernels
        local, spread = best_times(fits, repeats=5)
    is_equal = np.array_equal(*(detector.decision_scores_ for detector in detectors))
    print(machine())
    print(f"{n_rows:,} rows: {local:.2f} s on threads, {spread:.2f} s on workers.")
    print(f"That is {spread / local:.2f} times as long. Scores equal to the bit: {is_equal}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
