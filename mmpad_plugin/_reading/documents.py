"""The table in JSON: records, JSON Lines, lists of columns or rows, a Prometheus range query."""

import json
import re
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mmpad_plugin._reading.cells import as_text
from mmpad_plugin._reading.limits import check_room, check_table
from mmpad_plugin._reading.table import Remarks, Table, named_columns

_SURELY_JSON = re.compile(rb'[\s\[]*\{\s*"[^"\n]*"\s*:')
_ABOVE = re.compile(rb"(?:(?:```|//|#).*\n)+")  # a comment, or a fence of Markdown
_GROWTH = 4  # Python's objects take at least this many times the bytes of their text
_MACHINE_LABELS = ("instance", "host", "hostname", "node", "pod")


def json_table(text: bytes, remarks: Remarks) -> Table | None:
    """Return the table in UTF-8 text, or None if that is not JSON."""
    if (above := _ABOVE.match(text)) and _SURELY_JSON.match(text, above.end()):
        text = b"\n" * above[0].count(b"\n") + text[above.end() :].rstrip().removesuffix(b"```")
    if not re.match(rb'\s*(\{\s*["}]|\[\s*[-\d{\[\]n"])', text):
        return None
    check_room(_GROWTH * len(text), f"JSON of {len(text) / 1e6:,.0f} MB")
    try:
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg == "Extra data":  # JSON Lines, or details above a delimited table
                return _from_lines(text, remarks) if error.doc[error.pos] in "{[" else None
            if _SURELY_JSON.match(text):
                raise ValueError(f"the JSON is damaged or cut short ({error}).") from None
            return None
        frame = _frame(document)
    except RecursionError:
        raise ValueError("the JSON is nested too deeply to be a table.") from None
    return _table(frame, np.arange(1, len(frame) + 1), "record")


def _from_lines(text: bytes, remarks: Remarks) -> Table:
    check_table(text.count(b"\n"), 1)
    records = {}
    lines = text.rstrip().split(b"\n")
    for number, line in enumerate(lines, start=1):
        try:
            if line.strip():
                records[number] = json.loads(line)
        except json.JSONDecodeError as error:
            if number < len(lines):
                raise ValueError(f"line {number} is not valid JSON ({error.msg}).") from None
            remarks.warnings.append(f"line {number}, the last, is cut short and was skipped.")
    frame = _frame(list(records.values()))
    if len(frame) == len(records):
        return _table(frame, np.array(list(records)), "line")
    return _table(frame, np.arange(1, len(frame) + 1), "record")


def _frame(document: Any) -> pd.DataFrame:
    """Find the table, which may be wrapped in details of the request."""
    if isinstance(document, list):
        return _from_list(document)
    if not isinstance(document, dict):
        raise ValueError("the JSON holds no list of records or of numbers.")
    if document.get("status") == "error":
        raise ValueError(f"it holds an error and no data: {str(document.get('error'))[:200]}")
    rows = document.get("data", document.get("values"))
    if isinstance(document.get("columns"), list) and isinstance(rows, list):
        frame = _from_list(rows)
        if frame.shape[1] == len(document["columns"]):
            frame.columns = pd.Index(map(str, document["columns"]))
        if isinstance(index := document.get("index"), list) and len(index) == len(frame):
            frame.insert(0, "", index, allow_duplicates=True)
        return frame
    parts = {name: part for name, part in document.items() if isinstance(part, list | dict)}
    longest = max(parts.values(), key=_size, default=None)
    columns = {name: part for name, part in parts.items() if _is_column(part, longest)}
    if not columns or not _is_column(longest, longest):
        return _frame(longest)
    check_table(_size(longest), len(columns))
    frame = pd.DataFrame(columns)
    return frame.rename_axis("").reset_index() if isinstance(longest, dict) else frame


def _size(part: Any) -> int:
    """Return the length of the longest list or object in `part`."""
    if isinstance(part, dict):
        return max([len(part), *map(_size, part.values())])
    return max(len(part), _size(part[0])) if isinstance(part, list) and part else 0


def _is_column(part: Any, like: Any) -> bool:
    cells = part.values() if isinstance(part, dict) else part
    alike = type(part) is type(like) and len(part) == len(like)
    return alike and not any(isinstance(cell, list | dict) for cell in cells)


def _from_list(items: list[Any]) -> pd.DataFrame:
    if items and all(
        isinstance(each, list) and each and isinstance(each[0], dict) for each in items
    ):
        items = list(chain.from_iterable(items))  # Home Assistant has a list for each sensor
    check_table(len(items), 1)
    if not any(isinstance(each, dict) for each in items):
        rows = [each if isinstance(each, list) else [each] for each in items]
        check_table(len(rows), width := max(map(len, rows), default=0))
        return pd.DataFrame(rows).set_axis([""] * width, axis=1)
    if not all(isinstance(each, dict) for each in items):
        raise ValueError("the JSON has a list in which only some entries are records.")
    if all(isinstance(each.get("metric"), dict) for each in items):
        return _from_prometheus(items)
    if len(items) == 1 and any(isinstance(part, list) for part in items[0].values()):
        return _frame(items[0])
    records = list(map(flat, items))
    check_table(len(records), len(set(chain.from_iterable(records))))
    return pd.DataFrame(records)


def flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Name nested fields `outer.inner`. pandas would do so only after the size could be checked."""
    fields = {}
    for name, value in record.items():
        if isinstance(value, dict):
            fields.update(flat(value, f"{prefix}{name}."))
        else:
            fields[prefix + name] = value
    return fields


def _from_prometheus(results: list[dict[str, Any]]) -> pd.DataFrame:
    """Return a row for each sample. Series are named by the labels that tell them apart."""
    if not all(isinstance(each.get("values"), list) for each in results):
        raise ValueError("it has no 'values' over time. Export a range query (query_range).")
    labels = pd.DataFrame([each["metric"] for each in results], dtype=object).fillna("").map(str)
    metrics = labels.pop("__name__") if "__name__" in labels else [""] * len(results)
    varied = [name for name in labels if labels[name].nunique() > 1]
    machine = [name for name in _MACHINE_LABELS if name in varied][:1]
    shown = [name for name in (varied if len(results) > 1 else labels) if name not in machine]
    names = []
    for row, metric in enumerate(metrics):
        pairs = [f'{name}="{labels.at[row, name]}"' for name in shown if labels.at[row, name]]
        names.append(f"{metric}{{{','.join(pairs)}}}" if pairs else metric or "value")
    counts = [len(each["values"]) for each in results]
    check_table(sum(counts), 3 + len(machine))
    try:
        samples = np.concatenate(
            [np.array(each["values"], float).reshape(-1, 2) for each in results]
        )
    except (TypeError, ValueError):
        raise ValueError("its 'values' are not pairs of a time and a number.") from None
    frame = pd.DataFrame({"time": samples[:, 0], "metric": np.array(names, object).repeat(counts)})
    frame = frame.assign(**{name: labels[name].to_numpy().repeat(counts) for name in machine})
    frame.attrs["settled"] = {"name": "metric", "by": ",".join(machine) or "none"}
    return frame.assign(value=samples[:, 1])


def _table(frame: pd.DataFrame, lines: np.ndarray, word: str) -> Table:
    cells = (pa.chunked_array([_typed(column)]) for _, column in frame.items())
    columns = named_columns(list(map(str, frame.columns)), cells)
    return Table(columns, lines, word, settled=frame.attrs.get("settled", {}))


def _typed(column: pd.Series) -> pa.Array:
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, UnicodeError):  # numbers among words, say
        return pa.array([as_text(cell).encode(errors="replace") for cell in column], pa.string())
