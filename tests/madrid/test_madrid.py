import _thread
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import naive
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from strategies import draw_channel, seeded

from mmpad_plugin import datasets, madrid, matrix_profile
from mmpad_plugin._kernels.bridges import bridged
from mmpad_plugin._madrid.column import nearest_at_each_length
from mmpad_plugin._madrid.growth import Channel

ROWS = np.arange(2000)
SINE = np.sin(2 * np.pi * ROWS / 50) + np.random.default_rng(0).normal(0, 0.05, 2000)
FLIPPED = np.where((ROWS >= 1200) & (ROWS < 1250), -SINE, SINE)
NOISE = np.random.default_rng(1).normal(size=6000)


def left_profile(x, m):
    """Each window's highest correlation with one that starts m or more rows before it."""
    pairs = naive.correlations(x, x, m)[:, :, 0]
    return np.fmax.reduce(np.where(np.tri(len(pairs), k=-m, dtype=bool), pairs, np.nan), axis=1)


def left_discord(x, m, train_size):
    nearest = left_profile(x, m)[train_size:]
    if np.isnan(nearest).all():
        return -1, np.nan
    location = np.argmax(nearest <= np.nanmin(nearest) + naive.TIE)
    return train_size + location, nearest[location]


def assert_is_brute_force(found, x):
    locations, nearest = np.transpose([left_discord(x, m, found.train_size) for m in found.lengths])
    np.testing.assert_allclose(1 - found.scores**2 / 2, nearest, atol=1e-9, rtol=0)
    np.testing.assert_array_equal(found.locations, locations)
    assert found.exact.all()


@st.composite
def searches(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shortest, step = draw(st.sampled_from([4, 7, 16, 60])), draw(st.sampled_from([1, 3, 11]))
    longest = shortest + step * draw(st.integers(0, 5))
    x = draw_channel(draw, rng, 2 * longest + rng.integers(500))
    x[rng.integers(len(x))] = np.nanmax(x, initial=0, where=np.isfinite(x))
    return x, shortest, longest, step, int(rng.integers(longest, len(x) - longest + 1))


@seeded
@given(searches())
def test_equals_brute_force(search):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The series is constant|.* are missing")
        found, x = madrid(*search), np.where(np.isfinite(search[0]), search[0], np.nan)
    shortest, longest = found.lengths[[0, -1]]
    assert_is_brute_force(found, bridged(x[:, None], longest, max(shortest // 8, 1))[:, 0])


@seeded
@given(searches())
def test_a_column_equals_brute_force(search):
    x, shortest, longest, step, start = search
    lengths = np.arange(shortest, longest + 1, step)
    scaled = Channel(np.where(np.isfinite(x), x, np.nan)).scaled
    found = nearest_at_each_length(scaled[start:], scaled[:start], lengths, np.zeros(1, bool))
    expected = [left_profile(x[: start + m], m)[start] for m in lengths]
    np.testing.assert_allclose(found, expected, atol=1e-9, rtol=0)


@pytest.mark.parametrize("x", [FLIPPED[:1400], NOISE[:1400], NOISE[:1400].cumsum()])
def test_many_strips_and_chains_equal_brute_force_on_any_threads(x):
    found = madrid(x, 10, 150, 10, train_size=300, n_jobs=1)
    assert_is_brute_force(found, x)
    with ThreadPoolExecutor(4) as pool:
        for other in pool.map(lambda n: madrid(x, 10, 150, 10, 300, n_jobs=n), [2, 3, 4, 5]):
            np.testing.assert_array_equal(other.scores, found.scores)
            np.testing.assert_array_equal(other.locations, found.locations)


def test_a_spike_spoils_nothing_after_it():
    x = np.where(ROWS == 100, 1e9, FLIPPED)
    assert_is_brute_force(madrid(x, 30, 70, 10, train_size=300), x)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e9, 0), (1e250, 0), (1, 1e9)])
def test_units_and_offsets_change_nothing(scale, offset):
    plain, moved = (madrid(x, 40, 60, 4, 500) for x in (FLIPPED, FLIPPED * scale + offset))
    np.testing.assert_array_equal(moved.locations, plain.locations)
    np.testing.assert_allclose(moved.scores, plain.scores, atol=1e-6)
    assert moved.threshold == pytest.approx(plain.threshold, abs=1e-6)


def test_a_flat_stretch_is_a_discord_only_the_first_time():
    x = SINE.copy()
    x[700:760] = x[1500:1560] = 5 + 1e-15 * NOISE[:60]
    assert madrid(x, 50, 50, train_size=500).best.score == pytest.approx(np.sqrt(2))
    assert madrid(x, 50, 50, train_size=1000).best.score < 0.5


def test_constant_and_gappy_series_warn_once():
    with pytest.warns(UserWarning, match="constant") as caught:
        found = madrid(np.ones(500), 10, 20, train_size=100)
    assert (len(caught), set(found.scores), set(found.locations)) == (1, {0}, {100})
    with pytest.warns(UserWarning, match="missing") as caught:
        found = madrid(np.where((ROWS + 5) % 73 < 4, np.nan, FLIPPED), 30, 90, 30, train_size=500)
    assert len(caught) == 1
    assert (found.locations[2], np.isnan(found.scores[2])) == (-1, True)
    assert 1150 < found.best.location < 1250


def test_takes_any_kind_of_column_and_leaves_it_alone():
    whole = np.round(1000 * FLIPPED)
    frozen = np.repeat(whole, 2)[::2]
    frozen.flags.writeable = False
    expected = madrid(whole.copy(), 50, 51).scores
    for x in (whole.astype(np.int16), list(whole), frozen, pd.DataFrame({"a": whole}), whole):
        np.testing.assert_array_equal(madrid(x, 50, 51).scores, expected)
    np.testing.assert_array_equal(whole, frozen)


@pytest.mark.parametrize(
    ("n_rows", "given", "expected"),
    [
        (2000, {}, (17, 150, 400)),
        (2000, {"min_length": 200}, (200, 200, 400)),
        (2000, {"max_length": 12}, (4, 12, 400)),
        (2000, {"train_size": 100}, (17, 50, 100)),
        (2000, {"step": 10}, (17, 147, 400)),
        (300, {}, (17, 100, 200)),
    ],
)
def test_lengths_default_to_a_third_to_three_times_the_period(n_rows, given, expected):
    found = madrid(SINE[:n_rows], **given)
    assert (found.lengths[0], found.lengths[-1], found.train_size) == expected


@pytest.mark.parametrize(
    ("x", "given", "message"),
    [
        (np.ones((3, 2000)), {}, r"one channel.*\(n_rows, n_channels\)"),
        ([], {}, "at least 6 rows"),
        (SINE[:5], {}, "at least 6 rows"),
        (SINE * np.nan, {}, "no numbers"),
        (SINE, {"min_length": 2}, "min_length .* at least 3"),
        (SINE, {"min_length": 9, "max_length": 8}, "max_length .* at least 9"),
        (SINE, {"max_length": 1001}, "at least 2002 rows"),
        (SINE, {"step": 0}, "step"),
        (SINE, {"train_size": 0.5}, "train_size must be a whole"),
        (SINE, {"max_length": 50, "train_size": 49}, "from 50 to 1950"),
        (SINE, {"max_length": 50, "train_size": 1951}, "from 50 to 1950"),
        (SINE, {"time_limit": -1}, "time_limit"),
        (SINE, {"callback": 3}, "callback"),
    ],
)
def test_bad_input_names_its_cause(x, given, message):
    with pytest.raises(ValueError, match=message):
        madrid(x, **given)


def test_results_so_far_are_true_and_only_rise():
    x, seen = FLIPPED[:1400], []
    final = madrid(x, 20, 80, 5, train_size=500, callback=seen.append, n_jobs=1)
    profiles = [left_profile(x, m) for m in final.lengths]
    for found in seen:
        known = found.locations >= 0
        nearest = np.array([each[at] for each, at in zip(profiles, found.locations, strict=True)])
        np.testing.assert_allclose(1 - found.scores[known] ** 2 / 2, nearest[known], atol=1e-9)
        np.testing.assert_array_equal(found.scores[found.exact], final.scores[found.exact])
    assert np.diff([np.nansum(found.scores) for found in seen]).min() > -1e-9
    # The start: three lengths are exact, and their columns give nearly the whole discord sum.
    assert list(seen[5].lengths[seen[5].exact]) == [20, 50, 80]
    assert seen[5].scores.sum() > 0.9 * final.scores.sum()


def test_a_callback_stops_the_search():
    found = madrid(FLIPPED, 20, 80, callback=lambda so_far: so_far.exact.sum() == 5)
    assert found.exact.sum() == 5


def test_an_error_in_the_callback_comes_through():
    with pytest.raises(ZeroDivisionError):
        madrid(FLIPPED, 20, 80, callback=lambda so_far: 1 / 0)


def test_a_time_limit_returns_the_best_so_far(monkeypatch):
    news = []  # each piece of news takes a second on this clock
    monkeypatch.setattr("mmpad_plugin._madrid.time", SimpleNamespace(monotonic=lambda: len(news)))
    found = madrid(NOISE, 50, 2050, train_size=3000, time_limit=6, callback=news.append)
    assert (len(news), found.exact.sum()) == (6, 3)
    assert np.isfinite(found.scores).all()


def test_ctrl_c_returns_the_best_so_far_and_ends_the_work():
    before = set(threading.enumerate())

    def interrupt(so_far):
        if so_far.exact.sum() == 4:
            _thread.interrupt_main()

    with pytest.warns(UserWarning, match="Interrupted with .* of 2,001 lengths"):
        found = madrid(NOISE, 50, 2050, train_size=3000, callback=interrupt)
    assert 4 <= found.exact.sum() < 1000
    assert np.isfinite(found.scores).all()
    patience = time.monotonic() + 60
    while set(threading.enumerate()) - before and time.monotonic() < patience:
        time.sleep(0.01)
    assert set(threading.enumerate()) <= before


def bumps():
    """The paper's Figure 11: two small bumps and a large one, but once there are three small."""
    small, large = np.hanning(42), 2 * np.hanning(42)
    normal, odd = [small, small, large], [small, small, small, large]
    x = np.concatenate(normal * 6 + odd + normal * 2)
    return x + np.random.default_rng(0).normal(0, 0.01, len(x)), 6 * 126, 7 * 126


def test_the_extra_bump_shows_only_at_lengths_that_reach_over_a_whole_bump():
    x, start, end = bumps()
    found = madrid(x, 10, 100, train_size=500)
    hits = (found.locations < end) & (found.locations + found.lengths > start)
    short, long = found.lengths <= 50, found.lengths >= 60
    assert hits[long].all()
    assert hits[short].mean() < 0.5
    assert found.scores[long].min() > 1.5 * found.scores[short & (found.lengths > 30)].max()
    top = found.anomalies().iloc[0]
    assert start - 50 < top.start < end
    assert top.above_threshold
    assert start - 50 < found.best.location < end


def test_a_repeated_anomaly_is_found_at_its_first_occurrence():
    data = datasets.make_repeated_anomaly()
    (first, _, _), (second, _, _) = data.anomalies
    found = madrid(data.X, 40, 60, train_size=300)
    assert np.abs(found.locations - first).max() < 50
    # The ordinary profile matches the twins with each other, and sees little.
    both_ways = matrix_profile(data.X, 50).distances.ravel() / np.sqrt(50)
    assert both_ways[first - 50 : second + 50].max() < found.scores[10] / 4


def test_distinct_anomalies_of_different_lengths():
    x = SINE.copy()
    x[905:915] = x[905:915][::-1] - 0.8
    x[1500:1650] = 0.6 * x[1500:1650] + 0.5 * np.sin(2 * np.pi * ROWS[:150] / 150)
    found = madrid(x, 20, 150, train_size=600)
    table = found.anomalies()
    assert len(table) == 2
    assert table.above_threshold.all()
    short, long = (row for _, row in table.sort_values("start").iterrows())
    assert short.start < 915 < short.end + 10
    assert long.start < 1650 < long.end + 150
    is_long = found.locations > 1300
    assert long.weight == pytest.approx(found.scores[is_long].sum())
    assert (long.n_lengths, long.centroid) == (
        is_long.sum(),
        round(found.locations[is_long].mean()),
    )
    assert table.weight.is_monotonic_decreasing
    assert found.best.score == table.score.max() == found.scores.max()


def test_the_threshold_is_three_deviations_above_the_training_scores():
    pairs = naive.correlations(FLIPPED[:1000], FLIPPED[:1000], 50)[:, :, 0]
    apart = np.abs(np.subtract.outer(ROWS[:951], ROWS[:951])) >= 50
    scores = np.sqrt(2 * (1 - np.where(apart, pairs, -1).max(axis=1)))
    found = madrid(FLIPPED, 50, 50, train_size=1000)
    assert found.threshold == pytest.approx(scores.mean() + 3 * scores.std(), abs=scores.std() / 2)
    assert np.isnan(madrid(FLIPPED, 50, 50, train_size=50).threshold)


def test_long_lengths_do_not_inflate_the_threshold_of_a_short_training():
    found = madrid(FLIPPED, 40, 200, 10, train_size=300)
    assert found.threshold < 0.2 < found.scores.min()


def test_the_plot_shows_location_against_length():
    found = madrid(FLIPPED, 20, 80, 5, train_size=500)
    figure = found.plot()
    drawn = figure.axes[1].collections[1].get_offsets()
    np.testing.assert_array_equal(drawn, np.column_stack([found.locations, found.lengths]))
    pyplot.close(figure)


def test_summaries_of_nothing():
    with pytest.warns(UserWarning, match="missing"):
        found = madrid(np.where(ROWS % 9 < 2, np.nan, SINE), 10, 12)
    assert (found.best, len(found.anomalies()), np.isnan(found.threshold)) == (None, 0, True)
    pyplot.close(found.plot())
