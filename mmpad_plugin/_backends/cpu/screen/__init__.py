"""The quick way to most windows' neighbours: bound every pair cheaply, and compute only the best.

`sweep` bounds the pairs in single precision, `shortlist` keeps each window's best bands of them,
and `confirm` chooses among those in double precision. What that leaves goes to the full scan.
Every decision here looks at the whole join, so a part of its rows gets the bits of the whole.
"""

import weakref
from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from mmpad_plugin._backends.cpu.layout import Plan, plan_join, task_length
from mmpad_plugin._backends.cpu.screen import shortlist
from mmpad_plugin._backends.cpu.screen.confirm import confirm_rows, new_notes
from mmpad_plugin._backends.cpu.screen.shortlist import BAND, WIDTH, list_length
from mmpad_plugin._backends.cpu.screen.sweep import Sweep, new_scratch, plan_sweep, sweep_runs
from mmpad_plugin._backends.cpu.screen.terms import whole_channels
from mmpad_plugin._backends.cpu.threads import Control, in_tasks, run_tasks
from mmpad_plugin._backends.join import Advance, Join, Neighbors

# Past this the bound is too loose, and a peak too wide, for a list to hold what comes near.
_LONGEST_WINDOW = 512
_TASKS_A_THREAD = 32
# The part of a window's progress that is counted during the sweep.
_SWEEP_SHARE = 0.75
# Where in the series to try the screen, two places at a time, and on how many windows in each.
_TRIALS = np.array([[5, 11], [2, 14], [8, 3], [13, 6], [10, 1]]) / 16
_TRIED = 16
_BRIEF = 2**17  # windows times channels whose trial takes less time than waking threads would save
# A cluster's worker searches one join part by part, so its plans are kept while the join lasts.
_plans: dict[tuple[int, ...], tuple[Sweep, Plan] | None] = {}


class Piece(NamedTuple):
    """The shortlists of a range of windows, from some of their pairs or from all."""

    keys: np.ndarray
    start: int
    tiling: tuple[int, int]  # processors that cut other tiles share the pairs out otherwise


Block = list[Piece]  # one for each of its spans, or none if the screen fails its trials


def _pays(join: Join, rank: int, n_wanted: int) -> bool:
    """Tell whether a join is long enough to gain. The figures are from timing both ways."""
    n_channels, n_candidates = join.query.n_channels, join.reference.n_windows
    # The full scan is at its best where it need not sort.
    candidates_a_key = 32 if rank < n_channels else 128 if join.query is join.reference else 256
    return (
        join.query.size <= _LONGEST_WINDOW
        and n_wanted >= 2048
        and n_wanted * n_candidates * n_channels >= 2**26
        and n_candidates >= candidates_a_key * list_length(join)
    )


def _asked(join: Join) -> tuple[np.ndarray, np.ndarray]:
    """Return the ranks to search at, and the windows worth screening: those of the commonest."""
    # A window with too few whole channels has no neighbours.
    ranks = np.where(join.ranks > whole_channels(join.query)[:, None], 0, join.ranks)
    rank = int(np.bincount(ranks[:, 0], minlength=2)[1:].argmax()) + 1
    wanted = np.flatnonzero(ranks[:, 0] == rank)
    return ranks, wanted if ranks.shape[1] == 1 and _pays(join, rank, len(wanted)) else wanted[:0]


def _among(wanted: np.ndarray, rows: range) -> np.ndarray:
    return wanted[slice(*np.searchsorted(wanted, [rows.start, rows.stop]))]


def _plan(join: Join, wanted: np.ndarray, threads: int, is_kept: bool) -> tuple[Sweep, Plan] | None:
    """Plan the sweep and the exact values, unless the screen fails its trials."""
    arrays = (join.query.terms, join.reference.terms, join.ranks)
    key = (*map(id, arrays), join.n_neighbors, join.excludes_own_zone)
    if key in _plans:
        return _plans[key]
    ranks = join.ranks[wanted[:1]]  # a copy, or the plan would keep its join alive
    both = plan_sweep(join, int(ranks[0, 0]), threads), plan_join(join, ranks)
    plans = both if _passes_trials(join, *both, wanted, threads) else None
    if is_kept:
        _plans[key] = plans
        weakref.finalize(join.ranks, _plans.pop, key, None)
    return plans


def screen(
    join: Join, rows: range, threads: int, advance: Advance, swept: Piece | None = None
) -> tuple[Neighbors, np.ndarray]:
    """Return the neighbours that the screen finds in `rows`, and the ranks that it leaves."""
    missing = partial(Neighbors.missing, len(rows), join.ranks.shape[1], join.n_neighbors)
    ranks, everywhere = _asked(join)
    wanted, length = _among(everywhere, rows), list_length(join)
    plans = _plan(join, everywhere, threads, len(rows) < len(ranks)) if len(wanted) else None
    if plans is None:
        return missing(), ranks

    (sweep, exact), span = plans, range(wanted[0], wanted[-1] + 1)
    keys = None
    if swept:  # what has travelled may be read-only, for which numba would compile anew
        keys = np.require(swept.keys[(span.start - swept.start) // BAND :], None, ["W"])
    lists = shortlist.new_shortlists(join, span, wanted, sweep.run, length, keys)
    if keys is None:
        share = _SWEEP_SHARE * len(wanted)
        _sweep(sweep, (lists, lists), range(span.stop), threads, lambda x: advance(share * x))
    del sweep, plans  # to make room for the result
    found = missing()
    run_tasks(
        partial(confirm_rows, exact._replace(ranks=ranks), lists),
        partial(new_notes, exact, int(ranks[wanted[0], 0]), length),
        in_tasks(found, rows, task_length(join)),
        threads,
        lambda n_windows: advance((1 - _SWEEP_SHARE) * n_windows),
    )
    return found, ranks


def _sweep(sweep: Sweep, sides: tuple, rows: range, threads: int, advance: Advance) -> None:
    """Sweep the runs that reach into `rows`, for the lists of both `sides`. Progress sums to 1."""
    runs = np.arange(-WIDTH, rows.stop, sweep.run)
    runs = runs[runs + sweep.run + WIDTH > rows.start]
    n_tasks = min(len(runs), _TASKS_A_THREAD * threads)
    firsts = sorted(range(n_tasks), key=lambda first: first % 4)  # near runs share their locks
    tasks = [(runs[first::n_tasks].copy(),) for first in firsts]
    kernel, allocate = partial(sweep_runs, sweep, sides), partial(new_scratch, sweep)
    run_tasks(kernel, allocate, tasks, threads, lambda n_runs: advance(n_runs / len(runs)))


def suits_blocks(join: Join) -> bool:
    """Tell whether most pairs of a join can be screened once for both of their windows."""
    is_symmetric = join.query is join.reference and join.excludes_own_zone
    return is_symmetric and 2 * len(_asked(join)[1]) > join.query.n_windows


def sweep_block(join: Join, advance: Advance, spans: Sequence[range], leads: list[Block]) -> Block:
    """Sweep a block of the matrix, whose `spans` of windows each begin with a strip.

    A block on the diagonal has one span, and one above it has its rows and its columns. `leads` may
    hold those spans' blocks on the diagonal: what would not enter their lists is not listed here.
    """
    wanted, length, rows = _asked(join)[1], list_length(join), spans[0]
    plans = _plan(join, wanted, 1, True)
    if plans is None:
        return []
    # A tile near the diagonal may serve rows that lie after its first column.
    columns = (spans[1].start if len(spans) > 1 else 0, spans[-1].stop)
    sweep = plans[0]._replace(rows=(rows.start or -WIDTH, rows.stop), columns=columns)
    sides, floors = [], {piece.start: piece.keys[:, -BAND:] for piece in chain(*leads)}
    for span in spans:
        keys = np.tile(floors[span.start], length) if span.start in floors else None
        own = _among(wanted, span)
        sides.append(shortlist.new_shortlists(join, span, own, sweep.run, length, keys))
    _sweep(sweep, (sides[0], sides[-1]), rows, 1, advance)
    tiling = (WIDTH, sweep.run)
    return [Piece(side.keys, span.start, tiling) for side, span in zip(sides, spans, strict=True)]


def merged(span: range, blocks: list[Block]) -> Piece | None:
    """Return the lists that one sweep of all a span's blocks would leave, if they fit together."""
    pieces = [piece for piece in chain(*blocks) if piece.start == span.start]
    if len(pieces) < len(blocks) or len({piece.tiling for piece in pieces}) > 1:
        return None
    keys = pieces[0].keys.copy()
    for piece in pieces[1:]:
        shortlist.merge_keys(keys, np.require(piece.keys, None, ["W"]))
    return pieces[0]._replace(keys=keys)


def _passes_trials(join: Join, sweep: Sweep, exact: Plan, wanted: np.ndarray, threads: int) -> bool:
    """Try a few windows here and there, as a sweep that settles little would be time lost."""
    # Shorter lists, so that windows which were not tried are likely to fit in the real ones.
    outcomes, length, rank = [], list_length(join) // 3 * 2 + 2, int(join.ranks[wanted[0], 0])

    def trial(_: None, place: int, control: Control) -> None:
        tried = wanted[place : place + _TRIED]
        tried = tried[tried < tried[0] + _TRIED]
        first, end = int(tried[0]) // BAND * BAND, int(tried[-1]) + 1
        ranks = np.zeros_like(join.ranks)
        found = Neighbors.missing(end - first, 1, join.n_neighbors)
        ranks[tried] = rank
        few, runs = sweep._replace(n_rows=end, is_symmetric=False), np.array([first - WIDTH])
        lists = shortlist.new_shortlists(join, range(first, end), tried, sweep.run, length)
        sweep_runs(few, (lists, lists), new_scratch(few), runs, control)
        notes = new_notes(exact, rank, length)
        confirm_rows(exact._replace(ranks=ranks), lists, notes, first, found, control)
        outcomes.append(-1 if ranks[tried].any() else 1)

    # A trial costs what a strip of the full scan does, so a short series can afford few.
    enough_failures = 4 if len(wanted) > 2**15 else 2
    threads *= join.reference.n_windows * join.query.n_channels > _BRIEF
    for shares in _TRIALS[: len(wanted) // 4096 + 1]:
        places = [(int(share * len(wanted)),) for share in shares]
        run_tasks(trial, lambda: None, places, threads, lambda _: None)
        if not -enough_failures < sum(outcomes) < 2:
            break
    return sum(outcomes) >= 0  # a sweep pays for itself if it settles half the windows
