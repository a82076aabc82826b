"""From bytes to a table. The format is told by content, since names lie and pipes have none."""

import re
from dataclasses import replace
from typing import Any

from mmpad_plugin._reading import ReadOptions
from mmpad_plugin._reading.documents import json_table
from mmpad_plugin._reading.layout import arrange, without_blank_rows
from mmpad_plugin._reading.source import OLD_OFFICE, ZIP, as_utf8
from mmpad_plugin._reading.systems import INFLUX_HEADER, influx_rows, with_layout
from mmpad_plugin._reading.table import Remarks, Table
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
        table = without_blank_rows(arrange(rows, Table(options=options, remarks=remarks)))
    else:
        text = as_utf8(data, options.encoding, remarks.warnings.append)
        if re.match(rb'"?Dstat ', text):
            options = replace(options, dates=options.dates or "dmy")
        table = json_table(text, remarks) or without_blank_rows(_delimited(text, options, remarks))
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
    rows, table.delimiter = text_rows(text, options)
    return arrange(rows, table, text)
