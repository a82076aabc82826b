"""The multiview scoring's time with 2 threads, after warm-up, beside another install's.

python benchmarks/multiview_speed.py [OTHER_PYTHON]
"""

import json
import subprocess
import sys

import numpy as np
import workloads
from workloads import THREADS, best_times, noisy_sine

from mmpad_plugin import MMPAD

SHAPES = [(2_000, 1), (20_000, 1), (500_000, 1), (20_000, 38)]


def times(n_rows, n_channels):
    fitted, new = np.split(noisy_sine(2 * n_rows, n_channels), 2)
    detector = MMPAD(scoring="multiview", n_jobs=THREADS).fit(fitted[:30_000])
    detector.decision_function(new[:30_000])
    return best_times([lambda: detector.fit(fitted), lambda: detector.decision_function(new)])


def main():
    if sys.argv[1:] == ["--json"]:
        return print(json.dumps([list(times(*shape)) for shape in SHAPES]))
    print(workloads.machine())
    ours, *others = (
        json.loads(subprocess.check_output([python, __file__, "--json"]))
        for python in [sys.executable, *sys.argv[1:]]
    )
    for at, (n_rows, n_channels) in enumerate(SHAPES):
        cells = [
            f"{seconds:.2f} s" + "".join(f" ({seconds / each[at][job]:.1f}x)" for each in others)
            for job, seconds in enumerate(ours[at])
        ]
        print(f"{n_rows:,} x {n_channels}: fit {cells[0]}, as many new rows {cells[1]}")
    return None


if __name__ == "__main__":
    main()
