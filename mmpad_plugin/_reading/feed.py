"""Rows that arrive a line at a time, as delimited text or JSON Lines, after a file's pattern.

A feed runs unattended: once it has begun, a bad line is a gap and a warning, not an error.
"""

import json
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from mmpad_plugin._reading import ReadOptions
from mmpad_plugin._reading.cells import as_text, kind_of
from mmpad_plugin._reading.documents import flat
from mmpad_plugin._reading.layout import SUMMARY, is_comment
from mmpad_plugin._reading.limits import MAX_LINE
from mmpad_plugin._reading.numbers import OTHER, are_ambiguous, marks_shown
from mmpad_plugin._reading.pattern import Pattern
from mmpad_plugin._reading.table import Row, listed, named_columns, printable
from mmpad_plugin._reading.text import NAMED_DELIMITERS, NO_DELIMITER, USUAL_DELIMITERS, split
from mmpad_plugin._series import Series

# Fewer than the examples that are read along with them.
_ROWS_AT_ONCE = 150
_LINES_ABOVE_DATA = 100
_WARNINGS_SHOWN = 10
_JSON = "json"


class Arrival(NamedTuple):
    """Some rows of a feed."""

    rows: Series
    written_times: list[str]  # empty strings where there is no time column


class _Layout(NamedTuple):
    """How a feed's lines divide, and each cell's column of the file."""

    delimiter: str
    names: list[str]


class Feed:
    """Reads more rows of the file that `pattern` was taken from. `n_lines` have gone before."""

    def __init__(self, pattern: Pattern, options: ReadOptions, n_lines: int = 0) -> None:
        order, zone = options.dates or pattern.date_order, options.timezone or pattern.timezone
        self.pattern = replace(pattern, date_order=order, timezone=zone)
        self._options, self._n_lines, self._n_warnings = options, n_lines, 0
        self._reads_times: bool | None = None
        self._channels = list(pattern.channels)
        self._folded = {name.casefold(): name for name in pattern.columns}
        if pattern.value_name is not None:
            self._folded[pattern.value_name.casefold()] = self._channels[0]
        self._layout: _Layout | None = None
        self._above: list[str] = []
        self._marks: dict[str, set[str]] = {name: set() for name in self._channels}  # it has shown
        self._has_read = False

    @property
    def has_begun(self) -> bool:
        """Whether a row has come."""
        return self._layout is not None

    def check_readable(self) -> None:
        """Refuse, at its end, a feed that had lines but neither a row nor a header."""
        heads = (_split(line, mark) for line in self._above for mark in USUAL_DELIMITERS)
        if self._above and not self.has_begun and not any(map(self._as_header, heads)):
            raise ValueError(f"it has no rows of numbers, but lines like {self._above[0][:60]!r}.")

    def arrivals(self, lines: list[str]) -> Iterator[Arrival]:
        """Yield the rows in the next lines."""
        rows: list[Row] = []
        for line in lines:
            self._n_lines += 1
            if len(line) > MAX_LINE:
                self._warn(f"line {self._n_lines} is too long, so it is taken as a gap.")
                rows += [(self._n_lines, [""] * len(self._layout.names))] if self._layout else []
                continue
            layout = self._layout = self._layout or self._find_layout(line, self._above)
            if layout is None:
                self._above += [line] * bool(line.strip())
            elif (cells := self._cells(self._n_lines, line, layout)) and self._is_ours(
                cells, layout
            ):
                rows.append((self._n_lines, cells))
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            assert self._layout is not None
            yield self._read(rows[start : start + _ROWS_AT_ONCE], self._layout)

    def _find_layout(self, line: str, above: list[str]) -> _Layout | None:
        """Return the layout if this is the first line of data, below the lines `above`."""
        if line.strip() in ("[", "{"):
            raise ValueError("its JSON spreads over lines. Give a row a line, as `jq -c` prints.")
        if isinstance(record := _json(line), dict):
            if not set(map(self._column, flat(record))) & set(self._channels):
                raise self._other_names(list(flat(record)))
            keys = {self._column(printable(key)) for key in flat(record)} | {*self._channels}
            return _Layout(_JSON, [name for name in self.pattern.columns if name in keys])
        if record is not None:
            orders = [names for names in self._unnamed_orders() if len(names) == len(record)]
            return _Layout(_JSON, (orders or self._unnamed_orders())[0])
        given = self._options.delimiter
        usual = [self.pattern.delimiter or NO_DELIMITER, *USUAL_DELIMITERS, NO_DELIMITER]
        # A decimal comma divides a line too, but leaves pieces that are no numbers.
        likeliest = sorted(usual, key=lambda x: list(map(kind_of, _split(line, x))).count("word"))
        for delimiter in [NAMED_DELIMITERS.get(given, given)] if given else likeliest:
            cells, heads = _split(line, delimiter), [_split(each, delimiter) for each in above]
            if self._as_header(cells):
                return None
            header = next(filter(None, map(self._as_header, reversed(heads))), None)
            for names in [header] if header else self._unnamed_orders():
                if self._is_data(cells, names, header is not None):
                    if header is None and self.pattern.has_names:
                        self._refuse_other_names(heads, len(cells))
                    return _Layout(delimiter, names)
        # A title may hold a number, but not two lines of nothing else.
        if len(above) > _LINES_ABOVE_DATA or (above and all(map(_is_values, (above[-1], line)))):
            self._refuse_other_names([_split(each, usual[0]) for each in above], None)
            raise ValueError(
                f"a line like {line[:60]!r} does not have the columns of {self.pattern.name}, "
                f"which are {listed(list(self.pattern.columns))}."
            )
        return None

    def _unnamed_orders(self) -> list[list[str]]:
        """Return what lines with no header may hold."""
        names = list(self.pattern.columns)
        unlabelled = [name for name in names if name != self.pattern.label]
        channels = [name for name in names if name in self._channels]
        return [names, unlabelled, channels, self.pattern.time_columns + channels]

    def _as_header(self, cells: list[str]) -> list[str] | None:
        """Return the columns that a line names, if it names every channel."""
        columns = self.pattern.columns
        if cells and cells[0].startswith(("#", "%")):
            cells = [cells[0][1:], *cells[1:]]
        given = named_columns(cells, [pa.chunked_array([], pa.string())] * len(cells))
        named = [column.name for column in given if column.named]
        if named and named == [name for name, is_named in columns.items() if is_named]:
            return list(columns)
        names = [self._column(each.name) for each in given]
        is_named = self.pattern.has_names and set(self._channels) <= set(names)
        return names if is_named and "date" not in map(kind_of, cells) else None

    def _is_data(self, cells: list[str], names: list[str], is_headed: bool) -> bool:
        """Tell a first row, even one with a flaw, from titles and units."""
        if len(cells) < len(names) or any(map(str.strip, cells[len(names) :])):
            return False
        filled = [name for name, cell in zip(names, cells, strict=False) if cell.strip(" -")]
        ours = set(filled) & {*self._channels, *self.pattern.time_columns}
        kinds = {name: kind_of(cells[names.index(name)]) for name in ours}
        timed = {x: [cells[names.index(x)]] for x in self.pattern.time_columns if x in kinds}
        if not is_headed and set(kinds.values()) == {"number"}:
            times = self.pattern.times(timed) if timed else None
            if times is not None and times.hasnans:  # as when 1,5 is one number
                return False
        n_odd = sum(
            kind == "word" or (kind == "date" and name in self._channels)
            for name, kind in kinds.items()
        )
        return 2 * n_odd < len(kinds) + is_headed and bool(kinds)

    def _refuse_other_names(self, heads: list[list[str]], width: int | None) -> None:
        for cells in reversed(heads):
            fits = len(cells) == width or (width is None and len(cells) > 1)
            if fits and not is_comment(cells) and all(kind_of(c) == "word" for c in cells if c):
                raise self._other_names(cells)

    def _other_names(self, names: list[str]) -> ValueError:
        return ValueError(
            f"its columns are {listed(names)}, but the channels of {self.pattern.name} are "
            f"{listed(self._channels)}. Name the shared ones with --columns."
        )

    def _column(self, name: str) -> str:
        """Return the file's column of that name, in any letter case, or else nothing."""
        return name if name in self.pattern.columns else self._folded.get(name.casefold(), "")

    def _cells(self, number: int, line: str, layout: _Layout) -> list[str] | None:
        """Return a line's cells, one for each column, or None if it is no row."""
        if layout.delimiter == _JSON:
            return self._json_cells(number, line, layout.names) if line.strip() else None
        cells, width = _split(line, layout.delimiter), len(layout.names)
        if not line.strip() or (cells and not any(map(str.strip, cells))):
            # As in a file: where each row has its time, one with nothing in it is no moment.
            is_timed = any(name in layout.names for name in self.pattern.time_columns)
            usual = "gap" if not is_timed and (line.strip() or width == 1) else "skip"
            return [""] * width if (self._options.blank_rows or usual) == "gap" else None
        opens_with_value = layout.names[0] in (*self._channels, *self.pattern.time_columns)
        is_total = opens_with_value and cells and SUMMARY.fullmatch(cells[0].strip())
        if is_total or line.startswith("```") or (cells and is_comment(cells)):
            return None
        if len(cells) < width or any(map(str.strip, cells[width:])):
            self._warn(f"line {number} does not have {width} cells, so it is taken as a gap.")
            return [""] * width
        first_channel = cells[layout.names.index(self._channels[0])]
        return None if kind_of(first_channel) == "word" and self._as_header(cells) else cells

    def _json_cells(self, number: int, line: str, names: list[str]) -> list[str]:
        record = _json(line)
        if isinstance(record, dict):
            found = {self._column(printable(key)): cell for key, cell in flat(record).items()}
            record = [found.get(name) for name in names]
        if record is None or len(record) != len(names):
            self._warn(f"line {number} is no JSON row like the first, so it is taken as a gap.")
            return [""] * len(names)
        texts = (as_text(int(cell) if isinstance(cell, bool) else cell) for cell in record)
        return [text.encode(errors="replace").decode() for text in texts]

    def _is_ours(self, cells: list[str], layout: _Layout) -> bool:
        """Tell this series' rows from those of the file's other groups."""
        marks = ((name, own) for name, own in self.pattern.group.items() if name in layout.names)
        return all(printable(cells[layout.names.index(name)]) in (own, "") for name, own in marks)

    def _read(self, rows: list[Row], layout: _Layout) -> Arrival:
        def column(name: str) -> list[str]:
            at = layout.names.index(name)
            return [cells[at] for _, cells in rows]

        values = np.empty((len(rows), len(self._channels)))
        for name, shown in self._marks.items():
            if any(mark in "".join(column(name)) for mark in OTHER.keys() - shown):
                shown |= marks_shown(column(name))
        for channel, (name, spelling) in enumerate(self.pattern.channels.items()):
            cells = column(name)
            mark, doubtful = self._decimal_mark(name, cells, layout)
            found = spelling.read(name, cells, mark)
            values[:, channel] = found.values
            for row in doubtful:
                self._doubt(f"column {name!r} has {cells[row].strip()!r} on line {rows[row][0]}")
                values[row, channel] = np.nan
            for row in found.strays:
                cell = f"{cells[row].strip()[:40]!r} on line {rows[row][0]}"
                self._warn(f"column {name!r} has {cell}. It is taken as a gap.")
        times = {name: column(name) for name in self.pattern.time_columns if name in layout.names}
        written = [" ".join(x[row].strip() for x in times.values()) for row in range(len(rows))]
        self._has_read = True
        return Arrival(Series(values, self._channels, self._times(times)), written)

    def _decimal_mark(self, name: str, cells: list[str], layout: _Layout) -> tuple[str, list[int]]:
        """Return a column's mark, and the rows in which its thousands may be decimals instead."""
        spellings, own = self.pattern.channels, self.pattern.channels[name]
        alike = (x for other, x in self._marks.items() if own.mark in (None, spellings[other].mark))
        shown = self._marks[name] or set().union(*alike)
        if self._options.decimal or len(shown) == 1:
            return self._options.decimal or next(iter(shown)), []
        mark = own.mark or ("," if layout.delimiter == ";" else ".")
        is_like_the_file = layout.delimiter == self.pattern.delimiter and not shown
        if OTHER[mark] not in "".join(cells) or (
            is_like_the_file and OTHER[mark] in "".join(own.examples)
        ):
            return mark, []
        rows = np.flatnonzero(are_ambiguous(cells)).tolist()
        return mark, [row for row in rows if OTHER[mark] in cells[row]]

    def _doubt(self, what: str) -> None:
        message = (
            f"{what}, which could have decimals or thousands, and {self.pattern.name} is spelled "
            "otherwise. Watch from a --model, and give the feed's mark with --decimal."
        )
        if not self._has_read:
            raise ValueError(message)
        self._warn(f"{message} It is taken as a gap.")

    def _times(self, cells: dict[str, list[str]]) -> pd.Index | None:
        if self._reads_times is None:
            self._reads_times = not self.pattern.needs_date_order(cells)
            if not self._reads_times:
                self._warn("the day and month could be either way round. Give --dates to use them.")
        times, last = self.pattern.times(cells) if self._reads_times else None, self.pattern.last
        zones = {str(getattr(each, "tz", None)) for each in (times, last.times)}
        if times is not None and not times.hasnans and len(zones) == 1:  # it shows the year
            self.pattern = replace(self.pattern, last=replace(last, times=times[-1:]))
        return times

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


def _json(line: str) -> dict[str, Any] | list[Any] | None:
    try:
        return json.loads(line) if line.lstrip().startswith(("{", "[")) else None
    except (ValueError, RecursionError):
        return None
