"""What holds of any series: the laws of the list, the band, and true reasons."""

import re

import numpy as np
import pandas as pd
import pytest
from mixtures import beside_calm_ones, make
from operational import daily, noise, timed, wander

from mmpad_plugin import MMPAD

seeds = pytest.mark.parametrize("seed", range(12))
pytestmark = pytest.mark.filterwarnings("ignore:.*(timestamps|missing)")


def fitted(frame):
    return MMPAD(scoring="multiview", contamination="auto").fit(frame)


def entries(frame):
    table = fitted(frame).explain(top=30)
    return sorted(zip(table.start, table.end, table.channels.str[0], strict=True))


def assert_listed(frame, spans):
    found = entries(frame)
    assert [name for *_, name in found] == ["x"] * len(spans)
    np.testing.assert_allclose([ends for *ends, _ in found], spans, atol=4)


@seeds
def test_units_and_the_order_of_columns_change_no_entry(seed):
    frame = beside_calm_ones(make(seed).shifted(3000, 3020, 12).frame, seed, 2)
    found = entries(frame)
    assert found
    assert entries(frame.iloc[:, ::-1] * [0.37, 1e6, 1024]) == found


@seeds
def test_calm_channels_hide_no_fault(seed):
    assert_listed(beside_calm_ones(make(seed).shifted(3000, 3020, 10).frame, seed), [(3000, 3020)])


@seeds
def test_a_huge_fault_hides_no_plain_one(seed):
    mixture = make(seed).changed(900, 940, lambda x: 100 * x).shifted(3000, 3020, -10)
    assert_listed(mixture.frame, [(900, 940), (3000, 3020)])


@pytest.mark.parametrize("seed", range(6))
def test_a_long_fault_hides_no_fault_in_another_channel(seed):
    frame = make(seed).shifted(3000, 3010, 12).frame
    frame["y"] = make(seed + 50).changed(2400, 3600, lambda x: x / 5).frame.x
    assert (3000, 3010, "x") in entries(frame)


@seeds
def test_a_fault_that_comes_six_times_is_listed(seed):
    mixture, starts = (
        make(seed),
        300 + 600 * np.arange(6) + np.random.default_rng(seed).integers(0, 300, 6),
    )
    for start in starts:
        mixture = mixture.shifted(start, start + 3, 12)
    assert_listed(mixture.frame, [(start, start + 3) for start in starts])


@seeds
def test_what_comes_on_schedule_or_all_through_is_not_listed(seed):
    mixture = make(seed)
    for start in 10 + 96 * 7 * np.arange(6):
        mixture = mixture.changed(start, start + 3, lambda x: 3 * x)
    assert entries(mixture.frame) == []
    mixture = make(seed)
    for start in np.random.default_rng(seed).choice(4000, 60):
        mixture = mixture.shifted(start, start + 1, 20)
    assert entries(mixture.frame) == []


@pytest.mark.parametrize("seed", range(4))
def test_one_channel_that_leaves_its_peers_is_found_among_twenty(seed):
    load = 50 + 1.4 * wander(3000, seed=seed)
    frame = timed({f"host{at}": load + noise(3000, seed=20 * seed + at + 9) for at in range(20)})
    frame.iloc[2000:2096, 7] += 8
    [found] = fitted(frame).explain().itertuples()
    assert (found.channels, found.direction) == (["host7"], "up")
    assert abs(found.start - 2000) + abs(found.end - 2096) < 32


@pytest.mark.parametrize("disorder", ["shuffled", "newest first", "late", "sent twice"])
def test_rows_go_by_their_times(disorder):
    clean, random = make(2).shifted(3000, 3020, 12).frame, np.random.default_rng(0)
    rows = {
        "shuffled": random.permutation(4032),
        "newest first": np.arange(4032)[::-1],
        "late": np.argsort(np.arange(4032) + 30 * (random.random(4032) < 0.05), kind="stable"),
        "sent twice": np.r_[:3010, 2900:4032],
    }[disorder]
    tidy, untidy = fitted(clean), fitted(clean.iloc[rows])
    np.testing.assert_array_equal(untidy.decision_scores_, tidy.decision_scores_[rows])
    pd.testing.assert_frame_equal(untidy.band().low, tidy.band().low.iloc[rows], check_freq=False)
    table, same = untidy.explain(), ["start_time", "end_time", "neighbor_time", "reason"]
    pd.testing.assert_frame_equal(table[same], tidy.explain()[same])
    assert set(range(3000, 3020)) <= set(rows[table.start[0] : table.end[0]])


@pytest.mark.parametrize(("before", "after"), [(5, 1), (1, 5)])
def test_a_changed_logging_rate_changes_no_answer(before, after):
    frame = timed(daily(20_160, 1440), "min")
    frame.iloc[15_000:15_120] += 30
    [found] = fitted(frame.iloc[np.r_[:10_080:before, 10_080:20_160:after]]).explain().itertuples()
    assert abs(found.start_time - frame.index[15_000]) <= pd.Timedelta("15min")


@seeds
@pytest.mark.parametrize("change", [lambda x: x, lambda x: x / 8, lambda x: 100 * x])
def test_the_band_is_true_and_no_anomaly_widens_it(seed, change):
    mixture = make(seed).changed(2400, 3600, change)
    expected, low, high = (each.x.to_numpy() for each in fitted(mixture.frame).band())
    x, normal = mixture.frame.x.to_numpy(), np.r_[:2400, 3600:4032]
    errors = np.abs(expected - mixture.expected) / mixture.spread
    assert np.mean(errors[normal] < 1.5) > 0.95
    assert np.median(errors[2400:3600]) < 2
    assert np.mean(((x < low) | (x > high))[normal]) < 0.01
    assert 6 < np.median((high - low) / mixture.spread) < 10


@seeds
def test_the_band_goes_on_into_new_rows(seed):
    frame = make(seed).frame
    _, low, high = fitted(frame[:3000]).band(frame[3000:])
    assert low.index.equals(frame.index[3000:])
    assert ((frame[3000:] < low) | (frame[3000:] > high)).x.mean() < 0.01


def test_the_band_of_an_array_is_arrays_and_a_counters_is_of_its_rate():
    band = fitted(np.column_stack([50 + noise(900), (7 + noise(900)).cumsum()])).band()
    assert type(band.expected) is np.ndarray
    np.testing.assert_allclose(band.expected, np.tile([50, 7], (900, 1)), atol=0.5)
    with pytest.raises(ValueError, match="Only scoring='multiview' has a band"):
        MMPAD().fit(noise(900)).band()


@seeds
@pytest.mark.parametrize(
    ("end", "size", "words"),
    [(3001, 20, "spike to"), (3001, -15, "spike down to"), (3024, 10, "level")],
)
def test_reasons_and_their_figures_are_true(seed, end, size, words):
    mixture = make(seed).shifted(3000, end, size)
    [found] = fitted(beside_calm_ones(mixture.frame, seed, 2)).explain().itertuples()
    said = re.fullmatch(rf"{words} ([-\d,.]+), usually ([\d,.]+).*", found.reason).groups()
    figures = [float(each.replace(",", "")) for each in said]
    np.testing.assert_allclose(figures, [found.value, found.expected], rtol=0.02, atol=0.5)
    row = 3000 + np.abs(mixture.frame.x.to_numpy()[3000:end] - found.value).argmin()
    assert found.value == pytest.approx(mixture.frame.x.iloc[row])
    assert abs(found.expected - mixture.expected[row]) < 2 * mixture.spread[row]
    assert found.direction == ("up" if size > 0 else "down")


@seeds
def test_a_stuck_reading_is_named_with_its_value(seed):
    mixture = make(seed).changed(3000, 3050, lambda x: x[0])
    [found] = fitted(mixture.frame).explain().itertuples()
    assert found.reason == f"stuck at {mixture.frame.x.iloc[3000]:.7g}"


def test_a_step_under_growth_is_named_with_its_true_levels():
    values = 1000 * 2 ** (np.arange(3000) / 3000) * (1 + noise(3000, 0.005))
    values[2048:] *= 0.8
    [found] = fitted(timed(values)).explain().itertuples()
    assert re.fullmatch(r"steps from 1,6\d\d to 1,2\d\d", found.reason)


def test_a_counter_that_reads_zero_is_no_restart():
    totals = 5e4 + np.random.default_rng(0).poisson(30, 3000).cumsum()
    totals[1500:1520] = 0
    [found] = fitted(timed(totals)).explain().itertuples()
    assert (found.reason, found.start // 10, found.end // 10) == ("the total reads 0", 150, 152)
