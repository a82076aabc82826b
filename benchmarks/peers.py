"""The whole `fit` beside other matrix profiles: 2 threads, window 128, after warm-up.

    python benchmarks/peers.py [--real LONG.csv WIDE.csv] [--only WORD]

LONG.csv has 65,536 rows or more. WIDE.csv has 16,384 rows of 38 channels, as SMD's files do.
"""

import argparse
import os
from functools import partial

# The peers read these when they are imported.
os.environ["NUMBA_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "2"

import numpy as np
import workloads
from workloads import THREADS, WINDOW, best_times, fit, print_row


def quickmp_selfjoin(X):
    import quickmp

    quickmp.initialize()
    quickmp.selfjoin(X.ravel(), WINDOW)
    quickmp.finalize()


def pyscamp_selfjoin(X):
    import pyscamp

    pyscamp.selfjoin(X.ravel(), WINDOW, threads=THREADS)


def stumpy_stump(X):
    import stumpy

    stumpy.stump(X.ravel(), WINDOW, k=5)


def stumpy_mstump(X):
    import stumpy

    stumpy.mstump(np.ascontiguousarray(X.T), WINDOW)


def pyod_matrix_profile(X):
    from pyod.models.ts_matrix_profile import MatrixProfile

    MatrixProfile(window_size=WINDOW).fit(X)


def tsb_ad_matrix_profile(X):
    from TSB_AD.models.MatrixProfile import MatrixProfile

    MatrixProfile(window=WINDOW).fit(X)


def one_thread(X):
    fit(X, threads=1)


WORK = {
    (65_536, 1): {
        "quickmp.selfjoin": quickmp_selfjoin,
        "pyscamp.selfjoin": pyscamp_selfjoin,
        "stumpy.stump(k=5)": stumpy_stump,
        "MMPAD on 1 thread": one_thread,
    },
    (16_384, 8): {"stumpy.mstump": stumpy_mstump},
    (8192, 38): {"stumpy.mstump": stumpy_mstump},
    (20_000, 1): {
        "PyOD's MatrixProfile": pyod_matrix_profile,
        "TSB-AD's MatrixProfile": tsb_ad_matrix_profile,
    },
}


def real_series(long, wide, n, d):
    X = workloads.read_channels(long if d == 1 else wide)[:n]
    varying_first = np.argsort(np.ptp(X, axis=0) == 0, kind="stable")
    X = np.ascontiguousarray(X[:, varying_first[:d]])
    if X.shape != (n, d):
        raise SystemExit(f"The real series has {X.shape} of the {(n, d)} values needed.")
    return X


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--real", nargs=2, metavar=("LONG.csv", "WIDE.csv"))
    parser.add_argument("--only", default="", help="only the peers whose name holds this")
    arguments = parser.parse_args()
    series = {"Random walk": workloads.random_walk, "Noisy sine": workloads.noisy_sine}
    if arguments.real:
        series["Real"] = partial(real_series, *arguments.real)

    print(workloads.machine(), "\n")
    print_row("Rows x channels", "Beside", *series, is_header=True)
    for (n, d), peers in WORK.items():
        chosen = {name: peer for name, peer in peers.items() if arguments.only in name}
        if not chosen:
            continue
        calls = [fit, *chosen.values()]
        for call in calls:
            call(workloads.random_walk(1000, d))
        inputs = [make(n, d) for make in series.values()]
        times = np.array([best_times([partial(call, X) for call in calls]) for X in inputs]).T
        for name, theirs in zip(chosen, times[1:], strict=True):
            pairs = zip(theirs, times[0], strict=True)
            print_row(
                f"{n:,} x {d}", name, *(f"**{a / b:.1f}x** ({a:.1f} / {b:.2f} s)" for a, b in pairs)
            )


if __name__ == "__main__":
    main()
