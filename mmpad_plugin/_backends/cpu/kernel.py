"""The full scan, in double precision, over a range of query windows: strip by strip."""

import numpy as np

from mmpad_plugin._backends.cpu.choice import choose
from mmpad_plugin._backends.cpu.layout import STRIP, Plan, Strip, Workspace
from mmpad_plugin._backends.cpu.recurrence import begin_strip
from mmpad_plugin._backends.cpu.scan import scan_highest, scan_sorted
from mmpad_plugin._backends.join import Neighbors
from mmpad_plugin._kernels.jit import bare_kernel
from mmpad_plugin._kernels.vectors import read


@bare_kernel
def search_rows(
    plan: Plan, work: Workspace, start: int, found: Neighbors, done: np.ndarray, stop: np.ndarray
) -> None:
    """Fill `found` for the query windows from `start` on, counting them in `done`, until `stop`."""
    n_rows, n_slots = found.indices.shape[:2]
    is_fresh: np.bool_ = np.bool_(True)
    for first in range(0, n_rows, STRIP):
        strip = Strip(start + first, min(STRIP, n_rows - first), first // STRIP % 2)
        is_wanted = False
        for row in range(strip.n_rows):
            for slot in range(n_slots):
                is_wanted |= read(plan.ranks, (strip.start + row, slot)) > 0
        if is_wanted:
            begin_strip(plan, work, strip, is_fresh)
            if plan.needs_sorting:
                scan_sorted(plan, work, strip, stop)
            else:
                scan_highest(plan, work, strip, stop)
            for row in range(strip.n_rows):
                if stop[0]:
                    return
                for slot in range(n_slots):
                    if read(plan.ranks, (strip.start + row, slot)) > 0:
                        choose(plan, work, strip, row, slot, found, first + row)
        is_fresh = np.bool_(not is_wanted)
        done[0] += strip.n_rows
