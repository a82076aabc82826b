"""The list of anomalies on the data that people monitor: its rows, channels and reasons."""

import pickle
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from operational import changed, daily, nightly_job, noise, office, timed, wander

from mmpad_plugin import MMPAD
from mmpad_plugin._explain.picture import Picture
from mmpad_plugin._explain.plot import draw

pytestmark = pytest.mark.filterwarnings("ignore:.*are missing")
ROWS = np.arange(4032)
DIP = changed(daily(), 3000, 3024, lambda x: x - 18)
SINE = np.sin(ROWS * np.pi / 25) + noise(4032, 0.05)
RUNNING = np.repeat(np.arange(60) % 2, np.random.default_rng(0).integers(60, 130, 60))[:4032]
START = int(np.flatnonzero(np.diff(RUNNING) == 1)[9]) + 1
STOP = START + int(RUNNING[START:].argmin())
SAWTOOTH = np.concatenate(
    [40 + np.arange(length) / 10 for length in np.random.default_rng(0).integers(140, 165, 27)]
)[:3700] + noise(3700, 0.02)


def fitted(table, **known):
    return MMPAD(scoring="multiview", contamination="auto").fit(table, **known)


def with_gaps(values, share):
    return np.where(np.random.default_rng(1).random(len(values)) < share, np.nan, values)


NORMAL = {
    "noise": timed(50 + noise(3000)),
    "short noise": timed(noise(60)),
    "wander": timed(wander(4000).round(1)),
    "two weekends": timed(office(14, 96), "15min"),
    "job": timed(nightly_job(), "15min"),
    "job without times": nightly_job(),
    "job in a gap": timed(changed(nightly_job(), 970, 976, lambda x: np.nan), "15min"),
    "counter that restarts": timed(daily().cumsum() % 150_000),
    "disk that is cleared": timed(SAWTOOTH),
    "rare errors": timed(np.random.default_rng(0).poisson(0.03, 4000)),
    "line": np.arange(3000) / 10,
    "growth": timed(daily() + 50 * np.exp(ROWS / 2500)),
    "outages": timed(with_gaps(daily(), 0.1)).iloc[(ROWS // 110) % 13 != 5],
    "modes": timed({"flow": daily(), "mode": RUNNING + (ROWS // 700) % 2}),
}


@pytest.mark.parametrize("name", NORMAL)
def test_ordinary_data_lists_nothing(name):
    detector = fitted(NORMAL[name])
    assert detector.explain().empty
    assert not detector.labels_.any()


FAULTS = {
    "spike": (
        changed(50 + noise(3000), 900, 901, lambda x: 75),
        900,
        901,
        "spike to 75, usually 50",
    ),
    "spike on a walk": (
        changed(noise(3000).cumsum(), 900, 901, lambda x: x + 15),
        900,
        901,
        "spike .*",
    ),
    "few rows": (changed(100 + noise(30, 5), 19, 20, lambda x: 200), 19, 20, "spike to 200, .*"),
    "last row": (timed(changed(daily(), 4031, 4032, lambda x: x + 40)), 4031, 4032, "spike .*"),
    "dip": (timed(DIP), 3000, 3024, r"level 1[12]\d, usually (13\d|140) at this hour"),
    "dip under growth": (
        timed(DIP + ROWS / 20),
        3000,
        3024,
        r"level 2[67]\d, usually (28\d|29[01]) .*",
    ),
    "dip among gaps": (timed(with_gaps(DIP, 0.05)), 3000, 3024, "level .*"),
    "plateau": (changed(daily(), 2000, 3000, lambda x: x + 400), 2000, 3000, "level .*"),
    "skipped job": (
        timed(changed(nightly_job(), 972, 975, lambda x: x - 40), "15min"),
        972,
        975,
        r"level (8|9|10)(\.\d)?, usually (49|50) at this hour",
    ),
    "weekday": (
        timed(
            changed(np.where(ROWS[:210] % 7 < 5, 100, 30), 72, 73, lambda x: 30) + noise(210), "D"
        ),
        72,
        73,
        ".* usually (99|100) on this weekday",
    ),
    "stuck": (changed(wander(4000), 2200, 2300, lambda x: 1.25), 2200, 2300, "stuck at 1.25"),
    "stalled counter": (
        changed(daily(), 2400, 2472, np.zeros_like).cumsum(),
        2400,
        2472,
        "stuck .*",
    ),
    "noisy": (
        timed(
            changed(
                daily(),
                1200,
                1300,
                lambda x: x + np.sign(noise(100, seed=1)) * (8 + abs(noise(100, 5))),
            )
        ),
        1200,
        1300,
        "noisy, .*",
    ),
    "faint": (
        changed(SINE, 1800, 1850, lambda x: x / 2),
        1800,
        1850,
        r"swings by 1\.\d, usually 2\.\d",
    ),
    "turned": (changed(SINE, 1800, 1850, np.negative), 1800, 1850, "unusual shape"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_listed_alone_with_its_own_rows_and_a_reason(name):
    table, start, end, reason = FAULTS[name]
    detector = fitted(table)
    [found] = detector.explain().itertuples()
    slack = 0 if end - start < 4 else 8
    assert abs(found.start - start) <= slack
    assert abs(found.end - end) <= slack
    assert re.fullmatch(reason, found.reason)
    assert found.score == detector.decision_scores_[found.start : found.end].max()
    assert found.score > detector.threshold_
    assert detector.labels_[start:end].any()


def test_a_job_at_the_wrong_time_is_missed_once_and_seen_once():
    values = changed(
        changed(nightly_job(), 972, 975, lambda x: x - 40), 1016, 1019, lambda x: x + 40
    )
    found = fitted(timed(values, "15min")).explain()
    assert sorted(zip(found.start, found.end, strict=True)) == [(972, 975), (1016, 1019)]


def test_nine_spikes_are_not_routine():
    rows = 100 + np.arange(9) * 170 + np.random.default_rng(0).integers(0, 80, 9)
    values = 100 - 40 * np.cos(ROWS[:1700] * np.pi / 12) + noise(1700, 2)
    values[rows] += 45
    assert sorted(fitted(values).explain().start) == rows.tolist()


def test_a_shift_in_one_of_thirty_related_channels_is_found():
    rng = np.random.default_rng(0)
    table = daily(3000)[:, None] * rng.uniform(0.2, 2, 30) + rng.normal(0, 5, (3000, 30))
    table[2000:2060, 7] += 2.5 * table[:, 7].std()
    [found] = fitted(timed(dict(enumerate(table.T)))).explain().itertuples()
    assert [str(each) for each in found.channels] == ["7"]
    assert abs(found.start - 2000) + abs(found.end - 2060) <= 16


def test_a_disk_that_is_not_cleared_is_judged_by_its_level():
    values = np.concatenate([SAWTOOTH, 40 + np.arange(300) / 10, SAWTOOTH[:600]])
    seam, found = fitted(timed(values)).explain().sort_values("start").itertuples()
    assert seam.start <= 3700 < seam.end < 3710  # The tooth that is cut short is an anomaly too.
    assert 3700 < found.start < found.end <= 4010
    assert found.reason.startswith("level")


def test_a_lasting_step_is_named_with_both_levels():
    [found] = fitted(changed(50 + noise(3000), 1500, 3000, lambda x: x - 20)).explain().itertuples()
    assert 1495 <= found.start <= 1500 <= found.end <= 1505
    assert re.fullmatch("steps from (49|50|51) to (29|30|31)", found.reason)


@pytest.mark.filterwarnings("ignore:.*order")
@pytest.mark.parametrize(
    ("row", "year"), [(0, "1970"), (900, "1970"), (900, "2099"), (4031, "2099")]
)
def test_a_stray_time_costs_neither_the_season_nor_the_growth(row, year):
    table = timed(DIP + ROWS / 20)
    table.index = table.index.where(row != ROWS, pd.Timestamp(year))
    [found] = fitted(table).explain().itertuples()
    assert abs(found.start - 3000) + abs(found.end - 3024) <= 4
    assert found.reason.endswith("at this hour")


def test_new_counts_like_the_fitted_ones_are_normal():
    for seed in range(8):
        counts = np.random.default_rng(seed).poisson(3, 3000)
        assert not fitted(counts[:2000]).predict(counts[2000:]).any()


def test_a_long_fault_that_gaps_cut_up_is_not_routine_beside_others():
    orders, job = office(28, 96, days_off=[16]), nightly_job(28)
    others = {"job": changed(job, 972, 975, lambda x: x - 40), "room": 21 + noise(2688, 0.2)}
    others["room"][2100:2160] = 21.4
    orders[1570:1608:4] = np.nan
    found = fitted(timed({"orders": orders, **others}, "15min")).explain()
    assert sorted(found.channels.str[0]) == ["job", "orders", "room"]


def test_a_glitch_does_not_hide_a_modest_fault():
    found = fitted(timed(changed(DIP, 700, 701, lambda x: 2000))).explain()
    assert (found.start // 100).tolist() in ([7, 29], [7, 30])


def test_counters_states_and_directions_take_no_blame():
    others = {
        "total": np.random.default_rng(0).poisson(5, 4032).cumsum(),
        "hours": ROWS // 12,
        "mode": RUNNING + (ROWS // 700) % 2,
        "wind": (330 + 4 * wander(4032)) % 360,
    }
    [found] = fitted(timed({**others, "temperature": DIP})).explain().itertuples()
    assert (found.channels, found.start // 24) in [(["temperature"], 124), (["temperature"], 125)]


def test_a_channel_that_does_not_follow_another_is_out_of_step():
    power = changed(10 + 20 * RUNNING, START, STOP, lambda x: 10) + noise(4032, 0.7)
    table = timed({"speed": 6 + 5 * RUNNING + noise(4032, 0.05, seed=1), "power": power})
    found = fitted(table).explain().iloc[0]
    assert abs(found.start - START) + abs(found.end - STOP) < 12
    other = {"speed": "power", "power": "speed"}[found.channels[0]]
    assert found.reason == f"out of step with {other}"


def test_rows_are_those_of_the_input_when_some_are_absent():
    table = timed(DIP).iloc[(ROWS // 110) % 13 != 5]
    detector = fitted(table)
    [found] = detector.explain().itertuples()
    assert len(detector.decision_scores_) == len(table)
    assert abs(found.start_time - timed(DIP).index[3000]) <= pd.Timedelta("20min")


def test_new_rows_are_placed_by_their_clock_across_daylight_saving():
    table = timed(noise(96 * 25), "15min", "2025-03-10", tz="Europe/Berlin")
    table["value"] += np.where((table.index.hour >= 8) & (table.index.hour < 17), 60, 10)
    detector = pickle.loads(pickle.dumps(fitted(table[: 96 * 16])))
    later = table[96 * 17 + 31 :].copy()
    assert detector.explain(later.tz_convert("UTC")).empty
    later.loc["2025-04-02 08:00":"2025-04-02 08:45", "value"] -= 50
    [found] = detector.explain(later).itertuples()
    assert f"{found.start_time:%d %H:%M} to {found.end_time:%H:%M}" == "02 08:00 to 08:45"
    assert detector.predict(later)[found.start : found.end].all()


def test_a_job_in_new_rows_without_times_is_still_normal():
    assert fitted(nightly_job()).explain(nightly_job(30)[2000:]).empty


def test_rows_known_to_be_normal_are_never_listed():
    values = changed(changed(SINE, 500, 501, lambda x: x + 0.8), 3000, 3050, np.negative)
    assert fitted(values).labels_[500]
    detector = fitted(values, n_normal=2000)
    assert not detector.labels_[:2000].any()
    assert detector.labels_[3000:3050].all()


def test_a_fault_in_few_new_rows_keeps_its_own_rows():
    table = timed(changed(daily(4700), 4400, 4430, lambda x: x - 45))
    [found] = fitted(table[:4032]).explain(table[4150:]).itertuples()
    assert abs(found.start - 250) + abs(found.end - 280) <= 4


def test_a_switch_that_noise_has_blurred_is_still_a_switch():
    commands = (np.random.default_rng(1).random((4032, 12)) < 0.002) * 1.0
    commands[2000:] += np.random.default_rng(2).normal(0, 0.01, (2032, 12))
    values = np.column_stack([changed(SINE, 3000, 3050, np.negative), commands])
    assert 2990 < fitted(values, n_normal=2000).decision_scores_.argmax() < 3060


def test_a_subtle_shape_in_a_chaotic_series_is_seen_by_the_exact_view():
    chaos = np.full(20_500, 1.2)
    for row in range(17, 20_499):  # Mackey and Glass's equation
        chaos[row + 1] = 0.9 * chaos[row] + 0.2 * chaos[row - 17] / (1 + chaos[row - 17] ** 10)
    values = chaos[500:] + noise(20_000, 0.002)
    values[17_000:17_040] += 0.06 * np.sin(np.arange(40) * np.pi / 20)
    assert 17_000 <= fitted(values).decision_scores_.argmax() < 17_040
    assert 1000 <= fitted(values[:16_000]).decision_function(values[16_000:]).argmax() < 1040


def test_the_field_cases(shared):
    program = "import check; print(check.run(check.listed, seeds=range(5, 10)).mean())"
    done = subprocess.run(
        [sys.executable, "-B", "-W", "ignore", "-c", program],
        cwd=shared / "field",
        capture_output=True,
        check=True,
    )
    assert float(done.stdout) >= 0.95


def test_a_quiet_weekday_is_set_against_the_same_weekday_and_outages_are_not_drawn():
    table = timed(office(35, 48, days_off=[23]), "30min")
    detector = fitted(table.drop(table.index[300:350]))
    [found] = detector.explain().itertuples()
    assert f"{found.neighbor_time:%a %H:%M}" == f"{found.start_time:%a %H:%M}"
    assert found.start_time.day_name() == "Wednesday"
    figure = draw(Picture(detector._investigate(None, 10)))
    assert np.flatnonzero(np.isnan(figure.axes[1].lines[0].get_ydata())).tolist() == [300]
