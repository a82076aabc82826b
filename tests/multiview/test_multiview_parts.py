"""The fast parts of the multiview scoring, each against brute force."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from mmpad_plugin._backends import Compute
from mmpad_plugin._multiview import exact, signals
from mmpad_plugin._multiview.evidence import peak_height, trusts
from mmpad_plugin._multiview.features import describe
from mmpad_plugin._multiview.search import ERAS, Dictionary, choose_starts, distances
from mmpad_plugin._multiview.views import View, channel_distances, spread_over_rows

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
@pytest.mark.parametrize("kind", ["level", "shape", "slope", "swing"])
def test_features(kind, size):
    starts = np.arange(0, 500, 37)
    expected = [naive_features(kind, SIGNAL[start : start + size]) for start in starts]
    np.testing.assert_allclose(describe(kind, SIGNAL, starts, size), expected, atol=1e-10)


@pytest.mark.parametrize("depth", [0, 0.3])
@pytest.mark.parametrize("zone", [0, 20, 400, 1000])
@pytest.mark.parametrize(("kind", "per_era"), [("level", 2), ("shape", 8), ("swing", 64)])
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


def test_the_mismatch_is_the_residual_of_least_squares():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(500, 3)) @ rng.normal(size=(3, 3))
    derived = signals.derive(signals.measure(values), values)
    target, others = derived["value"][0], np.column_stack([*derived["value"][1:], np.ones(500)])
    residual = target - others @ np.linalg.lstsq(others, target, rcond=None)[0]
    np.testing.assert_allclose(derived["mismatch"][0], residual / residual.std(), atol=1e-2)


def test_trust_follows_the_correlation_with_the_other_views():
    rng = np.random.default_rng(0)
    shared = rng.random(500)
    surprises = [shared + rng.random(500), shared, 1 - shared / 9, np.zeros(500), -shared / 9]
    entries = [
        SimpleNamespace(view=SimpleNamespace(beyond=0, weight=1.0, least_trust=least))
        for least in (0, 1, 0, 0, 1)
    ]
    agreements = [np.corrcoef(own, sum(surprises) - own)[0, 1] for own in surprises[:2]]
    expected = [*np.add(agreements, 0.5) ** 4, 1 / 16, 1 / 16, 1]
    np.testing.assert_allclose(trusts(entries, surprises), expected)


@pytest.mark.parametrize("gaps", [[], [0, 200, 201, 590]])
def test_a_jolt_is_a_jump_over_the_roughness_around_it(gaps):
    jumps = np.diff(SIGNAL)
    jumps[gaps] = np.nan
    roots = np.pad(np.sqrt(np.abs(jumps)), 32, "reflect")
    roughness = np.square([np.nanmean(roots[row : row + 65]) for row in range(len(jumps))])
    np.testing.assert_allclose(signals._jolts(jumps), jumps / (roughness + 0.25))


@pytest.mark.parametrize("overlaps", [True, False])
def test_the_exact_view_is_brute_force_within_each_block(overlaps, monkeypatch):
    monkeypatch.setattr(exact, "_WINDOWS_A_BLOCK", 150)
    size, reference = 20, SIGNAL[:319]
    query, starts = SIGNAL if overlaps else -SIGNAL, np.arange(3, 581, 7)
    with ThreadPoolExecutor(2) as pool:
        found = exact.exact_distances(size, query, starts, reference, overlaps, Compute(), pool)
    for start, distance in zip(starts, found, strict=True):
        is_own = overlaps and start < 300
        first = 0 if is_own and start < 150 else 150
        best = max(
            np.corrcoef(query[start : start + size], reference[at : at + size])[0, 1]
            for at in range(first, first + 150)
            if not (is_own and start - 10 <= at < start + 10)
        )
        assert distance == pytest.approx(np.sqrt(2 * (1 - best)), abs=1e-6)


def test_peaks_are_those_with_a_valley_of_half_their_height_on_either_side():
    curve = np.abs(SIGNAL) + 0.1

    def stands_alone(at):
        for side in (curve[at::-1], curve[at:]):
            higher = np.flatnonzero(side > curve[at])
            if len(higher) and side[: higher[0]].min() >= curve[at] / 2:
                return False
        return True

    heights = sorted((curve[at] for at in range(600) if stands_alone(at)), reverse=True)
    assert len(heights) > 3
    assert [peak_height(curve, rank + 1) for rank in range(len(heights) + 1)] == [*heights, 0]


@pytest.mark.parametrize("depth", [0.25, 0.5])
def test_the_table_for_single_rows_is_close_to_the_search(depth):
    reference = np.random.default_rng(0).normal(size=(1, 3000))
    query, view = np.append(3 * reference, np.nan)[None], View("value", "level", 1, depth, 1.0)
    with ThreadPoolExecutor(1) as pool:
        searched, tabulated = (
            channel_distances(each, np.ones((1, 1)), query, np.arange(3001), reference, False, pool)
            for each in (view, view._replace(is_tabulated=True))
        )
    assert not np.array_equal(searched, tabulated, equal_nan=True)
    np.testing.assert_allclose(tabulated, searched, atol=0.02)
