import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from mmpad_plugin import MMPAD
from mmpad_plugin._multiview.baseline import Baseline
from mmpad_plugin._multiview.live.eras import ERAS, Eras, meet
from mmpad_plugin._multiview.live.exact import Shapes, nearest
from mmpad_plugin._multiview.live.history import History
from mmpad_plugin._multiview.live.measures import Measures, bridge
from mmpad_plugin._multiview.readings import Gauges
from mmpad_plugin._series import Series
from mmpad_plugin._series.grid import Positions

pytestmark = pytest.mark.filterwarnings("ignore:.*missing")


def frame(values):
    rows = pd.DataFrame(values if isinstance(values, dict) else {"value": values})
    return rows.set_axis(pd.date_range("2025-01-06", periods=len(rows), freq="5min"))


def noise(n_rows, seed=0):
    return np.random.default_rng(seed).normal(50, 2, n_rows)


def daily(n_rows, seed=0):
    return noise(n_rows, seed) + 50 - 40 * np.cos(2 * np.pi * np.arange(n_rows) / 288)


def stream_after(rows, history=None):
    return MMPAD(scoring="multiview", n_jobs=1).fit(rows).stream(history)


def alerts(rows, n_fitted=1500):
    stream = stream_after(rows[:n_fitted])
    stream.update(rows[n_fitted:])
    return stream.alerts.assign(row=stream.alerts.row + n_fitted)


def raised(values, *events):
    for start, end, height in events:
        values[start:end] += height
    return frame(values)


@pytest.fixture(scope="module", params=[3, 1])
def untidy(request):
    """Seasons, growth, a counter, a sensor that wakes, empty cells, absent rows and incidents."""
    random, n_rows = np.random.default_rng(1), 2600
    rows = frame(
        {
            "load": daily(n_rows) + np.arange(n_rows) / 20,
            "total": noise(n_rows, 1).cumsum(),
            "spare": np.where(np.arange(n_rows) < 1100, 0, noise(n_rows, 2)),
        }
    )
    rows.iloc[np.r_[1800:1830, 2300:2310], 0] += 80
    rows = rows.mask(random.random(rows.shape) < 0.03)
    rows = rows[(random.random(n_rows) > 0.03) & (np.arange(n_rows) // 100 != 14)]
    rows = rows.iloc[:, : request.param]  # A lone channel has the exact view too.
    return MMPAD(scoring="multiview", n_jobs=1).fit(rows[:400]), rows[400:]


def test_chunks_and_pickling_change_no_bit(untidy):
    detector, rows = untidy
    whole, stream = detector.stream(1000), detector.stream(1000)
    expected, scores, tables = whole.update(rows), [], []
    cuts = [0, *range(190, 210), *range(250, len(rows), 97), len(rows)]
    for number, (start, stop) in enumerate(pairwise(cuts)):
        scores.append(stream.update(rows[start:stop]))
        tables.append(stream.alerts)
        stream = pickle.loads(pickle.dumps(stream)) if number % 3 == 0 else stream
    assert len(whole.alerts) >= 2
    np.testing.assert_array_equal(np.concatenate(scores), expected)
    pd.testing.assert_frame_equal(pd.concat(tables, ignore_index=True), whole.alerts)
    # Most scores are 0, but all that was learned is in here.
    np.testing.assert_equal(stream.__getstate__(), whole.__getstate__())


@pytest.mark.parametrize("cut", [1, 333, 1302])
def test_later_rows_change_no_earlier_score(untidy, cut):
    detector, rows = untidy
    changed = rows.copy()
    changed.iloc[cut:] = changed.iloc[cut:].to_numpy()[::-1] * 3
    plain, other = detector.stream().update(rows), detector.stream().update(changed)
    np.testing.assert_array_equal(other[:cut], plain[:cut])
    assert other[cut : cut + 3].max() > 0.9 > plain[cut : cut + 3].max()


@pytest.mark.parametrize(
    "values",
    [
        noise(12_000),
        daily(6000),
        daily(6000) + np.arange(6000) / 50,
        daily(6000).cumsum(),
        np.arange(6000) / 10,
        (noise(6000) / 6.25).round(),
    ],
    ids=["noise", "daily", "growth", "counter", "hour meter", "flicker"],
)
def test_ordinary_rows_raise_no_alert(values):
    assert alerts(frame(values)).empty


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([(2000, 2001, 50)], [2000]),
        ([(2000, 2130, -65)], [2000]),
        ([(2000, 2001, 14), (2010, 2011, 120)], [2000, 2010]),
        ([(2000, 2130, -65), (2800, 2930, -65), (3500, 3501, 30)], [2000, 2800, 3500]),
        ([(2000, 5000, 30), (4000, 4001, 30)], [2000, 4000]),
        ([(2000, 5000, 2e4), (4000, 4001, 80)], [2000, 4000]),
    ],
    ids=["spike", "outage", "much worse", "incidents stay incidents", "new level", "far level"],
)
def test_one_alert_for_each_incident(events, expected):
    assert list(alerts(raised(noise(5000), *events)).row) == expected


def test_a_weaker_incident_soon_after_another_alerts():
    assert list(alerts(raised(noise(3000), (2000, 2001, 30), (2100, 2101, -20))).row) == [
        2000,
        2100,
    ]


def test_a_record_raises_the_bar_for_later_incidents():
    def last_score(*events):
        return alerts(raised(noise(5000), *events, (4500, 4501, 30))).score.iloc[-1]

    assert last_score((2000, 2001, -300)) < 0.8 * last_score()


def test_beats_of_varying_height_are_routine_but_a_warped_one_alerts():
    random, phases = np.random.default_rng(0), np.arange(9000) % 150
    heights = np.repeat(random.normal(1, 0.1, 60), 150)
    values = np.sin(2 * np.pi * phases / 150) + 3 * np.exp(-(((phases - 40) / 4) ** 2))
    values[7580:7630] += 0.12 * np.sin(2 * np.pi * np.arange(50) / 50)
    found = alerts(frame(values * heights + random.normal(0, 0.005, 9000)), 3000)
    assert len(found) == 1
    assert 7580 <= found.row[0] < 7660


def test_a_huge_incident_makes_no_later_shape_unusual():
    values = np.sin(np.arange(6000) / 8) + noise(6000) / 20
    assert list(alerts(raised(values, (3000, 3060, 1e5))).row) == [3000]


def test_a_season_that_first_shows_in_the_stream_is_learned():
    jobs = [(start, start + 2, 60) for start in range(72, 6000, 288) if start != 5256]
    found = alerts(raised(noise(6000), *jobs), n_fitted=200)
    assert list(found.row[found.row > 2500]) == [5256]


@pytest.mark.parametrize(("drift", "n_seasons"), [(0, 1), (0.02, 0)])
def test_a_cycle_that_drifts_is_no_season(drift, n_seasons):
    phases = np.random.default_rng(0).normal(2 * np.pi / 50, drift, 2000).cumsum()
    values = 40 * np.sin(phases) + noise(2000)
    assert Baseline.fit(values, Positions.of_rows(0, 2000), None).seasons
    [baseline] = Measures.of(History.of(Series(values[:, None]))).baselines
    assert len(baseline.seasons) == n_seasons


def test_gaps_and_absent_rows_neither_alert_nor_hide():
    rows, random = raised(daily(4000), (3000, 3024, 25)), np.random.default_rng(0)
    is_kept = (random.random(4000) > 0.1) & (np.arange(4000) // 100 != 22)
    found = alerts(rows.mask(random.random(rows.shape) < 0.05)[is_kept])
    assert len(found) == 1
    assert rows.index[3000] <= found.time[0] <= rows.index[3003]


@pytest.mark.parametrize(
    ("spacing", "gap", "is_bridged"),
    [(1, 12, True), (1, 13, False), (15, 44, True), (15, 59, False)],
)
def test_it_bridges_the_gaps_that_the_batch_scoring_does(spacing, gap, is_bridged):
    values = np.where(np.arange(900) % spacing, np.nan, noise(900))
    values[451 : 451 + gap] = np.nan
    series, live = Series(values[:, None]), values[None, None].copy()
    batch = Gauges.of(series, None).read(series, 0, 900).signals["value"]
    bridge(live, History.of(series).bridges, 0)
    assert np.isfinite(live[0, 0, 455]) == np.isfinite(batch[0, 455]) == is_bridged


def test_a_slow_counter_has_no_rate_across_an_outage():
    totals = np.where(np.arange(4000) % 15, np.nan, noise(4000, 1).cumsum())
    rows = frame({"load": noise(4000), "total": totals})
    assert alerts(rows.drop(rows.index[2500:3000])).empty


def test_a_counter_may_restart_but_not_stall():
    rates = daily(4000)
    rates[3000:3072] = 0
    totals = rates.cumsum()
    totals[2200:] -= totals[2200]
    assert list(alerts(frame(totals)).row) == [3000]


def test_a_frozen_reading_alerts():
    values = noise(3000)
    values[2000:2200] = 50.3
    found = alerts(frame(values))
    assert list(found.reason) == ["stuck at 50.3"]
    assert 2000 < found.row[0] < 2020


def test_an_alert_names_its_channel_and_time():
    rows = frame({f"sensor {at}": noise(900, at) for at in range(12)})
    rows.iloc[800, 7] += 50
    found = alerts(rows, 600)
    assert list(found.columns) == ["row", "score", "channels", "reason", "time"]
    assert (list(found.channels), list(found.time)) == ([["sensor 7"]], [rows.index[800]])
    assert found.reason[0] == f"level {rows.iloc[800, 7]:.0f}, usually 50"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("scale", "offset"), [(1e-250, 0), (1e250, 0), (1, 1e9)])
def test_units_and_offsets_change_no_alert(scale, offset):
    rows = raised(daily(2500), (2000, 2001, 60))
    assert list(alerts(rows * scale + offset, 1000).row) == [2000]


def test_memory_stays_bounded():
    stream, sizes = stream_after(noise(300), history=600), []
    for seed in range(4):
        stream.update(noise(3000, seed))
        sizes.append(len(pickle.dumps(stream)))
    assert max(sizes) < 1.02 * sizes[0]
    assert stream_after(noise(300)).history == 32_768


def test_the_threshold_may_be_set():
    stream = stream_after(noise(500))
    with pytest.raises(ValueError, match="threshold must be a number"):
        stream.threshold = np.nan
    stream.threshold = 100
    assert stream.update(100.0) > 0.9
    assert list(stream.alerts.columns) == ["row", "score", "channels", "reason"]
    assert stream.alerts.empty


@pytest.mark.parametrize("n_offers", [1, 6, ERAS])
def test_the_search_equals_brute_force(n_offers):
    windows, size = np.random.default_rng(0).normal(size=(700, 3)).round(), 5  # with many ties
    windows[300] = np.nan
    eras, found, expected = Eras.empty(1, 8, 3), np.empty((len(windows), 1, 1)), []
    for end, window in enumerate(windows):
        where, is_own = (end, 0, 1, size), np.ones((1, 1), bool)
        length = np.full((1, 1), np.nan)
        meet(*eras, window[None], np.ones((1, 3)), is_own, where, 1, *np.empty((2, 1, 1)))
        probe = Eras(*map(np.copy, eras))
        meet(
            *probe, window[None] + 0.3, np.ones((1, 3)), is_own, where, n_offers, found[end], length
        )
        np.testing.assert_allclose(length.item(), np.linalg.norm(window + 0.3), rtol=1e-5)
        distances = np.linalg.norm(eras.features[0] - window[:, None] - 0.3, axis=1)
        offers = np.fmin.reduce(np.where(eras.ends[0] <= end - size, distances, np.nan))
        nearest = np.sort(offers[~np.isnan(offers)])[:n_offers]
        expected.append(nearest.mean() if len(nearest) else np.nan)
    np.testing.assert_allclose(found.ravel(), expected, rtol=1e-5)


def test_the_exact_view_equals_brute_force():
    signal, size, n_lags = np.random.default_rng(0).normal(size=900), 12, 100
    signal[300:303], signal[400], signal[600:640] = np.nan, 200, 1.5
    windows = sliding_window_view(signal, size)
    centred = windows - windows.mean(axis=1, keepdims=True)
    units = centred / np.sqrt(size * (windows.var(axis=1, keepdims=True) + 0.01**2))
    expected = np.full(len(signal), np.nan)
    for at in np.flatnonzero(~np.isnan(units[:, 0])):
        matches = units[max(at - n_lags + 1, 0) : max(at - size // 2, 0)] @ units[at]
        expected[at + size - 1] = np.sqrt(2 - 2 * np.fmax.reduce(matches, initial=0.0))
    terms, products, _, counts = Shapes.empty(size, n_lags)
    found = [nearest(terms, products, counts, x, ~np.isnan(x)) for x in np.split(signal, [1, 333])]
    np.testing.assert_allclose(np.concatenate(found), expected, atol=1e-6)
