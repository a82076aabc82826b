"""The whole `fit` beside other matrix profiles: 2 threads, in turns, real series first.

    python benchmarks/peers.py [--data FOLDER] [--shrink FACTOR]

FOLDER holds TSB-AD's files, at any depth. With --shrink, every series is that many times shorter.
"""

import argparse
import os
from functools import partial
from pathlib import Path

# The peers read these when they are imported.
os.environ["NUMBA_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "2"

import numpy as np
import workloads
from workloads import THREADS, WINDOW, best_times, fit, print_row, random_walk

# Of each collection in the lists that we tune on, the first two series of 17,000 rows or more,
# those that need no cutting before the others. 234 is the only one of its collection.
REAL = """029_WSD 031_WSD 152_Stock 154_Stock 182_SMD 186_SMD 217_LTDB 230_MGAB 234_SED 242_SVDB
252_SVDB 265_IOPS 270_IOPS 333_UCR 342_UCR 813_Exathlon 825_Exathlon"""
MOST_ROWS = 65_536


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


def compare(work, X, peers, repeats=5):
    """Print a row for `fit` beside the fastest of the peers, and return the ratio."""
    calls = [partial(call, X) for call in (fit, *peers.values())]
    ours, *theirs = best_times(calls, repeats, patience=2)
    peer, ratio = list(peers)[np.argmin(theirs)], min(theirs) / ours
    shape = f"{len(X):,} x {X.shape[1]}"
    print_row(work, shape, peer, f"{min(theirs):.3f} s", f"{ours:.3f} s", f"{ratio:.1f}x")
    return ratio


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path)
    parser.add_argument("--shrink", type=int, default=1)
    options = parser.parse_args()
    paths = {}
    for name in REAL.split() if options.data else []:
        paths[name] = min(options.data.rglob(f"{name}_id_*.csv*"), default=None)
    if absent := [name for name, path in paths.items() if path is None]:
        parser.error(f"{options.data} lacks these series of TSB-AD-U: {', '.join(absent)}")
    if not paths:
        print("The real series are left out. To time them: make bench DATA=FOLDER_OF_TSB_AD\n")

    peers = {"quickmp": quickmp_selfjoin, "pyscamp": pyscamp_selfjoin}
    workloads.warm_up()
    print(workloads.machine(), "\n")
    print_row("Series", "Rows x channels", "Peer", "Its time", "Ours", "Ratio", is_header=True)
    ratios = [
        compare(f"`{name}`", workloads.read_channels(path)[:MOST_ROWS][:: options.shrink], peers)
        for name, path in paths.items()
    ]
    if ratios:
        print_row("The worst real series", *[""] * 4, f"**{min(ratios):.1f}x**")
        print_row("Their median", *[""] * 4, f"**{np.median(ratios):.1f}x**")
    compare("A random walk", random_walk(262_144 // options.shrink, 1), peers, repeats=2)
    stumpy_mstump(random_walk(300, 2))
    X = random_walk(16_384 // options.shrink, 8)
    compare("A random walk", X, {"`stumpy.mstump`": stumpy_mstump})


if __name__ == "__main__":
    main()
