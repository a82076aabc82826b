"""The correlations of a tile: screened for a bound on each row, or resolved for their values."""

from typing import Any

import numpy as np

from mmpad_plugin._backends.cpu.layout import BATCH, STRIP, Plan, Strip, Workspace, first_column
from mmpad_plugin._jit import inlined, step
from mmpad_plugin._vectors import (
    LANES,
    at_least,
    equal,
    highest,
    load,
    maximum,
    minimum,
    multiply_add,
    splat,
    store,
    where,
)
from mmpad_plugin._windows import (
    HALF_STEP,
    INVERSE_NORM,
    MARGIN,
    MEAN,
    MEAN_ERROR,
    RESEED,
    SWING,
    VALUE,
)

Vector = Any
# Stands for a missing correlation while sorting, which puts it last.
_LAST = 2.0


@inlined
def _seed(one: np.ndarray, i: int, many: np.ndarray, j: int, channel: int, size: int) -> Vector:
    """Compute from the values the covariances of `one` at `i` with `many` from `j` on."""
    mean, error = one[channel, MEAN, i], one[channel, MEAN_ERROR, i]
    means = load(many, (channel, MEAN, j))
    total = splat(0.0)
    for offset in range(size):
        centred = load(many, (channel, VALUE, j + offset)) - means
        total = multiply_add(centred, one[channel, VALUE, i + offset] - mean - error, total)
    return total


@step
def seed_columns(plan: Plan, work: Workspace, strip: Strip) -> None:
    """Compute the strip's covariances with each reference window that reseeds."""
    for reseed in range(len(plan.reseeds)):
        channel, j = plan.reseeds[reseed, 0], MARGIN + plan.reseeds[reseed, 1]
        for row in range(0, STRIP, LANES):
            i = MARGIN + strip.start + row
            seeds = _seed(plan.reference, j, plan.query, i, channel, plan.size)
            store(work.seeds, (reseed, row), seeds)


@inlined
def _advance(
    plan: Plan, work: Workspace, strip: Strip, tile: int, channel: int, row: int, before: Vector
) -> tuple[Vector, Vector]:
    """Move a tile's covariances down to `row`. Return them, and that row's correlations."""
    query, reference = plan.query, plan.reference
    i, column = np.uint64(MARGIN + strip.start + row), first_column(tile, row)
    j = MARGIN + column
    if query[channel, RESEED, i] or (row == 0 and strip.is_fresh):
        covariances = _seed(query, np.int64(i), reference, j, channel, plan.size)
    else:
        swings = load(reference, (channel, SWING, j))
        covariances = multiply_add(swings, query[channel, HALF_STEP, i], before)
        half_steps = load(reference, (channel, HALF_STEP, j))
        covariances = multiply_add(half_steps, query[channel, SWING, i], covariances)
        reseeds = plan.reseeds_in_tile
        for reseed in range(reseeds[channel, tile, 0], reseeds[channel, tile, 1]):
            lane = plan.reseeds[reseed, 1] - column
            if 0 <= lane < LANES:
                only = np.uint64(1) << np.uint64(lane)
                covariances = where(only, work.seeds[reseed, row], covariances)
    return covariances, load(reference, (channel, INVERSE_NORM, j))


@inlined
def _against_flat(inverse_norms: Vector) -> Vector:
    """Return the correlations of a flat window: 1 with a flat one, else 0, or missing."""
    return where(equal(inverse_norms, 0.0), 1.0, inverse_norms * 0.0)


@inlined
def _sort_channels(network: np.ndarray, sorter: np.ndarray, row: int) -> None:
    for pair in range(len(network)):
        low, high = (row, network[pair, 0], 0), (row, network[pair, 1], 0)
        a, b = load(sorter, low), load(sorter, high)
        store(sorter, low, minimum(a, b))
        store(sorter, high, maximum(a, b))


@step
def screen(plan: Plan, work: Workspace, strip: Strip, tile: int) -> None:
    """Bound each row of a tile from above, without sorting any pair."""
    n_channels = len(plan.query)
    for channel in range(n_channels):
        covariances = load(work.covariances, (strip.side, channel, tile * LANES))
        for row in range(STRIP):
            covariances, inverse_norms = _advance(
                plan, work, strip, tile, channel, row, covariances
            )
            own = plan.query[channel, INVERSE_NORM, np.uint64(MARGIN + strip.start + row)]
            if own == 0:
                best = highest(_against_flat(inverse_norms))
            else:
                best = highest(covariances * inverse_norms) * own
            work.sorter[row // LANES, channel, row % LANES] = best
        store(work.covariances, (1 - strip.side, channel, tile * LANES + STRIP), covariances)

    # No pair's r-th lowest correlation passes the r-th lowest of the channels' highest.
    # A gap takes a channel out of the count, and then only the highest of all is a bound.
    for part in range(STRIP // LANES):
        top = splat(-np.inf)
        for channel in range(n_channels):
            top = maximum(load(work.sorter, (part, channel, 0)), top)
        for channel in range(n_channels):
            bests = minimum(load(work.sorter, (part, channel, 0)), top)
            store(work.sorter, (part, channel, 0), top if plan.tile_has_gap[tile] else bests)
        _sort_channels(plan.network, work.sorter, part)
    n_rows = min(STRIP, len(plan.ranks) - strip.start)
    for slot in range(plan.ranks.shape[1]):
        for row in range(n_rows):
            rank = max(plan.ranks[np.uint64(strip.start + row), slot], 1)
            work.bounds[slot, row, np.uint64(tile)] = work.sorter[
                row // LANES, rank - 1, row % LANES
            ]


@step
def resolve(plan: Plan, work: Workspace, strip: Strip, tile: int) -> None:
    """Keep a tile's values at the ranks asked for, in place of the oldest tile kept."""
    shelf = work.n_resolved[0] % len(work.kept)
    if work.n_resolved[0] >= len(work.kept):
        work.shelf_of_tile[work.tile_on_shelf[shelf]] = -1
    work.shelf_of_tile[tile], work.tile_on_shelf[shelf] = shelf, tile
    work.n_resolved[0] += 1

    n_channels = len(plan.query)
    for channel in range(n_channels):
        covariances = load(work.covariances, (strip.side, channel, tile * LANES))
        store(work.running, (channel, 0), covariances)
    for first_row in range(0, STRIP, BATCH):
        for channel in range(n_channels):
            covariances = load(work.running, (channel, 0))
            for row in range(first_row, first_row + BATCH):
                covariances, inverse_norms = _advance(
                    plan, work, strip, tile, channel, row, covariances
                )
                own = plan.query[channel, INVERSE_NORM, np.uint64(MARGIN + strip.start + row)]
                values = (
                    _against_flat(inverse_norms) if own == 0 else covariances * inverse_norms * own
                )
                store(work.sorter, (row - first_row, channel, 0), minimum(values, _LAST))
            store(work.running, (channel, 0), covariances)
        for row in range(first_row, min(first_row + BATCH, len(plan.ranks) - strip.start)):
            _sort_channels(plan.network, work.sorter, row - first_row)
            for slot in range(plan.ranks.shape[1]):
                rank = max(plan.ranks[strip.start + row, slot], 1)
                values = load(work.sorter, (row - first_row, rank - 1, 0))
                values = where(at_least(values, _LAST), -np.inf, values)
                store(work.kept, (shelf, slot, row, 0), values)
                work.bounds[slot, row, tile] = highest(values)
    for channel in range(n_channels):
        covariances = load(work.running, (channel, 0))
        store(work.covariances, (1 - strip.side, channel, tile * LANES + STRIP), covariances)
