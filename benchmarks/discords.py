"""Time `madrid` on the paper's scale test: lengths 64 to 256, and three planted anomalies.

python benchmarks/discords.py profile [EVERY]   against our full profile, at every EVERY-th length
python benchmarks/discords.py anytime [ROWS]    how soon the discord sum is within 10%
python benchmarks/discords.py aeon [ROWS]       against aeon's MADRID, which must be installed
"""

import sys
import time

import numpy as np

from mmpad_plugin import madrid, matrix_profile

SHORTEST, LONGEST = 64, 256
PLANTED_LENGTH = 100


def scale_test(n_rows: int) -> tuple[np.ndarray, int, np.ndarray]:
    """Return a noisy sine whose period drifts, its training rows, and its anomalies' starts."""
    rng, train_size = np.random.default_rng(0), min(n_rows // 2, 50_000)
    angles = np.cumsum(2 * np.pi / np.linspace(100, 110, n_rows))
    x = np.sin(angles)
    starts = np.linspace(train_size, n_rows, 5)[1:4].astype(int)
    clipped, noisy, rippled = (slice(start, start + PLANTED_LENGTH) for start in starts)
    x[clipped] = np.minimum(x[clipped], -0.1)
    x[noisy] += rng.normal(0, 0.4, PLANTED_LENGTH)
    x[rippled] += 0.55 * np.sin(4 * angles[rippled])
    return x + rng.normal(0, 0.1, n_rows), train_size, starts


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def profile(every: int = 16) -> None:
    x, train_size, _ = scale_test(100_000)
    matrix_profile(x[:1000], SHORTEST)
    ours = np.median([timed(madrid, x, SHORTEST, LONGEST, 1, train_size)[0] for _ in range(3)])
    lengths = range(SHORTEST, LONGEST + 1)
    each = [timed(matrix_profile, x, length)[0] for length in lengths[::every]]
    full = np.mean(each) * len(lengths)
    print(f"{len(x):,} rows, {len(lengths)} lengths: madrid {ours:.2f} s (median of 3)")
    print(f"full profiles {full:.0f} s (from {len(each)} of the lengths): {full / ours:.0f}x")


def anytime(n_rows: int = 100_000) -> None:
    x, train_size, starts = scale_test(n_rows)
    progress, start = [], time.perf_counter()

    def note(so_far) -> None:
        progress.append((time.perf_counter() - start, np.nansum(so_far.scores)))

    total, found = timed(madrid, x, SHORTEST, LONGEST, 1, train_size, callback=note)
    near, reached = next(each for each in progress if each[1] >= 0.9 * found.scores.sum())
    print(f"{n_rows:,} rows: {total:.2f} s in all")
    print(
        f"{reached / found.scores.sum():.1%} of the discord sum after {near:.3f} s, "
        f"{near / total:.1%} of the time"
    )
    seconds, threshold = timed(lambda: found.threshold)
    print(f"planted at {starts}; threshold {threshold:.3f}, in {seconds:.2f} s")
    print(found.anomalies().to_string())


def aeon(n_rows: int = 20_000) -> None:
    from aeon.anomaly_detection.series.distance_based import MADRID

    x, train_size, _ = scale_test(n_rows)
    MADRID(8, 12, 1, 100).predict_discords(x[:300])
    ours, found = timed(madrid, x, SHORTEST, LONGEST, 1, train_size, n_jobs=1)
    theirs, peer = timed(MADRID(SHORTEST, LONGEST, 1, train_size).predict_discords, x)
    print(f"{n_rows:,} rows, one thread each: aeon {theirs:.1f} s, madrid {ours:.3f} s")
    print(f"{theirs / ours:.0f}x")
    same = np.sum(peer["locations"] == found.locations)
    difference = np.abs(peer["scores"] - found.scores).max()
    print(f"{same} of {len(found.lengths)} locations agree; scores within {difference:.1e}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (profile, anytime, aeon)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    madrid(scale_test(2000)[0], SHORTEST, SHORTEST + 9)  # so that no figure includes compiling
    parts[sys.argv[1]](*map(int, sys.argv[2:]))
