"""The CPU backend: plain threads, each running a kernel that holds no GIL over a range of rows."""

import threading
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import numpy as np

from mmpad_plugin._backends.cpu.choice import choose
from mmpad_plugin._backends.cpu.layout import (
    STRIP,
    Plan,
    Strip,
    Workspace,
    allocate_workspace,
    plan_join,
)
from mmpad_plugin._backends.cpu.scan import resolve, screen, seed_columns
from mmpad_plugin._backends.join import Advance, Join, Neighbors, split
from mmpad_plugin._jit import bare_kernel

_POLL_SECONDS = 0.1
# Screening is wasted where more than this share of the tiles is resolved afterwards.
_DENSE = 0.6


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
            local.work = allocate_workspace(plan, join.n_neighbors)
        correlations, indices = (array[task.start : task.stop] for array in found)
        _search_rows(plan, local.work, rows[task.start], correlations, indices, done, stop)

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


@bare_kernel
def _search_rows(
    plan: Plan,
    work: Workspace,
    start: int,
    correlations: np.ndarray,
    indices: np.ndarray,
    done: np.ndarray,
    stop: np.ndarray,
) -> None:
    is_fresh, is_dense = True, False
    for first in range(0, len(indices), STRIP):
        n_rows = min(STRIP, len(indices) - first)
        is_wanted = False
        for row in range(n_rows):
            for slot in range(plan.ranks.shape[1]):
                is_wanted |= plan.ranks[start + first + row, slot] > 0
        if is_wanted:
            strip = Strip(start + first, is_fresh, first // STRIP % 2)
            seed_columns(plan, work, strip)
            work.n_resolved[0] = 0
            for tile in range(plan.n_tiles):
                work.shelf_of_tile[tile] = -1
            for tile in range(plan.n_tiles):
                if stop[0]:
                    return
                if is_dense:
                    resolve(plan, work, strip, tile)
                else:
                    screen(plan, work, strip, tile)
            for slot in range(plan.ranks.shape[1]):
                for row in range(n_rows):
                    if stop[0]:
                        return
                    if plan.ranks[strip.start + row, slot] > 0:
                        at = (first + row, slot)
                        choose(plan, work, strip, slot, row, correlations[at], indices[at])
            is_dense = work.n_resolved[0] > _DENSE * plan.n_tiles
        is_fresh = not is_wanted
        done[0] += n_rows
