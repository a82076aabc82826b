"""The screen against brute force, above all where single precision cannot tell pairs apart."""

import gc
import os
import signal
import sys
from contextlib import contextmanager
from itertools import combinations

import naive
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from strategies import KINDS, seeded

from mmpad_plugin._backends import cpu
from mmpad_plugin._backends.cpu import screen
from mmpad_plugin._backends.cpu.screen import shortlist, sweep
from mmpad_plugin._backends.join import TIE, Join, Neighbors, split
from mmpad_plugin._kernels.windows import prepare_windows


def faint(rng, n):
    return rng.normal(size=n) * 10 ** rng.uniform(-6, -1)


HARD = {
    **KINDS,
    "almost repeating": lambda rng, n: np.resize(rng.normal(size=97), n) + faint(rng, n),
    "ripple on a ramp": lambda rng, n: np.arange(n) + faint(rng, n) * 100,
    "slow fade": lambda rng, n: (np.sin(np.arange(n) / 9) + faint(rng, n)) * 0.99 ** np.arange(n),
    "bursts": lambda rng, n: rng.normal(size=n) * np.repeat(10 ** rng.uniform(0, 4, n), 150)[:n],
    "far apart": lambda rng, n: rng.normal(size=n) * np.where(np.arange(n) < n // 2, 1e-12, 1e12),
}


def hard_series(rng, kinds, n):
    X = np.column_stack([HARD[kind](rng, n) for kind in kinds])
    for channel in X.T:
        if rng.random() < 0.3:
            start = rng.integers(n)
            channel[start : start + rng.integers(100)] = rng.choice([channel[start], np.nan])
    return X


def make_join(X, other, window, rank, k, excludes_own_zone=None):
    query = prepare_windows(X, window)
    reference = query if other is None else prepare_windows(other, window)
    own = other is None if excludes_own_zone is None else excludes_own_zone
    return Join(query, reference, np.full((query.n_windows, 1), rank), k, own)


def hard_join(rng, kinds, window, set_up, k=1):
    """A join, and the value of each of its pairs: minus infinity if it is no candidate."""
    X = hard_series(rng, kinds, rng.integers(400, 800))
    other = {"self": None, "other": hard_series(rng, kinds, 333), "its start": X[:333]}[set_up]
    rank = rng.integers(len(kinds)) + 1
    join = make_join(X, other, window, rank, k, set_up != "other")
    return join, pair_values(join, X, other)


def pair_values(join, X, other):
    window, rank = join.query.size, join.ranks[0, 0]
    values = np.sort(naive.correlations(X, X if other is None else other, window))[..., rank - 1]
    offsets = np.arange(values.shape[1]) - np.arange(len(values))[:, None]
    is_own = (-(window // 2) <= offsets) & (offsets < window // 2) & join.excludes_own_zone
    return np.where(is_own | np.isnan(values), -np.inf, values)


PLAIN = st.sampled_from([*sorted(KINDS), "bursts", "far apart"])  # with no near ties
cases = {
    "seed": st.integers(0, 2**32),
    "kinds": st.lists(st.sampled_from(sorted(HARD)), min_size=1, max_size=3),
    "window": st.sampled_from([3, 8, 21, 64, 131]),
    "set_up": st.sampled_from(["self", "self", "other", "its start"]),
}


@contextmanager
def always_screening(length):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(screen, "_pays", lambda *_: True)
        patch.setattr(screen, "_passes_trials", lambda *_: True)
        patch.setattr(screen, "list_length", lambda _: length)
        yield


def screened(join, length):
    """What the screen finds by itself, and for which windows."""
    with always_screening(length):
        found, left = screen.screen(join, range(join.query.n_windows), 2, lambda _: None)
    return found, left[:, 0] == 0


def assert_greedy(values, found, reach):
    """Each neighbour is the earliest that ties with the best, up to double precision's rounding."""
    rows, columns = np.arange(len(values)), np.arange(values.shape[1])
    for correlations, indices in zip(*(array[:, 0].T for array in found), strict=True):
        best, chosen = values.max(axis=1), values[rows, indices]
        assert_allclose(correlations, np.where(best > -np.inf, best, np.nan), rtol=0, atol=1e-9)
        assert (chosen >= best - 1.1 * TIE).all()
        assert not ((values > best[:, None] - 0.9 * TIE) & (columns < indices[:, None])).any()
        offsets = columns - indices[:, None]
        values = np.where((-reach <= offsets) & (offsets < reach), -np.inf, values)


@settings(seeded, max_examples=80)
@given(**cases)
def test_every_band_is_listed_with_a_true_bound(seed, kinds, window, set_up):
    join, values = hard_join(np.random.default_rng(seed), kinds, window, set_up)
    n, plan = join.query.n_windows, sweep.plan_sweep(join, int(join.ranks[0, 0]), 1)
    runs, counters = np.arange(-sweep.WIDTH, n, plan.run), (np.zeros(8, int), np.zeros(1, bool))
    lists = shortlist.new_shortlists(join, range(n), np.arange(n), plan.run, 128)
    sweep.sweep_runs(plan, (lists, lists), sweep.new_scratch(plan), runs, counters)
    keys = lists.keys.reshape(-1, 128, 8).swapaxes(1, 2).reshape(-1, 128)[:n]
    bands = keys % 2**lists.band_bits - 2 ** (lists.band_bits - 1)
    bits = (keys >> lists.band_bits << lists.band_bits - 4) + np.float32(2**-15).view(np.int32)
    bounds = 1 + 2.0**-20 - np.where(keys >> lists.band_bits, bits.view(np.float32), 0.0)
    starts = np.arange(n)[:, None] + 8 * bands
    starts += np.where(bands >= 0, lists.reach, min(1 - lists.reach, 0))
    of_pairs = np.tile(bounds[:, -1:], values.shape[1] + 1)
    for lane in range(8):
        columns = np.where(starts + lane < values.shape[1], np.maximum(starts + lane, -1), -1)
        np.maximum.at(of_pairs, (np.arange(n)[:, None], columns), bounds)
    assert (values <= of_pairs[:, :-1]).all()


@settings(seeded, max_examples=100)
@given(k=st.sampled_from([1, 2, 5]), **cases)
def test_what_the_screen_settles_is_the_greedy_choice(seed, kinds, window, set_up, k):
    join, values = hard_join(np.random.default_rng(seed), kinds, window, set_up, k)
    found, is_settled = screened(join, 16 * k + 16)
    assert (found.indices[~is_settled] == -1).all()
    assert_greedy(values[is_settled], Neighbors(*(a[is_settled] for a in found)), window // 2)


@pytest.mark.parametrize("kind", ["almost repeating", "slow fade", "walk", "offset"])
@pytest.mark.parametrize("n_channels", [1, 2, 11])
def test_near_ties_are_settled_by_the_screen(kind, n_channels):
    join, values = hard_join(np.random.default_rng(1), [kind] * n_channels, 21, "self", 3)
    found, is_settled = screened(join, 96)
    assert is_settled.mean() > 0.3
    assert_greedy(values[is_settled], Neighbors(*(a[is_settled] for a in found)), 10)


@pytest.mark.parametrize(("n_channels", "rank"), [(1, 1), (2, 2), (3, 2)])
def test_threads_and_ranges_change_no_bit_and_the_full_scan_agrees(n_channels, rank, monkeypatch):
    X = np.random.default_rng(0).normal(size=(9000, n_channels)).cumsum(axis=0)
    X[200:700], X[4000, 0] = 1.0, np.nan  # the flat windows are left to the full scan
    join, done, left = make_join(X, None, 40, rank, 4), [], []
    rows, run = range(join.query.n_windows), screen.screen
    monkeypatch.setattr(screen, "screen", lambda *a: left.append(run(*a)) or left[-1])
    serial = cpu.search(join, rows, 1, done.append)
    assert 0.02 < np.mean(left[0][1] > 0) < 0.2
    assert sum(done) == len(rows)

    in_parts = Neighbors.missing(len(rows), 1, 4)
    for part in split(rows, 5 * cpu.task_length(join)):
        in_parts.put(part, cpu.search(join, part, 1, done.append))
    for other in (in_parts, cpu.search(join, rows, 5, done.append)):
        assert_array_equal(other.correlations, serial.correlations)
        assert_array_equal(other.indices, serial.indices)

    monkeypatch.setattr(screen, "_pays", lambda *_: False)
    full = cpu.search(join, rows, 1, done.append)
    assert_array_equal(serial.indices, full.indices)
    assert_allclose(serial.correlations, full.correlations, rtol=0, atol=1e-9)


@settings(seeded, max_examples=40)
@given(n_strips=st.integers(1, 6), has_leads=st.booleans(), **{**cases, "set_up": st.just("self")})
def test_blocks_find_the_bits_of_one_sweep(seed, kinds, window, set_up, n_strips, has_leads):
    join, values = hard_join(np.random.default_rng(seed), kinds, window, set_up, 2)
    rows, quietly = range(join.query.n_windows), lambda _: None
    spans = split(rows, 64 * n_strips)
    with always_screening(24):
        if not screen.suits_blocks(join):
            return
        blocks = {(span,): screen.sweep_block(join, quietly, [span], []) for span in spans}
        for pair in combinations(spans, 2):
            leads = [blocks[span,] for span in pair if has_leads]
            blocks[pair] = screen.sweep_block(join, quietly, pair, leads)
        lists = [screen.merged(span, [blocks[b] for b in blocks if span in b]) for span in spans]
        whole = lists[0]._replace(keys=np.vstack([piece.keys for piece in lists]))
        found, left = screen.screen(join, rows, 1, quietly, whole)
    expected, is_settled = screened(join, 24)
    assert_array_equal(found, expected)
    assert_array_equal(left[:, 0] == 0, is_settled)
    assert_greedy(values[is_settled], Neighbors(*(a[is_settled] for a in found)), window // 2)


def test_pieces_of_other_tiles_are_not_merged():
    piece = screen.Piece(np.zeros((8, 16), np.int32), 0, (64, 256))
    assert screen.merged(range(64), [[piece], [piece]])
    assert screen.merged(range(64), [[piece], [piece._replace(tiling=(128, 256))]]) is None
    assert screen.merged(range(64), [[piece], []]) is None


@settings(seeded, max_examples=40)
@given(k=st.sampled_from([1, 5]), **{**cases, "kinds": st.lists(PLAIN, min_size=1, max_size=3)})
def test_the_full_scan_in_blocks_of_tiles_is_the_greedy_choice(seed, kinds, window, set_up, k):
    rng = np.random.default_rng(seed)
    X = hard_series(rng, kinds, rng.integers(600, 1300))
    X[300 : 300 + rng.integers(300)] = X[300]  # some strips stand still
    X = X if len(kinds) == 1 else np.nan_to_num(X)  # or their channels would be sorted
    other = {"self": None, "other": hard_series(rng, kinds, 555), "its start": X[:555]}[set_up]
    join = make_join(X, other, window, len(kinds), k, set_up != "other")
    found = cpu.search(join, range(join.query.n_windows), 1, lambda _: None)
    assert_greedy(pair_values(join, X, other), found, window // 2)


def test_parts_of_a_join_share_a_plan_that_ends_with_it():
    join = make_join(np.random.default_rng(0).normal(size=(9000, 1)), None, 40, 1, 1)
    before = set(screen._plans)
    for part in (range(64), range(64, 128)):
        cpu.search(join, part, 1, lambda _: None)
    (key,) = set(screen._plans) - before
    del join
    gc.collect()
    assert key not in screen._plans


def test_a_series_of_ties_is_not_swept(monkeypatch):
    join = make_join(np.resize(np.arange(50.0), (9000, 1)), None, 40, 1, 4)
    swept, sweep_runs = [], screen.sweep_runs
    monkeypatch.setattr(screen, "sweep_runs", lambda *a: swept.append(a[0]) or sweep_runs(*a))
    found = cpu.search(join, range(join.query.n_windows), 2, lambda _: None)
    assert [trial.is_symmetric for trial in swept] == [False] * 2
    assert_array_equal(found.indices[5000, 0], [0, 50, 100, 150])


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_the_sweep_in_mid_task(monkeypatch):
    join = make_join(np.random.default_rng(0).normal(size=(400_000, 1)), None, 32, 1, 1)
    counters, sweep_runs = [], screen.sweep_runs
    monkeypatch.setattr(screen, "_passes_trials", lambda *_: True)
    monkeypatch.setattr(screen, "sweep_runs", lambda *a: counters.append(a[3:5]) or sweep_runs(*a))

    def interrupt(amount):
        if amount:
            os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        cpu.search(join, range(join.query.n_windows), 1, interrupt)
    runs, (done, _) = counters[-1]
    assert done[0] < len(runs)
