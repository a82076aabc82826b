"""A row for each sensor and moment, several machines in a file, and tables that only look so."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from exports import saved

from mmpad_plugin._reading import ReadOptions, limits
from mmpad_plugin._reading.series import read_groups

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 120
RNG = np.random.default_rng(1)
TIMES = pd.date_range("2025-01-06", periods=N, freq="10min", name="time")
WIDE = pd.DataFrame(RNG.normal([17, 50, 80], 1, (N, 3)).round(3), TIMES, ["hall", "tank", "rh"])
LONG = WIDE.melt(ignore_index=False, var_name="sensor").reset_index()
MACHINES = {str(number): WIDE + 100 * number for number in (1, 2, 3)}
STACKED = pd.concat(MACHINES, names=["machine_id"]).reset_index()
SECONDS = (TIMES - pd.Timestamp(0)) // pd.Timedelta("1s")


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def by_time(frame):
    return frame.sort_values("time", kind="stable")


def late(frame, seconds):
    return frame.assign(time=frame.time + pd.to_timedelta(np.round(seconds, 3), unit="s"))


def jittered(frame):
    return late(frame, RNG.uniform(0, 5, len(frame)))


def influx(*tables):
    """Annotated CSV, in which each table has its own annotations and columns."""
    text = ""
    for number, table in enumerate(tables):
        books = {"": "", "result": "", "table": number, "_start": TIMES[0], "_stop": TIMES[-1]}
        table = pd.concat([pd.DataFrame(books, table.index), table], axis=1)
        notes = (f"#{kind}" + ",x" * (table.shape[1] - 1) for kind in ("group", "datatype"))
        text += "\r\n".join([*notes, csv(table, date_format="%Y-%m-%dT%H:%M:%S"), ""])
    return text


def prometheus(*series):
    result = [
        {"metric": labels, "values": [[t, str(x)] for t, x in zip(SECONDS, values, strict=True)]}
        for labels, values in series
    ]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})


@pytest.fixture
def groups(tmp_path):
    def groups(content, **options):
        (tmp_path / "export").write_text(content)
        found = read_groups(tmp_path / "export", ReadOptions(**options))
        return {each.group: each.channels for each in found}

    return groups


def assert_same(channels, expected):
    assert sorted(channels) == sorted(expected)
    assert list(channels.index) == list(expected.index)
    np.testing.assert_allclose(channels[list(expected)], expected, rtol=1e-12)


FLUX = LONG.set_axis(["_time", "_field", "_value"], axis=1).assign(_measurement="plant")
PHASES = LONG.sensor.map({"hall": 0, "tank": 140, "rh": 280})
SENSORS = {
    "stacked": csv(LONG),
    "interleaved": csv(by_time(LONG)),
    "newest first": csv(by_time(LONG)[::-1]),
    "shuffled, with an index": LONG.sample(frac=1, random_state=0).to_csv(),
    "other order": csv(LONG[["value", "sensor", "time"]], sep=";", decimal=","),
    "other names": csv(by_time(LONG).set_axis(["when", "what", "reading"], axis=1)),
    "slips in the names": csv(LONG.assign(sensor=["HALL", "hall.", *LONG.sensor[2:]])),
    "named label": csv(LONG.set_axis(["time", "label", "value"], axis=1)),
    "jitter, stacked": csv(jittered(LONG).set_axis(["last_changed", "entity_id", "state"], axis=1)),
    "jitter, by time": csv(by_time(jittered(LONG)).set_axis(["t", "what", "value"], axis=1)),
    "phases": csv(by_time(late(LONG, PHASES + RNG.uniform(0, 30, 3 * N)))),
    "historian": csv(
        by_time(LONG)
        .set_axis(["DateTime", "TagName", "Value"], axis=1)
        .assign(Quality=RNG.choice([192, 64], 3 * N), Status="Good", Unit=["°C", "°C", "%"] * N)
    ),
    "units in cells": csv(
        LONG.assign(value=LONG.value.astype(str) + np.repeat([" °C", " kW", " %"], N))
    ),
    "a column each": csv(
        by_time(jittered(LONG)).pivot(index="time", columns="sensor", values="value").reset_index()
    ),
    "unix time": csv(LONG.assign(time=np.tile(SECONDS, 3))),
    "parquet": saved(LONG.astype({"sensor": "category"}).to_parquet),
    "json lines": LONG.assign(time=LONG.time.astype(str)).to_json(orient="records", lines=True),
    "influx": influx(FLUX[:N], FLUX[N : 2 * N].iloc[:, ::-1], FLUX[2 * N :].assign(room="a")),
}


@pytest.mark.parametrize("content", SENSORS.values(), ids=SENSORS)
def test_a_row_for_each_sensor_and_moment_reads_as_the_wide_table(read, content):
    series = read(content)
    assert_same(series.channels, WIDE)
    assert any("Pivoted" in line for line in series.describe())


def test_options_settle_the_layout_and_choose_sensors(read):
    numbered = LONG.assign(sensor=np.repeat([7, 8, 9], N), raw=LONG.value * 2)
    content = csv(numbered.set_axis(["time", "a", "b", "c"], axis=1))
    assert_same(read(content, name="a", value="b").channels, WIDE.set_axis([*"789"], axis=1))
    with pytest.raises(ValueError, match=r"--value must say .* b, c"):
        read(content, name="a")
    assert_same(read(csv(LONG), columns=["TANK,rh"]).channels, WIDE[["tank", "rh"]])
    with pytest.raises(ValueError, match=r"no sensor 'tnak'. The sensors are hall, tank, rh"):
        read(csv(LONG), columns=["tnak"])
    with pytest.warns(UserWarning, match="out of order"):
        assert read(csv(LONG), name="none").channels.shape == (3 * N, 1)


def test_a_slow_sensor_is_interpolated_but_an_outage_stays_a_gap(read):
    ramp = np.arange(N) * 0.37
    slow = pd.DataFrame({"time": TIMES, "sensor": "slow", "value": ramp})[::3].drop([30, 33])
    channels = read(csv(by_time(jittered(pd.concat([LONG[:N], slow]))))).channels
    ramp[28:36], ramp[-2:] = np.nan, ramp[-3]
    assert_same(channels, WIDE[["hall"]].assign(slow=ramp))


@pytest.mark.parametrize("spread", [0, 5])
def test_sensors_that_report_changes_hold_their_value_until_they_are_unavailable(read, spread):
    states = pd.DataFrame(
        {
            "level": 20 + np.cumsum(RNG.choice([-0.5, 0, 0, 0.5], N)),
            "door": np.where(np.arange(N) % 37 < 9, "on", "off"),
            "weather": np.where(np.arange(N) % 50 < 9, "rainy", "sunny"),
            "tank": (4 * WIDE.tank).round() / 4,
        },
        TIMES,
    ).astype(str)
    states.iloc[40:50, :2] = "unavailable"
    changes = states.where(states != states.shift()).rename_axis(columns="entity_id")
    changes = changes.melt(ignore_index=False, value_name="state").dropna().reset_index()
    series = read(csv(late(changes, RNG.uniform(0, spread, len(changes)))))
    numbers = states.drop(columns="weather").replace({"on": "1", "off": "0", "unavailable": "nan"})
    assert_same(series.channels, numbers.astype(float))
    assert series.left_out == {"weather": "text"}


def test_units_in_their_own_column_and_codes_are_each_sensors_own(read):
    table = LONG.assign(unit=np.repeat(["ms", "°C", "%"], N))
    table.loc[5, ["value", "unit"]], table.loc[N + 7, "value"] = (2.5, "s"), -9999
    with pytest.warns(UserWarning, match=f"sensor 'tank' has '-9999.0' on line {N + 9}"):
        channels = read(csv(table)).channels
    assert channels.hall.iloc[5] == 2500
    assert np.flatnonzero(channels.isna().any(axis=1)).tolist() == [7]


def test_labels_follow_their_readings_and_clashes_are_averaged_aloud(read):
    table = pd.concat([LONG, LONG[3:4].assign(value=1.0)]).assign(label=0)
    table.loc[N + 9, "label"] = 1
    with pytest.warns(UserWarning, match="several readings at one time: 1,"):
        series = read(csv(table))
    assert np.flatnonzero(series.labels).tolist() == [9]
    assert series.channels.hall.iloc[3] == pytest.approx((WIDE.hall.iloc[3] + 1) / 2)


@pytest.mark.parametrize("table", [LONG, jittered(LONG)], ids=["shared times", "jitter"])
def test_a_stray_time_is_refused_with_its_line(read, table):
    table = table.assign(time=table.time.mask(table.index == 9, pd.Timestamp(0)))
    with pytest.raises(ValueError, match=r"every 10 min .* between '1970-01-01.* on line 11 and"):
        read(csv(table))


def test_a_pivot_past_the_limits_is_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 2_000)
    rare = LONG[:60].assign(sensor=[f"s{row % 20}" for row in range(60)])
    with pytest.raises(ValueError, match=r"23 sensors makes 120 rows.*2,000 cells.*--columns"):
        read(csv(pd.concat([LONG, rare])))


BOTH = STACKED.melt(["time", "machine_id"], var_name="sensor")
GROUPED = {
    "stacked": csv(STACKED),
    "interleaved": csv(by_time(STACKED)),
    "newest first": csv(by_time(STACKED)[::-1]),
    "shuffled": csv(STACKED.sample(frac=1, random_state=0)),
    "numbers with a point": csv(STACKED.astype({"machine_id": float})),
    "any name, stacked": csv(STACKED.rename(columns={"machine_id": "q"})),
    "any name, interleaved": csv(by_time(STACKED).rename(columns={"machine_id": "q"})),
    "sensors with several values": csv(by_time(STACKED).rename(columns={"machine_id": "sensor"})),
    "with a mode, a model and a count": csv(
        STACKED.assign(
            mode=RNG.choice(["run", "idle"], 3 * N),
            model=np.repeat([500, 500, 700], N),
            cycle=np.tile(np.arange(N), 3),
        )
    ),
    "long": csv(BOTH),
    "long, by time": csv(by_time(BOTH)),
    "long, jitter": csv(by_time(jittered(BOTH))),
    "influx": influx(BOTH.set_axis(["_time", "tower", "_field", "_value"], axis=1)),
    "prometheus": prometheus(
        *(
            ({"__name__": name, "instance": machine, "job": "plant"}, frame[name])
            for machine, frame in MACHINES.items()
            for name in frame
        )
    ),
}


@pytest.mark.parametrize("content", GROUPED.values(), ids=GROUPED)
def test_each_machine_is_a_series(groups, content):
    found = groups(content)
    assert sorted(found) == list(MACHINES)
    for machine, expected in MACHINES.items():
        assert_same(found[machine], expected)


def test_machines_on_their_own_clocks_or_on_none(groups):
    offsets = STACKED.machine_id.astype(int)
    for table in (
        by_time(late(STACKED, 200 * offsets)),
        late(STACKED, 7 * 86_400 * offsets),
        STACKED.drop(columns="time"),
    ):
        found = groups(csv(table))
        assert all(np.allclose(found[name], frame) for name, frame in MACHINES.items())


def test_a_machines_only_sensor_keeps_its_name(groups):
    found = groups(csv(LONG.assign(device=np.repeat([*"abc"], N))))
    assert [list(channels) for channels in found.values()] == [["hall"], ["tank"], ["rh"]]


def test_options_settle_the_groups(read, groups):
    assert list(groups(csv(LONG), by="sensor")) == list(WIDE)
    assert_same(read(csv(STACKED), group="2").channels, MACHINES["2"])
    assert list(read(csv(STACKED), name="machine_id", value="rh").channels) == list(MACHINES)
    with pytest.raises(ValueError, match=r"each machine_id \(1, 2, 3\).*--group"):
        read(csv(STACKED))
    with pytest.warns(UserWarning, match="--group chooses nothing"):
        read(csv(LONG), group="2")
    with pytest.raises(ValueError, match="no group '4'"):
        read(csv(STACKED), group="4")
    with pytest.warns(UserWarning, match="out of order"):
        assert "machine_id" in read(csv(STACKED), by="none").channels


def test_prometheus_series_are_named_by_the_labels_that_differ(read):
    series = [({"__name__": "t", "job": "a", "room": name}, WIDE[name]) for name in WIDE]
    assert_same(read(prometheus(*series)).channels, WIDE.rename(columns='t{{room="{}"}}'.format))
    assert list(read(prometheus(series[0])).channels) == ['t{job="a",room="hall"}']


ROW = np.arange(N)
RAGGED = TIMES[0] + pd.to_timedelta(np.cumsum(RNG.integers(1, 99, N)), unit="s")
FLIPS = RNG.integers(0, 2, N)
LOOK_ALIKES = {
    "a mode in blocks": (TIMES, {"mode": np.where(ROW % 40 < 20, "heat", "cool")}),
    "shifts in turn": (TIMES, {"shift": np.array([*"ABC"])[ROW % 3]}),
    "words that drive the value": (TIMES, {"gear": np.where(FLIPS, "hi", "lo"), "x": FLIPS * 99}),
    "a check now and then": (
        TIMES,
        {"kind": np.where(ROW % 9, "a", "cal"), "x": (ROW % 9 == 0) * 99},
    ),
    "a state on a ragged clock": (RAGGED, {"state": np.where(FLIPS, "a", "b"), "x": FLIPS * 99}),
    "words on a ragged clock": (RAGGED, {"wind": RNG.choice([*"NSW"], N)}),
    "whole measurements": (RAGGED, {"dew point": FLIPS + 7, "signal": RNG.integers(2, 5, N)}),
    "a device that was replaced": (TIMES, {"device": np.where(ROW < 60, "old", "new")}),
    "a server that takes over": (TIMES, {"host": np.where(ROW % 40 < 20, "a", "b")}),
    "tenths of a coarse clock": (TIMES[ROW // 10], {"tenth": ROW % 10}),
    "words on a coarse clock": (TIMES[ROW // 2], {"wind": RNG.choice([*"ABCDEFGH"], N)}),
    "a change of clocks": (
        TIMES[ROW - 6 * (ROW > 60)],
        {"zone": np.where(ROW > 60, "CET", "CEST")},
    ),
}


@pytest.mark.parametrize(("times", "columns"), LOOK_ALIKES.values(), ids=LOOK_ALIKES)
def test_a_wide_table_is_one_series(read, times, columns):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* timestamps in")
        series = read(csv(pd.DataFrame({"time": times, **columns, "value": WIDE.tank.to_numpy()})))
    assert series.channels.value.tolist() == WIDE.tank.tolist()
