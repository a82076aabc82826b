"""Time reading, explaining and drawing a long series, each beside a plain way to do the same.

python benchmarks/explain.py --rows 1000000 --channels 4
"""

import argparse
import io
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mmpad_plugin import MMPAD
from mmpad_plugin._explain.plot import draw
from mmpad_plugin._reading.series import read_series


def timed(name, work):
    start = time.perf_counter()
    result = work()
    print(f"{name:<34}{time.perf_counter() - start:6.2f} s")
    return result


def draw_every_point(values):
    figure = Figure(figsize=(12, 8))
    for axes, channel in zip(figure.subplots(values.shape[1] + 1), values.T, strict=False):
        axes.plot(channel, linewidth=0.7)
    figure.savefig(io.BytesIO())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--channels", type=int, default=4)
    arguments = parser.parse_args()

    rng = np.random.default_rng(0)
    values = rng.normal(0, 0.05, (arguments.rows, arguments.channels))
    values += np.sin(np.arange(arguments.rows) / 500)[:, None]
    times = pd.date_range("2025-01-01", periods=arguments.rows, freq="s", name="time")
    frame = pd.DataFrame(values.round(4), times).add_prefix("sensor ")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "export.csv")
        frame.to_csv(path)
        timed("pandas.read_csv", lambda: pd.read_csv(path, parse_dates=["time"]))
        timed("the reader", lambda: read_series(path))

    # The scores are not what is timed, so a small budget will do.
    detector = MMPAD(budget=1e10).fit(frame)
    findings = timed("explain, ten anomalies", lambda: detector._investigate(None, top=10))
    timed("plot, saved as PNG", lambda: draw(findings).savefig(io.BytesIO()))
    timed("matplotlib, every point", lambda: draw_every_point(values))


if __name__ == "__main__":
    main()
