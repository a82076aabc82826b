"""Time `vus` against TSB-AD's VUS alone, and check that they agree. Needs the `tsb` extra.

python benchmarks/metrics.py [ROWS]
"""

import sys
import time
import timeit
from functools import partial

import numpy as np
from TSB_AD.evaluation.basic_metrics import generate_curve

from mmpad_plugin.evaluation import vus

WINDOW = 125


def main(n_rows: int = 50_000) -> None:
    rng = np.random.default_rng(0)
    print(f"{n_rows:,} rows, window {WINDOW}")
    print("anomalies  TSB-AD (s)  ours (ms)   ratio  largest difference")
    for n_anomalies in (1, 10, 50):
        labels = np.zeros(n_rows, int)
        for start in rng.integers(n_rows, size=n_anomalies):
            labels[start : start + 100] = 1
        scores = np.round(rng.normal(labels), 2)  # rounded, so that there are ties

        start = time.perf_counter()
        expected = generate_curve(labels, scores, WINDOW)[-2:]
        theirs = time.perf_counter() - start
        measure = partial(vus, labels, scores, WINDOW)
        ours = np.median(timeit.repeat(measure, number=1, repeat=21))
        difference = np.abs(np.subtract(measure(), expected)).max()
        print(
            f"{n_anomalies:9} {theirs:11.2f} {ours * 1e3:10.2f} "
            f"{theirs / ours:7.0f} {difference:19.1e}"
        )
        if difference > 1e-9:
            sys.exit("The results differ.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
