"""How good the multiview stream's scores and alerts are, on labelled series.

python benchmarks/alerts.py nab FOLDER          NAB's data, with its combined_windows.json
python benchmarks/alerts.py events FOLDER LISTS TSB-AD's folder, and such as eval, tuning or extra
"""

import json
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import SLACK, event_f1, read, tsb_ad_files

from mmpad_plugin import MMPAD

FALSE_ALARM = 0.11
MOST_ROWS = 50_000


def streamed(rows: pd.DataFrame | np.ndarray, n_fitted: int) -> tuple[np.ndarray, np.ndarray]:
    """Fit on the first rows and stream the rest. Return every row's score, and those that alert."""
    stream = MMPAD(scoring="multiview", n_jobs=1).fit(rows[:n_fitted]).stream()
    scores = np.append(np.zeros(n_fitted), stream.update(rows[n_fitted:]))
    return scores, stream.alerts.row.to_numpy() + n_fitted


def nab_files(folder: Path) -> Iterator[tuple[pd.DataFrame, list[tuple[int, int]]]]:
    """Yield each series, and the first and last row of its anomaly windows."""
    for name, spans in json.loads((folder / "combined_windows.json").read_text()).items():
        rows = pd.read_csv(next(folder.glob(name + "*")), index_col=0, parse_dates=True)
        yield rows, [tuple(int((rows.index == time).argmax()) for time in span) for span in spans]


def worth(n_rows: int, windows: list[tuple[int, int]]) -> tuple[np.ndarray, np.ndarray]:
    """Return what an alert at each row earns by NAB's standard profile, and its window or -1."""

    def credit(place: np.ndarray) -> np.ndarray:
        return np.where(place > 3, -1.0, 2 / (1 + np.exp(5 * np.minimum(place, 3))) - 1)

    rows, earned, owner = np.arange(n_rows), np.full(n_rows, -FALSE_ALARM), np.full(n_rows, -1)
    for number, (first, last) in enumerate(windows):
        inside, after = slice(first, last + 1), slice(last + 1, None)
        earned[after] = FALSE_ALARM * credit((rows[after] - last) / (last - first))
        earned[inside] = credit((rows[inside] - last - 1) / (last - first + 1)) / credit(-1.0)
        owner[inside] = number
    return earned, owner


def nab_score(rows: pd.DataFrame, n_windows: int) -> float:
    """Score alerts from 0 to 100. The best one in a window counts, and a missed window costs 1."""
    best = rows[rows.window >= 0].groupby(["file", "window"]).worth.max()
    total = best.sum() - (n_windows - len(best)) + rows.worth[rows.window < 0].sum()
    return 50 * (total + n_windows) / n_windows


def nab(folder: str) -> None:
    tables, n_windows = [], 0
    for file, (rows, windows) in enumerate(nab_files(Path(folder))):
        probation = min(int(0.15 * len(rows)), 750)
        scores, alerts = streamed(rows, probation)
        earned, owner = worth(len(rows), windows)
        table = pd.DataFrame({"file": file, "score": scores, "worth": earned, "window": owner})
        tables.append(table.assign(alert=table.index.isin(alerts))[scores > 0])
        n_windows += len(windows)
    table = pd.concat(tables)
    levels = table.score.nlargest(3000).unique()
    best, threshold = max((nab_score(table[table.score >= x], n_windows), x) for x in levels)
    print(f"best single threshold ({threshold:.3g}): {best:.1f}")
    print(f"default alerts ({table.alert.sum()}): {nab_score(table[table.alert], n_windows):.1f}")


def events(folder: str, *lists: str) -> None:
    """Take each alert with the 16 rows before it as an entry of the list."""
    results = []
    for track, collection, path in tsb_ad_files(Path(folder), lists):
        values, labels, n_fitted = read(path)
        if len(values) <= MOST_ROWS and labels[n_fitted:].any():
            alerts = streamed(values, n_fitted)[1] - n_fitted
            f1 = event_f1(alerts - SLACK, alerts + 1, labels[n_fitted:])
            results.append((track, collection, f1, len(alerts)))
    table = pd.DataFrame(results, columns=["track", "source", "f1", "alerts"])
    for keys in (["track", "source"], ["track"]):
        means = table.groupby(keys).agg(
            files=("f1", "size"), f1=("f1", "mean"), alerts=("alerts", "median")
        )
        print(means.round(3).to_string())
    print(f"event F1 over {len(table)} files: {table.f1.mean():.3f}")


if __name__ == "__main__":
    parts = {"nab": nab, "events": events}
    if len(sys.argv) < 3 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    parts[sys.argv[1]](*sys.argv[2:])
