"""Files as people save them read as the clean file does, or say what is in doubt."""

import gzip
import io
import re
import sys
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mmpad_plugin._reading import ReadOptions, limits
from mmpad_plugin._reading.series import read_series

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 60
RNG = np.random.default_rng(0)
TIMES = pd.date_range("2024-03-11 07:00", periods=N, freq="h", name="time")
VALUES = pd.DataFrame(
    {"Température": RNG.normal(0, 9, N).round(3), "flow": RNG.uniform(500, 3000, N).round(2)}
)
LABELS = (np.arange(N) // 10 == 4).astype(int)
FRAME = VALUES.assign(Label=LABELS).set_index(TIMES)
CLEAN = FRAME.to_csv(lineterminator="\n")
HEADER, *LINES = CLEAN.splitlines()
BODY = "\n".join(LINES) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "export"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_series(path, ReadOptions(**options))

    return read


def saved(write, **options):
    buffer = io.BytesIO()
    write(buffer, **options)
    return buffer.getvalue()


def npy(array):
    return saved(np.save, arr=array)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def spelled(number_format, sep=";", marks=",."):
    swap = str.maketrans(",.", marks) if len(marks) == 2 else {}
    texts = VALUES.map(lambda value: number_format.format(value).translate(swap))
    return texts.assign(Label=LABELS).set_index(TIMES).to_csv(sep=sep)


def with_line(row, line, replace=False):
    return "\n".join([HEADER, *LINES[:row], line, *LINES[row + replace :]]) + "\n"


def column(*cells, sep=";"):
    return f"a{sep}b\n" + "".join(f"{cell}{sep}7\n" for cell in cells)


SHEET = [HEADER.split(","), *map(list, FRAME.itertuples())]
SAME = {
    "clean": CLEAN,
    "tabs": FRAME.to_csv(sep="\t"),
    "pipes": FRAME.to_csv(sep="|"),
    "spaces": CLEAN.replace(",", "   "),
    "quoted with spaces": FRAME.to_csv(sep=" "),
    "gzip": gzip.compress(CLEAN.encode()),
    "parquet": saved(FRAME.to_parquet),
    "parquet of text": saved(FRAME.reset_index().astype(str).to_parquet),
    "xlsx": workbook(data=SHEET),
    "xlsx after notes": workbook(notes=[["Exported by", "SCADA", 3]], data=SHEET),
    "xlsx with title": workbook(data=[["Pump 3"], [], *([None, *row] for row in SHEET)]),
    "npy with fields": npy(FRAME.to_records()),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "crcrlf": CLEAN.replace("\n", "\r\r\n"),
    "decimal comma": FRAME.to_csv(sep=";", decimal=","),
    "decimal comma and tabs": FRAME.to_csv(sep="\t", decimal=","),
    "decimal comma in quotes": FRAME.to_csv(decimal=","),
    "thousands commas": spelled("{:,}", sep=","),
    "thousands points": spelled("{:,}", marks=".,"),
    "thousands spaces": spelled("{:,}", marks="\u202f,"),
    "thousands apostrophes": spelled("{:,}", marks="'."),
    "exponents": spelled("{:+.8E}"),
    "units in cells": spelled("{} °C"),
    "typographic minus": spelled("{}").replace(";-", ";\u2212"),
    "all quoted": FRAME.to_csv(quoting=1),
    "space after separator": CLEAN.replace(",", ", "),
    "title": "Pump 3, north hall\n\n" + CLEAN,
    "title padded": "Pump 3,,,\n,,,\n" + CLEAN,
    "details": "sep=,\nExported,2024-04-01\nRate,100\n2024-04-01\n\n" + CLEAN,
    "long preamble": "# setting: 1\n" * 100 + CLEAN,
    "logger's details": "TOA5,North,CR1000,1234,Std.32,Table1\n" + with_line(0, "TS,Deg C,l/s,"),
    "numbers as formulas": spelled('="{}"'),
    "group names": ",Pump,Pump,\n" + CLEAN,
    "merged names": "time,Pump,,Label\n,Température,flow,\n" + BODY,
    "units": with_line(0, "UTC,°C,m3/h,-"),
    "unknown units": with_line(0, "local,Celsius,litres,flag"),
    "blank lines": with_line(5, "\n  \n,,,") + "\n\n,,,\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in rows": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "trailing separator in header": HEADER + ",\n" + BODY,
    "index": FRAME.reset_index().to_csv(),
    "index saved twice": FRAME.reset_index().rename_axis("Unnamed: 0").reset_index().to_csv(),
    "index with no name at all": FRAME.reset_index().to_csv(index_label=False),
    "unnamed time": FRAME.rename_axis(None).to_csv(),
    "LABEL": CLEAN.replace("Label", " LABEL"),
    "true and false": FRAME.astype({"Label": bool}).to_csv(),
    "newest first": FRAME[::-1].to_csv(),
    "totals": CLEAN + "\nTotal,1.5,2.5,10\nEnd of export\n",
    "joined files": with_line(30, "\ufeff" + HEADER),
    "comment": with_line(30, "# restarted"),
    "commented header": "# " + CLEAN,
    "remarks": FRAME.assign(remark='a;b, "c"\nd').to_csv(),
    "nul padding": CLEAN + "\0" * 2000,
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_saved_file_reads_as_the_clean_one(read, content):
    series = read(content)
    assert list(series.channels) == list(VALUES)
    assert np.array_equal(series.channels, VALUES)
    assert np.array_equal(series.labels, LABELS)
    assert list(series.channels.index) == list(TIMES)


BARE = {
    "csv": VALUES.to_csv(header=False, index=False),
    "savetxt": saved(np.savetxt, X=VALUES),
    "savetxt with names": saved(np.savetxt, X=VALUES, header="a b"),
    "spaces and decimal commas": VALUES.to_csv(header=False, index=False, sep=" ", decimal=","),
    "printed": VALUES.to_string(),
    "title": "Pump 3\n" + VALUES.to_csv(header=False, index=False),
    "details and names": "Rate,100\nSite,North\n" + VALUES.to_csv(index=False),
    "index": VALUES.to_csv(header=False),
    "index with holes": VALUES.set_axis(np.arange(N) ** 2).to_csv(),
    "numbered columns and index": VALUES.set_axis([0, 1], axis=1).to_csv(),
    "numbered sensors": VALUES.set_axis([101, 102], axis=1).set_index(TIMES).to_csv(),
    "seconds": VALUES.set_axis(pd.Index(np.arange(N) / 8, name="Time (s)")).to_csv(),
    "seconds, numbered": VALUES.set_axis([1, 2], axis=1).rename_axis("t").to_csv(),
    "seconds backwards": VALUES.set_axis(pd.Index(np.arange(N) / 8, name="t"))[::-1].to_csv(),
    "unnamed seconds": VALUES.set_axis(np.arange(N) / 8).to_csv(header=False),
    "totals": VALUES.assign(kind="a").iloc[:, [2, 0, 1]].to_csv(index=False) + "Total,1.5,2.5\n",
    "names like quantities": VALUES.set_axis(["10m", "on"], axis=1).to_csv(index=False),
    "names with units, spaces": "T [C]  flow (l/s)\n" + VALUES.to_string(header=False, index=False),
    "a ramp by any name": VALUES.set_axis(pd.Index(np.arange(N) / 8, name="X_Value")).to_csv(),
    "stopwatch": VALUES.set_axis([f"{3 * row}:00:00" for row in range(N)])[::-1].to_csv(),
    "minutes": VALUES.set_axis([f"{7 * row % 60}:00.0" for row in range(N)])[::-1].to_csv(),
    "npy": npy(VALUES.to_numpy()),
    "big-endian npy": npy(VALUES.to_numpy().astype(">f8")),
    "xlsx": workbook(data=VALUES.to_numpy().tolist()),
}


@pytest.mark.parametrize("content", BARE.values(), ids=BARE)
def test_no_row_or_column_is_lost_or_gained_without_the_usual_header(read, content):
    assert np.array_equal(read(content).channels, VALUES)


@pytest.mark.parametrize("header", ["", "flow\n", "flow rate\n", "Pump 3, north\nflow\n"])
@pytest.mark.parametrize("spell", ["{}".format, "{:,}".format, lambda x: f"{x}".replace(".", ",")])
def test_one_column_is_not_cut_in_two(read, header, spell):
    content = header + "\n".join(map(spell, VALUES.flow))
    assert np.array_equal(read(content).channels, VALUES[["flow"]])


def test_two_whole_numbers_or_one_with_a_comma_is_asked(read):
    content = "20,5\n20,7\n21,3\n"
    with pytest.raises(ValueError, match=r"'20,5' could be one number or two.*--decimal"):
        read(content)
    assert read(content, decimal=",").channels.to_numpy().tolist() == [[20.5], [20.7], [21.3]]
    assert read(content, delimiter=",").channels.shape == (3, 2)
    assert read("a,b\n" + content).channels.shape == (3, 2)


@pytest.mark.parametrize("names", [[0, 1], [101, 205]])
def test_a_header_of_numbers_is_reported(read, names):
    content = VALUES.set_axis(names, axis=1).to_csv(index=False)
    with pytest.warns(UserWarning, match="line 1 seems to number the columns.*--header 0"):
        assert np.array_equal(read(content).channels, VALUES)
    assert len(read(content, header=0).channels) == N + 1


def test_a_row_of_data_may_equal_a_header_of_numbers(read):
    assert len(read("0,1,2\n4,4,4\n0,1,2\n9,7,7\n", header=1).channels) == 3


def test_the_header_can_be_named_by_its_line(read):
    assert list(read("a,b\nfirst,second\n1.5,2.5\n1.7,2.1\n", header=1).channels) == ["a", "b"]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Température °C", "Größe µm"]),
        ("cp1252", ["T °C", "flow"]),
        ("cp1251", ["Температура", "Давление воды"]),
        ("cp932", ["温度センサー", "圧力の値"]),
    ],
)
def test_code_pages_are_guessed_aloud(read, encoding, names):
    content = VALUES.set_axis(names, axis=1).to_csv(index=False).encode(encoding)
    with pytest.warns(UserWarning, match=f"read as {encoding}.*--encoding"):
        assert list(read(content).channels) == names
    assert list(read(content, encoding=encoding).channels) == names


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SAME["gzip"])))
    assert np.array_equal(read_series("-").channels, VALUES)


@pytest.mark.parametrize("gap", ["", " ", "NA", "#N/A", "n/a", "null", "NaN", "-", "#DIV/0!"])
@pytest.mark.parametrize("row", [0, 1, 30, N - 1])
@pytest.mark.parametrize("timed", [True, False])
def test_a_gap_keeps_its_row(read, gap, row, timed):
    cells = VALUES.astype(object).set_axis(TIMES)
    cells.iloc[row, 0] = gap
    expected = VALUES.to_numpy(copy=True)
    expected[row, 0] = np.nan
    assert np.array_equal(read(cells.to_csv(index=timed)).channels, expected, equal_nan=True)


@pytest.mark.parametrize("row", [0, 1, 30, N - 1])
@pytest.mark.parametrize("columns", [["flow"], ["flow", "Température"]])
@pytest.mark.parametrize("timed", [True, False])
def test_a_stray_word_is_a_gap_and_is_named(read, row, columns, timed):
    cells = VALUES[columns].astype(object).set_axis(TIMES)
    cells.iloc[row, 0] = "ERR"
    with pytest.warns(UserWarning, match=f"'flow' has 'ERR' on line {row + 2}"):
        series = read(cells.to_csv(index=timed))
    assert list(series.channels) == columns
    assert np.flatnonzero(series.channels.flow.isna()).tolist() == [row]
    assert len(series.channels) == N


def test_a_column_of_mostly_words_is_left_out_aloud_and_can_be_taken_in(read):
    content = column("1.5", "Bad", "Bad", "Bad", "2.5")
    with pytest.warns(UserWarning, match="'a' has 2 numbers but more words.*--columns"):
        assert read(content).left_out == {"a": "mostly text"}
    with pytest.warns(UserWarning, match="3 in all"):
        assert read(content, columns=["a"]).channels.a.count() == 2


@pytest.mark.parametrize(
    "content", ["a\n1.5\n\n2.5\n3.5\n4.5\n", "a,b\n1.5,1\n,\n2.5,1\n3.5,1\n4.5,1"]
)
def test_an_empty_row_with_no_time_to_tell_is_a_gap(read, content):
    with pytest.warns(UserWarning, match="line 3. --blank-rows skip"):
        assert read(content).channels.a.isna().tolist() == [False, True, False, False, False]
    assert read(content, blank_rows="skip").channels.a.tolist() == [1.5, 2.5, 3.5, 4.5]


def test_marked_gaps_at_either_end_keep_their_rows(read):
    content, gaps = "a\nNA\n1.5\n2.5\n3.5\nNA\n", [True, False, False, False, True]
    assert read(content).channels.a.isna().tolist() == gaps
    with pytest.warns(UserWarning, match="--blank-rows"):
        assert read(content.replace("NA", '""')).channels.a.isna().tolist() == gaps


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["(1.5)", "2.5-", "+3"], [-1.5, -2.5, 3]),
        (["1.5D+02", "2.0d-01"], [150, 0.2]),
        (["45%", "7.5%"], [45, 7.5]),
        (["$1,200.50", "-$3.25"], [1200.5, -3.25]),
        (["1.234.567", "12.000"], [1234567, 12000]),
        (["ON", "off", "On"], [1, 0, 1]),
        (["\uff11\uff12.\uff15", "inf"], [12.5, np.inf]),
    ],
)
def test_spellings_of_numbers(read, cells, values):
    assert read(column(*cells)).channels.a.tolist() == values


@pytest.mark.parametrize("cells", [["9 W", "1.2 kW", "8 W"], ["20.5", "off", "21.5"]])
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


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "it is empty"),
        (HEADER, {}, "no rows of numbers"),
        ("Dear all,\nsee you soon\n", {}, "no rows of numbers"),
        (with_line(9, LINES[9] + ",7"), {}, "line 11 has 5 cells.*--delimiter"),
        (with_line(9, '"' + LINES[9]), {}, "line 11 opens a quote"),
        ("a b\n1.5 2.5\n1.5\n1.5 2.5\n1.5 2.5\n", {}, "line 3 has 1 cell"),
        ("a,b\n1,5,2,5\n1,7,2,1\n", {}, "line 1 has 2 names for 4 columns"),
        (SAME["gzip"][:-30], {}, "damaged or cut short"),
        (SAME["xlsx"][:-30], {}, "damaged or cut short"),
        (SAME["parquet"][:-30], {}, "damaged or cut short"),
        (BARE["npy"][:-30], {}, "damaged"),
        (npy(np.zeros((2, 2, 2))), {}, r"\(n_rows, n_channels\)"),
        (npy(np.array([None, 1])), {}, "Python objects"),
        (npy(np.ones(9, complex)), {}, "not real numbers"),
        (RNG.bytes(3000), {}, "not text"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), {}, "Save it as xlsx"),
        (CLEAN, {"columns": ["flwo"]}, "no column 'flwo'.*Température, flow"),
        (CLEAN, {"columns": ["time"]}, "cannot be a channel"),
        (CLEAN, {"columns": ["flow"], "time": "flow"}, "named twice"),
        (CLEAN, {"label": "flow"}, "0 or 1"),
        (CLEAN, {"encoding": "ascii"}, "line 1 is not valid ascii"),
        (CLEAN, {"encoding": "klingon"}, "not an encoding"),
        (CLEAN, {"header": 900}, "nothing on that line"),
        (SAME["xlsx"], {"sheet": "other"}, "the sheets are 'data'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_refusal_names_the_file_and_the_cause(read, content, options, cause):
    with pytest.raises(ValueError, match=f"export: .*{cause}"):
        read(content, **options)


def padded_workbook(n_bytes):
    buffer = io.BytesIO(SAME["xlsx"])
    with zipfile.ZipFile(buffer, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(n_bytes))
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        b"1\n" * 60_000,
        gzip.compress(b"1\n" * 60_000),
        gzip.compress(b"1\n" * 30_000) * 2,
        padded_workbook(100_000),
    ],
    ids=["plain", "gzip", "gzip in two members", "xlsx"],
)
def test_too_many_bytes_are_refused(read, monkeypatch, content):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    with pytest.raises(ValueError, match="GB, the limit"):
        read(content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_an_endless_line_is_refused(read, pack):
    with pytest.raises(ValueError, match="line of over 4,000,000 characters"):
        read(pack(b"1," * 2_100_000))


@pytest.mark.parametrize("kind", ["clean", "gzip", "spaces", "parquet", "xlsx", "npy with fields"])
@pytest.mark.parametrize(("limit", "size"), [("COLUMNS", 3), ("ROWS", 50), ("CELLS", 200)])
def test_too_large_a_table_is_refused(read, monkeypatch, kind, limit, size):
    monkeypatch.setattr(limits, f"MAX_{limit}", size)
    with pytest.raises(ValueError, match=f"(?=.*{limit.lower()})(?=.*{size})"):
        read(SAME[kind])
