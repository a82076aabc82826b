"""Delimited text: which delimiter it has, and its rows. `csv` and Arrow do the parsing."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mmpad_plugin._reading import ReadOptions
from mmpad_plugin._reading.cells import kind_of
from mmpad_plugin._reading.limits import MAX_LINE, check_line, check_table
from mmpad_plugin._reading.table import Row

SPACE = " "
NO_DELIMITER = "\x1f"  # a character that text does not hold
NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": SPACE, "none": NO_DELIMITER}
USUAL_DELIMITERS = ("\t", ";", ",", "|", SPACE)
_LINES_READ, _LINES_JUDGED, _CELLS_JUDGED = 1_000, 20, 200


def text_rows(data: bytes, options: ReadOptions) -> tuple[Iterator[Row], str]:
    """Return the rows of UTF-8 text, and its delimiter."""
    head = list(islice(_lines(data[: data.find(b"\n", MAX_LINE) + 1 or None]), _LINES_READ))
    if options.delimiter is None:
        delimiter = _find_delimiter(head, options.decimal)
    elif len(delimiter := NAMED_DELIMITERS.get(options.delimiter, options.delimiter)) != 1:
        raise ValueError("--delimiter takes one character, 'tab', 'space' or 'none'.")
    widths = sorted(map(len, body_of(_records(head, delimiter)))) or [1]
    check_table(data.count(b"\n"), widths[len(widths) // 2])
    return split(_lines(data), delimiter), delimiter


def plain_columns(
    data: bytes, n_above: int, delimiter: str, width: int
) -> list[pa.ChunkedArray] | None:
    """Have Arrow read the lines below some, if each is `width` cells as `split` would give them."""
    if delimiter == SPACE or not delimiter.isascii():
        return None
    names = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, skip_rows=n_above, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    is_padded = any(pc.any(pc.starts_with(cells, " ")).as_py() for cells in table.columns)
    if is_padded or n_above + len(table) != data.count(b"\n") + (not data.endswith(b"\n")):
        return None
    return table.combine_chunks().columns


def split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """Yield each record's first line number and its cells."""
    if delimiter == SPACE:
        lines = (line.replace("\t", SPACE).strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _holds_rows(cells, delimiter):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"line {line} opens a quote that is not closed, or has an overlong cell."
        ) from None


def _lines(data: bytes) -> Iterator[str]:
    stream = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n")
    while line := stream.readline(MAX_LINE + 1):
        check_line(len(line))
        yield line


def _holds_rows(cells: list[str], delimiter: str) -> bool:
    """Tell a line break in a remark from a stray quote that has swallowed rows of data."""
    swallowed = (line for cell in cells for line in cell.split("\n")[1:])
    return any(
        (delimiter in line or delimiter == NO_DELIMITER)
        and any(kind_of(piece) in ("number", "date") for piece in line.split(delimiter))
        for line in swallowed
    )


def _find_delimiter(head: list[str], decimal: str | None) -> str:
    """Choose the delimiter that turns most of the text into numbers and dates."""
    lines = [line for line in head if line.strip()]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0])):
        return declared[1]
    text, shares = "".join(lines), {}
    for mark in USUAL_DELIMITERS:
        rows = body_of(_records(lines, mark)) if mark in text or mark == SPACE else []
        if sum(len(cells) > 1 for cells in rows) > len(rows) / 2:
            shares[mark] = _share_of_values(rows)
            if shares[mark] == 1:
                break
    if not shares:
        return NO_DELIMITER
    best = max(shares, key=lambda mark: shares[mark])
    if best in (",", SPACE) and _is_one_column([line.strip() for line in lines], best, decimal):
        return NO_DELIMITER
    return best


def body_of(rows: list[Any], n_rows: int = _LINES_JUDGED) -> list[Any]:
    """Return about so many rows from well below any title."""
    rows = rows[len(rows) // 3 :]
    return rows[:: max(len(rows) // n_rows, 1)]


def _records(lines: list[str], delimiter: str) -> list[list[str]]:
    records = []
    with suppress(ValueError):  # a wrong delimiter makes nonsense of quotes
        for _, cells in split(lines, delimiter):
            records.append(cells)
    return records


def _share_of_values(rows: list[list[str]]) -> float:
    """Return the share of digits that lie in cells which read as a number or a date."""
    read = total = 0
    for cell in (cell for cells in rows for cell in cells[:_CELLS_JUDGED]):
        digits, kind = sum(map(str.isdigit, cell)), kind_of(cell)
        # A date may end in almost anything, but not in further cells.
        is_date = kind == "date" and not re.search(r",.*[,.]\d|,\D*$", cell)
        total += digits
        read += digits * (is_date or kind == "number")
    return read / max(total, 1)


def _is_one_column(lines: list[str], mark: str, decimal: str | None) -> bool:
    """Say whether lines like `20,5` or `1 234` are one number and not two."""
    body = body_of(lines)
    kinds = [kind_of(line) for line in body]
    if kinds.count("number") <= 0.8 * (len(kinds) - kinds.count("gap")):
        return False
    if mark == SPACE and all(re.search(r"\d +[-+]?\d", line) is None for line in body):
        return True  # a number and its unit
    first = next(row for row, line in enumerate(lines) if kind_of(line) == "number")
    if first > 0 and [len(cells) for cells in _records([lines[first - 1]], mark)] == [1]:
        return True
    if mark == SPACE:
        return False
    pairs = [line.split(",") for line in lines[first:] if kind_of(line) == "number"]
    if decimal == "," or any(re.fullmatch(r"0\d+", pair[-1]) for pair in pairs):
        return True
    # Whole numbers never lack a partner; a decimal comma is left out of a round value.
    if any(len(pair) == 1 for pair in pairs[:-1]):
        return True
    wholes = [pair[0] for pair in pairs]
    if first > 0 or len(set(wholes)) == len(wholes) or decimal == ".":
        return False
    if any(kind_of(line) != "number" or "." in line for line in lines[first:]):
        return False
    raise ValueError(
        f"a line like {lines[first]!r} could be one number or two. "
        "Give --decimal , for one or --delimiter , for two."
    )
