"""Numbers, dates and the columns' roles, in their usual spellings."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from exports import (
    CLEAN,
    FRAME,
    LABELS,
    LINES,
    SHEET,
    TIMES,
    VALUES,
    N,
    column,
    with_line,
    workbook,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["(1.5)", "2.5-", "+3"], [-1.5, -2.5, 3]),
        (["1.5D+02", "2.0d-01"], [150, 0.2]),
        (["45%", "7.5%"], [45, 7.5]),
        (["$1,200.50", "-$3.25"], [1200.5, -3.25]),
        (["1.234.567", "12.000"], [1234567, 12000]),
        (["950 ms", "2.80 s", "900 ms", "250 µs", "1.5 min"], [950, 2800, 900, 0.25, 90_000]),
        (["9 kB", "1.5 MB", "8 kB", "500 B"], [9, 1500, 8, 0.5]),
        (["9 MiB/s", "1.5 GiB/s", "8 MiB/s"], [9, 1536, 8]),
        (["950", "1.5 K", "800", "2 Mil", "700"], [950, 1500, 800, 2e6, 700]),
        (["950 req/s", "1.5K req/s", "800 req/s"], [950, 1500, 800]),
        (["9 mW", "1.5 MW", "8 mW"], [9, 1.5e9, 8]),
        (["293 K", "294 K"], [293, 294]),
        (["ON", "off", "On"], [1, 0, 1]),
        (["\uff11\uff12.\uff15", "inf"], [12.5, np.inf]),
    ],
)
def test_spellings_of_numbers(read, cells, values):
    assert read(column(*cells)).channels.a.tolist() == values


@pytest.mark.parametrize("cells", [["9 W", "1.2 kV", "8 W"], ["20.5", "off", "21.5"]])
def test_a_cell_unlike_the_rest_is_not_taken_at_face_value(read, cells):
    with pytest.warns(UserWarning, match="on line 3"):
        assert read(column(*cells)).channels.a.isna().tolist() == [False, True, False]


def test_an_unclear_decimal_mark_follows_other_columns_or_is_asked(read):
    content = column("987", "1.234", "2.500")
    with pytest.raises(ValueError, match=r"column 'a'.*'1.234' on line 3.*--decimal"):
        read(content)
    assert read(content, decimal=",").channels.a.tolist() == [987, 1234, 2500]
    assert read(content, decimal=".").channels.a.tolist() == [987, 1.234, 2.5]
    assert read(content.replace(";7", ";0,5")).channels.a.tolist() == [987, 1234, 2500]
    with pytest.raises(ValueError, match=r"'1.5' on line 2 and '2,5' on line 3.*--decimal"):
        read(column("1.5", "2,5"))


def test_a_workbooks_own_numbers_ignore_the_decimal_mark_of_its_text(read):
    content = workbook(data=[["a"], [1.234], ["2,5"], [987], [-1.5e-7]])
    assert read(content).channels.a.tolist() == [1.234, 2.5, 987, -1.5e-7]


def test_several_sheets_of_numbers_are_named(read):
    content = workbook(north=SHEET, south=SHEET[:-1])
    with pytest.warns(UserWarning, match="'north', 'south'.*--sheet"):
        assert len(read(content).channels) == N
    assert len(read(content, sheet="South").channels) == N - 1


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d.%m.%Y %H:%M:%S,000",
        "%d.%m.%y %H:%M",
        "%m/%d/%y %H:%M",
        "%d-%b-%Y %H:%M:%S",
        "%d-%b-%y %H:%M:%S",
        "%b %d, %Y %I:%M %p",
        "%a %b %d %H:%M:%S %Y",
        "%d %B %Y %H:%M",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%Y-%m-%d_%H-%M-%S",
        "%Y-%m-%d %H:%M:%S CET",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S",
        "%Y年%m月%d日 %H:%M",
    ],
)
@pytest.mark.parametrize("sep", [",", ";"])
def test_spellings_of_dates(read, spelling, sep):
    times = pd.date_range("2024-03-11", periods=N, freq="9h", name="time")
    series = read(FRAME.set_axis(times)[::-1].to_csv(date_format=spelling, sep=sep))
    assert list(series.channels.index) == list(times)
    assert np.array_equal(series.channels, VALUES)
    assert np.array_equal(series.labels, LABELS)


@pytest.mark.parametrize(
    "parts",
    [
        {"Date": TIMES.strftime("%d/%m/%Y"), "Time": TIMES.strftime("%H:%M:%S")},
        {"year": TIMES.year, "month": TIMES.month, "day": TIMES.day, "hour": TIMES.hour},
        {"ts": (TIMES - pd.Timestamp(0)) // pd.Timedelta("1ms")},
        {"Date": (TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")},
        {"Timestamp": np.round((TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D"), 5)},
        {"Date": (TIMES - pd.Timestamp("1899-12-30")).days, "Time": TIMES.hour / 24},
        {"time": (TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")},
        {"made": "2020-01-01", "time": TIMES},
    ],
)
def test_other_ways_to_give_the_time(read, parts):
    series = read(VALUES.assign(**parts).to_csv(index=False))
    assert list(series.channels.index) == list(TIMES)
    assert list(series.channels) == list(VALUES)


def test_a_change_of_clocks_with_offsets_is_even(read):
    times = pd.date_range("2024-03-30", periods=N, freq="h", tz="Europe/Paris")
    assert list(read(VALUES.set_axis(times).to_csv()).channels.index) == list(times)


def test_javascripts_dates_keep_their_zone(read):
    times = pd.date_range("2024-03-30", periods=N, freq="h", tz="Europe/Berlin")
    content = VALUES.set_axis(times).to_csv(date_format="%a %b %d %Y %H:%M:%S GMT%z (Zeit in %Z)")
    assert list(read(content).channels.index.astype(str)[:2]) == list(times.astype(str)[:2])
    assert list(read(content).channels.index) == list(times)


@pytest.mark.parametrize(
    ("usual", "odd", "is_code"),
    [
        (50, [-9999, -999.9], True),
        (50, [np.float32(-999.9), 65535], True),
        (50, [999, 999, 999], True),
        (50, [999], False),
        (50, [-5000, 12345], False),
        (-9990, [-9999], False),
        (32760, [32767], False),
    ],
)
def test_a_code_far_outside_its_channel_is_a_gap(read, usual, odd, is_code):
    values, rows = usual + 5 * np.sin(np.arange(N)), 7 * np.arange(len(odd)) + 3
    values[rows] = odd
    content = pd.DataFrame({"a": values}, TIMES).to_csv()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        gaps = np.flatnonzero(read(content).channels.a.isna())
    assert gaps.tolist() == rows.tolist() * is_code
    assert ["on line 5" in str(each.message) for each in caught] == [True] * is_code
    assert read(content, missing="none").channels.a.count() == N
    assert read(content, missing=f"{odd[0]},1").channels.a.count() == N - odd.count(odd[0])


def test_a_count_that_restarts_is_left_out_and_a_sawtooth_is_not(read):
    rows = np.arange(600)
    frame = pd.DataFrame({"a": np.sin(rows), "saw": rows % 50, "tick": (rows + 99) % 400})
    assert read(frame.to_csv(index=False)).left_out == {"tick": "row numbers"}


def test_json_may_be_nested_mixed_or_cut_short_in_its_last_line(read):
    lines = ['{"a": {"b": 1.234}}', '{"a": {"b": "2,5"}, "c": 1}', '{"c": 5}', '{"a": {"b"']
    with pytest.warns(UserWarning, match="line 4, the last, is cut short"):
        channels = read("\n".join(lines)).channels
    assert channels.fillna(0).to_dict("list") == {"a.b": [1.234, 2.5, 0], "c": [0, 1, 5]}


def test_times_of_day_run_past_midnight(read):
    series = read(FRAME.to_csv(date_format="%I:%M %p"))
    assert list(series.channels.index) == list(TIMES - TIMES[0].normalize())


def test_day_or_month_first_is_settled_by_even_steps_or_asked(read):
    def dated(*days):
        return "time,a\n" + "".join(f"{day}/2024,{len(days) - n}.5\n" for n, day in enumerate(days))

    with pytest.warns(UserWarning, match="'01/03/2024' on line 2 could be dmy or mdy"):
        assert read(dated("01/03", "02/03", "03/03")).channels.index[1].month == 3
    assert read(dated("01/03", "02/03", "03/03"), dates="mdy").channels.index[1].month == 2
    with pytest.raises(ValueError, match="--dates"):
        read(dated("01/03", "02/02", "03/01"))
    assert read(dated("01/03", "02/02", "03/01"), dates="dmy").newest_first


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        (with_line(9, LINES[8]), "repeated timestamps in 'time': 1, .* on line 11"),
        (with_line(9, "", replace=True), "unevenly spaced .* on line 12"),
        (with_line(9, LINES[2]), "out of order .* on line 11"),
        (with_line(9, "soon,1.5,2.5,0"), "unreadable .* 'soon' on line 11"),
        (with_line(0, "2O24-03-11 06:00,1.5,2.5,0"), "unreadable .* on line 2"),
        (with_line(N, "2O24-03-19 06:00,1.5,2.5,0"), "unreadable .* on line 62"),
        (FRAME.to_csv(date_format="week %W.%w"), "'week 11.1' on line 2 is no time"),
        (with_line(9, LINES[9][:26], replace=True), "lacking on line 11"),
        (with_line(9, LINES[9][:-1], replace=True), "labels are missing on 1 rows.*line 11"),
        (CLEAN.replace(",1\n", ",-1\n"), "0 or 1.*'-1' on line 42"),
    ],
    ids=lambda value: value[:20],
)
def test_doubts_name_their_line_and_cost_no_row(read, content, fault):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        series = read(content)
    assert any(re.search(fault, str(warning.message)) for warning in caught)
    assert series.channels.shape == (len(re.findall(".+", content)) - 1, 2)


def test_a_measurement_is_not_taken_for_the_time_or_the_labels(read):
    frame = VALUES.set_axis(["T", "response time"], axis=1)
    frame = frame.assign(anomaly=VALUES.flow, meter=(VALUES.flow + 20_000).cumsum())
    frame = frame.iloc[:, ::-1]
    series = read(frame.to_csv(index=False))
    assert list(series.channels) == list(frame)
    assert (series.time_name, series.labels) == (None, None)


def test_roles_can_be_given_and_are_described(read):
    content = FRAME.assign(state="run", fault=1 - LABELS, spare=None).to_csv()
    assert read(content).describe()[1:] == [
        "Time: time",
        "Channels: Température, flow, fault",
        "Labels: Label",
        "Left out: state (text), spare (empty)",
    ]
    series = read(content, columns=["FLOW,2"], label="fault", time="none")
    assert list(series.channels) == ["flow", "Température"]
    assert np.array_equal(series.labels, 1 - LABELS)
    assert series.time_name is None


def test_names_are_distinct_and_on_one_line(read):
    series = read('a,a,"b\nc\x1b",\n1.5,2.5,3.5,4.5\n1.6,2.4,3.6,4.4\n')
    assert list(series.channels) == ["a", "a (2)", "b c", "column 4"]
