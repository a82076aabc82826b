"""From rows of text to a table: the header, ragged and blank rows, and what trails the data."""

import re
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmpad_plugin._reading.cells import CLOCK, kind_of
from mmpad_plugin._reading.dates import holds_dates
from mmpad_plugin._reading.header import Header, find_header
from mmpad_plugin._reading.limits import check_shape
from mmpad_plugin._reading.table import Column, Row, Table, listed, matches, named_columns
from mmpad_plugin._reading.text import SPACE, plain_columns

_HEAD_ROWS, _HEAD_CELLS = 1_000, 500_000
_FOOT_ROWS = 20
_BATCH_ROWS = 256  # so few that they are gone before the garbage collector looks
SUMMARY = re.compile(
    r"((grand|sub) ?)?(totals?|sum|summe|gesamt|mean|average|avg|median|mittelwert|count|std\w*"
    r"|min(imum)?|max(imum)?)\W*",
    re.IGNORECASE,
)


def arrange(rows: Iterator[Row], table: Table, text: bytes | None = None) -> Table:
    """Return an empty `table` with the rows as its columns. A workbook's has no delimiter.

    If the rows are just the lines of `text`, and none needs care, they are read in one go.
    """
    head = _first_rows(rows)
    filled = [row for row in head if _is_filled(row[1])]
    if not filled:
        raise ValueError("it is empty.")
    header = find_header(filled, table)
    above, data = filled[: header.start], filled[header.start :]
    if not data:
        advice = " Check --delimiter and --header." if len(filled) > 1 else ""
        raise ValueError(f"it has no rows of numbers.{advice}")
    if skipped := [number for number, _ in above if number != header.line]:
        table.note(f"Skipped {_places(table, skipped)} above the data.")

    titles = (cell for _, cells in above for cell in cells)
    table.near = next((x for x in titles if kind_of(x) == "date" and re.search(r"\d{4}", x)), None)
    names, first_line = _aligned_names(header, data, table.delimiter), data[0][0]
    # Blank rows directly below the header may be gaps, so they stay for now.
    last_above = above[-1][0] if above else first_line - 1
    columns = None
    if text and table.delimiter and first_line == last_above + 1:
        columns = plain_columns(text, last_above, table.delimiter, len(names))
    if columns and _is_all_data(columns, header):
        lines = np.arange(first_line, first_line + len(columns[0]))
    else:
        below = chain((row for row in head if row[0] > last_above), rows)
        body = _without_footer(below, header, data, table)
        lines, columns = _gather(_regular(body, header, len(names), table))
        names += [""] * (len(columns) - len(names))
    return replace(table, columns=named_columns(names, columns), lines=lines)


def _is_all_data(columns: list[pa.ChunkedArray], header: Header) -> bool:
    """Rule out a footer, comments, and the header again."""
    last = [cells[-1].as_py() for cells in columns]
    if not _is_filled(last) or _is_footer(last, header, set()):
        return False
    if pc.any(pc.starts_with(columns[0], "#")).as_py():
        return False
    return not header.names or not pc.any(pc.equal(columns[0], header.names[0])).as_py()


def _is_filled(cells: list[str]) -> bool:
    return any(map(str.strip, cells))


def _places(table: Table, lines: list[int]) -> str:
    return f"{table.line_word}{'s' if len(lines) > 1 else ''} {listed(list(map(str, lines)), 3)}"


def _first_rows(rows: Iterator[Row]) -> list[Row]:
    head, n_filled, n_cells = [], 0, 0
    for row in rows:
        check_shape(1, len(row[1]))
        head.append(row)
        if _is_filled(row[1]):
            n_filled, n_cells = n_filled + 1, n_cells + len(row[1])
        if n_filled == _HEAD_ROWS or n_cells > _HEAD_CELLS:
            break
    return head


def _aligned_names(header: Header, data: list[Row], delimiter: str | None) -> list[str]:
    """Return a name for each column, where the header has one more or one fewer than the data."""
    names, kinds = list(header.names), header.kinds
    if delimiter is None or names in ([], ["#"], ["%"]):
        return names + [""] * (len(kinds) - len(names))
    if delimiter == SPACE and len(names) > len(kinds):
        for at in reversed(range(1, len(names))):
            if re.fullmatch(r"\[.*\]|\(.*\)", names[at]):  # a unit belongs to the name before it
                names[at - 1 : at + 1] = [f"{names[at - 1]} {names[at]}"]
    if delimiter == SPACE and names[0] in ("#", "%"):
        del names[0]
    names[0] = re.sub(r"^[#%] ", "", names[0])
    if len(names) == len(kinds) - 1 and kinds[-1] != "gap":
        cells = max((cells for _, cells in data[:5]), key=len)
        clocks = [at for at, cell in enumerate(cells) if at and re.fullmatch(CLOCK, cell)]
        firsts = [cells[0] for _, cells in data]
        if delimiter == SPACE and clocks:  # the space in a timestamp
            names.insert(clocks[0], "")
        elif len(set(firsts)) == len(firsts) and all(map(str.isdecimal, firsts)):  # R's row names
            names.insert(0, "")
    if delimiter == SPACE and len(names) != len(kinds):
        raise ValueError(
            f"line {header.line} has {len(names)} names for {len(kinds)} columns. Quote names "
            "that hold spaces, or give --header 0 to do without them."
        )
    return names


def _without_footer(
    rows: Iterator[Row], header: Header, data: list[Row], table: Table
) -> Iterator[Row]:
    """Yield all but the blank rows, totals and closing words at the end."""
    foot: deque[Row] = deque()
    for row in rows:
        foot.append(row)
        if len(foot) > _FOOT_ROWS:
            yield foot.popleft()
    usual_words = {cell.strip() for _, cells in data[: len(data) // 2] for cell in cells}
    filled = [row for row in reversed(foot) if _is_filled(row[1])]
    footer = list(takewhile(lambda row: _is_footer(row[1], header, usual_words), filled))
    if dropped := [number for number, _ in reversed(footer)]:
        table.note(f"Skipped {_places(table, dropped)} below the data.")
        while foot and (foot[-1][0] >= dropped[0] or not _is_filled(foot[-1][1])):
            foot.pop()
    yield from foot


def _is_footer(cells: list[str], header: Header, usual_words: set[str]) -> bool:
    kinds = list(map(kind_of, cells))
    pairs = list(zip(kinds, header.kinds, strict=False))
    opening = next(cell.strip() for cell in cells if cell.strip())
    if ("date", "date") in pairs or kind_of(opening) != "word" or opening in usual_words:
        return False
    if SUMMARY.fullmatch(opening) or opening.startswith("```"):
        return True
    if "date" in header.kinds:  # a garbled timestamp beside numbers is still a row
        return ("word", "date") in pairs and not ("number" in kinds and re.search(r"\d", opening))
    return len(header.kinds) > 1 and "number" not in kinds and kinds.count("word") == 1


def _regular(rows: Iterator[Row], header: Header, width: int, table: Table) -> Iterator[Row]:
    """Yield the rows of data, each with `width` cells; a workbook's may have more."""
    delimiter = table.delimiter
    needed = max((at + 1 for at, kind in enumerate(header.kinds) if kind != "gap"), default=1)
    repeated = header.names if "word" in map(kind_of, header.names) else None  # in joined files
    short, skipped = [], []
    for number, cells in rows:
        if len(cells) == width and cells != repeated and not cells[0].startswith("# "):
            yield number, cells
        elif delimiter is not None and len(cells) < 2 and not _is_filled(cells):
            # In a single column an empty line is all that an empty cell can look like.
            if width == 1 or table.options.blank_rows == "gap":
                yield number, [""] * width
        elif cells == repeated or is_comment(cells):
            skipped.append(number)
        elif delimiter is None:
            yield number, cells + [""] * (width - len(cells))
        elif _is_filled(cells[width:]) or (delimiter == SPACE and len(cells) < width):
            raise ValueError(
                f"line {number} has {len(cells)} cells where the table has {width} columns. "
                "Mend the line, or check --delimiter and --header."
            )
        else:
            if len(cells) < needed and _is_filled(cells):
                short.append(number)
            yield number, cells[:width] + [""] * (width - len(cells))
    if skipped:
        table.note(f"Skipped comments or repeated names on {_places(table, skipped)}.")
    if short:
        table.warn(f"cells are lacking on {_places(table, short)}; taken as gaps.")


def is_comment(cells: list[str]) -> bool:
    """Tell a comment from a row of data whose first cell begins alike."""
    is_marked = cells[0] == "#" or cells[0].startswith("# ")
    return is_marked and (len(cells) == 1 or kind_of(cells[1]) != "number")


def _gather(rows: Iterator[Row]) -> tuple[np.ndarray, list[pa.ChunkedArray]]:
    """Move rows into Arrow a batch at a time: Python's strings take six times the memory."""
    lines: list[np.ndarray] = [np.empty(0, np.int64)]
    chunks: list[list[pa.Array]] = []
    n_rows = 0
    while batch := list(islice(rows, _BATCH_ROWS)):
        numbers, records = zip(*batch, strict=True)
        width = max(len(chunks), *map(len, records))
        check_shape(n_rows + len(batch), width)
        if min(map(len, records)) < width:
            records = tuple(cells + [""] * (width - len(cells)) for cells in records)
        chunks += [[pa.repeat("", n_rows)] for _ in range(width - len(chunks))]
        for column, cells in zip(chunks, zip(*records, strict=True), strict=True):
            column.append(pa.array(cells, pa.string()))
        lines.append(np.array(numbers))
        n_rows += len(batch)
    columns = [pa.chunked_array([pa.concat_arrays(chunks.pop(0))]) for _ in range(len(chunks))]
    return np.concatenate(lines), columns


def without_blank_rows(table: Table) -> Table:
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
