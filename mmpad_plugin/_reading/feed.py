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
from mmpad_plugin._reading.table import listed, named_columns, printable
from mmpad_plugin._reading.text import NAMED_DELIMITERS, NO_DELIMITER, USUAL_DELIMITERS, split
from mmpad_plugin._series import Series

# Fewer than the examples that are read along with them.
_ROWS_AT_ONCE = 150
_LINES_ABOVE_DATA = 100
_WARNINGS_SHOWN = 10
_JSON = "json"
_Cells = dict[str, str]  # by the file's columns; a gap has none


class Arrival(NamedTuple):
    """Some rows of a feed."""

    rows: Series
    written_times: list[str]  # empty strings where there is no time column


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
        self._delimiter = ""  # until the first row
        self._names: list[str] = []  # the file's column of each cell
        self._above: list[str] = []
        self._marks: dict[str, set[str]] = {name: set() for name in self._channels}  # it has shown
        self._has_read = False

    @property
    def has_begun(self) -> bool:
        """Whether a row has come."""
        return bool(self._delimiter)

    def check_readable(self) -> None:
        """Refuse, at its end, a feed that had lines but neither a row nor a header."""
        heads = (_split(line, mark) for line in self._above for mark in USUAL_DELIMITERS)
        if self._above and not self.has_begun and not any(map(self._as_header, heads)):
            raise ValueError(f"it has no rows of numbers, but lines like {self._above[0][:60]!r}.")

    def arrivals(self, lines: list[str]) -> Iterator[Arrival]:
        """Yield the rows in the next lines."""
        rows: list[tuple[int, _Cells]] = []
        for line in lines:
            self._n_lines += 1
            cells = self._cells(line)
            if self.has_begun and cells is not None and self._is_ours(cells):
                rows.append((self._n_lines, cells))
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            yield self._read(dict(rows[start : start + _ROWS_AT_ONCE]))

    def _find_layout(self, line: str) -> tuple[str, list[str]] | None:
        """Return the delimiter and the names, if this is the first line of data."""
        if line.strip() in ("[", "{"):
            raise ValueError("its JSON spreads over lines. Give a row a line, as `jq -c` prints.")
        if isinstance(record := _json(line), dict):
            if not (keys := self._fields(record).keys()) & set(self._channels):
                raise self._other_names(list(flat(record)))
            known = {*keys, *self._channels}
            return _JSON, [name for name in self.pattern.columns if name in known]
        if record is not None:
            orders = [names for names in self._unnamed_orders() if len(names) == len(record)]
            return _JSON, (orders or self._unnamed_orders())[0]
        given, above = self._options.delimiter, self._above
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
                    return delimiter, names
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
        filled = {name: cell for name, cell in zip(names, cells, strict=False) if cell.strip(" -")}
        timed = {name: [filled[name]] for name in self.pattern.time_columns if name in filled}
        kinds = {x: kind_of(cell) for x, cell in filled.items() if x in (*self._channels, *timed)}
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

    def _cells(self, line: str) -> _Cells | None:
        """Return a line's cells, or None if it is no row."""
        if len(line) > MAX_LINE:
            return self._gap("is too long")
        if not self.has_begun:
            if (layout := self._find_layout(line)) is None:
                self._above += [line] if line.strip() else []
                return None
            self._delimiter, self._names = layout
        if self._delimiter == _JSON:
            return self._json_cells(line) if line.strip() else None
        cells, names = _split(line, self._delimiter), self._names
        if not line.strip() or (cells and not any(map(str.strip, cells))):
            # As in a file: where each row has its time, one with nothing in it is no moment.
            is_timed = any(name in names for name in self.pattern.time_columns)
            usual = "gap" if not is_timed and (line.strip() or len(names) == 1) else "skip"
            return {} if (self._options.blank_rows or usual) == "gap" else None
        opens_with_value = names[0] in (*self._channels, *self.pattern.time_columns)
        is_total = opens_with_value and cells and SUMMARY.fullmatch(cells[0].strip())
        if is_total or line.startswith("```") or (cells and is_comment(cells)):
            return None
        if len(cells) < len(names) or any(map(str.strip, cells[len(names) :])):
            return self._gap(f"does not have {len(names)} cells")
        named = dict(zip(names, cells, strict=False))
        is_header = kind_of(named[self._channels[0]]) == "word" and self._as_header(cells)
        return None if is_header else named

    def _json_cells(self, line: str) -> _Cells:
        record = _json(line)
        if isinstance(record, dict):
            found = self._fields(record)
        elif record is not None and len(record) == len(self._names):
            found = dict(zip(self._names, record, strict=True))
        else:
            return self._gap("is no JSON row like the first")
        texts = {x: as_text(int(y) if isinstance(y, bool) else y) for x, y in found.items()}
        return {name: text.encode(errors="replace").decode() for name, text in texts.items()}

    def _fields(self, record: dict[str, Any]) -> dict[str, Any]:
        return {self._column(printable(key)): cell for key, cell in flat(record).items()}

    def _gap(self, fault: str) -> _Cells:
        self._warn(f"line {self._n_lines} {fault}, so it is taken as a gap.")
        return {}

    def _is_ours(self, cells: _Cells) -> bool:
        """Tell this series' rows from those of the file's other groups."""
        marks = self.pattern.group.items()
        return all(printable(cells.get(name, "")) in (own, "") for name, own in marks)

    def _read(self, rows: dict[int, _Cells]) -> Arrival:
        columns = {name: [cells.get(name, "") for cells in rows.values()] for name in self._names}
        for name, shown in self._marks.items():
            if any(mark in "".join(columns[name]) for mark in OTHER.keys() - shown):
                shown |= marks_shown(columns[name])
        values = [self._values(name, columns[name], list(rows)) for name in self._channels]
        times = {name: columns[name] for name in self.pattern.time_columns if name in columns}
        written = [" ".join(x[row].strip() for x in times.values()) for row in range(len(rows))]
        self._has_read = True
        return Arrival(Series(np.column_stack(values), self._channels, self._times(times)), written)

    def _values(self, name: str, cells: list[str], lines: list[int]) -> np.ndarray:
        mark, doubtful = self._decimal_mark(name, cells)
        found = self.pattern.channels[name].read(name, cells, mark)
        found.values[doubtful] = np.nan
        for row in [*doubtful, *found.strays]:
            fault = f"column {name!r} has {cells[row].strip()[:40]!r} on line {lines[row]}"
            if row in doubtful:
                fault += (
                    f", which could have decimals or thousands, and {self.pattern.name} is spelled "
                    "otherwise. Watch from a --model, and give the feed's mark with --decimal"
                )
                if not self._has_read:
                    raise ValueError(f"{fault}.")
            self._warn(f"{fault}. It is taken as a gap.")
        return found.values

    def _decimal_mark(self, name: str, cells: list[str]) -> tuple[str, list[int]]:
        """Return a column's mark, and the rows in which its thousands may be decimals instead."""
        spellings, own = self.pattern.channels, self.pattern.channels[name]
        alike = (x for other, x in self._marks.items() if own.mark in (None, spellings[other].mark))
        shown = self._marks[name] or set().union(*alike)
        if self._options.decimal or len(shown) == 1:
            return self._options.decimal or next(iter(shown)), []
        mark = own.mark or ("," if self._delimiter == ";" else ".")
        is_like_the_file = self._delimiter == self.pattern.delimiter and not shown
        suspects = [row for row, cell in enumerate(cells) if OTHER[mark] in cell]
        if not suspects or (is_like_the_file and OTHER[mark] in "".join(own.examples)):
            return mark, []
        return mark, np.intersect1d(suspects, np.flatnonzero(are_ambiguous(cells))).tolist()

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
