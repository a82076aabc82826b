import numpy as np
import pytest
from operational import changed, daily, nightly_job, noise, office, timed, wander

from mmpad_plugin._series.grid import Clock, Positions
from mmpad_plugin._series.seasons import find_seasons, fold, quantile_over_cycles


def seasons_of(values, freq=None):
    times = freq and timed(values, freq).index
    clock = Clock.of(times)
    positions = clock.positions(times) if clock else Positions.of_rows(0, len(values))
    seasons = find_seasons((values - np.nanmedian(values)) / np.nanstd(values), positions, clock)
    fitted = sum(each.at(positions) for each in seasons) * np.nanstd(values) + np.nanmedian(values)
    return seasons, values - fitted


@pytest.mark.parametrize(("period", "n_cycles"), [(7, 30), (37.3, 80), (288, 14), (5000, 3.2)])
def test_a_season_of_any_length_is_found_from_the_values(period, n_cycles):
    [season], left = seasons_of(daily(int(period * n_cycles), period))
    assert season.length == pytest.approx(period, rel=0.002)
    assert left.std() < 2.3


@pytest.mark.parametrize(
    ("values", "freq", "names"),
    [
        (nightly_job(), "15min", ["day"]),
        (daily(3 * 1440, 1440), "min", ["day"]),
        (office(14, 96), "15min", ["day", "week"]),
        (office(42, 24, days_off=[23]), "h", ["day", "week"]),
        (changed(daily(), 1000, 2000, lambda x: x + 500), "5min", ["day"]),
        (daily(2 * 288), "5min", []),
    ],
)
def test_the_calendar_names_seasons_and_anomalies_do_not_hide_them(values, freq, names):
    seasons, left = seasons_of(values, freq)
    assert [each.name for each in seasons] == names
    assert not names or np.median(np.abs(left - np.median(left))) < 2.5


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("memory", [0, 0.99, 1])
def test_noise_and_wander_have_no_season(memory, seed):
    assert seasons_of(wander(3000, memory, seed), "5min")[0] == []


def test_a_sharp_season_keeps_its_edges():
    assert np.abs(seasons_of(nightly_job(), "15min")[1]).max() < 5


def test_the_fold_and_its_quantiles_are_those_of_brute_force():
    values, steps = noise(100), np.delete(np.arange(110.0), range(33, 43))
    expected = np.full(110, np.nan)
    expected[steps.astype(int)] = values
    folded = fold(values, steps, 11)[0]
    np.testing.assert_array_equal(folded, expected.reshape(-1, 11))
    for share in (0.5, 0.7):
        expected = np.nanquantile(folded, share, axis=0)
        np.testing.assert_allclose(quantile_over_cycles(folded, share), expected)


@pytest.mark.parametrize(("shortest", "lengths"), [(300, [300]), (275, [])])
def test_a_rhythm_that_keeps_no_schedule_is_no_season(shortest, lengths):
    teeth = np.random.default_rng(0).integers(shortest, 601 - shortest, 14)
    values = np.concatenate([np.arange(length) / 10 for length in teeth])
    assert [each.length for each in seasons_of(values + noise(len(values), 0.3))[0]] == lengths
