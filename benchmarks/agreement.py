"""MMPAD, called by name through TSB-AD, beside its published VUS-PR on the same files.

    python benchmarks/agreement.py DATA_FOLDER PUBLISHED.csv [--most-rows 100000]

PUBLISHED.csv has the columns `file` and `VUS-PR`. Nothing here tells TSB-AD about the plugin.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd
from TSB_AD import HP_list
from TSB_AD.model_wrapper import run_Unsupervise_AD

from mmpad_plugin._kernels.windows import INVERSE_NORM, prepare_windows
from mmpad_plugin._series.resolution import choose_resolution
from mmpad_plugin.evaluation import metric_window, vus


def has_flat_window(data):
    _, window = choose_resolution(data, "auto", None)
    return bool((prepare_windows(data, window).term(INVERSE_NORM) == 0).any())


def measure(path, most_rows):
    frame = pd.read_csv(path, nrows=most_rows + 1).dropna()
    if len(frame) > most_rows:
        return None
    data, labels = frame.iloc[:, :-1].to_numpy(float), frame["Label"].to_numpy(int)
    is_univariate = data.shape[1] == 1
    tuned = (
        HP_list.Optimal_Uni_algo_HP_dict if is_univariate else HP_list.Optimal_Multi_algo_HP_dict
    )
    scores = run_Unsupervise_AD("MMPAD", data, **tuned["MMPAD"])
    return {"ours": vus(labels, scores, metric_window(data))[1], "flat": has_flat_window(data)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("published", type=Path)
    parser.add_argument("--most-rows", type=int, default=100_000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")

    published = pd.read_csv(arguments.published, index_col="file")["VUS-PR"]
    measured = {
        name: measure(arguments.folder / name, arguments.most_rows) for name in published.index
    }
    table = pd.DataFrame.from_dict({k: v for k, v in measured.items() if v}, orient="index")
    table["published"] = published
    plain = table[~table["flat"]]
    differs = (plain["ours"] - plain["published"]).abs() > 0.002
    ours, theirs = table["ours"].mean(), table["published"].mean()
    print(f"{len(table)} files: mean {ours:.4f}, published {theirs:.4f}")
    print(f"{len(plain)} have no flat window: {(~differs).sum()} are within 0.002")
    print(plain[differs].to_string() if differs.any() else "")


if __name__ == "__main__":
    main()
