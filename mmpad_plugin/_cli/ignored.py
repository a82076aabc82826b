"""The times that `--ignore` names: one span, or a text file with a span on each line."""

import os
import re
from typing import Any

import pandas as pd
import pyarrow as pa

from mmpad_plugin._cli.messages import named, warn
from mmpad_plugin._reading import ReadOptions
from mmpad_plugin._reading.cells import kind_of
from mmpad_plugin._reading.dates import read_dates
from mmpad_plugin._reading.source import as_utf8, load
from mmpad_plugin._reading.table import Column, Table
from mmpad_plugin._reading.text import split

_Span = tuple[Any, Any]
_HELP = "Give FROM..TO or a day, as in 2025-01-12T06:00..2025-01-13"


def spans_of(given: str, reading: ReadOptions) -> list[_Span]:
    """Return first and last times: as ISO 8601 text, or as the numbers that they are."""
    with named(f"--ignore {given}"):
        if os.path.exists(given):
            return _spans_in(as_utf8(load(given), None, warn).decode(), reading)
        if not re.match(r"\s*-?\d[^/]*(/\d[^/]*)*$", given) or re.search(r"\.[a-z]+$", given):
            raise ValueError(f"it is no time, and there is no such file. {_HELP}.")
        return [_span(given.split(".."), reading)]


def _spans_in(text: str, reading: ReadOptions) -> list[_Span]:
    spans: list[_Span] = []
    lines = [re.sub(r'^#.*| #[^"\n]*$', "", line) for line in text.splitlines(keepends=True)]
    mark = max("\t;|,", key=lambda mark: sum(mark in line for line in lines))
    for number, row in split(lines, mark):
        cells = [cell.strip() for cell in row]
        times = [x for x in cells if kind_of(x) == "date" or re.match(r"-?[\d.]+([-/:]|\.\.)", x)]
        times = times or [cell for cell in cells if kind_of(cell) == "number"]
        with named(f"line {number}"):
            if times:
                spans.append(_span([x for cell in times for x in cell.split("..")], reading))
            elif spans and any(map(str.isalnum, "".join(cells))):  # or else a title or header
                raise ValueError(f"it holds no time. {_HELP}.")
    if not spans:
        raise ValueError(f"the file holds no times. {_HELP}, on each line.")
    return spans


def _span(cells: list[str], reading: ReadOptions) -> _Span:
    times = [_time(cell.strip(), reading) for cell in cells]
    is_day = len(times) == 1 and isinstance(times[0], str) and ":" not in times[0]
    if not (len(times) == 2 or is_day):
        raise ValueError(f"it is neither a first and a last time, nor a day. {_HELP}.")
    return times[0], times[-1]


def _time(cell: str, reading: ReadOptions) -> str | float:
    if re.fullmatch(r"-?\d+(\.\d+)?", cell):
        return float(cell)
    table, time = Table(lines=pd.Index([1]).to_numpy(), options=reading), pd.NaT
    if kind_of(cell) == "date" and len(re.findall(r"\d+|[A-Za-z]{3,}", cell)) >= 3 - (":" in cell):
        time = read_dates(Column("", pa.chunked_array([[cell]]), False), table)[0]
    if pd.isna(time):
        raise ValueError(f"{cell[:60]!r} cannot be read as a time. {_HELP}.")
    if table.remarks.warnings:
        raise ValueError(f"{cell!r} could be several dates. Write year-month-day, or give --dates.")
    is_day = isinstance(time, pd.Timestamp) and ":" not in cell and time == time.normalize()
    return str(time.date() if is_day else time)
