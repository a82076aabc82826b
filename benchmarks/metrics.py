"""Time our metrics against TSB-AD's, in CPU seconds, and check that they agree.

Needs the `tsb` extra: python benchmarks/metrics.py [vus|f] [ROWS]
"""

import sys
import time
import timeit
import warnings
from functools import partial

import numpy as np
from TSB_AD.evaluation.basic_metrics import basic_metricor, generate_curve

from mmpad_plugin.evaluation import vus
from mmpad_plugin.evaluation._f_scores import f_scores

WINDOW = 125


def their_f_scores(labels: np.ndarray, scores: np.ndarray) -> list[float]:
    methods = ["PointF1", "PointF1PA", "EventF1PA", "RF1", "Affiliation"]
    return [getattr(basic_metricor(), f"metric_{name}")(labels, scores) for name in methods]


# TSB-AD's, and ours.
METRICS = {
    "vus": (lambda *given: generate_curve(*given, WINDOW)[-2:], partial(vus, window=WINDOW)),
    "f": (their_f_scores, lambda labels, scores: list(f_scores(labels == 1, scores).values())),
}


def main(metric: str = "f", rows: str = "20000") -> None:
    warnings.filterwarnings("ignore", "Precision is ill-defined")
    rng, n_rows = np.random.default_rng(0), int(rows)
    print("anomalies  TSB-AD (s)  ours (ms)   ratio  largest difference")
    for n_anomalies in (1, 10, 50):
        labels = np.zeros(n_rows, int)
        for start in rng.integers(n_rows, size=n_anomalies):
            labels[start : start + 100] = 1
        smoothed = np.convolve(rng.normal(labels), np.ones(25) / 25, "same")
        scores = np.round(smoothed, 2)  # so that there are ties
        reference, measure = (partial(function, labels, scores) for function in METRICS[metric])

        start = time.process_time()
        expected = reference()
        theirs = time.process_time() - start
        ours = np.median(timeit.repeat(measure, timer=time.process_time, number=1, repeat=11))
        difference = np.abs(np.subtract(measure(), expected)).max()
        print(
            f"{n_anomalies:9} {theirs:11.2f} {ours * 1e3:10.2f} "
            f"{theirs / ours:7.0f} {difference:19.1e}"
        )
        if difference > 1e-9:
            sys.exit("The results differ.")


if __name__ == "__main__":
    main(*sys.argv[1:])
