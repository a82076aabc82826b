"""Plain threads, each running a kernel that holds no GIL."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from mmpad_plugin._backends.join import Neighbors, split

Control = tuple[np.ndarray, np.ndarray]  # a kernel counts in the first; the second stops it
_POLL_SECONDS = 0.1


def in_tasks(found: Neighbors, rows: range, length: int) -> list[tuple[int, Neighbors]]:
    """Cut the result for `rows` into parts to fill, each with its first query window."""
    return [
        (rows[part.start], Neighbors(*(array[part.start : part.stop] for array in found)))
        for part in split(range(len(rows)), length)
    ]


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
    local = threading.local()

    def run(task: tuple[Any, ...], done: np.ndarray) -> None:
        if not hasattr(local, "memory"):
            local.memory = allocate()
        kernel(local.memory, *task, (done, stop))

    if threads == 0:
        for task in zip(tasks, counters, strict=True):
            run(*task)
        return report(int(counters.sum()))

    # This thread only waits, so Ctrl-C reaches it at once.
    pool = ThreadPoolExecutor(threads)
    try:
        pending = {pool.submit(run, *task) for task in zip(tasks, counters, strict=True)}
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
        pool.shutdown(cancel_futures=True)
