"""Multiview's accuracy on labelled series, by collection, and beside a release's.

python benchmarks/accuracy.py TSB-AD tuning extra --series SERIES --release OTHER_PYTHON

TSB-AD holds TSB-AD-U, TSB-AD-M and File_List. SERIES holds a folder for each further collection.
docs/accuracy.md defines the measures.
"""

import argparse
import re
import subprocess
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from mmpad_plugin import MMPAD
from mmpad_plugin.evaluation import metric_window, vus

SLACK, MOST_ROWS, FEWEST_QUIET, UCR_SLACK = 16, 260_000, 1000, 100


def tsb_ad_files(folder, lists):
    """Yield each listed file's track, collection and path."""
    for track in "UM":
        for which in lists:
            for name in pd.read_csv(folder / "File_List" / f"{track}-{which}.csv").file_name:
                yield track, name.split("_")[1], folder / f"TSB-AD-{track}" / name


def read(path):
    """Return a file's values, its labels and the number of its training rows."""
    table = pd.read_csv(path).dropna().to_numpy(np.float64)
    return table[:, :-1], table[:, -1], int(re.search(r"_tr_(\d+)", path.name)[1])


def event_f1(starts, ends, labels):
    true = np.flatnonzero(np.diff(labels, prepend=0, append=0)).reshape(-1, 2)
    meets = (starts[:, None] < true[:, 1] + SLACK) & (ends[:, None] > true[:, 0] - SLACK)
    if not meets.any():
        return 0.0
    precision, recall = meets.any(axis=1).mean(), meets.any(axis=0).mean()
    return 2 * precision * recall / (precision + recall)


def measures(track, collection, path):
    warnings.simplefilter("ignore")
    (values, labels, n_train), found = read(path), {"track": track, "collection": collection}
    window, detector = metric_window(values), MMPAD(scoring="multiview", n_jobs=1)
    semi = detector.fit(values, n_normal=n_train).decision_scores_
    scores = detector.set_params(contamination="auto").fit(values).decision_scores_
    found |= {"MV": vus(labels, scores, window)[1], "MV_Semi": vus(labels, semi, window)[1]}
    if collection == "UCR":
        found["UCR"] = float(np.abs(np.flatnonzero(labels) - scores.argmax()).min() <= UCR_SLACK)
    if len(values) <= MOST_ROWS:
        entries = detector.explain()
        found["event F1"] = event_f1(entries.start.to_numpy(), entries.end.to_numpy(), labels)
        if track != "series" and n_train >= FEWEST_QUIET and not labels[:n_train].any():
            found["quiet"] = float(detector.fit(values[:n_train]).explain(top=1).empty)
    return found


def parser_of(description):
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds TSB-AD-U, TSB-AD-M and File_List")
    parser.add_argument("lists", nargs="+", help="such as tuning, extra or eval")
    return parser


def results_of_release(arguments):
    with TemporaryDirectory() as scratch:
        command = [arguments.release, __file__, arguments.folder, *arguments.lists]
        command += ["--series", arguments.series] if arguments.series else []
        subprocess.run(
            [*command, "--out", f"{scratch}/out.csv"], check=True, stdout=subprocess.PIPE
        )
        return pd.read_csv(f"{scratch}/out.csv", index_col="file")


def main():
    parser = parser_of(__doc__)
    parser.add_argument("--series", type=Path, help="holds the folders UCR, TEP and JumpStarter")
    parser.add_argument("--release", help="the Python of another install, to print beside")
    parser.add_argument("--out", type=Path, help="write each file's figures")
    arguments = parser.parse_args()
    files = list(tsb_ad_files(arguments.folder, arguments.lists))
    for name in ("UCR", "TEP", "JumpStarter") if arguments.series else ():
        files += [("series", name, path) for path in sorted((arguments.series / name).iterdir())]
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(measures, *zip(*files, strict=True)))
    table = pd.DataFrame(found, [path.name for *_, path in files])
    if arguments.out:
        table.to_csv(arguments.out, index_label="file")
    if arguments.release:
        other = results_of_release(arguments).iloc[:, 2:]
        table = table.assign(**{f"{name} (release)": other[name].to_numpy() for name in other})
    both = table[table.track != "series"].assign(track="U and M")
    for rows, keys in ((table, ["track", "collection"]), (pd.concat([table, both]), "track")):
        groups = rows.groupby(keys)
        means = groups.mean(numeric_only=True).sort_index(axis=1).assign(files=groups.size())
        print(means.round(3).to_string(na_rep=""))


if __name__ == "__main__":
    main()
