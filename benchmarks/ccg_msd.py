"""The figures of docs/ccg-msd.md: CCG_MSD beside ours, its ablations, and robustness.

    python benchmarks/ccg_msd.py TSB-AD-M LIST.csv OUT [--robustness] [NAME ...]

Of the listed files it uses those from MSL, SMAP and SMD. It runs the names given, and prints the
tables of all the results in OUT. Results are kept as they come, so a run resumes; delete
OUT/NAME.json to run a name afresh. Unlike `mmpad compare --perturb`, it trains once for a file.
"""

import argparse
import json
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d
from sklearn.preprocessing import scale

from mmpad_plugin._ccg_msd.settings import Settings
from mmpad_plugin._support.atomic import written_whole
from mmpad_plugin.adapters.baselines import find_detector
from mmpad_plugin.evaluation import metric_window, vus
from mmpad_plugin.evaluation._analysis import by_disturbance
from mmpad_plugin.evaluation._disturbances import STRENGTHS, disturbances

COLLECTIONS = ["MSL", "SMAP", "SMD"]
ABLATIONS = {"no-graph": {"use_graph": False}, "no-spectral": {"use_spectral": False}}
VARIANTS = {"CCG_MSD": {}, **ABLATIONS}


def squared_deviations(values: np.ndarray) -> np.ndarray:
    """Give the scores of a network that restores every channel as its mean."""
    return uniform_filter1d(np.square(scale(values)).mean(1), Settings().smoothing, mode="nearest")


def scorer(name: str, train: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    if name == "no-network":
        return squared_deviations
    if name not in VARIANTS:
        detector = find_detector(name, True, {})
        return lambda values: detector.score(values, train)

    from mmpad_plugin._ccg_msd.model import Model

    trained = cache(lambda: Model(train, Settings(verbose=False, **VARIANTS[name])))
    return lambda values: trained().score(values)


def run(name: str, paths: list[Path], disturbed: list[Path], out: Path) -> None:
    store = out / f"{name}.json"
    results = json.loads(store.read_text()) if store.exists() else {}
    for path in paths:
        table = pd.read_csv(path).to_numpy(float)
        values, labels = table[:, :-1], table[:, -1]
        score = scorer(name, values[: int(path.name.split("_")[-3])])
        for change in [None, *disturbances(STRENGTHS if path in disturbed else [])]:
            if (key := f"{path.name} {change}") in results:
                continue
            start = time.process_time()
            scores = score(change.apply(values, path.name) if change else values)
            seconds = time.process_time() - start
            measured = vus(labels, scores, metric_window(values))
            results[key] = [name, path.name, *(change or ("none", 0, 0)), seconds, *measured]
            with written_whole(store) as draft:
                draft.write_text(json.dumps(results))


def show(out: Path) -> None:
    columns = ["detector", "file", "disturbance", "strength", "seed", "CPU s", "VUS-ROC", "VUS-PR"]
    stored = [
        row for path in sorted(out.glob("*.json")) for row in json.loads(path.read_text()).values()
    ]
    runs = pd.DataFrame(stored, columns=columns)
    runs["collection"] = runs["file"].str.split("_").str[1]
    clean = runs[runs["disturbance"] == "none"]
    ablated = clean["file"].isin(clean.loc[clean["detector"].isin(ABLATIONS), "file"])
    for rows in (clean[~clean["detector"].isin(ABLATIONS)], clean[ablated]):
        if len(rows):
            means = rows.pivot_table(columns[-3:], "detector", "collection", margins=True)
            means["files"] = rows["detector"].value_counts()
            print(means.drop("All").round(3).to_string(), end="\n\n")
    runs = runs[runs.groupby(["detector", "file"])["seed"].transform("size") > 1]
    for metric in ("VUS-ROC", "VUS-PR") if len(runs) else ():
        files = runs.groupby("detector")["file"].nunique()
        print(metric, by_disturbance(runs, metric).assign(files=files).to_string(), "", sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for argument in ("folder", "listed", "out"):
        parser.add_argument(argument, type=Path)
    parser.add_argument("names", nargs="*", help="detectors, no-graph, no-spectral, no-network")
    parser.add_argument("--robustness", action="store_true", help="disturb six short files")
    given = parser.parse_intermixed_args()
    given.out.mkdir(exist_ok=True)
    listed = [given.folder / name for name in pd.read_csv(given.listed)["file_name"]]
    paths = [path for path in listed if path.name.split("_")[1] in COLLECTIONS]
    by_length = sorted(paths, key=lambda path: path.read_bytes().count(b"\n"))
    msl, smap = ([path for path in by_length if kind in path.name] for kind in COLLECTIONS[:2])
    short = msl[:3] + smap[:3] if given.robustness else []
    for name in given.names:
        run(name, short or (paths[::3] if name in ABLATIONS else paths), short, given.out)
    show(given.out)


if __name__ == "__main__":
    main()
