import numpy as np
import pandas as pd
import pytest
from operational import timed

from mmpad_plugin._series import Series
from mmpad_plugin._series.grid import Clock, on_grid

TABLE = timed(np.arange(2000.0))


def gridded(table):
    series = Series.of(table)
    return on_grid(series, Clock.of(series.times))


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_absent_rows_become_gaps_with_their_times(unit):
    table = TABLE.set_axis(TABLE.index.as_unit(unit))
    kept = np.setdiff1d(np.arange(2000), [5, 900, 901, *range(1200, 1300)])
    series, slots = gridded(table.iloc[kept])
    assert slots.tolist() == kept.tolist()
    assert series.times.equals(table.index)
    np.testing.assert_array_equal(np.flatnonzero(~np.isnan(series.values)), kept)


def test_jitter_and_months_leave_no_gaps():
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-40, 40, 2000), "s")
    assert len(gridded(TABLE.set_axis(TABLE.index + jitter))[0]) == 2000
    assert len(gridded(timed(np.arange(200.0), "MS"))[0]) == 200


def test_a_stray_time_costs_few_slots():
    for row in (0, 1000):
        times = TABLE.index.where(np.arange(2000) != row, pd.Timestamp("1970-01-01"))
        series, slots = gridded(TABLE.set_axis(times))
        assert len(series) < 2200
        np.testing.assert_array_equal(series.values[slots, 0], TABLE.value)


def test_opening_hours_are_no_outages():
    assert len(gridded(TABLE.between_time("09:00", "16:55"))[0]) == 7 * 96


@pytest.mark.parametrize("times", [TABLE.index[::-1], TABLE.index.floor("h")])
def test_times_that_do_not_advance_give_no_clock(times):
    assert Clock.of(times) is None


def test_the_wall_clock_follows_daylight_saving_in_the_fitted_zone():
    times = timed(np.zeros(72), "h", "2025-03-29", tz="Europe/Berlin").index
    clock = Clock.of(times[:10])
    for given in (times, times.tz_convert("Asia/Tokyo"), times.tz_localize(None)):
        assert (clock.positions(given).wall % 24).tolist() == times.hour.tolist()
    assert clock.positions(times).elapsed.tolist() == list(range(72))
