"""Show what each part of the multiview scoring adds: mean VUS-PR with and without it.

python benchmarks/multiview.py TSB-AD-U U-tuning.csv U-extra.csv

A collection weighs as the square root of its number of files, so that no single one decides.
"""

import numpy as np
import pandas as pd
from accuracy import arguments_of, labelled_series

from mmpad_plugin._backends import Compute
from mmpad_plugin._model import Settings
from mmpad_plugin._multiview import fit_views
from mmpad_plugin._multiview.evidence import trusts
from mmpad_plugin._multiview.readings import Gauges
from mmpad_plugin._series import Series
from mmpad_plugin.evaluation import metric_window, vus

KINDS = ("shape", "slope", "swing", "level", "texture", "exact")
SIGNALS = ("jolt", "residual", "stillness", "mismatch")


def variants(values):
    series, plan = Series(values), Settings(scoring="multiview").resolve(values, None)[1]
    entries, surprises = fit_views(Gauges.of(series, None), series, plan, Compute())
    weights = np.array([entry.view.weight for entry in entries])
    parts = [
        each.view.kind if each.view.signal == "value" else each.view.signal for each in entries
    ]
    for without in ("nothing", *KINDS, *SIGNALS):
        kept = [at for at, part in enumerate(parts) if part != without]
        some = [surprises[at] for at in kept]
        yield without, np.dot(weights[kept] * trusts([entries[at] for at in kept], some), some)
    yield "trust", np.dot(weights, surprises)


def main():
    arguments, results = arguments_of(__doc__).parse_args(), {}
    for name, values, labels, _ in labelled_series(arguments.folder, arguments.lists):
        window = metric_window(values)
        results[name] = {part: vus(labels, scores, window)[1] for part, scores in variants(values)}
    collections = pd.DataFrame(results).T.groupby(lambda name: name.split("_")[1])
    means, weights = collections.mean().T, np.sqrt(collections.size())
    means.insert(0, "weighted", means @ weights / weights.sum())
    print(means.rename(index="without {}".format).round(3).to_string())


if __name__ == "__main__":
    main()
