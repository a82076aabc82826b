"""How the profile's automatic threshold does on the shorter labelled series, beside a fixed share.

python benchmarks/threshold.py TSB-AD-U U-tuning.csv U-extra.csv

Event F1 sets the entries of `explain` against the labelled stretches; they meet if within 16 rows.
Quiet is the share of unlabelled training prefixes, of 1,000 rows or more, that list nothing.
"""

import argparse
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from mmpad_plugin import MMPAD

MOST_PAIRS, MOST_BYTES, SLACK = 1.6e9, 3e6, 16


def event_f1(entries, labels):
    true = np.flatnonzero(np.diff(labels, prepend=0, append=0)).reshape(-1, 2)
    starts, ends = entries[["start", "end"]].to_numpy().T[:, :, None]
    meets = (starts < true[:, 1] + SLACK) & (ends > true[:, 0] - SLACK)
    if not meets.any():
        return 0.0
    precision, recall = meets.any(axis=1).mean(), meets.any(axis=0).mean()
    return 2 * precision * recall / (precision + recall)


def listings(values):
    detector = MMPAD(contamination="auto").fit(values)
    yield "auto", detector.explain()
    detector.threshold_ = np.quantile(detector.decision_scores_, 0.9)
    yield "0.1", detector.explain()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="TSB-AD-U or TSB-AD-M")
    parser.add_argument("lists", nargs="+", type=Path, help="CSV files that name the series")
    arguments, results = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for name in pd.concat(pd.read_csv(path).iloc[:, 0] for path in arguments.lists):
        if (arguments.folder / name).stat().st_size > MOST_BYTES:
            continue
        table = pd.read_csv(arguments.folder / name).dropna().to_numpy(np.float64)
        values, labels = table[:, :-1], table[:, -1]
        if len(values) * values.size > MOST_PAIRS:
            continue
        results += [("event F1", rule, event_f1(found, labels)) for rule, found in listings(values)]
        n_train = int(re.search(r"_tr_(\d+)", name)[1])
        if n_train >= 1000 and not labels[:n_train].any():
            results += [("quiet", rule, found.empty) for rule, found in listings(values[:n_train])]
    table = pd.DataFrame(results, columns=["measure", "contamination", "value"])
    groups = table.astype({"value": float}).groupby(["measure", "contamination"]).value
    print(groups.agg(["mean", "size"]).round(2))


if __name__ == "__main__":
    main()
