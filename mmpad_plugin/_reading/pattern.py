"""How a file is spelled, kept so that more of its rows can be read one at a time.

One line cannot show its columns' roles or its units, so the file settles them.
"""

import os
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mmpad_plugin._reading import ReadOptions
from mmpad_plugin._reading.codes import coded
from mmpad_plugin._reading.numbers import NumberReader, Numbers
from mmpad_plugin._reading.series import SeriesFile, only, read_file
from mmpad_plugin._reading.table import Column, Table, sample
from mmpad_plugin._reading.times import find_time
from mmpad_plugin._series import Series
from mmpad_plugin._series.zones import offsets_of


@dataclass(frozen=True)
class Spelling:
    """How one channel's numbers are written."""

    examples: list[str]
    mark: str | None  # of decimals, where it is known
    unit: str | None
    codes: list[float]  # that stand for a gap

    def read(self, name: str, cells: list[str], mark: str) -> Numbers:
        """Read cells by a decimal mark, along with the examples, whose way prevails if more."""
        table = _table({name: cells + self.examples})
        found = NumberReader(table, mark).read_in(table.columns[0], self.unit)
        values = found.values[: len(cells)]
        values = np.where(coded(values, self.codes) | np.isinf(values), np.nan, values)
        return Numbers(values, found.strays[found.strays < len(cells)])


@dataclass(frozen=True, eq=False)
class Pattern:
    """A file's columns, their roles and their spellings."""

    name: str
    columns: dict[str, bool]  # and whether the file names each
    channels: dict[str, Spelling]
    has_names: bool
    label: str | None
    group: dict[str, str]  # the column and the cell that mark this series' rows among others
    delimiter: str | None
    time_columns: list[str]
    date_order: str | None
    last: Series  # the file's last row, whose time shows their kind, zone and year
    timezone: str | None = None  # of --timezone
    value_name: str | None = None  # the file's column for its one sensor

    def needs_date_order(self, cells: dict[str, list[str]]) -> bool:
        """Tell whether times are like 01/02/03, and the file did not show how to read those."""
        if self.date_order is not None or not cells:
            return False
        day_first, month_first = (_times(cells, order) for order in ("dmy", "mdy"))
        return month_first is not None if day_first is None else not day_first.equals(month_first)

    def times(self, cells: dict[str, list[str]]) -> pd.Index | None:
        """Read the time columns. An unreadable time is missing, and times of day say nothing."""
        like = self.last.times
        if like is None or like.dtype.kind == "m" or list(cells) != self.time_columns:
            return None
        near = like[0] if like.dtype.kind == "M" else None
        # Under a date's name, one number is enough to be read as a spreadsheet's day.
        is_lone = near is not None and len(cells) == 1
        named = {f"{name} date": own for name, own in cells.items()} if is_lone else cells
        found = _times(named, self.date_order, self.timezone, near)
        if found is None or (found.dtype.kind == "M") != (like.dtype.kind == "M"):
            rows = list(zip(*cells.values(), strict=True))
            if len(rows) == 1:
                return like[:0].insert(0, pd.NaT if like.dtype.kind == "M" else np.nan)
            # One stray cell may have spoiled the rest.
            ones: Any = (
                self.times({a: [b] for a, b in zip(cells, row, strict=True)}) for row in rows
            )
            zone = getattr(like, "tz", None)
            return like[:0].append([each.tz_convert(zone) if zone else each for each in ones])
        if like.dtype.kind != "M":
            return found
        if like.tz is None or found.tz is None:
            return found.tz_localize(like.tz, ambiguous="NaT", nonexistent="NaT")
        # A row's own offset tells its clock, unless that is UTC's.
        return found if offsets_of(found.dropna()).any() else found.tz_convert(like.tz)

    def stored(self) -> dict[str, Any]:
        """Return plain values."""
        channels = {name: asdict(spelling) for name, spelling in self.channels.items()}
        return {**vars(self), "channels": channels, "last": self.last.stored()}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Pattern":
        """Undo `stored`."""
        channels = {name: Spelling(**each) for name, each in stored["channels"].items()}
        return cls(**{**stored, "channels": channels, "last": Series.restored(stored["last"])})


def read_with_pattern(
    path: str | os.PathLike[str], options: ReadOptions, data: bytes | None = None
) -> tuple[SeriesFile, Pattern]:
    """Read a file, or `data` under its name, and take its pattern."""
    table, groups = read_file(path, options, data)
    series = only(groups)
    columns, time = {column.name: column for column in table.columns}, series.time_name or ""
    time_columns = [time] if time in columns else time.split(" + ") if time else []
    names = {name: column.named for name, column in columns.items()}
    used = {*series.channels, *series.left_out, *time_columns, series.label_name}
    while not names[last := list(names)[-1]] and last not in used:  # after a last separator
        del names[last]
    lone = series.value_name if series.channels.shape[1] == 1 else None
    if lone in names and table.delimiter:
        names = {series.channels.columns[0] if x == lone else x: y for x, y in names.items()}
    elif series.value_name is not None:  # After a pivot, later rows have a column a channel.
        names = dict.fromkeys([*time_columns, *series.channels], True)
    is_marked = series.group is not None and series.group_name in names
    return series, Pattern(
        series.name,
        names,
        {name: _spelling(series, table, columns, name) for name in series.channels},
        series.has_names,
        series.label_name,
        {str(series.group_name): str(series.group)} if is_marked else {},
        table.delimiter,
        time_columns,
        table.options.dates or table.remarks.date_order,
        series.record[-1:],
        table.options.timezone,
        lone,
    )


def _table(cells: dict[str, list[str]]) -> Table:
    columns = [Column(name, pa.chunked_array([x], pa.string()), True) for name, x in cells.items()]
    return Table(columns, np.arange(len(columns[0].cells)))


def _spelling(series: SeriesFile, table: Table, columns: dict[str, Column], name: str) -> Spelling:
    """Take some of a text file's cells, and its decimal mark if the column shows one."""
    options = table.options
    unit, codes = series.units.get(name), options.codes or series.codes.get(name, [])
    if table.delimiter is None or series.rows is None:
        return Spelling([], options.decimal, unit, codes)
    known = series.channels[name].to_numpy()
    own = table.part(series.rows[~np.isnan(known)], [columns[name]])
    readings = {x: NumberReader(own, x).read_in(own.columns[0], unit).values for x in ".,"}
    marks = [mark for mark in ".," if np.array_equal(readings[mark], known[~np.isnan(known)])]
    mark = marks[0] if len(marks) == 1 else options.decimal
    return Spelling(sample(own.columns[0].cells), mark, unit, codes)


def _times(
    cells: dict[str, list[str]], order: str | None, zone: str | None = None, near: Any = None
) -> pd.Index | None:
    table = replace(_table(cells), options=ReadOptions(dates=order, timezone=zone), near=near)
    wanted = table.columns[0] if len(cells) == 1 else None
    try:
        time = find_time(table.columns, wanted, NumberReader(table))
    except ValueError:
        return None
    return time.values if time else None
