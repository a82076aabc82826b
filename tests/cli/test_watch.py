import io
import os
import queue
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from mmpad_plugin import MMPAD
from mmpad_plugin._cli import main
from mmpad_plugin._reading import ReadOptions
from mmpad_plugin._reading.feed import Feed
from mmpad_plugin._reading.lines import whole_lines
from mmpad_plugin._reading.pattern import read_with_pattern

ROWS = np.arange(2000)
NOISE = np.random.default_rng(0).normal(0, 0.05, (2000, 2))
FRAME = pd.DataFrame(
    np.round(np.sin(2 * np.pi * ROWS[:, None] / 50 + [0, 1]) + NOISE, 4),
    pd.date_range("2024-01-01", periods=2000, freq="min", name="time"),
    ["flow", "pressure"],
)
FRAME.iloc[1500:1550, 1] *= -1

PLAIN = "time,a,b,label\n2024-01-01 00:00,1.5,20.25,0\n2024-01-01 00:01,2.5,10.5,1\n"
GERMAN = "Zeit;Höhe;b\n13.01.2024 00:00;1,5 m;1.020,25\n13.01.2024 00:01;2,5 m;10,5\n"
GAP = [np.nan, np.nan]


class Trickle(io.BytesIO):
    def read1(self, size):
        return super().read1(1)


def read(folder, train, data, source=io.BytesIO, **options):
    (folder / "train.csv").write_text(train, "utf-8")
    options = ReadOptions(**options)
    feed = Feed(read_with_pattern(folder / "train.csv", options)[1], options)
    blocks = whole_lines(source(data.encode() if isinstance(data, str) else data), None)
    return np.vstack([each.rows.values for lines in blocks for each in feed.arrivals(lines)])


@pytest.mark.filterwarnings("error", "ignore:.*looks like a code")
@pytest.mark.parametrize("source", [io.BytesIO, Trickle])
@pytest.mark.parametrize(
    ("train", "data", "expected"),
    [
        (PLAIN, PLAIN, [[1.5, 20.25], [2.5, 10.5]]),
        (PLAIN, "2024-01-02 00:00,1,2,0\r\n\r\n2024-01-02 00:01,3,NA,0", [[1, 2], [3, np.nan]]),
        (PLAIN, "2024-01-02 00:00,1,2\n", [[1, 2]]),
        (PLAIN, "1,2\n# note\n,\n3,4\n", [[1, 2], GAP, [3, 4]]),
        (PLAIN, "Export 7\nB,x,A\nbar,,m\n1,9,2\nB,x,A\n3,9,4\n", [[2, 1], [4, 3]]),
        (PLAIN, "a\tb\n1.5\t\u22122\n", [[1.5, -2]]),
        (PLAIN, "a,b\r\n1,2\r\n".encode("utf-16"), [[1, 2]]),
        (PLAIN, "```\ntime,a,b\n,-,-\n2024-01-02,1,2\nTotal,1,2\n```\n", [[1, 2]]),
        (PLAIN, "a,b\n1,2\n".encode("utf-8-sig"), [[1, 2]]),
        ("a,b,\n1.5,7,\n0.5,2,\n", "a,b\n3,4\n", [[3, 4]]),
        ("a,b\n1.5 ms,7\n0.5 ms,-9999\n2.5 ms,3\n", "2 s,-9999\n", [[2000, np.nan]]),
        (PLAIN, '{"B": "2", "a": 1.234}\n{"a": null, "b": true}\n', [[1.234, 2], [np.nan, 1]]),
        (PLAIN, '[1, "2"]\n[3, 4]\n', [[1, 2], [3, 4]]),
        (GERMAN, "14.01.2024 00:00;1,234 m;1.234\n", [[1.234, 1234]]),
        (GERMAN, "b;Höhe\n1;2 m\n".encode("cp1252"), [[2, 1]]),
        ("a;b\n1;7\n5;2\n3;3\n", "1,5;2\n", [[1.5, 2]]),
        ("1.5\n0.5\n2.5\n", "value\n1\n\n2\n", [[1], [np.nan], [2]]),
        ("a b\n1.5 2\n0.5 7\n", " 3   4\n", [[3, 4]]),
        ("a,b\n1.5,on\n0.5,off\n", "3,off\n4,ON\n", [[3, 0], [4, 1]]),
    ],
)
def test_reads_lines_as_the_training_file_is_spelled(tmp_path, source, train, data, expected):
    np.testing.assert_array_equal(read(tmp_path, train, data, source), expected)


@pytest.mark.parametrize(
    ("line", "expected", "message"),
    [
        ("3,4,5", GAP, "line 2 does not have 2 cells"),
        ("3", GAP, "line 2 does not have 2 cells"),
        ('"3,4', GAP, "line 2 does not have 2 cells"),
        ("\x01\x02", GAP, "line 2 does not have 2 cells"),
        ("3,off", [3, np.nan], "column 'b' has 'off' on line 2"),
        ('3,"4,5"', [3, np.nan], "column 'b' has '4,5' on line 2"),
    ],
)
def test_a_bad_line_is_a_gap_and_the_feed_goes_on(tmp_path, line, expected, message):
    with pytest.warns(UserWarning, match=message):
        values = read(tmp_path, PLAIN, f"1,2.5\n{line}\n5,6\n", Trickle)
    np.testing.assert_array_equal(values, [[1, 2.5], expected, [5, 6]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("source", [io.BytesIO, Trickle])
@pytest.mark.parametrize(
    ("train", "data", "expected"),
    [
        (PLAIN, "a;b\n1,234;2,5\n2,345;1.020\n", [[1.234, 2.5], [2.345, 1020]]),
        (PLAIN, 'a,b\n"0,125",2\n"1,250","3,500"\n', [[0.125, 2], [1.25, 3.5]]),
        (PLAIN, 'a,b\n0.5,2\n"1,250",3\n', [[0.5, 2], [1250, 3]]),
        (GERMAN, "Höhe,b\n1.5,12.250\n1.234,7\n", [[1.5, 12.25], [1.234, 7]]),
        (GERMAN, '{"Höhe": "0.5", "b": "1.234"}\n', [[0.5, 1.234]]),
        (PLAIN, "1,5 2,5\n", [[1.5, 2.5]]),
        ("time,a\n2024-01-01,1.5\n2024-01-02,0.5\n", "1,5\n2,25\n", [[1.5], [2.25]]),
        ("a;b\n1;7\n5;2\n3;3\n", "0.5;1.234\n", [[0.5, 1.234]]),
        ("a;b\n1.5;7,5\n0.5;2,5\n", "0.5;1,234\n", [[0.5, 1.234]]),
    ],
)
def test_a_feed_that_shows_its_decimal_mark_is_read_by_it(tmp_path, source, train, data, expected):
    np.testing.assert_array_equal(read(tmp_path, train, data, source), expected)


@pytest.mark.parametrize(
    ("train", "data"),
    [(PLAIN, "a;b\n1,234;2\n"), (GERMAN, "Höhe;b\n1.234;2\n"), (GERMAN, "Höhe,b\n1,1.234\n")],
)
def test_decimals_are_never_taken_for_thousands_unasked(tmp_path, train, data):
    with pytest.raises(ValueError, match=r"'1.234' on line 2, .* decimals or thousands.*--decimal"):
        read(tmp_path, train, data)


def test_a_later_cell_of_doubtful_mark_is_a_gap(tmp_path):
    with pytest.warns(UserWarning, match="'1,234' on line 2, .* decimals or thousands"):
        values = read(tmp_path, PLAIN, "1;2\n1,234;3\n0,5;4\n1,234;5\n", Trickle)
    np.testing.assert_array_equal(values, [[1, 2], [np.nan, 3], [0.5, 4], [1.234, 5]])


@pytest.mark.parametrize("data", ["a,b\n1*,2\n", "2024-01-02 00:00,1*,2\n"])
def test_a_flawed_first_row_is_still_a_row(tmp_path, data):
    with pytest.warns(UserWarning, match="column 'a' has"):
        np.testing.assert_array_equal(read(tmp_path, PLAIN, data), [[np.nan, 2]])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("a,c\n1,2\n", "its columns are a, c, but the channels of .* are a, b"),
        ("x,y,z,u,v\n1,2,3,4,5\n1,2,3,4,5\n", "its columns are x, y, z, u, v"),
        ("1\n2\n", "does not have the columns of .* time, a, b, label"),
        ('[\n {\n "a": 1,\n "b": 2\n }\n]\n', "its JSON spreads over lines"),
        ('{"x": 1}\n', "its columns are x, but the channels of .* are a, b"),
    ],
)
def test_other_columns_are_refused_by_name(tmp_path, data, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, PLAIN, data)


def test_the_rows_of_other_groups_are_left_out(tmp_path):
    train = "time,host,a\n" + "".join(
        f"2024-01-01 00:0{row},{host},{row * 7 % 5}.5\n" for row in range(9) for host in "xy"
    )
    data = "2024-01-02 00:00,x,1\n2024-01-02 00:00,y,2\n"
    assert read(tmp_path, train, data, by="host", group="y").tolist() == [[2]]


@pytest.fixture
def watch(tmp_path, monkeypatch):
    FRAME[:1000].to_csv(tmp_path / "train.csv")

    def run(source, *options, train=tmp_path / "train.csv"):
        source = io.BytesIO(source.encode()) if isinstance(source, str) else source
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=source))
        with pytest.raises(SystemExit) as stopped:
            main(["watch", "--train", str(train), *options])
        return stopped.value.code

    return run


def test_one_alert_for_one_anomaly_and_none_for_the_seam(watch, capsys):
    assert watch(FRAME[1025:].to_csv()) == 0
    out, err = capsys.readouterr()
    (alert,) = out.splitlines()
    row = int(alert.split()[2])
    assert 1500 <= 1025 + row < 1505
    assert f"({FRAME.index[1025 + row]})" in alert
    assert "975 rows, 1 alert" in err


def test_scores_are_the_streams(watch, capsys, tmp_path):
    FRAME[:1000].to_parquet(tmp_path / "train.parquet")
    options = "--scores --window 40 --neighbors 2 --dims 2 --history 500 --threshold 3"
    text = FRAME[1000:].to_csv(sep=";", decimal=",")
    assert watch(text, *options.split(), train=tmp_path / "train.parquet") == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    expected = MMPAD(40, 2, 2).fit(FRAME[:1000]).stream(500).update(FRAME[1000:])
    np.testing.assert_allclose(table.score, expected, rtol=1e-9)
    assert not table.alert.any()


def test_an_alert_comes_while_the_input_is_still_open(watch, monkeypatch):
    flushed, heard = queue.SimpleQueue(), []

    class Screen(io.StringIO):
        def flush(self):
            flushed.put(self.getvalue())

    def write(descriptor):
        with open(descriptor, "w") as pipe:
            print(FRAME[1400:1510].to_csv(), file=pipe, flush=True)
            heard.append(flushed.get(timeout=300))

    monkeypatch.setattr(sys, "stdout", Screen())
    ours, theirs = os.pipe()
    writer = threading.Thread(target=write, args=[theirs])
    writer.start()
    with open(ours, "rb") as source:
        assert watch(source) == 0
    writer.join()
    assert heard[0].startswith("alert: row 10")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--history", "9"], "history must be a whole number of at least 97"),
        (["--threshold", "nan"], "--threshold must be a number"),
        (["--window", "900"], "train.csv: A window of 900"),
        (["--train", "-"], "--train must be a file"),
        (["--train", "."], "plain file"),
        ([], "standard input: its columns are x, y"),
    ],
)
def test_mistakes_take_one_line(watch, capsys, options, message):
    assert watch("x,y\n1,2\n", *options) == 1
    assert message in capsys.readouterr().err.splitlines()[-1]
