"""Time `mmpad detect` on many series, beside the sum of their fits.

    python benchmarks/fleet.py [--count 1000] [--rows 10000] [--layout folder|groups]

The command reads, fits, explains, ranks and prints. The fits get frames that are in memory. Both
run in this process after a first fit, so only the worker processes that the command starts pay for
imports.
"""

import argparse
import contextlib
import io
import json
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from mmpad_plugin import MMPAD
from mmpad_plugin._cli import main as mmpad


def machine(number, n_rows):
    """Return a daily cycle in five-minute rows. One machine in ten has a fault."""
    random = np.random.default_rng(number)
    values = 50 + 10 * np.sin(2 * np.pi * np.arange(n_rows) / 288) + random.normal(0, 1, n_rows)
    if number % 10 == 0:
        values[random.integers(n_rows - 24) :][:24] += 15
    times = pd.date_range("2025-01-06", periods=n_rows, freq="5min", name="time")
    return pd.DataFrame({"load": values.round(2)}, times)


def fit(frames):
    for frame in frames:
        MMPAD(scoring="multiview", contamination="auto").fit(frame)


def detect(path):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        mmpad(["detect", str(path), "--json"])
    return json.loads(out.getvalue())


def timed(work, *arguments):
    """Return the wall time and the CPU time, that of child processes included, and the result."""
    wall, cpu = time.perf_counter(), sum(os.times()[:4])
    result = work(*arguments)
    return np.array([time.perf_counter() - wall, sum(os.times()[:4]) - cpu]), result


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=1_000)
    parser.add_argument("--rows", type=int, default=10_000)
    parser.add_argument("--layout", choices=["folder", "groups"], default="folder")
    options = parser.parse_args()
    frames = {number: machine(number, options.rows) for number in range(options.count)}
    with tempfile.TemporaryDirectory() as scratch:
        first, folder = Path(scratch, "first.csv"), Path(scratch, "fleet")
        folder.mkdir()
        frames[0].to_csv(first)
        if options.layout == "groups":
            pd.concat(frames, names=["machine"]).to_csv(folder / "all.csv")
        else:
            for number, frame in frames.items():
                frame.to_csv(folder / f"{number}.csv")
        fit([frames[0]])
        detect(first)
        fits, _ = timed(fit, frames.values())
        command, found = timed(detect, folder)
    print(f"{len(found['series']):,} series, {found['n_anomalies']:,} anomalies")
    for clock, own, theirs in zip(("wall", "CPU"), command, fits, strict=True):
        print(f"{clock}: detect {own:.1f} s, fits {theirs:.1f} s, ratio {own / theirs:.2f}")


if __name__ == "__main__":
    main()
