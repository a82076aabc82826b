"""Count the kinds of anomaly in the synthetic series of Pinet et al., and in labelled files.

python benchmarks/diagnose.py --seeds 100 TSB-AD-M/*_SMD_* TSB-AD-M/*_GECCO_*
"""

import argparse
from pathlib import Path

import pandas as pd

from mmpad_plugin import datasets, diagnose

LONG = 10
MEASURES = ["pearson", "spearman", "distance"]


def summary(segments):
    long = segments[segments.end - segments.start >= LONG]
    counts = {"short": len(segments) - len(long), "long": len(long), **long.kind.value_counts()}
    return counts | {f"{name} > 0.1": (long[name] > 0.1).sum() for name in MEASURES}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", type=Path, help="CSV files with Label last")
    parser.add_argument("--seeds", type=int, default=100, help="series of each synthetic kind")
    arguments = parser.parse_args()

    rows = {}
    for number, make in enumerate([datasets.make_noiseflip, datasets.make_nproll]):
        # Equal seeds would give both kinds the same noise.
        series = map(make, range(number, 2 * arguments.seeds, 2))
        if tables := [diagnose(data.X, data.labels) for data in series]:
            rows[make.__name__] = summary(pd.concat(tables))
    for path in arguments.files:
        frame = pd.read_csv(path)
        rows[path.stem] = summary(diagnose(frame.iloc[:, :-1], frame.iloc[:, -1]))
    print(pd.DataFrame(rows).T.fillna(0).astype(int).to_string())


if __name__ == "__main__":
    main()
