"""Accuracy on labelled series: VUS-PR, and how good the list is with the automatic threshold.

python benchmarks/accuracy.py TSB-AD-U U-eval.csv --out results.csv

The lists name files in their first column. Event F1 sets the entries of `explain` against the
labelled stretches; they meet if within 16 rows. Quiet is the share of unlabelled training prefixes,
of 1,000 rows or more, that list nothing. Both leave out files of over 260,000 rows. "Semi" fits
with the training prefix as `n_normal`, as MMPAD_MV_Semi does.
"""

import argparse
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from mmpad_plugin import MMPAD
from mmpad_plugin.evaluation import metric_window, vus

SLACK, MOST_ROWS = 16, 260_000
# The exact profile is run on the shorter files only.
MOST_PAIRS, MOST_BYTES = 1.6e9, 3e6


def labelled_series(folder, lists):
    """Yield each file's name, values, labels and number of training rows."""
    for name in pd.concat(pd.read_csv(path).iloc[:, 0] for path in lists):
        table = pd.read_csv(folder / name).dropna().to_numpy(np.float64)
        yield name, table[:, :-1], table[:, -1], int(re.search(r"_tr_(\d+)", name)[1])


def event_f1(entries, labels):
    true = np.flatnonzero(np.diff(labels, prepend=0, append=0)).reshape(-1, 2)
    starts, ends = entries[["start", "end"]].to_numpy().T[:, :, None]
    meets = (starts < true[:, 1] + SLACK) & (ends > true[:, 0] - SLACK)
    if not meets.any():
        return 0.0
    precision, recall = meets.any(axis=1).mean(), meets.any(axis=0).mean()
    return 2 * precision * recall / (precision + recall)


def measures(detector, values, labels, n_train):
    window = metric_window(values)
    yield "VUS-PR", vus(labels, detector.fit(values).decision_scores_, window)[1]
    if len(values) <= MOST_ROWS:
        yield "event F1", event_f1(detector.explain(), labels)
        if n_train >= 1000 and not labels[:n_train].any():
            yield "quiet", float(detector.fit(values[:n_train]).explain(top=1).empty)
    if detector.scoring == "multiview":
        semi = MMPAD(scoring="multiview").fit(values, n_normal=n_train)
        roc, pr = vus(labels, semi.decision_scores_, window)
        yield from [("Semi VUS-PR", pr), ("Semi VUS-ROC", roc)]


def arguments_of(description):
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("folder", type=Path, help="TSB-AD-U or TSB-AD-M")
    parser.add_argument("lists", nargs="+", type=Path, help="CSV files that name the series")
    return parser


def main():
    parser = arguments_of(__doc__)
    parser.add_argument("--scoring", default="multiview", choices=["multiview", "profile"])
    parser.add_argument("--out", type=Path, help="write each file's figures")
    arguments, results = parser.parse_args(), {}
    warnings.simplefilter("ignore")
    detector = MMPAD(scoring=arguments.scoring, contamination="auto")
    for name, values, labels, n_train in labelled_series(arguments.folder, arguments.lists):
        n_bytes = (arguments.folder / name).stat().st_size
        is_short = n_bytes <= MOST_BYTES and len(values) * values.size <= MOST_PAIRS
        if arguments.scoring == "multiview" or is_short:
            results[name] = dict(measures(detector, values, labels, n_train))
    table = pd.DataFrame(results).T
    if arguments.out:
        table.to_csv(arguments.out, index_label="file")
    print(table.groupby(lambda name: name.split("_")[1]).mean().round(2).to_string())
    print(table.agg(["mean", "count"]).round(4).to_string())


if __name__ == "__main__":
    main()
