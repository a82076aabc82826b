"""The replies of Prometheus, InfluxDB, Home Assistant and CloudWatch."""

import json

import numpy as np
import pandas as pd
import pytest

from mmpad_plugin._reading.series import read_groups

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 120
TIMES = pd.date_range("2025-03-01", periods=N, freq="min", tz="UTC")
STAMPS = list(TIMES.strftime("%Y-%m-%dT%H:%M:%SZ"))
SECONDS = [int(time.timestamp()) for time in TIMES]
A, B = np.random.default_rng(0).normal([20, 500], [1, 9], (N, 2)).round(3).T.tolist()
ALL = range(N)
PATCHY = [row for row in ALL if row % 5 != 3 and not 40 < row < 70]


def assert_holds(series, **expected):
    assert list(series.channels.columns) == list(expected)
    np.testing.assert_array_equal(series.channels.T, list(expected.values()))
    assert list(pd.to_datetime(series.times, utc=True)) == list(TIMES)


def only(rows, values):
    return np.where(np.isin(ALL, rows), values, np.nan)


def pages(*replies):
    return "\n".join(json.dumps(reply, indent=1) for reply in replies)


def samples(name, values, rows=ALL):
    return {"metric": {"__name__": name}, "values": [[SECONDS[r], str(values[r])] for r in rows]}


def matrix(*result, **more):
    return {"status": "success", "data": {"resultType": "matrix", "result": result, **more}}


HISTOGRAM = {"metric": {"__name__": "h"}, "histograms": [[x, {"count": "3"}] for x in SECONDS]}


@pytest.mark.parametrize("rows", [PATCHY, range(0, N, 3), [7]], ids=["patchy", "sparse", "once"])
def test_an_absent_prometheus_sample_is_a_gap(read, rows):
    assert_holds(read(pages(matrix(samples("a", A), samples("b", B, rows)))), a=A, b=only(rows, B))


def test_prometheus_is_read_beside_its_statistics_in_pages_and_unwrapped(read):
    both = samples("a", A), samples("b", B)
    stats = {"samples": {"totalQueryableSamplesPerStep": [[x, 3] for x in SECONDS * 2]}}
    halves = (matrix(samples("a", A, x), samples("b", B, x)) for x in (ALL[:50], ALL[50:]))
    for replies in [[matrix(*both, stats=stats)], halves, [matrix(*both)["data"]], [both], both]:
        assert_holds(read(pages(*replies)), a=A, b=B)


def test_prometheus_warnings_are_passed_on_and_histograms_left_out(read):
    reply = matrix(samples("a", A)) | {"warnings": ["truncated"], "infos": ["not a counter"]}
    with pytest.warns(UserWarning, match="Prometheus warns: truncated"):
        assert "Prometheus notes: 'not a counter'" in read(pages(reply)).notes
    with pytest.warns(UserWarning, match="h has native histograms"):
        assert_holds(read(pages(matrix(HISTOGRAM, samples("a", A)))), a=A)


def flux(result, table, values, rows=ALL, **keys):
    lines = [
        f"#default,{result},,,{',' * len(keys)}",
        f",result,table,_time,_value,{','.join(keys)}",
        *(f",,{table},{STAMPS[r]},{values[r]},{','.join(keys.values())}" for r in rows),
    ]
    return "\r\n".join(lines) + "\r\n\r\n"


FLUX_ERROR = '#datatype,string,long\r\n,error,reference\r\n,"out of memory, sorry",576\r\n'


def test_influx_keeps_results_and_measurements_apart(read):
    content = flux("min", 0, A, _field="t") + flux("max", 0, B, _field="t")
    assert_holds(read(content), min=A, max=B)
    tables = (flux("x", n, A, _field="value", _measurement=name) for n, name in enumerate("ab"))
    assert_holds(read("".join(tables)), a=A, b=A)
    assert_holds(read(flux("x", 0, A, _field="tank")), tank=A)


def test_influx_points_that_were_dropped_are_gaps(read):
    content = flux("x", 0, A, _field="a") + flux("x", 1, B, PATCHY, _field="b")
    assert_holds(read(content), a=A, b=only(PATCHY, B))


def test_an_influx_aggregate_has_its_windows_end_as_its_time(read):
    assert_holds(read(flux("x", 0, A, _field="a").replace("_time", "_stop")), a=A)


def test_an_influx_row_that_is_cut_short_is_no_sensor(read):
    with pytest.warns(UserWarning, match="line 124 is cut short"):
        assert_holds(read(flux("x", 0, A, _field="a") + f",,1,{STAMPS[0]},5"), a=A)


def series_1(values, rows=ALL, **more):
    points = [[STAMPS[row], values[row]] for row in rows]
    return {"name": "cpu", "columns": ["time", "mean"], "values": points, **more}


def results(*statements):
    return {"results": [{"statement_id": n, "series": x} for n, x in enumerate(statements)]}


@pytest.mark.parametrize(
    "content",
    [
        pages(results([series_1(A, tags={"rack": "1"}), series_1(B, tags={"rack": "2"})])),
        flux("x", 0, A, _field="mean", rack="1") + flux("x", 1, B, _field="mean", rack="2"),
        flux("x", 0, A, _field="mean", sensor="1")
        + flux("x", 0, B, _field="mean", sensor="2").split("\n", 2)[2],
    ],
    ids=["1", "2", "ungrouped"],
)
def test_influx_tags_are_groups(tmp_path, content):
    (tmp_path / "reply").write_text(content)
    first, second = read_groups(tmp_path / "reply")
    assert (first.group, second.group) == ("1", "2")
    assert_holds(first, mean=A)
    assert_holds(second, mean=B)


def test_influx_1_is_partial_only_if_its_last_chunk_is(read):
    first, last = results([series_1(A, ALL[:50], partial=True)]), results([series_1(A, ALL[50:])])
    assert_holds(read(pages(first, last)), mean=A)
    with pytest.warns(UserWarning, match="partial"):
        assert len(read(pages(first)).channels) == 50
    assert_holds(read(pages(results([series_1(A)], [series_1(B, name="disk")]))), cpu=A, disk=B)


def test_influx_1_fields_may_be_null_or_switches(read):
    points = [
        [time, a, None, a > 20 if a > 19 else None] for time, a in zip(STAMPS, A, strict=True)
    ]
    each = {"name": "m", "columns": ["time", "a", "b", "on"], "values": points}
    assert_holds(read(pages(results([each]))), a=A, on=[x > 20 if x > 19 else np.nan for x in A])


def test_the_tables_of_influx_1s_csv_keep_their_own_columns(read):
    def table(name, field, values):
        rows = "".join(f"{name},,{x}000000000,{y}\n" for x, y in zip(SECONDS, values, strict=True))
        return f"name,tags,time,{field}\n{rows}\n"

    content = table("cpu", "usr", A) + table("mem", "free", B)
    assert_holds(read(content, group="cpu"), usr=A)
    assert_holds(read(content, group="mem"), free=B)


def test_a_controllers_error_and_reference_are_channels(read):
    assert list(read("error,reference\n0.5,20\n-0.25,22\n").channels) == ["error", "reference"]


def metric(name, values, rows=ALL, status="Complete", **more):
    points = {"Timestamps": [STAMPS[r] for r in rows], "Values": [values[r] for r in rows]}
    newest_first = {key: each[::-1] for key, each in points.items()}
    return {"Id": name, "Label": name, **newest_first, "StatusCode": status, **more}


def test_cloudwatch_reads_each_metric_over_its_pages(read):
    first = {"MetricDataResults": [metric("a", A, ALL[50:], "PartialData")], "NextToken": "x"}
    last = {"MetricDataResults": [metric("a", A, ALL[:50]), metric("b", B, PATCHY)]}
    assert_holds(read(pages(first, last)), a=A, b=only(PATCHY, B))
    alike = {"MetricDataResults": [metric("a", A, Label="CPU"), metric("b", B, Label="CPU")]}
    assert_holds(read(pages(alike)), **{"CPU (a)": A, "CPU (b)": B})


@pytest.mark.parametrize(
    ("own", "more", "sign"),
    [
        ({"status": "PartialData"}, {}, "a is PartialData"),
        ({"Messages": [{"Code": "ArithmeticError", "Value": "by zero"}]}, {}, "by zero"),
        ({}, {"NextToken": "x"}, "NextToken"),
        ({}, {"Messages": [{"Code": "MaxMetricsExceeded", "Value": "too many"}]}, "too many"),
    ],
)
def test_cloudwatch_warns_of_a_partial_reply(read, own, more, sign):
    with pytest.warns(UserWarning, match=f"may be incomplete: .*{sign}"):
        assert_holds(read(pages({"MetricDataResults": [metric("a", A, **own)], **more})), a=A)


def test_cloudwatch_names_a_metric_that_has_no_samples(read):
    with pytest.warns(UserWarning, match="b has no samples"):
        assert_holds(read(pages([metric("a", A), metric("b", B, [])])), a=A)


def test_cloudwatch_statistics_come_in_any_order(read):
    rows = np.random.default_rng(0).permutation(N)
    points = [{"Timestamp": STAMPS[row], "Average": A[row], "Unit": "Percent"} for row in rows]
    assert_holds(read(pages({"Label": "CPU", "Datapoints": points})), Average=A)


def test_the_cloudwatch_consoles_status_is_passed_on(read):
    rows = "".join(f"{time},{value}\n" for time, value in zip(STAMPS, A, strict=True))
    with pytest.warns(UserWarning, match="PartialData"):
        assert_holds(read(f"Id,m1\nStatusCode,PartialData\nMessages,\nLabel,cpu\n{rows}"), cpu=A)


def history(name, values, rows=ALL):
    states = [{"state": str(values[row]), "last_changed": STAMPS[row]} for row in rows]
    return [states[0] | {"entity_id": name, "attributes": {"friendly_name": name}}, *states[1:]]


def test_only_an_entitys_first_state_names_it(read):
    assert_holds(read(pages([history("a", A), [], history("b", B)])), a=A, b=B)
    assert_holds(read(pages(history("a", A))), a=A)
    assert_holds(read(pages([[], history("a", A)])), a=A)
    assert read(pages([[], [1.5, 2], [3.5, 4]])).channels.shape == (3, 2)


def test_a_lone_entity_keeps_its_name_and_holds_its_state_as_beside_others(read):
    rows = [*ALL[:40], *ALL[70:]]
    held = pd.Series(only(rows, B)).ffill()
    assert_holds(read(pages([history("a", A), history("b", B, rows)])), a=A, b=held)
    assert_holds(read(pages([history("b", B, rows)])), b=held)
    lines = "".join(f"b,{B[row]},{STAMPS[row]}\n" for row in rows)
    assert_holds(read(f"entity_id,state,last_changed\n{lines}"), b=held)
    assert_holds(read(f"Entity ID,State,Last Changed\n{lines}".replace("\n", ",\n")), b=held)


def test_a_thermostats_numbers_are_its_channels(read):
    lines = "".join(f"climate.hall,heat,{time},{a}\n" for time, a in zip(STAMPS, A, strict=True))
    assert_holds(read(f"entity_id,state,last_changed,temperature\n{lines}"), temperature=A)


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (FLUX_ERROR, "InfluxDB reports an error: out of memory, sorry"),
        (flux("x", 0, A, _field="a") + FLUX_ERROR, "InfluxDB reports an error: out of memory"),
        (FLUX_ERROR.replace("out of", "@1:5 out of"), "InfluxDB reports an error: @1:5 out of"),
        (flux("x", 0, A, _field="a") + '{"code":"internal","message":"panic"}', "error: .*panic"),
        ("401: Unauthorized", "it holds an error: Unauthorized"),
        ({"code": "unauthorized", "message": "unauthorized access"}, "unauthorized access"),
        ('error\n"error parsing query: found x, expected y"\n', "error parsing query"),
        ({"error": "error parsing query"}, "error parsing query"),
        (
            {"results": [*results([series_1(A)])["results"], {"error": "no database"}]},
            "no database",
        ),
        ({"results": [{"statement_id": 0}]}, "found no samples"),
        (matrix(), "found no samples"),
        (matrix(samples("a", A)) | {"status": "error", "error": "timed out"}, "timed out"),
        (pages(matrix(samples("a", A)), {"status": "error", "error": "timed out"}), "timed out"),
        (matrix(HISTOGRAM), "native histograms"),
        ({"data": {"resultType": "scalar", "result": [1, "2"]}}, "range query"),
        ({"data": {"resultType": "matrix"}}, "missing or malformed"),
        ({"MetricDataResults": [metric("a", A, [], "Forbidden")]}, "a is Forbidden"),
        ({"Error": {"Code": "Throttling", "Message": "Rate exceeded"}}, "Rate exceeded"),
        ({"message": "Invalid filter_entity_id"}, "Invalid filter_entity_id"),
        ("AAA,progname,nmon\nZZZZ,T0001,00:00:00,06-JAN-2025\n", "an nmon file"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_systems_own_error_is_passed_on(read, reply, cause):
    with pytest.raises(ValueError, match=f"export: .*{cause}"):
        read(reply if isinstance(reply, str) else pages(reply))
