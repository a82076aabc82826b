"""Plain threads, each running a kernel that holds no GIL."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from mmpad_plugin._backends.join import Neighbors

Control = tuple[np.ndarray, np.ndarray]  # a kernel counts in the first; the second stops it
_POLL_SECONDS = 0.1


def in_tasks(found: Neighbors, rows: range, length: int) -> list[tuple[int, Neighbors]]:
    """Cut the result for `rows` into parts to fill, each with its first query window."""
    parts = (slice(start, start + length) for start in range(0, len(rows), length))
    return [(rows[at.start], Neighbors(found.correlations[at], found.indices[at])) for at in parts]


def run_tasks(
    kernel: Callable[..., None],
    allocate: Callable[[], Any],
    tasks: Sequence[tuple[Any, ...]],
    threads: int,
    report: Callable[[int], None],
) -> None:
    """Call `kernel(memory, *task, control)` for each task, with each thread's own memory.

    With no `threads` this one does the work, and Ctrl-C must wait for the task's end.
    """
    counters = np.zeros((len(tasks), 8), np.int64)  # a cache line each
    stop = np.zeros(1, np.bool_)
    waiting = deque(zip(tasks, counters, strict=True))

    def run() -> None:
        memory = allocate()
        while not stop[0]:
            try:
                task, done = waiting.popleft()
            except IndexError:
                return
            kernel(memory, *task, (done, stop))

    if threads == 0:
        run()
        return report(int(counters.sum()))

    # This thread only waits, so Ctrl-C reaches it at once.
    pool = ThreadPoolExecutor(threads)
    try:
        pending = {pool.submit(run) for _ in tasks[:threads]}
        reported = 0
        while pending:
            finished, pending = wait(pending, _POLL_SECONDS, FIRST_EXCEPTION)
            for future in finished:
                future.result()
            total = int(counters.sum())
            report(total - reported)
            reported = total
    finally:
        stop[0] = True
        pool.shutdown()
