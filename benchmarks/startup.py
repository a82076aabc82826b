"""What a new process costs: the first compile, a later run, `mmpad --help` and the hook."""

import os
import re
import subprocess
import sys
import tempfile
from functools import partial

from workloads import best_times, machine

IMPORTS = "import pyod.models.base, stumpy.core"
SCORE = "import numpy, mmpad_plugin; mmpad_plugin.MMPAD().fit(numpy.sin(numpy.arange(4000) / 9))"


def main():
    print(machine())
    with tempfile.TemporaryDirectory() as folder:

        def python(*arguments):
            environment = {**os.environ, "NUMBA_CACHE_DIR": folder}
            command = [sys.executable, *arguments]
            return subprocess.run(
                command, env=environment, cwd=folder, capture_output=True, text=True, check=True
            )

        (first,) = best_times([partial(python, "-c", SCORE)], repeats=1)
        runs = [("-c", IMPORTS), ("-c", SCORE), ("-m", "mmpad_plugin", "--help")]
        imports, later, usage = best_times([partial(python, *run) for run in runs])
        timings = python("-X", "importtime", "-c", "").stderr
    hook = int(re.search(r"(\d+) \| +_mmpad_plugin_hook", timings)[1])
    print(f"First process, with compiling: {first:.1f} s")
    print(
        f"A later one, 4,000 rows: {later:.1f} s, {later / imports:.2f}x importing pyod and stumpy"
    )
    print(f"mmpad --help: {usage:.2f} s")
    print(f"Importing the start-up hook: {hook / 1000:.2f} ms")


if __name__ == "__main__":
    main()
