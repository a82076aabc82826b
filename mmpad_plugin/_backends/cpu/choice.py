"""The full scan, strip by strip, and the greedy choice of neighbours from the bounds on its tiles.

Take the first tile whose bound is the highest. If an open lane reaches that bound, nothing
anywhere beats it: it is the next neighbour. If none does, lower the bound and look again.
So the work is a few tiles for each neighbour, however many pairs tie.
"""

import numpy as np

from mmpad_plugin._backends.cpu.layout import STRIP, Plan, Strip, Workspace, first_column
from mmpad_plugin._backends.cpu.scan import begin_strip, look_up, scan_block, scan_tile
from mmpad_plugin._backends.cpu.threads import Control
from mmpad_plugin._backends.join import TIE, Neighbors
from mmpad_plugin._kernels.jit import bare_kernel, inlined
from mmpad_plugin._kernels.vectors import (
    ALL_LANES,
    LANES,
    LINE,
    REGISTER,
    at_least,
    first_lane,
    highest,
    lanes_between,
    load,
    load_line,
    read,
    where,
    write,
)


@bare_kernel
def search_rows(
    plan: Plan, work: Workspace, start: int, found: Neighbors, control: Control
) -> None:
    """Fill `found` for the query windows from `start` on."""
    (n_rows, n_slots), (done, stop) = found.indices.shape[:2], control
    is_fresh: np.bool_ = np.bool_(True)
    for first in range(0, n_rows, STRIP):
        strip = Strip(start + first, min(STRIP, n_rows - first), first // STRIP % 2)
        is_wanted = plan.ranks[strip.start : strip.start + strip.n_rows].any()
        if is_wanted:
            begin_strip(plan, work, strip, is_fresh)
            for tile in range(0, plan.n_tiles, 1 if plan.needs_sorting else REGISTER):
                if stop[0]:
                    return
                if plan.needs_sorting:
                    scan_tile(plan, work, strip, tile)
                else:  # the last block overlaps the one before
                    scan_block(plan, work, strip, min(tile, plan.n_tiles - REGISTER))
            for row in range(strip.n_rows):
                if stop[0]:
                    return
                for slot in range(n_slots):
                    if read(plan.ranks, (strip.start + row, slot)) > 0:
                        _choose(plan, work, strip, row, slot, found, first + row)
        is_fresh = np.bool_(not is_wanted)
        done[0] += strip.n_rows


@inlined
def _choose(
    plan: Plan, work: Workspace, strip: Strip, row: int, slot: int, found: Neighbors, place: int
) -> None:
    """Fill `found[place, slot]` with as many neighbours as a row of the strip has."""
    bounds, groups, open_lanes = work.bounds[slot, row], work.group_bounds, work.open_lanes
    reach = plan.size // 2
    open_lanes[:] = ALL_LANES
    _update_groups(bounds, groups, 0, len(open_lanes) - 1)
    if plan.excludes_own_zone:
        _exclude_zone(bounds, groups, open_lanes, strip.start + row - first_column(0, row), reach)

    order = 0
    while order < found.indices.shape[2]:
        tile, level = _best_tile(bounds, groups)
        if level == -np.inf:
            return
        held = look_up(plan, work, strip, tile, row)
        values, lanes = load(work.values, (tile, held, slot, 0)), read(open_lanes, (tile,))
        lane = first_lane(at_least(values, level) & lanes)
        if lane == LANES:
            write(bounds, (tile,), highest(where(lanes, values, -np.inf)))
            _update_groups(bounds, groups, tile, tile)
        else:
            correlation = read(work.values, (tile, held, slot, lane))
            write(found.correlations, (place, slot, order), min(correlation, 1.0))
            write(found.indices, (place, slot, order), first_column(tile, row) + lane)
            _exclude_zone(bounds, groups, open_lanes, tile * LANES + lane, reach)
            order += 1


@inlined
def _update_groups(bounds: np.ndarray, groups: np.ndarray, first_tile: int, last_tile: int) -> None:
    for group in range(first_tile // LANES, last_tile // LANES + 1):
        write(groups, (group,), highest(load(bounds, (group * LANES,))))


@inlined
def _best_tile(bounds: np.ndarray, groups: np.ndarray) -> tuple[int, float]:
    """Return the first tile whose bound ties with the highest, and the least value that does."""
    level = -np.inf
    for group in range(0, len(groups), LINE):
        level = max(level, highest(load_line(groups, (group,))) - TIE)
    group = 0
    while read(groups, (group,)) < level:
        group += 1
    return group * LANES + first_lane(at_least(load(bounds, (group * LANES,)), level)), level


@inlined
def _exclude_zone(
    bounds: np.ndarray, groups: np.ndarray, open_lanes: np.ndarray, position: int, reach: int
) -> None:
    """Close the lanes around `position`, which counts from the first lane of tile 0."""
    start, stop = max(position - reach, 0), min(position + reach, len(open_lanes) * LANES)
    if start >= stop:
        return
    first, last = start // LANES, (stop - 1) // LANES
    for tile in range(first, last + 1):
        zone = lanes_between(max(start - tile * LANES, 0), min(stop - tile * LANES, LANES))
        open_lanes[tile] &= ~zone
        if open_lanes[tile] == 0:
            bounds[tile] = -np.inf
    _update_groups(bounds, groups, first, last)
