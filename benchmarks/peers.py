"""The whole `fit` beside other matrix profiles and the last release: 2 threads, in turns.

    python benchmarks/peers.py [--release ENVIRONMENT --data TSB-AD] [--shrink FACTOR]

It takes about 6 minutes. With --shrink, every series is that many times shorter, to try it out.
"""

import argparse
import os
from functools import partial
from pathlib import Path

# The peers read these when they are imported.
os.environ["NUMBA_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "2"

import numpy as np
import pandas as pd
import workloads
from workloads import THREADS, WINDOW, best_times, elsewhere, fit, print_row

AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+lzcnt,+popcnt",
}
# Longer files take the release minutes each.
MOST_PAIRS_TIMES_CHANNELS = 1.1e11
N_FILES = 5


def quickmp_selfjoin(X):
    import quickmp

    quickmp.initialize()
    quickmp.selfjoin(X.ravel(), WINDOW)
    quickmp.finalize()


def pyscamp_selfjoin(X):
    import pyscamp

    pyscamp.selfjoin(X.ravel(), WINDOW, threads=THREADS)


def stumpy_mstump(X):
    import stumpy

    stumpy.mstump(np.ascontiguousarray(X.T), WINDOW)


def report(work, peer, theirs, ours):
    print_row(work, peer, f"{theirs:.1f} s", f"{ours:.2f} s", f"**{theirs / ours:.1f}x**")


def one_channel(shrink):
    peers = {"quickmp": quickmp_selfjoin, "pyscamp": pyscamp_selfjoin}
    for peer in peers.values():
        peer(workloads.random_walk(1000, 1))
    with elsewhere(**AVX2) as held_to_avx2:
        for make in (workloads.noisy_sine, workloads.random_walk):
            X = make(65_536 // shrink, 1)
            calls = [partial(call, X) for call in (fit, *peers.values(), held_to_avx2)]
            ours, *theirs, held = best_times(calls, repeats=4, patience=6)
            faster = list(peers)[np.argmin(theirs)]
            beside = f"{faster} (the other: {max(theirs):.1f} s)"
            report(f"{len(X):,} rows, {make.__name__.replace('_', ' ')}", beside, min(theirs), ours)
            report("the same, held to AVX2", faster, min(theirs), held)
    X = workloads.random_walk(262_144 // shrink, 1)
    ours, theirs = best_times([partial(fit, X), partial(peers[faster], X)], patience=6)
    report(f"{len(X):,} rows, random walk", faster, theirs, ours)


def many_channels(shrink):
    stumpy_mstump(workloads.random_walk(300, 2))
    for n, d in [(16_384 // shrink, 8), (8192 // shrink, 38)]:
        X = workloads.random_walk(n, d)
        ours, theirs = best_times([partial(fit, X), partial(stumpy_mstump, X)], patience=6)
        report(f"{n:,} x {d}, random walk", "`stumpy.mstump`", theirs, ours)


def sample_of_long_files(data):
    """Return evenly spaced files from the evaluation lists, of over 100,000 rows."""
    long = []
    for track in "UM":
        names = min((data / "File_List").glob(f"*{track}-[Ee]va*.csv"), key=lambda p: len(p.name))
        for name in pd.read_csv(names).iloc[:, 0]:
            path = data / f"TSB-AD-{track}" / name
            header, _, rows = path.read_bytes().partition(b"\n")
            n, d = rows.count(b"\n"), header.count(b",")
            if n > 100_000 and n * n * d <= MOST_PAIRS_TIMES_CHANNELS:
                long.append(path)
    return [long[len(long) * (2 * part + 1) // (2 * N_FILES)] for part in range(N_FILES)]


def long_files(release, data, shrink):
    totals = np.zeros(2)
    with elsewhere(release / "bin" / "python", PYTHONPATH="") as released:
        for path in sample_of_long_files(data):
            X = workloads.read_channels(path)
            X = X[: len(X) // shrink]
            times = best_times([partial(call, X, "auto") for call in (released, fit)], repeats=1)
            name = "_".join(path.name.split("_")[:2])
            report(f"`{name}`, {len(X):,} x {X.shape[1]}", "the release", *times)
            totals += times
    report(f"these {N_FILES} files", "the release", *totals)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--release", type=Path, help="an environment with the release installed")
    parser.add_argument("--data", type=Path, help="holds TSB-AD-U, TSB-AD-M and File_List")
    parser.add_argument("--shrink", type=int, default=1)
    arguments = parser.parse_args()
    if bool(arguments.release) != bool(arguments.data):
        parser.error("--release and --data go together")

    workloads.warm_up()
    print(workloads.machine(), "\n")
    print_row("Work", "Beside", "Theirs", "Ours", "Ratio", is_header=True)
    one_channel(arguments.shrink)
    many_channels(arguments.shrink)
    if arguments.release:
        long_files(arguments.release, arguments.data, arguments.shrink)


if __name__ == "__main__":
    main()
