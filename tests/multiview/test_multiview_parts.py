"""The fast parts of the multiview scoring, each against brute force."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from mmpad_plugin._backends import Compute
from mmpad_plugin._multiview import exact, predictions, signals
from mmpad_plugin._multiview.features import describe, means
from mmpad_plugin._multiview.ranking import spread_over_rows, trusts
from mmpad_plugin._multiview.search import ERAS, Dictionary, choose_starts, distances
from mmpad_plugin._multiview.views import View, choose_views

SIGNAL = np.random.default_rng(0).normal(size=600).cumsum()


def naive_features(kind, window):
    if kind == "level":
        step = np.abs(np.diff(window)).mean() if len(window) > 1 else 0
        return [window.mean(), window.std(), window.min(), window.max(), step]
    n_blocks = min(len(window), 32)
    edges = np.arange(1, n_blocks) * len(window) // n_blocks
    blocks = np.array([block.mean() for block in np.split(window, edges)])
    outline = np.append(0, np.diff(blocks)) if kind == "slope" else blocks - blocks.mean()
    deviation = 1 if kind == "swing" else np.sqrt(np.mean(outline**2) + 1e-8)
    return outline / deviation / np.sqrt(n_blocks)


def naive_distances(query, start, dictionary, zone, depth):
    apart = np.linalg.norm(dictionary.features - query, axis=1)
    apart[np.abs(dictionary.starts - start) < zone] = np.inf
    offers = np.sort(apart.reshape(ERAS, -1).min(axis=1))
    offers = offers[np.isfinite(offers)]
    return offers[int(depth * len(offers))] if len(offers) else np.nan


@pytest.mark.parametrize("size", [1, 4, 32, 75])
@pytest.mark.parametrize("kind", ["level", "slope", "swing"])
def test_features(kind, size):
    starts = np.arange(0, 500, 37)
    expected = [naive_features(kind, SIGNAL[start : start + size]) for start in starts]
    np.testing.assert_allclose(describe(kind, SIGNAL, starts, size), expected, atol=1e-10)


@pytest.mark.parametrize("depth", [0, 0.3])
@pytest.mark.parametrize("zone", [0, 20, 400, 1000])
@pytest.mark.parametrize(("kind", "per_era"), [("level", 2), ("slope", 8), ("swing", 64)])
def test_distances(kind, per_era, zone, depth):
    chosen, starts = choose_starts(np.arange(581), per_era), np.arange(0, 581, 3)
    dictionary = Dictionary(describe(kind, SIGNAL, chosen, 20), chosen)
    signal = SIGNAL.copy()
    signal[100] = np.nan
    queries = describe(kind, signal, starts, 20)
    pairs = zip(queries, starts, strict=True)
    expected = [naive_distances(*pair, dictionary, zone, depth) for pair in pairs]
    found = distances(queries, starts, dictionary, zone, depth)
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert np.isnan(found[(starts > 80) & (starts <= 100)]).all()
    single = distances(queries.astype(np.float32), starts, dictionary, zone, depth)
    np.testing.assert_allclose(single, expected, atol=1e-5)


@pytest.mark.parametrize("n_candidates", [1, 63, 65, 2048])
def test_a_short_reference_is_taken_whole(n_candidates):
    chosen = choose_starts(np.arange(n_candidates), 64)
    assert len(chosen) % (2 * ERAS) == 0
    assert set(chosen) == set(range(n_candidates))


def test_the_dictionary_meets_every_phase_of_a_period_equal_to_its_step():
    assert len(set(choose_starts(np.arange(2048 * 50), 64) % 50)) == 50


def test_spreading():
    starts, evidence = np.array([0, 4, 8, 9]), np.array([1.0, 5.0, -3.0, 2.0])
    windows = np.array([1, 2, 3, 4, 5, 3, 1, -1, -3, 2])
    covering = [windows[max(row - 5, 0) : row + 1] for row in range(15)]
    expected = [some.mean() * np.sqrt(len(some) / 6) for some in covering]
    np.testing.assert_allclose(spread_over_rows(evidence, starts, 6), expected, atol=1e-12)


def test_a_mean_is_turned_down_by_its_gaps():
    rows, starts = np.array([SIGNAL, -SIGNAL]), np.arange(0, 590, 7)
    rows[0, 100:103] = rows[1, 200:220] = np.nan
    windows = sliding_window_view(rows, 9, axis=1)[:, starts] - np.array([1.0, 2.0])[:, None, None]
    with np.errstate(invalid="ignore"):
        expected = np.nansum(windows, axis=2) / np.sqrt(9 * np.isfinite(windows).sum(axis=2))
    found = [means(rows[0], starts, 9, 1.0), means(rows[1], starts, 9, 2.0)]
    np.testing.assert_allclose(found, expected, atol=1e-12)


def softened(sizes):
    return 8 * np.arcsinh(sizes / 8)


def test_softening_is_an_arcsinh_that_does_not_overflow():
    found = np.empty((1, 3))
    predictions.add_mismatches(np.array([[-3.0, 1e9, 1e200]]), found, 0, np.array([[1.0, 0.0]]))
    np.testing.assert_allclose(found[0, :2], softened(np.array([3.0, 1e9])))
    assert found[0, 1] < found[0, 2] < np.inf


def test_mismatches_add_up_to_the_mahalanobis_distance_from_the_normal_rows():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(500, 3)) @ rng.normal(size=(3, 3)) + 4
    related, found = predictions.whitening(rows, np.ones(500, bool)), np.empty((3, 500))
    predictions.add_mismatches(np.ascontiguousarray(rows.T), found, 0, related)
    whitened = related[:, :-1] @ rows.T + related[:, -1:]
    np.testing.assert_allclose(found, softened(np.abs(whitened)), atol=1e-10)
    centred = rows - rows.mean(axis=0)
    squares = np.einsum("ti,ij,tj->t", centred, np.linalg.inv(np.cov(rows.T, ddof=0)), centred)
    np.testing.assert_allclose(np.square(whitened).sum(axis=0), squares, rtol=0.02)


def test_a_long_fault_is_kept_out_of_the_relations():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(2000, 1)) + rng.normal(0, 0.1, (2000, 4))
    rows[1200:1900, 2] += 1
    related = predictions.whitening(rows, np.zeros(2000, bool))
    assert (related[2, :-1] @ rows[1200:1900].T + related[2, -1]).mean() > 6


@pytest.mark.parametrize("is_live", [False, True])
def test_a_jolt_is_a_miss_over_the_roughness_around_it(is_live):
    taps, found = np.random.default_rng(1).normal(size=18), np.empty(600)
    predictions.add_jolts(SIGNAL, SIGNAL, found, 0, taps, is_live)
    misses = sliding_window_view(SIGNAL, 17) @ taps[:-1] + taps[-1]
    misses = np.pad(misses, (16, 0) if is_live else 8, constant_values=np.nan)
    roots = np.pad(np.sqrt(np.abs(misses)), (64, 0) if is_live else 32, constant_values=np.nan)
    rows = np.flatnonzero(~np.isnan(misses))
    roughness = np.nanmean(sliding_window_view(roots, 65)[rows], axis=1) ** 2
    np.testing.assert_allclose(found[rows], misses[rows] / (roughness + 0.25), rtol=1e-6)
    assert np.isnan(np.delete(found, rows)).all()


def test_short_gaps_are_bridged_beside_the_season():
    season, value, found = np.sin(np.arange(600) / 3), SIGNAL.copy(), np.empty((6, 600))
    value[100:112] = value[200:213] = np.nan
    moves = -np.abs(np.diff(value, prepend=value[0]))
    parts = np.array([value, season, 2 * value, 3 * value, moves])
    signals._fill(found, 0, parts, np.array([1.0, 2.0, 0.03, 0.001]), 12)
    np.testing.assert_allclose(found[[1, 2]], softened(np.array([2 * value, 3 * value])))
    np.testing.assert_allclose(found[3], np.log(np.where(moves == 0, 0.001, 0.03 - moves)))
    line = np.interp(np.arange(100, 112), [99, 112], (value - season)[[99, 112]])
    value[100:112] = line + season[100:112]
    np.testing.assert_allclose(found[0], softened((value - 1) / 2))


def test_trust_follows_the_correlation_with_the_other_views():
    rng = np.random.default_rng(0)
    shared = rng.random(500)
    surprises = [shared + rng.random(500), shared, 1 - shared / 9, np.zeros(500), -shared / 9]
    views = [View(signals.VALUE, kind, 8, 1.0, 1.0) for kind in ["swing"] * 4 + ["level"]]
    agreements = [np.corrcoef(own, sum(surprises) - own)[0, 1] for own in surprises[:2]]
    expected = [*np.add(agreements, 0.5) ** 4, 1 / 16, 1 / 16, 0.5]
    np.testing.assert_allclose(trusts(views, surprises), expected)


def test_there_are_at_most_14_views_with_the_exact_profile_as_one():
    views = choose_views(100, 50_000, 3, 1)
    assert [view.size for view in views if view.kind == "exact"] == [32, 80, 200, 512]
    assert sum(view.kind != "exact" for view in views) + 1 == 14


@pytest.mark.parametrize("thin", [1, 3])
@pytest.mark.parametrize("is_shared", [True, False])
def test_the_exact_view_is_brute_force_within_each_block(is_shared, thin, monkeypatch):
    monkeypatch.setattr(exact, "WINDOWS_A_BLOCK", 150)
    reference = np.random.default_rng(0).normal(size=331 * thin).cumsum()
    size, query = 32 * thin, reference if is_shared else -reference[::-1]
    starts = np.arange(0, 300 * thin, 7 * thin) if is_shared else np.arange(40)
    n_shared = len(reference) * is_shared
    found = exact.exact_distances(size, query, starts, reference, n_shared, 1, Compute())

    def points(signal, start):
        return signal[start : start + size].reshape(32, thin).sum(axis=1)

    def best(start):
        first = 0 if is_shared and start < 150 * thin else 150
        return max(
            np.corrcoef(points(query, start), points(reference, at * thin))[0, 1]
            for at in range(first, first + 150)
            if not (is_shared and start // thin - 16 <= at < start // thin + 16)
        )

    expected = np.array([best(start) for start in starts])
    if not is_shared:  # Each takes the best phase of the thinning nearby.
        expected = sliding_window_view(np.pad(expected, thin // 2, "edge"), thin).max(axis=1)
    np.testing.assert_allclose(found, np.sqrt(2 * (1 - expected)), atol=1e-6)
