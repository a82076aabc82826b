"""What a new process costs: the time of its first fit, and the memory of a long one."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from workloads import best_times, machine

IMPORTS = "import pyod.models.base, stumpy.core"
FIT = """
import numpy, mmpad_plugin
x = numpy.random.default_rng(0).normal(size=({}, {})).cumsum(axis=0)
x[100:600], x[5000] = 0, numpy.nan  # ties for the full scan, and a gap to bridge
mmpad_plugin.MMPAD(128, n_jobs=2).fit(x)
import resource; print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def main():
    print(machine())
    with tempfile.TemporaryDirectory() as folder:

        def python(program):
            environment = {**os.environ, "NUMBA_CACHE_DIR": folder}
            command = [sys.executable, "-c", program]
            return subprocess.run(command, env=environment, capture_output=True, check=True).stdout

        short = partial(python, FIT.format(20_000, 1))
        (first,) = best_times([short], repeats=1)
        later, imports = best_times([short, partial(python, IMPORTS)])
        print(f"The first process, which compiles: {first:.1f} s")
        print(f"A later one: {later:.1f} s. Importing pyod and stumpy alone: {imports:.1f} s")
        for n_rows in (65_536, 650_000):
            peak = int(python(FIT.format(n_rows, 2))) * (1 if sys.platform == "darwin" else 1024)
            print(f"Peak memory for {n_rows:,} x 2: {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
