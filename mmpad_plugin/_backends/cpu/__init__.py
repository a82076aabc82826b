"""The CPU backend: a screen in single precision, and a full scan for the windows that it leaves."""

from functools import partial

from mmpad_plugin._backends.cpu import screen
from mmpad_plugin._backends.cpu.choice import search_rows
from mmpad_plugin._backends.cpu.layout import allocate_workspace, plan_join, task_length
from mmpad_plugin._backends.cpu.threads import in_tasks, run_tasks
from mmpad_plugin._backends.join import Advance, Join, Neighbors

_BRIEF = 2**20  # pairs that take less time than waking threads would save


def search(
    join: Join, rows: range, threads: int, advance: Advance, swept: screen.Piece | None = None
) -> Neighbors:
    """Find the neighbours of the query windows in `rows`, whose pairs may be `swept` already."""
    counted = 0.0

    def count(amount: float) -> None:
        nonlocal counted
        before, counted = counted, min(counted + amount, len(rows))
        advance(int(counted) - int(before))

    found, left = screen.screen(join, rows, threads, count, swept)
    tasks = in_tasks(found, rows, task_length(join))
    tasks = [(start, part) for start, part in tasks if left[start:][: len(part.indices)].any()]
    if tasks:
        plan = plan_join(join, left, is_scanned=True)
        share = (len(rows) - counted) / sum(len(part.indices) for _, part in tasks)
        scan, allocate = partial(search_rows, plan), partial(allocate_workspace, plan)
        is_brief = len(rows) * join.reference.n_windows * join.query.n_channels <= _BRIEF
        run_tasks(scan, allocate, tasks, 0 if is_brief else threads, lambda n: count(share * n))
    count(len(rows))
    return found
