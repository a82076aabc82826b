"""The replies of monitoring systems, each read by its own rules, with its errors and warnings."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import pandas as pd
import pyarrow as pa

from mmpad_plugin._reading.cells import kind_of
from mmpad_plugin._reading.limits import check_table
from mmpad_plugin._reading.table import Remarks, Row, Table, sample, spoken
from mmpad_plugin._reading.typed import frame_table

INFLUX_HEADER = re.compile(
    rb'(?m)^(?:"")?[,;\t]?"?(?:result|name|error)"?([,;\t])"?'
    rb'(?:table\b.*|tags"?\1"?time\b.*|reference\W*?(?=\n[,;\t"]*[^-+.\d\s,;"]))'
)
_FLUX_NAMES = ("_field", "_measurement", "result")
_MACHINE_LABELS = ("instance", "host", "hostname", "node", "pod")
_STATE = ["entity_id", "state", "last_changed"]


def reply_table(pages: list[Any], remarks: Remarks) -> Table | None:
    """Return the table in the pages of a known system's JSON, or None if it is other JSON."""
    try:
        match pages[0]:
            case {"data": {"resultType": _} | {"result": [{"metric": {}}, *_]}}:
                return _prometheus(pages, remarks)
            case {"resultType": _, "result": _}:  # as jq leaves it
                return _prometheus([{"data": page} for page in pages], remarks)
            case [{"metric": {}, "values": _}, *_]:
                return _prometheus([{"data": {"result": page}} for page in pages], remarks)
            case {"metric": {}, "values": _}:
                return _prometheus([{"data": {"result": pages}}], remarks)
            case {"results": [{"statement_id": _} | {"series": _} | {"error": str()}, *_]}:
                return _influx_1(list(map(checked, pages)), remarks)
            case {"MetricDataResults": _}:
                return _cloudwatch(list(map(checked, pages)), remarks)
            case [{"Id": _, "Timestamps": _}, *_]:  # as jq leaves it
                return _cloudwatch([{"MetricDataResults": page} for page in pages], remarks)
            case {"Label": _, "Datapoints": _}:  # of GetMetricStatistics, which keeps no order
                points = [point for page in pages for point in checked(page)["Datapoints"]]
                points.sort(key=lambda point: pd.Timestamp(point["Timestamp"]))
                return _stacked([pd.json_normalize(points)])
            case [[{"entity_id": _, "last_changed": _}, *_], *_] | [[]] | [[], [] | [{}, *_], *_]:
                return _home_assistant(list(chain(*chain(*pages))))
            case [{"entity_id": _, "last_changed": _}, {**second}, *_] if "entity_id" not in second:
                return _home_assistant(list(chain(*pages)))
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"a part of the reply is missing or malformed ({error!r}).") from None
    return None


def checked(reply: dict[str, Any]) -> dict[str, Any]:
    """Return a reply, unless it is the error that a server sends in place of data."""
    error = next(filter(None, map(reply.get, ("error", "Error", "message", "Message"))), None)
    has_data = any(isinstance(part, list | dict) and part != error for part in reply.values())
    if reply.get("status") == "error" or (error and not has_data):
        raise ValueError(f"it holds an error: {str(error)[:300]}")
    return reply


def _stacked(parts: list[pd.DataFrame]) -> Table:
    if not (parts := [part for part in parts if len(part)]):
        raise ValueError("the query found no samples. Check it and its range of time.")
    check_table(sum(map(len, parts)), len(set(chain(*parts))))
    return frame_table(pd.concat(parts, ignore_index=True))


def _long(table: Table, silence: str, by: str = "", **roles: str) -> Table:
    """Settle that a table has a row for each sensor and moment. `roles` are options' values."""
    usual = {"time": "time", "name": "metric", "value": "value", "by": by or "none"}
    return replace(table, settled=usual | roles, silence=silence)


def _prometheus(pages: list[Any], remarks: Remarks) -> Table:
    """Name each series by its metric, and by the labels that tell it from the others."""
    for page in map(checked, pages):
        remarks.warnings += [f"Prometheus warns: {each}" for each in page.get("warnings") or []]
        remarks.notes += [f"Prometheus notes: {each!r}" for each in page.get("infos") or []]
    results = [each for page in pages for each in page["data"]["result"]]
    if not all(isinstance(x, dict) and {"values", "histograms"} & x.keys() for x in results):
        raise ValueError("it has no 'values' over time. Export a range query (query_range).")
    labels = pd.DataFrame([each["metric"] for each in results if "values" in each]).fillna("")
    varied = [name for name in labels if labels[name].nunique() > 1]
    machine = [name for name in _MACHINE_LABELS if name in varied][:1]
    shown, parts = [x for x in varied or labels if x not in ("__name__", *machine)], []
    for each in results:
        own, metric = each["metric"], each["metric"].get("__name__", "")
        pairs = ",".join(f'{name}="{own[name]}"' for name in shown if own.get(name))
        name = f"{metric}{{{pairs}}}" if pairs else metric or "value"
        if each.get("histograms"):
            fault = f"{name} has native histograms, which are left out. Use histogram_quantile."
            if labels.index.empty:
                raise ValueError(fault)
            remarks.warnings.append(fault)
        samples = pd.DataFrame(each.get("values"), columns=["time", "value"]).astype(float)
        parts.append(samples.assign(metric=name, **{x: own.get(x, "") for x in machine}))
    return _long(_stacked(parts), "gap", by="".join(machine))


def _cloudwatch(pages: list[Any], remarks: Remarks) -> Table:
    """Read GetMetricData. Only a metric's last page says whether more of it is to come."""
    results = [each for page in pages for each in page["MetricDataResults"]]
    parts, statuses = [], {}
    for each in results:
        name = each.get("Label") or each["Id"]
        if any(other.get("Label") == name and other["Id"] != each["Id"] for other in results):
            name = f"{name} ({each['Id']})"
        statuses[name] = each.get("StatusCode", "Complete")
        samples = {"time": each.get("Timestamps", []), "value": each.get("Values", [])}
        parts.append(pd.DataFrame(samples).assign(metric=name))
    said = [f"{name} is {status}" for name, status in statuses.items() if status != "Complete"]
    said += [str(x.get("Value")) for each in pages + results for x in each.get("Messages") or []]
    said += ["it has a NextToken"] * bool(pages[-1].get("NextToken"))
    filled = {part.metric[0] for part in parts if len(part)}
    said += [f"{name} has no samples" for name in statuses if name not in filled]
    if said and not filled:
        raise ValueError(f"CloudWatch sent no samples: {'; '.join(said)}.")
    remarks.warnings += [f"CloudWatch's reply may be incomplete: {each}." for each in said]
    return _long(_stacked(parts), "gap")


def _home_assistant(states: list[Any]) -> Table:
    """Read a history. Only an entity's first state need name it, and attributes repeat a state."""
    frame = pd.DataFrame(states, columns=_STATE)
    return _stacked([frame.assign(entity_id=frame.entity_id.ffill()).drop_duplicates()])


def _influx_1(pages: list[Any], remarks: Remarks) -> Table:
    """Give InfluxQL's series the columns that Flux has. Each chunk but the last is partial."""
    parts: list[pd.DataFrame] = []
    for result in (result for page in pages for result in page["results"]):
        if result.get("error"):
            raise ValueError(f"InfluxDB reports an error: {str(result['error'])[:300]}")
        remarks.warnings += [f"InfluxDB warns: {x['text']}" for x in result.get("messages", [])]
        for each in result.get("series", []):
            frame = pd.DataFrame(each.get("values"), columns=each["columns"])
            fields = [
                x for x in frame if x != "time" and pd.api.types.infer_dtype(frame[x]) != "string"
            ]
            others = [name for name in frame if name not in fields]
            long = frame.melt(others, fields, "_field", "_value")
            long["_time"] = long.pop("time")
            marks = {"result": f"statement {result.get('statement_id')}", "table": len(parts)}
            parts.append(long.assign(_measurement=each.get("name"), **each.get("tags", {}) | marks))
    last = pages[-1]["results"]
    if any(each.get("partial") for result in last for each in (result, *result.get("series", []))):
        remarks.warnings.append("InfluxDB marks the reply as partial, so rows are missing.")
    return _stacked(parts)


def influx_rows(rows: Iterator[Row], headers: Iterator[Row], remarks: Remarks) -> Iterator[Row]:
    """Join the tables of InfluxDB's CSV, each of which has its own columns and defaults."""
    every = dict.fromkeys(name.strip() for _, cells in headers for name in cells)
    time = "_time" if "_time" in every else "_stop"  # an aggregate has only its window's bounds
    names = [name for name in every if name == time or name not in ("", "_start", "_stop")]
    own, defaults = list[str](), list[str]()
    for number, cells in rows:
        opening = [cell for cell in cells[:3] if cell][:2]
        if opening in (["result", "table"], ["name", "tags"], ["error", "reference"]):
            yield from [] if own else [(number, ["_time" if x == time else x for x in names])]
            own = [name.strip() for name in cells]
        elif opening and opening[0].startswith("#"):
            defaults = ["", *cells[1:]] if opening[0] == "#default" else defaults
        elif opening and own:
            filled = dict(zip(own, cells, strict=False)).items()
            named = dict(zip(own, defaults, strict=False)) | {x: y for x, y in filled if y}
            if "error" in own[:2] or cells[0].startswith('{"'):
                error = named.get("error") or ",".join(cells)
                raise ValueError(f"InfluxDB reports an error: {error[:300]}")
            if len(cells) < len(own):
                remarks.warnings.append(f"line {number} is cut short and was skipped.")
            else:
                yield number, [named.get(name, "") for name in names]


def with_layout(table: Table) -> Table:
    """Settle the roles of the columns that Home Assistant and InfluxDB give a table."""
    cells = {column.name: column.cells for column in table.columns}
    named = {spoken(column.name).replace(" ", "_"): column for column in table.columns}
    if named.keys() >= set(_STATE):
        entity, state, time = (named[each] for each in _STATE)
        # A thermostat's state is a word, and its numbers have columns of their own.
        if "number" in (kind_of(str(cell)) for cell in sample(state.cells)):
            return _long(table, "hold", time=time.name, name=entity.name, value=state.name)
    if not {"result", "table", "_time"} <= cells.keys():
        return table

    def count(*names: str) -> int:
        return len(pa.table({x: cells[x] for x in names}).group_by([*{*names}]).aggregate([]))

    is_aside = {"table": True, "result": count("result") == 1}
    table.columns = [column for column in table.columns if not is_aside.get(column.name)]
    if not {"_field", "_value"} <= cells.keys():  # the query has pivoted them
        return table
    tags = [name for name in cells if name[0] != "_" and name not in is_aside]
    n_tables, keys = count("result", "table"), ["_field"]
    is_fixed = {name: count("result", "table", name) == n_tables for name in tags}
    tags.sort(key=lambda name: (name not in _MACHINE_LABELS, not is_fixed[name], -count(name)))
    for name in [*(name for name in _FLUX_NAMES[1:] if name in cells), *tags]:
        # A column that changes within a table is a key only if it tells one moment's rows apart.
        beside = keys if is_fixed.get(name, True) else [*keys, "_time"]
        keys += [name] * (count(*beside, name) > count(*beside))
    names, by = (",".join(x for x in each if x in keys) for each in (_FLUX_NAMES[::-1], tags))
    return _long(table, "polled", time="_time", name=names, value="_value", by=by)
