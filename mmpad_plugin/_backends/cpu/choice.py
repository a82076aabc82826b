"""The greedy choice of one query window's neighbours, from the bounds on its tiles.

Take the first tile whose bound is the highest. If an open lane reaches that bound, nothing
anywhere beats it: it is the next neighbour. If none does, lower the bound and look again.
"""

import numpy as np

from mmpad_plugin._backends.cpu.layout import Plan, Strip, Workspace, first_column
from mmpad_plugin._backends.cpu.scan import resolve
from mmpad_plugin._backends.join import TIE
from mmpad_plugin._jit import inlined, step
from mmpad_plugin._vectors import ALL_LANES, LANES, at_least, first_lane, highest, load, where


@inlined
def _update_group(work: Workspace, slot: int, row: int, group: int) -> None:
    work.group_bounds[group] = highest(load(work.bounds, (slot, row, group * LANES)))


@inlined
def _best_tile(work: Workspace, slot: int, row: int) -> tuple[int, float]:
    """Return the first tile whose bound equals the highest, and the least value that equals it."""
    best = -np.inf
    for group in range(0, len(work.group_bounds), LANES):
        best = max(best, highest(load(work.group_bounds, (group,))))
    group, lane = 0, LANES
    while lane == LANES:
        lane = first_lane(at_least(load(work.group_bounds, (group,)), best - TIE))
        group += lane
    lane = first_lane(at_least(load(work.bounds, (slot, row, group * LANES)), best - TIE))
    return group * LANES + lane, best - TIE


@inlined
def _exclude_zone(plan: Plan, work: Workspace, slot: int, row: int, position: int) -> None:
    start = max(position - plan.size // 2 - first_column(0, row), 0)
    stop = min(position + plan.size // 2 - first_column(0, row), plan.n_tiles * LANES)
    if start >= stop:
        return
    first, last = start // LANES, (stop - 1) // LANES
    for tile in range(first, last + 1):
        low, high = max(start - tile * LANES, 0), min(stop - tile * LANES, LANES)
        work.open_lanes[tile] &= ~(ALL_LANES >> np.uint64(LANES - high + low) << np.uint64(low))
        if work.open_lanes[tile] == 0:
            work.bounds[slot, row, tile] = -np.inf
    for group in range(first // LANES, last // LANES + 1):
        _update_group(work, slot, row, group)


@step
def choose(
    plan: Plan,
    work: Workspace,
    strip: Strip,
    slot: int,
    row: int,
    correlations: np.ndarray,
    indices: np.ndarray,
) -> None:
    """Fill `correlations` and `indices` with as many neighbours as there are."""
    for tile in range(plan.n_tiles):
        work.open_lanes[tile] = ALL_LANES
    for group in range(-(-plan.n_tiles // LANES)):
        _update_group(work, slot, row, group)
    if plan.excludes_own_zone:
        _exclude_zone(plan, work, slot, row, strip.start + row)

    found = 0
    while found < len(indices):
        tile, level = _best_tile(work, slot, row)
        if level == -np.inf:
            return
        if work.shelf_of_tile[tile] < 0:
            resolve(plan, work, strip, tile)
            _update_group(work, slot, row, tile // LANES)
        shelf = work.shelf_of_tile[tile]
        values = where(work.open_lanes[tile], load(work.kept, (shelf, slot, row, 0)), -np.inf)
        lane = first_lane(at_least(values, level))
        if lane == LANES:
            work.bounds[slot, row, tile] = highest(values)
            _update_group(work, slot, row, tile // LANES)
        else:
            correlations[found] = min(max(work.kept[shelf, slot, row, lane], -1.0), 1.0)
            indices[found] = first_column(tile, row) + lane
            _exclude_zone(plan, work, slot, row, indices[found])
            found += 1
