"""Short gaps: how they are filled, and that a filled value is no anomaly."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from series import WINDOW, anomalous, sine

from mmpad_plugin import MMPAD, madrid
from mmpad_plugin._kernels.bridges import bridged, foreseen

pytestmark = pytest.mark.filterwarnings("ignore:.*missing")
ROWS = np.arange(2000)


def with_gaps(x, *rows):
    x = x.copy()
    x[np.r_[rows]] = np.nan
    return x


def borrowed(x, start, stop, m):
    """The values for the only gap of x, which may lie past its end."""
    padded, gap = np.pad(x, 2 * m, constant_values=np.nan), np.arange(start, stop) + 2 * m
    around = np.arange(gap[0] - m, gap[-1] + 1 + m)
    sides = [gap[0] - [1, 2, 3], gap[-1] + [1, 2, 3] if stop < len(x) else gap[0] - [1, 2, 3]]
    offers = []
    for lag in range(-start, len(x) - stop + 1):
        differences = padded[around] - padded[around + lag]
        n_compared, n_known = np.isfinite([differences, padded[around]]).sum(axis=1)
        if np.isfinite(padded[gap + lag]).all() and n_compared > 0.75 * n_known:
            levels = [np.median(padded[side] - padded[side + lag]) for side in sides]
            course = padded[gap + lag] + np.linspace(*levels, len(gap) + 2)[1:-1]
            offers.append((np.nanvar(differences), course))
    best = sorted(offers, key=lambda offer: offer[0])[:3]
    return np.median([course for _, course in best], axis=0)


@pytest.mark.parametrize("length", [1, 2, 6])
def test_equals_brute_force(length):
    x = with_gaps(sine(700) + ROWS[:700] / 300, slice(410, 410 + length))
    filled = bridged(x[:, None], WINDOW, 6)[:, 0]
    assert_allclose(filled[410 : 410 + length], borrowed(x, 410, 410 + length, WINDOW), atol=1e-12)
    assert_array_equal(filled[~np.isnan(x)], x[~np.isnan(x)])
    past = x[: 409 + length]
    assert foreseen(past, WINDOW, 6) == pytest.approx(borrowed(past, 410, 410 + length, WINDOW)[-1])


@pytest.mark.parametrize("level", [1e9, 1e9 * (ROWS[:700] > 100)])
def test_a_level_that_dwarfs_the_signal_does_not_mislead_the_choice_of_donors(level):
    x = with_gaps(sine(700) + level, slice(410, 413))
    filled = bridged(x[:, None], WINDOW, 6)[410:413, 0]
    assert_allclose(filled, borrowed(x, 410, 413, WINDOW), rtol=0, atol=1e-5)


def test_a_peak_on_a_steep_ramp_is_restored():
    x = 1000.0 * ROWS + (ROWS % 50 == 11)
    assert_allclose(bridged(with_gaps(x, slice(410, 413))[:, None], WINDOW, 6)[:, 0] - x, 0)


def test_threads_change_no_bit_and_each_channel_is_bridged_alone():
    X = np.column_stack([with_gaps(sine() + ROWS / n, slice(5, 2000, n)) for n in (70, 90)])
    alone = np.column_stack([bridged(channel[:, None], WINDOW, 6) for channel in X.T])
    assert not np.isnan(alone).any()
    assert_array_equal(bridged(X, WINDOW, 6, threads=3), alone)


def test_gaps_that_threads_share_get_the_values_of_each_gap_alone():
    x, starts = sine() + ROWS / 300, range(2 * WINDOW, 1900, 3 * WINDOW // 2)
    many = with_gaps(x, slice(7, 2000, 20))[:, None]
    assert_array_equal(bridged(many, WINDOW, 6, threads=4), bridged(many, WINDOW, 6))
    few = with_gaps(x[:1000], *(slice(start, start + 2) for start in starts if start < 900))
    filled = bridged(few[:, None], WINDOW, 6)[:, 0]
    for start in np.flatnonzero(np.isnan(few))[::2]:
        assert_allclose(filled[start : start + 2], borrowed(few, start, start + 2, WINDOW))


def test_a_long_gap_stays_and_one_at_either_end_is_filled():
    x = with_gaps(sine(), 0, slice(500, 507), slice(1998, 2000))
    filled = bridged(x[:, None], WINDOW, 6)[:, 0]
    assert_array_equal(np.flatnonzero(np.isnan(filled)), range(500, 507))
    assert np.nanmax(np.abs(filled - sine())) < 0.3
    assert np.isnan(foreseen(x[:506], WINDOW, 6))


def test_a_channel_that_is_logged_less_often_is_joined_by_lines():
    x = np.where(ROWS % 4 == 0, 1.0 * ROWS, np.nan)[:1997]
    assert_allclose(bridged(x[:, None], WINDOW, 6)[:, 0], ROWS[:1997])


@pytest.mark.parametrize(("factor", "offset"), [(1e-300, 0), (1e300, 0), (1, 1e6)])
def test_the_unit_plays_no_part(factor, offset):
    x = with_gaps(sine(), 300, slice(900, 904))[:, None]
    filled = (bridged(x * factor + offset, WINDOW, 6) - offset) / factor
    assert_allclose(filled, bridged(x, WINDOW, 6), atol=1e-6)


def test_a_spike_does_not_spread_into_the_gaps_beside_it():
    x = with_gaps(sine(), 699, 701)
    x[700] = 1000
    assert np.abs(bridged(x[:, None], WINDOW, 6)[[699, 701]]).max() < 1.5


def test_a_peak_that_fell_in_a_gap_is_no_anomaly():
    pulses = 10.0 * (ROWS % 50 == 0) + np.random.default_rng(0).normal(0, 0.1, 2000)
    x = with_gaps(pulses, 600, slice(1498, 1503))
    detector = MMPAD(WINDOW, contamination="auto")
    assert not detector.fit(x).labels_.any()
    assert not detector.fit(x[:1000]).predict(x[1000:]).any()
    assert detector.stream().update(x[1000:]).max() < 0.05
    assert madrid(x, 50, 100, 10, train_size=500).best.score < 0.3


def test_an_anomaly_with_gaps_is_found_but_never_at_a_missing_row():
    x = with_gaps(anomalous(), slice(3, 2000, 20))
    detector = MMPAD(WINDOW, contamination="auto").fit(x)
    assert_array_equal(detector.labels_[1200:1250], ~np.isnan(x[1200:1250]))
    assert len(detector.explain()) == 1
    assert 1150 < madrid(x, 30, 90, 30, train_size=500).best.location < 1250

    stream = detector.fit(x[:1000]).stream(history=600)
    scores = pickle.loads(pickle.dumps(stream)).update(x[1000:])
    assert_array_equal([stream.update(value)[0] for value in x[1000:]], scores)
    assert 200 < scores.argmax() < 300
    assert (scores[np.isnan(x[1000:])] < 0.01).all()
