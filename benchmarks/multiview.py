"""What each part of multiview's ranking adds: mean VUS-PR with and without it.

python benchmarks/multiview.py TSB-AD tuning extra

The collections fall into two halves, by turns in the order of their sizes. A part should help in
both. A collection weighs as the square root of its number of files, so that no single one decides.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from accuracy import parser_of, read, tsb_ad_files

from mmpad_plugin import MMPAD
from mmpad_plugin._backends import Compute
from mmpad_plugin._multiview import ranking
from mmpad_plugin._multiview.signals import SIGNALS, VALUE
from mmpad_plugin.evaluation import metric_window, vus

PARTS = ("exact", "slope", "swing", "level", *SIGNALS[1:])


def rankings(values):
    """Yield the name of each part, and the ranking without it."""
    model = MMPAD(scoring="multiview", n_jobs=1).fit(values)._model
    scoring, series = model.scoring, model.series
    heard = scoring.search(series, series, "train", Compute("numba", 1)).testimonies(scoring.norms)
    rows = [ranking.row_evidence(each, scoring.gauges.weights) for each in heard]

    def total(without=None, **changes):
        found = np.zeros(len(values))
        for (norm, _, _), own in zip(heard, rows, strict=True):
            if without != (
                norm.view.kind if norm.view.signal == VALUE else SIGNALS[norm.view.signal]
            ):
                found += ranking.say(norm._replace(**changes), own)
        return found

    yield from ((part, total(part)) for part in ("nothing", *PARTS))
    yield from [("trust", total(trust=1.0)), ("lead", total(peaks=None))]


def ablation(path):
    warnings.simplefilter("ignore")
    values, labels, _ = read(path)
    window = metric_window(values)
    return {part: vus(labels, scores, window)[1] for part, scores in rankings(values)}


def main():
    arguments = parser_of(__doc__).parse_args()
    tracks, collections, paths = zip(*tsb_ad_files(arguments.folder, arguments.lists), strict=True)
    with ProcessPoolExecutor() as pool:
        groups = pd.DataFrame(pool.map(ablation, paths)).groupby([list(tracks), list(collections)])
    means, weights = groups.mean(), np.sqrt(groups.size())
    is_first = weights.rank(method="first") % 2 == 0
    is_lone = weights.index.get_level_values(0) == "U"
    parts = {"U": is_lone, "M": ~is_lone, "one half": is_first, "the other": ~is_first}
    table = {name: weights[at] @ means[at] / weights[at].sum() for name, at in parts.items()}
    print(pd.DataFrame(table).rename(index="without {}".format).round(3).to_string())


if __name__ == "__main__":
    main()
