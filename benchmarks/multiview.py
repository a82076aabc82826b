"""Show what each part of the multiview scoring adds: mean VUS-PR with and without it.

python benchmarks/multiview.py TSB-AD-U U-tuning.csv U-extra.csv

The lists name files in their first column. A collection weighs as the square root of its number
of files, so that no single one decides.
"""

import argparse
import re
from pathlib import Path

import numpy as np
import pandas as pd

from mmpad_plugin import _multiview
from mmpad_plugin._backends import Compute
from mmpad_plugin._multiview import signals
from mmpad_plugin._resolution import choose_resolution
from mmpad_plugin.evaluation import metric_window, vus

COMPUTE = Compute()


def window_of(values):
    return choose_resolution(values, "auto", None)[1]


def surprise_by_part(values, n_normal=None, weigh_switches=True):
    channels, parts = signals.measure(values, n_normal), {}
    if not weigh_switches:
        channels["weights"][:] = 1
    window = window_of(values[:n_normal])
    for entry, surprise in _multiview.fit_views(channels, values, window, COMPUTE, n_normal):
        view = entry["view"]
        if view["signal"] != "value":
            part = view["signal"]
        else:
            part = "search of the training rows" if view["normal_only"] else view["kind"]
        parts[part] = parts.get(part, 0) + surprise
    return parts


def variants(values, n_train):
    parts = surprise_by_part(values)
    yield "MMPAD_MV", sum(parts.values())
    for part in ("shape", "slope", "swing", "texture", "level", "jump", "mismatch"):
        yield f"  without {part}", sum(rows for name, rows in parts.items() if name != part)
    yield "  without shape and slope", sum(parts.values()) - parts["shape"] - parts["slope"]
    yield "  without texture and level", sum(parts.values()) - parts["texture"] - parts["level"]
    if np.ptp(signals.measure(values)["weights"]) > 0:
        parts = surprise_by_part(values, weigh_switches=False)
    yield "  switches weigh as sensors", sum(parts.values())

    parts = surprise_by_part(values, n_train)
    yield "MMPAD_MV_Semi", sum(parts.values())
    for part in ("search of the training rows", "mismatch"):
        yield f"  Semi without {part}", sum(rows for name, rows in parts.items() if name != part)
    train = values[:n_train]
    state, _ = _multiview.fit(train, window_of(train), COMPUTE)
    yield "  statistics of the fit alone", _multiview.score(state, train, values, "self", COMPUTE)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="TSB-AD-U or TSB-AD-M")
    parser.add_argument("lists", nargs="+", type=Path, help="CSV files that name the series")
    arguments = parser.parse_args()

    results = {}
    for name in pd.concat(pd.read_csv(path).iloc[:, 0] for path in arguments.lists):
        table = pd.read_csv(arguments.folder / name).dropna().to_numpy(np.float64)
        values, labels = table[:, :-1], table[:, -1]
        n_train, window = int(re.search(r"_tr_(\d+)", name)[1]), metric_window(values)
        results[name] = {
            variant: vus(labels, scores, window)[1] for variant, scores in variants(values, n_train)
        }
    collections = pd.DataFrame(results).T.groupby(lambda name: name.split("_")[1])
    means, weights = collections.mean().T, np.sqrt(collections.size())
    means.insert(0, "weighted", means @ weights / weights.sum())
    print(means.round(3).to_string())


if __name__ == "__main__":
    main()
