"""The multiview scoring on a million rows of one channel, with 2 threads, after warm-up."""

import numpy as np
import workloads
from workloads import THREADS, best_times, noisy_sine

from mmpad_plugin import MMPAD


def main():
    print(workloads.machine())
    fitted, new = np.split(noisy_sine(2_000_000, 1), 2)
    detector = MMPAD(scoring="multiview", n_jobs=THREADS).fit(fitted[:2000])
    fitting, scoring = best_times(
        [lambda: detector.fit(fitted), lambda: detector.decision_function(new)]
    )
    print(f"fit: {fitting:.1f} s; decision_function on a million new rows: {scoring:.1f} s")


if __name__ == "__main__":
    main()
