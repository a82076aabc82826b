"""Rows that arrive a line at a time, spelled as in a file that has been read whole.

One line cannot show its columns' roles, its decimal mark or its units, so that file settles them.
And a feed runs unattended: once it has begun, a bad line is a gap and a warning, not an error.
"""

import codecs
import io
import os
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mmpad_plugin._reading import ReadOptions
from mmpad_plugin._reading.cells import kind_of
from mmpad_plugin._reading.formats import read_table
from mmpad_plugin._reading.layout import SUMMARY, is_comment
from mmpad_plugin._reading.limits import check_line
from mmpad_plugin._reading.numbers import OTHER, NumberReader
from mmpad_plugin._reading.series import listed, read_series
from mmpad_plugin._reading.source import BYTE_ORDER_MARKS, as_utf8, load, unmarked_utf16
from mmpad_plugin._reading.table import Column, Remarks, Row, Table, named_columns, sample
from mmpad_plugin._reading.text import NAMED_DELIMITERS, NO_DELIMITER, USUAL_DELIMITERS, split

_BLOCK = 1 << 16
# Fewer than the cells of the file that are read along with them, whose spelling thus prevails.
_ROWS_AT_ONCE = 150
_LINES_ABOVE_DATA = 100
_WARNINGS_SHOWN = 10


class Arrival(NamedTuple):
    """Some rows of a feed."""

    values: np.ndarray
    times: list[str]  # as they were written; empty where there is no time column


class _Layout(NamedTuple):
    """How a feed's lines divide, and each cell's column of the file."""

    delimiter: str
    names: list[str]


class Feed:
    """Reads the file at `path` as `series`, and then more of its rows from elsewhere."""

    def __init__(self, path: str | os.PathLike[str], options: ReadOptions) -> None:
        if os.path.exists(path) and not os.path.isfile(path):
            raise ValueError(f"{os.fspath(path)}: it must be a plain file, not a pipe or a folder.")
        self.series = series = read_series(path, options)
        self._table = read_table(load(path), options, Remarks())
        self._options, self._n_warnings = options, 0
        self._channels = list(series.channels.columns)
        columns = {column.name: column for column in self._table.columns}
        self._spellings = {name: self._spelling(columns[name]) for name in self._channels}
        time = series.time_name or ""
        self._time_names = [time] if time in columns else time.split(" + ") if time else []

    def arrivals(self, source: io.BufferedIOBase) -> Iterator[Arrival]:
        """Yield the rows that have come, without waiting for any more."""
        layout, above, number = None, list[str](), 0
        for lines in _whole_lines(source, self._options.encoding):
            rows = []
            for line in lines:
                number += 1
                if layout is None and (layout := self._find_layout(line, above)) is None:
                    above += [line] * bool(line.strip())
                elif (cells := self._cells(number, line, layout)) is not None:
                    rows.append((number, cells))
            for start in range(0, len(rows), _ROWS_AT_ONCE):
                assert layout is not None
                yield self._read(rows[start : start + _ROWS_AT_ONCE], layout)
        if layout is None:
            raise ValueError("it has no rows of numbers.")

    def _spelling(self, column: Column) -> tuple[list[str], str | None]:
        """Return some of a text file's cells, and its decimal mark if the column shows one."""
        if self._table.delimiter is None:
            return [], self._options.decimal
        known = self.series.channels[column.name].to_numpy()
        known = known[::-1] if self.series.newest_first else known
        readings = {mark: NumberReader(self._table, mark, Remarks()).read(column) for mark in ".,"}
        marks = [mark for mark in ".," if np.array_equal(readings[mark].values, known, True)]
        cells = sample(column.cells.filter(pa.array(~np.isnan(known))))
        return cells, marks[0] if len(marks) == 1 else self._options.decimal

    def _find_layout(self, line: str, above: list[str]) -> _Layout | None:
        """Return the layout if this is the first line of data, below the lines `above`."""
        given = self._options.delimiter
        usual = [self._table.delimiter or NO_DELIMITER, *USUAL_DELIMITERS, NO_DELIMITER]
        for delimiter in [NAMED_DELIMITERS.get(given, given)] if given else dict.fromkeys(usual):
            cells, heads = _split(line, delimiter), [_split(each, delimiter) for each in above]
            if self._as_header(cells):
                return None
            header = next(filter(None, map(self._as_header, reversed(heads))), None)
            for names in [header] if header else self._unnamed_orders():
                if self._is_data(cells, names, header is not None):
                    if header is None and self.series.has_names:
                        self._refuse_other_names(heads, len(cells))
                    return _Layout(delimiter, names)
        # A title may hold a number, but not two lines of nothing else.
        if len(above) > _LINES_ABOVE_DATA or (above and all(map(_is_values, (above[-1], line)))):
            self._refuse_other_names([_split(each, usual[0]) for each in above], None)
            raise ValueError(
                f"a line like {line[:60]!r} does not have the columns of {self.series.name}, "
                f"which are {listed([column.name for column in self._table.columns])}."
            )
        return None

    def _unnamed_orders(self) -> list[list[str]]:
        """Return what lines with no header may hold."""
        names = [column.name for column in self._table.columns]
        unlabelled = [name for name in names if name != self.series.label_name]
        return [names, unlabelled, [name for name in names if name in self._channels]]

    def _as_header(self, cells: list[str]) -> list[str] | None:
        """Return the columns that a line names, if it names every channel."""
        columns = self._table.columns
        if cells and cells[0].startswith(("#", "%")):
            cells = [cells[0][1:], *cells[1:]]
        given = named_columns(cells, [pa.chunked_array([], pa.string())] * len(cells))
        named = [column.name for column in given if column.named]
        if named and named == [column.name for column in columns if column.named]:
            return [column.name for column in columns]
        known = {column.name.casefold(): column.name for column in columns}
        known |= {column.name: column.name for column in columns}
        names = [known.get(each.name) or known.get(each.name.casefold(), "") for each in given]
        return names if self.series.has_names and set(self._channels) <= set(names) else None

    def _is_data(self, cells: list[str], names: list[str], is_headed: bool) -> bool:
        """Tell a first row, even one with a flaw, from titles and units."""
        if len(cells) < len(names) or any(map(str.strip, cells[len(names) :])):
            return False
        filled = [name for name, cell in zip(names, cells, strict=False) if cell.strip(" -")]
        ours = set(filled) & {*self._channels, *self._time_names}
        kinds = {name: kind_of(cells[names.index(name)]) for name in ours}
        n_odd = sum(
            kind == "word" or (kind == "date" and name in self._channels)
            for name, kind in kinds.items()
        )
        return 2 * n_odd < len(kinds) + is_headed and bool(kinds)

    def _refuse_other_names(self, heads: list[list[str]], width: int | None) -> None:
        for cells in reversed(heads):
            fits = len(cells) == width or (width is None and len(cells) > 1)
            if fits and not is_comment(cells) and all(kind_of(c) == "word" for c in cells if c):
                raise ValueError(
                    f"its columns are {listed(cells)}, but the channels of {self.series.name} are "
                    f"{listed(self._channels)}. Name the shared ones with --columns."
                )

    def _cells(self, number: int, line: str, layout: _Layout) -> list[str] | None:
        """Return a line's cells, one for each column, or None if it is no row."""
        cells, width = _split(line, layout.delimiter), len(layout.names)
        if not line.strip() or (cells and not any(map(str.strip, cells))):
            # As in a file: where each row has its time, one with nothing in it is no moment.
            is_timed = any(name in layout.names for name in self._time_names)
            usual = "gap" if not is_timed and (line.strip() or width == 1) else "skip"
            return [""] * width if (self._options.blank_rows or usual) == "gap" else None
        opens_with_value = layout.names[0] in (*self._channels, *self._time_names)
        is_total = opens_with_value and cells and SUMMARY.fullmatch(cells[0].strip())
        if is_total or line.startswith("```") or (cells and is_comment(cells)):
            return None
        if len(cells) < width or any(map(str.strip, cells[width:])):
            self._warn(f"line {number} does not have {width} cells, so it is taken as a gap.")
            return [""] * width
        first_channel = cells[layout.names.index(self._channels[0])]
        return None if kind_of(first_channel) == "word" and self._as_header(cells) else cells

    def _read(self, rows: list[Row], layout: _Layout) -> Arrival:
        values, names = np.empty((len(rows), len(self._channels))), layout.names
        usual_mark = "," if layout.delimiter == ";" else "."
        for channel, name in enumerate(self._channels):
            (known, mark), at = self._spellings[name], names.index(name)
            cells = [cells[at] for _, cells in rows] + known
            column = Column(name, pa.chunked_array([cells], pa.string()), True)
            table = Table([column], np.array([number for number, _ in rows]), "line")
            found = NumberReader(table, mark or usual_mark, Remarks()).read(column)
            if mark is None and found.strays.size:
                other = NumberReader(table, OTHER[usual_mark], Remarks()).read(column)
                found = min(found, other, key=lambda reading: reading.strays.size)
            values[:, channel] = found.values[: len(rows)]
            for row in found.strays[found.strays < len(rows)]:
                self._warn(f"column {name!r} has {table.quote(column, row)}. It is taken as a gap.")
        places = [names.index(name) for name in self._time_names if name in names]
        return Arrival(values, [" ".join(cells[at].strip() for at in places) for _, cells in rows])

    def _warn(self, message: str) -> None:
        self._n_warnings += 1
        if self._n_warnings <= _WARNINGS_SHOWN:
            last = " No more of these are shown." * (self._n_warnings == _WARNINGS_SHOWN)
            warnings.warn(f"standard input: {message}{last}", stacklevel=1)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(split([line], delimiter))[1]
    except ValueError:  # an overlong cell
        return []


def _is_values(line: str) -> bool:
    kinds = (set(map(kind_of, _split(line, delimiter))) for delimiter in USUAL_DELIMITERS)
    return any("number" in each and "word" not in each for each in kinds)


def _whole_lines(source: io.BufferedIOBase, encoding: str | None) -> Iterator[list[str]]:
    """Yield the lines that each read completes."""
    block = source.read1(_BLOCK)
    while 0 < len(block) < 2 and (more := source.read1(_BLOCK)):
        block += more
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if block.startswith(mark)), None)
    known = encoding or marked or unmarked_utf16(block)
    letters = codecs.getincrementaldecoder(known or "utf-8")(
        "replace" if known else "surrogateescape"
    )
    decoder, rest = io.IncrementalNewlineDecoder(letters, translate=True), ""
    while True:
        *lines, rest = (rest + decoder.decode(block, final=not block)).split("\n")
        check_line(len(rest))
        yield [_decoded(line) for line in (lines if block or not rest else [*lines, rest])]
        if not block:
            return
        block = source.read1(_BLOCK)


def _decoded(line: str) -> str:
    """Drop padding and marks, and guess the code page of a line that is not UTF-8."""
    data = line.encode(errors="surrogateescape")
    try:
        return as_utf8(data, None, lambda doubt: None).decode()
    except ValueError:  # not text
        return data.decode(errors="replace")
