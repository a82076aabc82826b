"""The quick way to most windows' neighbours: bound every pair cheaply, and compute only the best.

`sweep` bounds the pairs in single precision, `shortlist` keeps each window's best bands of them,
and `confirm` chooses among those in double precision. What that leaves goes to the full scan.
Every decision here looks at the whole join, so a part of its rows gets the bits of the whole.
"""

import weakref
from functools import partial

import numpy as np

from mmpad_plugin._backends.cpu.layout import Plan, plan_join
from mmpad_plugin._backends.cpu.screen.confirm import confirm_rows, new_notes
from mmpad_plugin._backends.cpu.screen.shortlist import BAND, WIDTH, list_length, new_shortlists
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
# A cluster's worker searches one join part by part, so its plans are kept while the join lasts.
_plans: dict[tuple[int, ...], tuple[Sweep, Plan, bool]] = {}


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


def screen(
    join: Join, rows: range, task_length: int, threads: int, advance: Advance
) -> tuple[Neighbors, np.ndarray]:
    """Return the neighbours that the screen finds in `rows`, and the ranks that it leaves."""
    missing = partial(Neighbors.missing, len(rows), join.ranks.shape[1], join.n_neighbors)
    # A window with too few whole channels has no neighbours.
    ranks = np.where(join.ranks > whole_channels(join.query)[:, None], 0, join.ranks)
    if ranks.shape[1] > 1:
        return missing(), ranks
    rank = int(np.bincount(ranks[:, 0], minlength=2)[1:].argmax()) + 1
    everywhere = np.flatnonzero(ranks == rank)
    wanted = everywhere[slice(*np.searchsorted(everywhere, [rows.start, rows.stop]))]
    if len(wanted) == 0 or not _pays(join, rank, len(everywhere)):
        return missing(), ranks
    arrays = (join.query.terms, join.reference.terms, join.ranks)
    key = (*map(id, arrays), rank, join.n_neighbors, join.excludes_own_zone)
    plans = _plans.get(key)
    if plans is None:
        sweep, exact = plan_sweep(join, rank, threads), plan_join(join, ranks)
        plans = sweep, exact, _passes_trials(join, sweep, exact, everywhere, threads)
        if len(rows) < len(ranks):
            _plans[key] = plans
            weakref.finalize(join.ranks, _plans.pop, key, None)
    sweep, exact, is_promising = plans
    if not is_promising:
        return missing(), ranks

    runs = np.arange(-WIDTH, wanted[-1] + 1, sweep.run)
    n_tasks = min(len(runs), _TASKS_A_THREAD * threads)
    firsts = sorted(range(n_tasks), key=lambda first: first % 4)  # near runs share their locks
    with new_shortlists(join, wanted, sweep.run, list_length(join)) as lists:
        run_tasks(
            partial(sweep_runs, sweep, lists),
            partial(new_scratch, sweep),
            [(runs[first::n_tasks].copy(),) for first in firsts],
            threads,
            lambda n_runs: advance(_SWEEP_SHARE * len(wanted) * n_runs / len(runs)),
        )
        del sweep, plans  # to make room for the result
        found = missing()
        run_tasks(
            partial(confirm_rows, exact._replace(ranks=ranks), lists),
            partial(new_notes, exact, rank, list_length(join)),
            in_tasks(found, rows, task_length),
            threads,
            lambda n_windows: advance((1 - _SWEEP_SHARE) * n_windows),
        )
    return found, ranks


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
        with new_shortlists(join, tried, sweep.run, length) as lists:
            sweep_runs(few, lists, new_scratch(few), runs, control)
            notes = new_notes(exact, rank, length)
            confirm_rows(exact._replace(ranks=ranks), lists, notes, first, found, control)
        outcomes.append(-1 if ranks[tried].any() else 1)

    # A trial costs what a strip of the full scan does, so a short series can afford few.
    enough_failures = 4 if len(wanted) > 2**15 else 2
    for shares in _TRIALS[: len(wanted) // 4096 + 1]:
        places = [(int(share * len(wanted)),) for share in shares]
        run_tasks(trial, lambda: None, places, threads, lambda _: None)
        if not -enough_failures < sum(outcomes) < 2:
            break
    return sum(outcomes) >= 0  # a sweep pays for itself if it settles half the windows
