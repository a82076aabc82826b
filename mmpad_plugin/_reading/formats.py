"""From bytes to a table. The format is told by content, since names lie and pipes have none."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from mmpad_plugin._reading import ReadOptions
from mmpad_plugin._reading.dates import holds_dates
from mmpad_plugin._reading.documents import json_table
from mmpad_plugin._reading.layout import arrange
from mmpad_plugin._reading.source import OLD_OFFICE, ZIP, as_utf8
from mmpad_plugin._reading.systems import INFLUX_HEADER, influx_rows, with_layout
from mmpad_plugin._reading.table import Column, Remarks, Table, matches
from mmpad_plugin._reading.text import split, text_rows
from mmpad_plugin._reading.typed import npy_table, parquet_table
from mmpad_plugin._reading.workbook import workbook_rows

_HEAD = 20_000  # bytes in which a format shows itself
_REFUSED = {
    b"BZh9": "packed with bzip2. Unpack it",
    b"\xfd7zXZ": "packed with xz. Unpack it",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard. Unpack it",
    b"\x89HDF": "an HDF5 file. Save the series as CSV, Parquet or .npy",
    b"%PDF": "a PDF file, not a table",
    b"AAA,": "an nmon file, whose sections are no one table. Save a section as CSV",
}


def read_table(data: bytes, options: ReadOptions) -> Table:
    """Return the table in a file of any known format."""
    for opening, what in _REFUSED.items():
        if data.startswith(opening):
            raise ValueError(f"it is {what}.")
    remarks = Remarks()
    if data.startswith(b"\x93NUMPY"):
        table = npy_table(data)
    elif data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:100]):
        table = parquet_table(data)
    elif data.startswith((ZIP, OLD_OFFICE)):
        rows = workbook_rows(data, options.sheet, remarks)
        table = _without_blank_rows(arrange(rows, Table(options=options, remarks=remarks)))
    else:
        text = as_utf8(data, options.encoding, remarks.warnings.append)
        table = json_table(text, remarks) or _without_blank_rows(_delimited(text, options, remarks))
    if not table.lines.size or not table.columns:
        raise ValueError("it has no rows of numbers.")
    table = with_layout(table)
    if options.name is None and options.by is None:
        implied: Any = {x: y for x, y in table.settled.items() if getattr(options, x) is None}
        options = replace(options, **implied)
    return replace(table, options=options, remarks=remarks)


def _delimited(text: bytes, options: ReadOptions, remarks: Remarks) -> Table:
    table = Table(line_word="line", options=options, remarks=remarks)
    if flux := INFLUX_HEADER.search(text, 0, _HEAD):
        rows, table.delimiter = text_rows(text, replace(options, delimiter=flux[1].decode()))
        headers = split((x[0].decode() for x in INFLUX_HEADER.finditer(text)), table.delimiter)
        return arrange(influx_rows(rows, headers, remarks), table)
    if error := re.fullmatch(rb'(?:error\n"?|[45]\d\d: )([A-Za-z].*?)"?\s*', text[:_HEAD]):
        raise ValueError(f"it holds an error: {error[1].decode(errors='replace')}")
    if status := re.search(rb"\nStatusCode\W.*(PartialData|InternalError|Forbidden)", text[:_HEAD]):
        table.warn(f"CloudWatch's reply is incomplete: {status[1].decode()}.")
    if text.endswith(b"\n\n"):  # even in a single column, empty lines at the end are no gaps
        text = text.rstrip(b"\n") + b"\n"
    if re.match(rb'"?Dstat ', text):
        table.settled = {"dates": "dmy"}
    rows, table.delimiter = text_rows(text, options)
    return arrange(rows, table, text)


def _without_blank_rows(table: Table) -> Table:
    """Drop the rows with nothing in them, unless they are moments at which all was missing."""
    rule, columns = table.options.blank_rows, table.columns
    blank = np.full(len(table.lines), rule != "gap")
    for column in columns:
        blank &= ~matches(column.cells, r"[^\s\pZ]")
        if not blank.any():
            return table

    def is_key(column: Column) -> bool:
        """Recognise a column that every real row fills: a time, a label, an index."""
        is_index = column is columns[0] and not column.named and columns[-1].named
        is_likely = is_index or column.is_like("label|time|timestamp|t|index")
        return bool(matches(column.cells, r"\S").any()) if is_likely else holds_dates(column)

    # Spreadsheets leave bare separators below a table. A lone "" is how pandas writes a gap.
    trailing = np.logical_and.accumulate(blank[::-1])[::-1]
    trailing &= len(columns) > 1 or table.delimiter is None
    has_key, double_spaced = any(map(is_key, columns)), np.all(blank[1:] | blank[:-1])
    dropped = blank if rule == "skip" or has_key or double_spaced else trailing
    if (kept := np.flatnonzero(blank & ~dropped)).size:
        fault = f"rows with nothing in them are taken as gaps: {table.cite(kept)}."
        table.warn(f"{fault} --blank-rows skip leaves them out.")
    if dropped.any() and not has_key and rule is None:
        where = table.cite(np.flatnonzero(dropped))
        table.note(f"Skipped rows with nothing in them: {where}. --blank-rows gap keeps them.")
    return table.part(np.flatnonzero(~dropped), columns)
