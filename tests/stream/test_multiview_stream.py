import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from operational import office, timed, wander

from mmpad_plugin import MMPAD
from mmpad_plugin._multiview.live import levels, references
from mmpad_plugin._multiview.signals import DRIFT, JOLT, RESIDUAL
from mmpad_plugin._multiview.views import choose_views
from mmpad_plugin._series import Series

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


@pytest.mark.parametrize("spacing", [2, 3, 8])
def test_a_gap_that_a_later_row_bridges_changes_no_score(spacing):
    values = np.sin(np.arange(3500) / 12) + noise(3500) / 100
    values[np.arange(3500) % spacing != 1] = np.nan
    values[3400:] *= 0.3
    whole, stream = stream_after(values[:3300]), stream_after(values[:3300])
    one_by_one = np.concatenate([stream.update([each]) for each in values[3300:]])
    np.testing.assert_array_equal(one_by_one, whole.update(values[3300:]))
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


def test_a_record_makes_a_channel_no_deafer():
    def last_score(*events):
        return alerts(raised(noise(5000), *events, (4500, 4501, 30))).score.iloc[-1]

    assert last_score((2000, 2001, -300)) > 0.8 * last_score()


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


def test_gaps_and_absent_rows_neither_alert_nor_hide():
    rows, random = raised(daily(4000), (3000, 3024, 25)), np.random.default_rng(0)
    is_kept = (random.random(4000) > 0.1) & (np.arange(4000) // 100 != 22)
    found = alerts(rows.mask(random.random(rows.shape) < 0.05)[is_kept])
    assert len(found) == 1
    assert rows.index[3000] <= found.time[0] <= rows.index[3003]


@pytest.mark.parametrize(
    ("n_fitted", "gaps"),
    [(50, slice(0)), (1500, slice(1508, 1510)), (1500, np.arange(1600) % 10 > 0)],
    ids=["young", "after a gap", "sparse"],
)
def test_a_spike_alerts_where_the_rows_before_it_cannot_predict_it(n_fitted, gaps):
    values = noise(1600)
    values[gaps], values[n_fitted + 10] = np.nan, 50 + (60 if n_fitted < 100 else 24)
    rows = frame({"value": values, "other": noise(1600, 1)})
    assert list(alerts(rows, n_fitted).row) == [n_fitted + 10]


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


def test_a_frozen_reading_that_often_repeats_alerts_later():
    values = (noise(4000) / 10).round(1)
    values[3000:3600] = 5.0
    found = alerts(frame(values), 2500)
    assert list(found.reason) == ["stuck at 5"]
    assert 3000 < found.row[0] < 3150


def test_an_outage_of_a_count_is_worded_by_its_own_rows():
    counts = np.random.default_rng(0).poisson(20, 4000) * 1.0
    counts[3000:3100] = 0
    assert list(alerts(frame(counts), 2500).reason) == ["level 0.0, usually 20"]


def test_an_overload_is_no_state_of_a_machine():
    random = np.random.default_rng(1)
    is_on = np.repeat(np.arange(400) % 2, random.integers(30, 120, 400))[:6000]
    is_on[5072:5102] = 3
    assert list(alerts(frame(50 * is_on + random.normal(5, 0.7, 6000)), 4000).row) == [5072]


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


def test_rare_errors_do_not_keep_alerting_but_a_burst_does():
    counts = np.random.default_rng(0).poisson(0.02, 9000) * 1.0
    assert list(alerts(raised(counts, (8000, 8003, 30))).row) == [8000]


def test_a_machines_switching_soon_becomes_routine():
    lengths = np.random.default_rng(0).integers(200, 320, 18)
    is_on = np.repeat(np.arange(18) % 2, lengths)[:4000]
    rows = frame({"memory": 4500 + 4500 * is_on + 9 * noise(4000), "cpu": noise(4000, 1) / 2})
    rows["cpu"] += 9 * ~is_on.astype(bool) + 70 * (np.arange(4000) // 60 == 50)
    found = alerts(rows, 300)
    assert list(found.row[found.row > 1100]) == [3000]


def test_a_surge_in_the_quiet_hours_alerts_at_once():
    assert list(alerts(raised(daily(4000), (2880, 2900, 40))).row) == [2880]


def test_one_host_that_leaves_its_peers_alerts():
    load = 3 * wander(3000, seed=99)
    rows = frame({f"host {at}": load + noise(3000, at) for at in range(12)})
    rows.iloc[2400:2500, 7] += 25
    found = alerts(rows, 2000)
    assert found.channels[0][0] == "host 7"
    assert 2400 <= found.row[0] < 2408


def test_a_fault_that_comes_back_alerts_until_it_is_routine():
    starts = 1600 + 200 * np.arange(40) + np.random.default_rng(0).integers(0, 120, 40)
    found = alerts(raised(noise(10_000), *[(start, start + 2, 40) for start in starts])).row
    assert list(found[:5]) == list(starts[:5])
    assert found.max() < starts[20]


def test_a_slow_leak_alerts_long_before_it_is_large():
    values = noise(3000)
    values[2000:] += np.linspace(0, 100, 1000)
    assert 2000 < alerts(frame(values)).row[0] < 2200


@pytest.mark.parametrize(
    "change",
    [np.repeat([1, 0], [3, 997]), np.ones(1000), np.linspace(0, 3, 1000)],
    ids=["spike", "step", "drift"],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_only_the_chosen_direction_alerts(change, sign):
    rows = frame(noise(3000) + 100 + sign * 30 * np.append(np.zeros(2000), change))
    stream = MMPAD(scoring="multiview", direction="up").fit(rows[:1500]).stream()
    stream.update(rows[1500:])
    assert stream.alerts.empty == (sign < 0)


def test_a_young_stream_is_quiet_on_its_first_weekend_and_finds_a_weekday_like_it():
    rows = timed(office(28, 96, days_off=[16]), "15min")
    assert set(alerts(rows, 300).time.dt.day) == {rows.index[16 * 96].day}


@pytest.mark.parametrize("n_rows", [1, 2, 10, 60])
def test_an_incident_ends_one_past_its_last_odd_row(n_rows):
    rows = raised(daily(2400), (2003, 2003 + n_rows, 60))
    _, events = stream_after(rows[:1500])._monitor.take(Series.of(rows[1500:]))
    assert [each.turn.kind for each in events] == ["open", "end"]
    assert (events[1].turn.start, events[1].turn.end) == (503, 503 + n_rows)


@pytest.mark.parametrize("thin", [1, 3])
def test_the_exact_view_equals_brute_force(thin):
    known, signal = np.random.default_rng(0).normal(size=(2, 400))
    signal[100], signal[200:260] = np.nan, 1.5
    windows, starts = sliding_window_view(known, 11 * thin + 1)[:, ::thin], np.arange(0, 360, 5)
    scales = (1 / np.sqrt(12 * windows.var(axis=1))).astype("f4")
    found = references.nearest(signal, starts, thin, known.astype("f4"), scales)
    for start, distance in zip(starts, found, strict=True):
        own = signal[start : start + 12 * thin].reshape(12, thin).sum(axis=1)
        if np.ptp(own) > 0:
            best = np.corrcoef(own, windows)[0, 1:].max()
            assert distance == pytest.approx(np.sqrt(2 - 2 * best), abs=1e-5)
        else:
            assert np.isnan(distance)


def test_a_search_is_due_now_and_then_and_just_after_a_stir_or_a_gap():
    signals = np.zeros((6, 2, 60))
    signals[JOLT, 0, 30], signals[RESIDUAL, 1, 18] = -4, 4
    signals[DRIFT, 1, 38:41] = np.nan
    is_due, _ = references.due(signals, 5, 40)
    assert np.flatnonzero(is_due[0]).tolist() == [3, 10, 11, 12, 13, 19, 27, 35]
    assert np.flatnonzero(is_due[1]).tolist() == [0, 1, 3, 11, 21, 27, 35]


def test_the_means_and_the_weights_of_new_windows_equal_brute_force():
    random, n_kept = np.random.default_rng(0), references.ROWS_KEPT
    signals, typical = random.normal(size=(6, 2, n_kept + 30)), random.normal(size=(2, 2))
    found = references._means_of(signals, np.array([[DRIFT, 8], [JOLT, 0]]), typical)
    expected = sliding_window_view(signals[DRIFT], 8, axis=1)[:, -30:].mean(axis=2)
    np.testing.assert_allclose(found[0], expected - typical[0, :, None])
    assert np.isnan(found[1]).all()

    real, excess = np.where(random.random(37) < 0.3, np.nan, 0.0), random.normal(size=30)
    shares = np.isfinite(sliding_window_view(real, 8)).mean(axis=1)
    weighed = references._weighed(excess.copy(), real, np.arange(30), 8)
    np.testing.assert_allclose(weighed, excess.clip(0) * shares**2)


def test_the_memory_has_room_for_every_view():
    views = choose_views(0, 50_000, 3, 1)
    assert len(views) == levels._MOST_VIEWS
    assert sum(view.size == 1 for view in views) == levels._VIEWS_OF_A_ROW


def test_a_calm_level_is_the_length_of_the_heights():
    random = np.random.default_rng(0)
    found, limits = random.normal(0, 0.1, (3, 2, 50)), random.uniform(1, 2, (3, 2, 2))
    heights = found / np.where(found > 0, limits[:, 1, :, None], limits[:, 0, :, None])
    expected = np.linalg.norm(heights, axis=0).max(axis=0)
    signals, rulings = np.zeros((6, 2, 1100)), np.zeros((2, 50), np.int8)
    scores, got, _ = levels.judged(
        found, limits, np.ones(3), signals, rulings, np.arange(50), levels.no_memory(2)
    )
    np.testing.assert_allclose(got, expected)
    recent = sliding_window_view(np.pad(got, (24, 0)), 24)[:-1].max(axis=1)
    np.testing.assert_array_equal(scores, got * (got > recent))
