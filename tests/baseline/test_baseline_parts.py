"""Seasons, and the baseline's fast parts against brute force."""

import numpy as np
import pandas as pd
import pytest
from operational import changed, daily, nightly_job, noise, office, timed, wander

from mmpad_plugin._baseline import Baseline, calendar
from mmpad_plugin._baseline.calendar import Moments
from mmpad_plugin._baseline.reading import Scale, straightened
from mmpad_plugin._baseline.robust import medians, peak_heights, routine_limit, running_median
from mmpad_plugin._baseline.seasons import Season, _denoised, fold
from mmpad_plugin._baseline.spread import Spread, in_spreads
from mmpad_plugin._baseline.trend import Trend
from mmpad_plugin._series import Series
from mmpad_plugin._series.grid import Clock


def fitted(values, freq=None):
    series = Series.of(timed(values, freq) if freq else values)
    moments = Moments.of(series, Clock.of(series.times), 0, len(series))
    baseline, residuals = Baseline.fit(series.values[:, 0], moments)
    np.testing.assert_array_equal(residuals, baseline.residuals(series.values[:, 0], moments))
    expected = baseline.band(series.values[:, 0], moments, np.zeros(len(series), bool))[0]
    return baseline, values - expected


@pytest.mark.parametrize(("period", "n_cycles"), [(7, 30), (37.3, 80), (288, 14), (5000, 7.2)])
def test_a_season_of_any_length_is_found_from_the_values(period, n_cycles):
    baseline, left = fitted(daily(int(period * n_cycles), period))
    [season] = baseline.seasons
    assert season.length == pytest.approx(period, rel=0.03 / n_cycles)
    assert left.std() < 2.3


@pytest.mark.parametrize(
    ("values", "freq", "names"),
    [
        (nightly_job(), "15min", {"day"}),
        (daily(3 * 1440, 1440), "min", {"day"}),
        (office(14, 96), "15min", {"day", "week"}),
        (office(42, 24, days_off=[23]), "h", {"day", "week"}),
        (changed(daily(), 1000, 2000, lambda x: x + 500), "5min", {"day"}),
        (daily(2 * 288), "5min", set()),
        (daily(1500, 365.25), "D", {"year"}),
        (100 + noise(400) + 50 * timed(noise(400), "D").index.is_month_end, "D", {"month"}),
    ],
)
def test_the_calendar_names_seasons_and_anomalies_do_not_hide_them(values, freq, names):
    baseline, left = fitted(values, freq)
    assert {each.name for each in baseline.seasons} == names
    assert not names or np.median(np.abs(left)) < 2.5


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("memory", [0, 0.99, 1])
def test_noise_and_wander_have_no_season(memory, seed):
    assert fitted(wander(3000, memory, seed), "5min")[0].seasons == ()


def test_a_sharp_season_keeps_its_edges():
    assert np.abs(fitted(nightly_job(), "15min")[1]).max() < 5


@pytest.mark.parametrize(("shortest", "lengths"), [(300, [300]), (275, [])])
def test_a_rhythm_that_keeps_no_schedule_is_no_season(shortest, lengths):
    teeth = np.random.default_rng(0).integers(shortest, 601 - shortest, 14)
    values = np.concatenate([np.arange(length) / 10 for length in teeth])
    assert [each.length for each in fitted(values + noise(len(values), 0.3))[0].seasons] == lengths


def test_the_kinds_of_day_are_those_of_the_calendar():
    dates = timed(noise(50_000), "D", "1890-01-01").index
    kinds = calendar.kinds_of((dates - np.datetime64("1970-01-01")).days.to_numpy() + 0.4)
    expected = 1 << dates.day_of_week.to_numpy()
    expected += calendar.FIRST * dates.is_month_start + calendar.LAST * dates.is_month_end
    np.testing.assert_array_equal(kinds, expected)


def test_the_fold_its_medians_and_a_season():
    values, steps = noise(100), np.delete(np.arange(110.0), range(33, 43))
    expected, moments = np.full(110, np.nan), Moments(steps, steps, np.ones(100, bool))
    expected[steps.astype(int)] = values
    table = fold(values, moments, Season("", "elapsed", 11, np.zeros(11)))[0]
    np.testing.assert_array_equal(table, expected.reshape(-1, 11))
    np.testing.assert_allclose(medians(table.T), np.nanmedian(table, axis=0))
    line = np.interp(steps, np.arange(7) * 9.5 / 7, values[:7], period=9.5)
    np.testing.assert_allclose(Season("", "elapsed", 9.5, values[:7]).at(moments), line)


def test_denoising():
    means, errors = noise(40) + 5 * (np.arange(40) == 9), noise(240, 0.3, 1).reshape(6, 40)

    def blurred(x, reach):
        return (np.roll(x, reach, -1) + 2 * x + np.roll(x, -reach, -1)) / 4

    expected, rest, others = np.zeros(40), means, errors
    for reach in (1, 2, 4, 8, 16):
        coarse, coarser = (blurred(each, reach) * (reach < 16) for each in (rest, others))
        signal, chance = (
            blurred(blurred(each, reach), 2 * reach)
            for each in ((rest - coarse) ** 2, ((others - coarser) ** 2).sum(axis=0))
        )
        expected += np.maximum(1 - (3 * chance / signal) ** 2, 0) * (rest - coarse)
        rest, others = coarse, coarser
    np.testing.assert_allclose(_denoised(means, errors.copy())[0], expected, atol=1e-12)


@pytest.mark.parametrize(("behind", "ahead"), [(0, 0), (5, 5), (12, 0), (300, 300)])
@pytest.mark.parametrize("first", [0, 3, 70, 199])
def test_the_running_median(first, behind, ahead):
    values = noise(200, 3).round()
    values[noise(200, seed=1) > 0.7] = values[50:80] = np.nan
    windows = (values[max(row - behind, 0) : row + ahead + 1] for row in range(first, 200))
    expected = [np.median(x[~np.isnan(x)]) if not np.isnan(x).all() else -7 for x in windows]
    np.testing.assert_array_equal(running_median(values, first, behind, ahead, -7.0), expected)


def test_a_reading_under_zero_keeps_its_size_on_a_scale_that_bends():
    scale, readings = Scale(centre=50.0, unit=10.0, bend=10 / 52), np.array([-900, -1, 0, 70.0])
    found = [straightened(each, *scale[:3]) for each in scale.forward(readings)]
    np.testing.assert_allclose(found, (readings - 50) / 10)


def test_the_scale_is_a_logarithm_and_can_be_undone():
    scale, readings = Scale(centre=50.0, unit=10.0, bend=10 / 52), np.linspace(0, 900, 70)
    np.testing.assert_allclose(scale.forward(readings), np.log((readings + 2) / 52) * 5.2)
    np.testing.assert_allclose(scale.back(scale.forward(readings)), readings, atol=1e-9)


def test_the_trend_goes_on_straight():
    steps = np.arange(-50.0, 200)
    found = Trend(100.0, 3.0, 2.0, np.array([20.0]), np.array([1.0, 5.0])).at(steps)
    x = steps / 100 - 0.5
    growth = np.select([x < -0.5, x > 0.5], [-1 + (x + 0.5), 2 + 5 * (x - 0.5)], 3 * x + 2 * x**2)
    np.testing.assert_allclose(found[:2], [growth + np.where(steps < 20, 1, 5), growth], atol=1e-12)


@pytest.mark.parametrize(("power", "undone"), [(-0.5, 1e-9), (-0.75, 0.2), (-1.0, 0.4)])
def test_spreads(power, undone):
    misses, expected, widening = noise(300).reshape(3, 100)
    spreads = np.where(misses > 0, 2, 1.5) * np.exp(0.4 * power * expected)
    spreads *= np.maximum(1 + widening, 0.3)
    bends = np.where(misses > 0, 0.4, undone)
    sizes = np.expm1(bends * misses) / bends
    found = in_spreads(misses, expected, widening, (1.5, 2.0, power, 0.4, 1.0))
    np.testing.assert_allclose(found, sizes / np.maximum(spreads, 0.7 * np.exp(-0.4 * expected)))


def test_the_residuals():
    values = 50 + np.arange(300) / 10 + noise(300, 3)
    values[100:104] = np.nan
    scale, trend, spread = Scale(50.0, 10.0, 0.2, 0.01), Trend(299.0, 2.0), Spread(0.2, 0.3, -0.7)
    moments = Moments.of(Series.of(values), None, 0, 300)
    found = Baseline(scale=scale, trend=trend, reach=8, spread=spread).residuals(values, moments)

    points, course, zeros = scale.forward(values), trend.at(moments.elapsed)[0], np.zeros(300)
    left, terms = points - course, spread.terms(scale)
    level = pd.Series(left).rolling(17, 1, center=True).median().to_numpy()
    moves = (pd.Series(each).dropna().diff().abs().reindex(range(300)) for each in (points, left))
    expected = [
        np.expm1(0.2 * left) / 0.2,
        zeros,
        in_spreads(left, zeros, zeros, terms),
        in_spreads(left - level, course + level, zeros, terms),
        in_spreads(-np.minimum(*moves).to_numpy(), course, zeros, terms),
    ]
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_peaks_are_those_with_a_valley_of_half_their_height_on_either_side():
    curve = np.abs(noise(600).cumsum()) + 0.1

    def stands_alone(at):
        for side in (curve[at::-1], curve[at:]):
            higher = np.flatnonzero(side > curve[at])
            if len(higher) and side[: higher[0]].min() >= curve[at] / 2:
                return False
        return True

    heights = [curve[at] for at in range(600) if stands_alone(at)]
    assert len(heights) > 3
    assert peak_heights(curve).tolist() == heights


@pytest.mark.parametrize(("count", "is_routine"), [(9, False), (10, True)])
def test_ten_like_peaks_are_routine(count, is_routine):
    curve = np.abs(noise(4000))
    curve[200 + 300 * np.arange(count)] = 50 + np.arange(count)
    assert (routine_limit(curve, 3.0) > curve.max()) == is_routine
