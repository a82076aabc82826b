"""Codes for "missing" that are told by their behaviour, and infinite cells."""

import warnings

import numpy as np
import pandas as pd
import pytest

N = 600
RNG = np.random.default_rng(0)
TIMES = pd.date_range("2025-01-06", periods=N, freq="h", name="time")
FRAME = pd.DataFrame(
    {"calm": RNG.normal(20, 1, N), "wide": RNG.uniform(2, 1_500, N), "cold": RNG.normal(0, 5, N)},
    TIMES,
).round(1)
THRICE, ONCE = [50, 51, 200, 400, 401], [50, 51, 52]


@pytest.mark.parametrize(
    ("value", "rows", "names", "is_code"),
    [
        (-200, THRICE, ["calm", "wide", "cold"], True),
        (-200, ONCE, ["calm", "wide", "cold"], True),
        (-200, THRICE, ["wide"], True),
        (-1, THRICE, ["calm"], True),
        (6553.5, THRICE, ["calm"], True),
        (5000, THRICE, ["calm", "cold"], True),
        (-200, ONCE, ["calm"], False),
        (0, THRICE, ["calm", "wide"], False),  # an outage
        (100, THRICE, ["calm", "cold"], False),  # full load
        (30_000, THRICE, ["calm"], False),  # a timeout
        (-25, THRICE, ["cold"], False),
    ],
)
def test_one_far_value_again_and_again_is_a_code(read, value, rows, names, is_code):
    frame = FRAME.copy()
    frame.loc[TIMES[rows], names] = value
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        channels = read(frame.to_csv()).channels
    expected = frame.copy()
    expected.loc[TIMES[rows], names] = np.nan if is_code else value
    np.testing.assert_array_equal(channels, expected)
    assert ["on line 52" in str(each.message) for each in caught] == [True] * len(names) * is_code
    assert read(frame.to_csv(), missing="none").channels.notna().all(axis=None)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")
@pytest.mark.parametrize("layout", ["wide", "untimed", "long", "groups"])
def test_infinite_cells_leak_no_warning_of_numpy(read, layout):
    frame = FRAME.round()
    frame.iloc[[5, 6, 7, 90]] = np.array([np.inf, np.inf, -np.inf, np.inf])[:, None]
    stacked = frame.melt(ignore_index=False, var_name="sensor" if layout == "long" else "host")
    content = {"wide": frame.to_csv(), "untimed": frame.to_csv(index=False)}.get(layout)
    series = read(content or stacked.to_csv(), group="calm" if layout == "groups" else None)
    assert np.flatnonzero(np.isnan(series.record.values[:, 0])).tolist() == [5, 6, 7, 90]


def test_a_spike_beyond_a_code_neither_hides_it_nor_is_lost(read):
    frame = FRAME.copy()
    frame.iloc[THRICE, 0], frame.iloc[7, 0] = -200, -500
    with pytest.warns(UserWarning, match="'-200.0' on line 52"):
        calm = read(frame.to_csv()).channels.calm
    assert (np.flatnonzero(calm.isna()).tolist(), calm.iloc[7]) == (THRICE, -500)
