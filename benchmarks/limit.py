"""How near the search is to this machine's limit for multiply-adds, on one thread."""

from functools import partial

import numpy as np
import workloads
from numba import njit
from workloads import best_times, fit, random_walk

from mmpad_plugin._kernels.vectors import SLICE, load_slice, multiply_add, store

ROWS, TURNS = 65_536, 100_000_000
# Two multiply-adds for the covariance and two for the distance, in half of a double's lane, for
# half of the pairs.
OPERATIONS_A_PAIR = 4 / 2 / 2


@njit
def multiply_adds(turns, factor, sums):
    """Keep eight registers of sums going, which hides the instruction's latency."""
    running = load_slice(sums, (0,))
    for _ in range(turns):
        running = multiply_add(running, factor, factor)
    store(sums, (0,), running)


def main():
    print(workloads.machine())
    X = random_walk(ROWS, 1)
    workloads.warm_up()
    sums = np.ones(SLICE)
    multiply_adds(1, 0.5, sums)
    peak, whole = best_times(
        [partial(multiply_adds, TURNS, 0.5, sums), partial(fit, X, threads=1)], 5
    )
    limit, taken = OPERATIONS_A_PAIR * peak / (SLICE * TURNS), whole / ROWS**2
    print(f"The limit is {limit * 1e9:.3f} ns a pair, and fit takes {taken * 1e9:.3f}.")
    print(f"That is {limit / taken:.0%} of the limit's speed.")


if __name__ == "__main__":
    main()
