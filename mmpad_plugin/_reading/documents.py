"""The table in JSON: records, JSON Lines, or lists of columns or rows."""

import json
import re
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from mmpad_plugin._reading.limits import check_room, check_table
from mmpad_plugin._reading.systems import checked, reply_table
from mmpad_plugin._reading.table import Remarks, Table
from mmpad_plugin._reading.typed import frame_table

_SURELY_JSON = re.compile(rb'[\s\[]*\{\s*"[^"\n]*"\s*:')
_ABOVE = re.compile(rb"(?:(?:```|//|#).*\n)+")  # a comment, or a fence of Markdown
_FILLED = re.compile(r"\S")
_GROWTH = 4  # Python's objects take at least this many times the bytes of their text


def json_table(text: bytes, remarks: Remarks) -> Table | None:
    """Return the table in UTF-8 text, or None if that is not JSON."""
    if (above := _ABOVE.match(text)) and _SURELY_JSON.match(text, above.end()):
        text = b"\n" * above[0].count(b"\n") + text[above.end() :].rstrip().removesuffix(b"```")
    if not re.match(rb'\s*(\{\s*["}]|\[\s*[-\d{\[\]n"])', text):
        return None
    check_room(_GROWTH * len(text), f"JSON of {len(text) / 1e6:,.0f} MB")
    try:
        if not (found := _documents(text.decode(), remarks)):
            return None
        lines, documents = zip(*found, strict=True)
        if table := reply_table(list(documents), remarks):
            return table
        table = frame_table(_frame(list(documents) if len(found) > 1 else documents[0]))
    except RecursionError:
        raise ValueError("the JSON is nested too deeply to be a table.") from None
    if len(table.lines) == len(lines) > 1:
        table.lines, table.line_word = np.array(lines), "line"
    return table


def _documents(text: str, remarks: Remarks) -> list[tuple[int, Any]]:
    """Return the values that follow one another, as lines or pages do, each with its line."""
    found, decoder, line, start, end = list[tuple[int, Any]](), json.JSONDecoder(), 1, 0, 0
    while opening := _FILLED.search(text, end):
        line, start = line + text.count("\n", start, opening.start()), opening.start()
        if len(found) == 1 and opening[0] not in "{[":  # details above a delimited table
            return []
        try:
            document, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            if not found and _SURELY_JSON.match(text.encode()):
                raise ValueError(f"the JSON is damaged or cut short ({error}).") from None
            if found and "\n" in text[start:].rstrip():
                raise ValueError(f"line {line} is not valid JSON ({error.msg}).") from None
            if found:
                remarks.warnings.append(f"line {line}, the last, is cut short and was skipped.")
            break
        found.append((line, document))
    return found


def _frame(document: Any) -> pd.DataFrame:
    """Find the table, which may be wrapped in details of the request."""
    if isinstance(document, list):
        return _from_list(document)
    if not isinstance(document, dict):
        raise ValueError("the JSON holds no list of records or of numbers.")
    rows = checked(document).get("data", document.get("values"))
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
    check_table(len(items), 1)
    if not any(isinstance(each, dict) for each in items):
        rows = [each if isinstance(each, list) else [each] for each in items]
        check_table(len(rows), width := max(map(len, rows), default=0))
        padded = [row + [None] * (width - len(row)) for row in rows]
        return pd.DataFrame(padded, columns=[""] * width)
    if not all(isinstance(each, dict) for each in items):
        raise ValueError("the JSON has a list in which only some entries are records.")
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
