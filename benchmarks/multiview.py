"""Show what each part of the multiview scoring adds: mean VUS-PR with and without it.

python benchmarks/multiview.py TSB-AD-U U-tuning.csv U-extra.csv

The lists name files in their first column. A collection weighs as the square root of its number
of files, so that no single one decides.
"""

import argparse
import re
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from mmpad_plugin import MMPAD, _multiview
from mmpad_plugin._backends import Compute
from mmpad_plugin._multiview import search, signals
from mmpad_plugin._series.resolution import choose_resolution
from mmpad_plugin.evaluation import metric_window, vus

COMPUTE = Compute()


def window_of(values):
    return choose_resolution(values, "auto", None)[1]


def part_of(view):
    if view.signal != "value":
        return view.signal
    return "normal level" if view.normal_only else view.kind


def fit_views(values, n_normal=None, weigh_switches=True):
    channels = signals.measure(values, n_normal)
    if not weigh_switches:
        channels.weights[:] = 1
    return _multiview.fit_views(channels, values, window_of(values), COMPUTE, n_normal)


def total(entries, surprises, without=()):
    kept = [at for at, entry in enumerate(entries) if part_of(entry.view) not in without]
    entries, surprises = [entries[at] for at in kept], [surprises[at] for at in kept]
    return np.dot(_multiview.trusts(entries, surprises), surprises)


def past_only(features, starts, dictionary, zone, depth):
    """Move each exclusion zone forward and widen it, until it covers all later rows."""
    return search.distances(features, starts + 10**8, dictionary, zone + 10**8, depth)


def whitened(values):
    channels, values = signals.measure(values), values.copy()
    sensors = signals.derive(channels, values)["value"][channels.sensors]
    if len(sensors) > 1:
        variances, axes = np.linalg.eigh(np.cov(sensors))
        values[:, channels.sensors] = sensors.T @ axes / np.sqrt(variances.clip(0) + 1e-6)
    return values


def by_separation(entries, surprises):
    """Weigh each view by how far its highest rows stand above its merely high ones."""
    top, high = np.quantile(surprises, [0.999, 0.95], axis=1)
    floors = [0.01 * entry.view.weight for entry in entries]
    return np.log1p(top / (high + floors)) @ surprises


def variants(values, n_train):
    views = fit_views(values)
    yield "MMPAD_MV", total(*views)
    for part in ("shape", "slope", "swing", "texture", "level", "jump", "mismatch"):
        yield f"  without {part}", total(*views, [part])
    yield "  without shape and slope", total(*views, ["shape", "slope"])
    yield "  without texture and level", total(*views, ["texture", "level"])
    yield "  without trust", sum(views[1])
    yield "  trust by separation", by_separation(*views)
    with mock.patch("mmpad_plugin._multiview.views.distances", past_only):
        yield "  neighbours from the past only", total(*fit_views(values))
    if values.shape[1] > 1:
        yield "  channels whitened by PCA", total(*fit_views(whitened(values)))
    if np.ptp(signals.measure(values).weights) > 0:
        views = fit_views(values, weigh_switches=False)
    yield "  switches weigh as sensors", total(*views)

    views = fit_views(values, n_train)
    yield "MMPAD_MV_Semi", total(*views)
    yield "  without the training rows' level", total(*views, ["normal level"])
    yield "  without the training rows' mismatch", total(*views, ["mismatch"])
    detector = MMPAD(scoring="multiview").fit(values[:n_train])
    yield "fit, then decision_function", detector.decision_function(values)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="TSB-AD-U or TSB-AD-M")
    parser.add_argument("lists", nargs="+", type=Path, help="CSV files that name the series")
    arguments = parser.parse_args()

    lists, results = {path: pd.read_csv(path).iloc[:, 0] for path in arguments.lists}, {}
    for name in pd.concat(lists.values()):
        table = pd.read_csv(arguments.folder / name).dropna().to_numpy(np.float64)
        values, labels = table[:, :-1], table[:, -1]
        n_train, window = int(re.search(r"_tr_(\d+)", name)[1]), metric_window(values)
        results[name] = {
            variant: vus(labels, scores, window)[1] for variant, scores in variants(values, n_train)
        }
    collections = pd.DataFrame(results).T.groupby(lambda name: name.split("_")[1])
    means, weights = collections.mean().T, np.sqrt(collections.size())
    means.insert(0, "weighted", means @ weights / weights.sum())
    for path, names in lists.items():
        means.insert(0, path.stem, pd.DataFrame(results)[list(names)].mean(axis=1))
    print(means.round(3).to_string())


if __name__ == "__main__":
    main()
