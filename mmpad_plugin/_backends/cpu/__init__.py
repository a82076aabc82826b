"""The CPU backend: plain threads, each running a kernel that holds no GIL over a range of rows."""

import threading
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import numpy as np

from mmpad_plugin._backends.cpu.kernel import search_rows
from mmpad_plugin._backends.cpu.layout import STRIP, allocate_workspace, plan_join
from mmpad_plugin._backends.join import Advance, Join, Neighbors, split

_POLL_SECONDS = 0.1


def task_length(join: Join) -> int:
    """Return the rows of one task, whose first row is computed from the values.

    Longer tasks spread that cost; more tasks spread the work. The number of threads plays no
    part, so that it cannot change a bit of the result.
    """
    size = join.query.size
    rows = min(max(join.query.n_windows // 32, 4 * size), max(4096, 8 * size))
    return -(-rows // STRIP) * STRIP


def search(join: Join, rows: range, threads: int, advance: Advance) -> Neighbors:
    """Find the neighbours of the query windows in `rows`."""
    plan = plan_join(join)
    found = Neighbors.missing(len(rows), join.ranks.shape[1], join.n_neighbors)
    tasks = split(range(len(rows)), task_length(join))
    rows_done = np.zeros((len(tasks), 1), np.int64)
    stop = np.zeros(1, np.bool_)
    local = threading.local()

    def run(task: range, done: np.ndarray) -> None:
        if not hasattr(local, "work"):
            local.work = allocate_workspace(plan)
        part = Neighbors(*(array[task.start : task.stop] for array in found))
        search_rows(plan, local.work, rows[task.start], part, done, stop)

    # This thread only waits, so Ctrl-C reaches it at once.
    pool = ThreadPoolExecutor(threads)
    try:
        pending = {pool.submit(run, *task) for task in zip(tasks, rows_done, strict=True)}
        reported = 0
        while pending:
            finished, pending = wait(pending, _POLL_SECONDS, FIRST_EXCEPTION)
            for future in finished:
                future.result()
            total = int(rows_done.sum())
            advance(total - reported)
            reported = total
    finally:
        stop[0] = True
        pool.shutdown(cancel_futures=True)
    return found
