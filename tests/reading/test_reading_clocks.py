"""The local clock, columns of the calendar, and times without a year."""

import datetime
import pickle

import dateutil.tz
import numpy as np
import pandas as pd
import pytest
from exports import workbook

from mmpad_plugin._series import Series

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 24 * 40
VALUES = np.random.default_rng(0).normal(50, 5, N).round(2)
HOURS = pd.date_range("2024-12-10", periods=N, freq="h")


def csv(**columns):
    return pd.DataFrame({**columns, "load": VALUES}).to_csv(index=False)


def clocks(times):
    return list(map(str, times))


@pytest.mark.parametrize(
    "zone",
    ["Europe/Paris", "Europe/Lisbon", "America/St_Johns", "Australia/Lord_Howe", "Asia/Tokyo"],
)
def test_each_row_keeps_its_own_clock_when_read_and_stored(read, zone):
    times = pd.date_range("2025-01-01", periods=N, freq="11h", tz=zone)
    record = read(csv(time=times)).record
    assert clocks(record.times) == clocks(Series.restored(record.stored()).times) == clocks(times)


def test_offsets_that_no_zone_has_keep_their_moments_and_are_noted(read):
    times = HOURS.tz_localize("UTC")
    series = read(csv(time=[*times[:700], *times[700:].tz_convert("Asia/Kolkata")]))
    assert list(series.times) == list(times)
    assert "No time zone has all the offsets. 260 rows, from line 702" in series.notes[0]


@pytest.mark.parametrize(
    "zone",
    [dateutil.tz.gettz("Europe/Berlin"), dateutil.tz.tzoffset(None, -12_600), dateutil.tz.tzutc()],
)
def test_a_dateutil_zone_survives_pickling(zone):
    try:
        times = pd.date_range("2025-10-01", periods=N, freq="h", tz=zone)
    except AttributeError:
        pytest.skip("this pandas is too old for the zones of this dateutil")
    stored = pickle.loads(pickle.dumps(Series(VALUES[:, None], None, times).stored()))
    assert clocks(Series.restored(stored).times) == clocks(times)


def test_a_dateutil_zone_that_an_earlier_release_stored_is_found_again():
    times = pd.date_range("2025-10-01", periods=N, freq="h", tz="Europe/Berlin")
    stored = Series(VALUES[:, None], None, times).stored()
    stored["zone"] = "tzfile('/usr/share/zoneinfo/Europe/Berlin')"
    assert clocks(Series.restored(stored).times) == clocks(times)


def test_timezone_gives_utc_its_local_clock(read):
    local = pd.date_range("2025-10-01", periods=N, freq="h", tz="Europe/Berlin")
    utc = local.tz_convert("UTC")
    for times in (utc, utc.tz_localize(None), [int(time.timestamp()) for time in utc]):
        assert clocks(read(csv(time=times), timezone="Europe/Berlin").times) == clocks(local)
    with pytest.warns(UserWarning, match="--timezone does nothing"):
        read(csv(), timezone="Europe/Berlin")
    with pytest.raises(ValueError, match="--timezone takes a name"):
        read(csv(time=utc), timezone="Berlin")


PARTS = {"yr": HOURS.year, "mnth": HOURS.month, "date_of_month": HOURS.day, "hr": HOURS.hour}
GIVEN = {
    "weekday": HOURS.day_name(),
    "dayOfWeek": HOURS.day_of_week,
    "is_weekend": HOURS.day_of_week > 4,
}


@pytest.mark.parametrize(
    "columns",
    [
        PARTS,
        PARTS | {"yr": HOURS.year % 100, "min": 0},
        PARTS | {"mnth": HOURS.month_name()},
        {"day": HOURS.date, "hr": HOURS.hour},
        {"dteday": HOURS.date, "yr": HOURS.year - 2024, "mnth": HOURS.month, "hr": HOURS.hour},
        {"Year": HOURS.year, "DOY": HOURS.day_of_year, "Hour": HOURS.hour},
        {"yr": HOURS.year, "mnth": HOURS.month, "dy": HOURS.day, "time": HOURS.strftime("%H:%M")},
        {"date": HOURS.strftime("%Y%m%d"), "time": HOURS.strftime("%I:%M %p")},
        {"date": HOURS.date, "time": HOURS.hour / 24},
        {"time": HOURS, "hr": (HOURS.hour + 5) % 24},
        {"time": HOURS, **PARTS, "month": HOURS.month_name()},
        {"ts": [int(time.timestamp()) for time in HOURS], **PARTS},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_the_calendar_is_part_of_the_time_or_left_out(read, columns):
    series = read(csv(**columns, **GIVEN))
    assert (list(series.times), list(series.channels)) == (list(HOURS), ["load"])
    assert {series.left_out[name] for name in GIVEN} == {"calendar"}
    assert list(read(csv(**columns, **GIVEN), columns=["dayOfWeek"]).channels) == ["dayOfWeek"]


def test_counted_days_take_their_hours(read):
    spans = HOURS - HOURS[0]
    assert list(read(csv(day=spans.days, hr=HOURS.hour)).times) == list(spans)


def test_measurements_with_such_names_are_channels(read):
    whole = VALUES.astype(int)
    columns = {"hr": whole + 20, "min": whole % 60, "sec": whole % 60, "day": VALUES / 9}
    assert list(read(csv(time=HOURS, **columns)).channels) == [*columns, "load"]
    low = {"hour": HOURS.hour, "min": whole % 60, "sec": whole % 60, "hr": whole % 24}
    assert list(read(csv(time=HOURS, **low)).channels) == ["min", "sec", "hr", "load"]
    beside = read(csv(date=HOURS.date, hour=HOURS.hour, min=whole % 60, max=whole + 60))
    assert (list(beside.times), list(beside.channels)) == (list(HOURS), ["min", "max", "load"])


@pytest.mark.parametrize(
    "spelling",
    ["%d-%m %H:%M:%S", "%m/%d %H:%M", "%d.%m. %H:%M", "%b %d %H:%M:%S", "%b-%d %H:%M:%S"],
)
def test_times_without_a_year_take_it_from_above_and_run_on_past_its_end(read, spelling):
    content = csv(time=HOURS.strftime(spelling))
    assert list(read(f'Date:,"10 Dec 2024 00:00:00 UTC"\n{content}').times) == list(HOURS)
    with pytest.warns(UserWarning, match="no year"):
        times = read(content).times
    assert list(times - times[0]) == list(HOURS - HOURS[0])
    assert pd.Timedelta(days=-3) < pd.Timestamp.now() - times[-1] < pd.Timedelta(days=368)


@pytest.mark.parametrize("options", [{}, {"by": "none"}])
def test_dstat_writes_the_day_first(read, options):
    times = pd.date_range("2025-03-04", periods=N, freq="s")
    above = '"Dstat 0.7.3 CSV output"\n"Date:","04 Mar 2025 00:00:00 UTC"\n'
    text = above + csv(time=times.strftime("%d-%m %H:%M:%S"))
    assert list(read(text, **options).times) == list(times)


@pytest.mark.parametrize("n_rows", [30, N])
def test_a_spreadsheets_durations_run_on_past_a_day(read, n_rows):
    spans = (HOURS - HOURS[0])[:n_rows]
    moments = (datetime.datetime(1899, 12, 31) + span for span in spans.to_pytimedelta())
    cells = [each.time() if each.year < 1900 else each for each in moments]
    series = read(workbook(data=[["time", "load"], *zip(cells, VALUES, strict=False)]))
    assert list(series.times) == list(spans)
