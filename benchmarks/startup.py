"""What a new process costs: the first compile, a later run, `mmpad detect`, `--help`, the hook.

python benchmarks/startup.py [OTHER_INSTALL/bin/mmpad]

With another install's command, `detect` on 2,000 rows is timed in turns with it.
"""

import os
import re
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import pandas as pd
from workloads import best_times, machine

IMPORTS = "import pyod.models.base, stumpy.core"
SCORE = "import numpy, mmpad_plugin; mmpad_plugin.MMPAD().fit(numpy.sin(numpy.arange(4000) / 9))"

# A fit that needs every kernel of the profile, less the same fit again.
ALL_KERNELS = """
import time, numpy, stumpy, mmpad_plugin
x = numpy.random.default_rng(0).normal(size=20_000).cumsum()
x[100:600], x[5000] = 0, numpy.nan  # ties for the full scan, and a gap to bridge
detector, times = mmpad_plugin.MMPAD(128), []
for _ in range(2):
    start = time.perf_counter()
    detector.fit(x)
    times.append(time.perf_counter() - start)
print(times[0] - times[1])
"""


def write_export(path):
    values = np.sin(np.arange(2000) / 8) + np.random.default_rng(0).normal(0, 0.05, 2000)
    values[1200:1250] *= -1
    times = pd.date_range("2025-01-06", periods=2000, freq="min", name="time")
    pd.DataFrame({"flow": values}, times).to_csv(path)


def main():
    print(machine())
    with tempfile.TemporaryDirectory() as folder:

        def run(*command, cache=folder):
            environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
            return subprocess.run(
                command, env=environment, cwd=folder, capture_output=True, text=True, check=True
            )

        python = partial(run, sys.executable)
        (first,) = best_times([partial(python, "-c", SCORE)], repeats=1)
        compiles = [python("-c", ALL_KERNELS, cache=f"{folder}/{n}").stdout for n in range(3)]
        runs = [("-c", IMPORTS), ("-c", SCORE), ("-m", "mmpad_plugin", "--help")]
        imports, later, usage = best_times([partial(python, *each) for each in runs])
        timings = python("-X", "importtime", "-c", "").stderr

        write_export(f"{folder}/pump.csv")
        commands = [partial(python, "-m", "mmpad_plugin")]
        commands += [partial(run, os.path.abspath(other)) for other in sys.argv[1:2]]
        detects = [partial(command, "detect", "pump.csv") for command in commands]
        best_times(detects, repeats=1)  # compiles
        detect, *others = best_times(detects)
    hook = int(re.search(r"(\d+) \| +_mmpad_plugin_hook", timings)[1])
    print(f"First process, with compiling: {first:.1f} s")
    print("Compiling all of the profile's kernels:", *(f"{float(s):.1f} s" for s in compiles))
    print(
        f"A later one, 4,000 rows: {later:.1f} s, {later / imports:.2f}x importing pyod and stumpy"
    )
    print(f"mmpad detect, 2,000 rows: {detect:.1f} s")
    for other in others:
        print(f"The other install's: {other:.1f} s, so ours takes {detect / other:.2f} of its time")
    print(f"mmpad --help: {usage:.2f} s")
    print(f"Importing the start-up hook: {hook / 1000:.2f} ms")


if __name__ == "__main__":
    main()
