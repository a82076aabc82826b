"""Files as people save them read as the clean file does, or say what is in doubt."""

import io
import sys

import numpy as np
import pytest
from exports import (
    BARE,
    LABELS,
    SAME,
    TIMES,
    VALUES,
    N,
    column,
)

from mmpad_plugin._reading.series import read_series

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_saved_file_reads_as_the_clean_one(read, content):
    series = read(content)
    assert list(series.channels) == list(VALUES)
    assert np.array_equal(series.channels, VALUES)
    assert np.array_equal(series.labels, LABELS)
    assert list(series.channels.index) == list(TIMES)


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
