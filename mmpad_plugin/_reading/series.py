"""A user's file as a series, or as one for each of its groups."""

import os
import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from mmpad_plugin._reading import ReadOptions
from mmpad_plugin._reading.channels import Channel, read_channels
from mmpad_plugin._reading.formats import read_table
from mmpad_plugin._reading.keys import Key, parts_of
from mmpad_plugin._reading.limits import REMEDY
from mmpad_plugin._reading.pivot import pivot
from mmpad_plugin._reading.roles import Roles, find_roles
from mmpad_plugin._reading.source import load
from mmpad_plugin._reading.table import Table, listed, position
from mmpad_plugin._reading.times import in_order
from mmpad_plugin._reading.units import ratio
from mmpad_plugin._series import Series, as_values

_WARNINGS_SHOWN = 10
_Path = str | os.PathLike[str]
_Groups = dict[str | None, np.ndarray]  # the rows of each


@dataclass(frozen=True, eq=False)
class SeriesFile:
    """A file's channels and labels, or one group's, oldest row first. The time is the index."""

    name: str
    channels: pd.DataFrame
    labels: np.ndarray | None = None
    time_name: str | None = None
    label_name: str | None = None
    left_out: dict[str, str] = field(default_factory=dict)
    newest_first: bool = False
    has_names: bool = True
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    group: str | None = None
    group_name: str | None = None  # the column, or columns, that `group` comes from
    rows: np.ndarray | None = None  # each row's place in the file's table; None after a pivot
    value_name: str | None = None  # the column that a pivot spread over the channels
    units: dict[str, str] = field(default_factory=dict)  # as written beside the numbers
    codes: dict[str, list[float]] = field(default_factory=dict)  # the numbers taken as gaps

    @property
    def title(self) -> str:
        """The file and the group, as messages name them."""
        return self.name if self.group is None else f"{self.name}, {self.group_name} {self.group}"

    @property
    def times(self) -> pd.Index | None:
        """Each row's time: a date, a time of day or a number."""
        return None if self.time_name is None else self.channels.index

    @property
    def record(self) -> Series:
        """The values, names and times, as the model takes them."""
        return Series(as_values(self.channels), list(self.channels.columns), self.times)

    def in_units(self, units: dict[str, str]) -> "SeriesFile":
        """Return the series with its channels in `units`, where those are multiples of its own."""
        shared = [name for name, unit in self.units.items() if unit and units.get(name)]
        factors = {name: by for name in shared if (by := ratio(self.units[name], units[name]))}
        scaled = self.channels * [factors.get(name, 1.0) for name in self.channels]
        return replace(self, channels=scaled, units=self.units | {n: units[n] for n in factors})

    def describe(self) -> list[str]:
        """Say, a line at a time, what was taken as what."""
        left_out = [f"{name} ({reason})" for name, reason in self.left_out.items()]
        return [
            f"{self.title}: {len(self.channels):,} rows",
            f"Time: {self.time_name or 'none'}",
            f"Channels: {listed(list(self.channels.columns))}",
            f"Labels: {self.label_name or 'none'}",
            f"Left out: {listed(left_out, 30) or 'nothing'}",
            *self.notes,
        ]


def read_series(
    path: _Path, options: ReadOptions | None = None, data: bytes | None = None
) -> SeriesFile:
    """Read a file that holds one series, or the group of it that `options` choose."""
    return only(read_file(path, options, data)[1])


def only(groups: list[SeriesFile]) -> SeriesFile:
    """Return a file's one series."""
    first, *others = groups
    if others:
        raise ValueError(
            f"{first.name}: it holds a series for each {first.group_name} "
            f"({listed([str(each.group) for each in groups])}). Choose one with --group, or give "
            "--by none if its rows are one series."
        )
    return first


def read_groups(path: _Path, options: ReadOptions | None = None) -> list[SeriesFile]:
    """Read a file, or standard input for "-". Messages begin with its name."""
    groups = read_file(path, options, None)[1]
    pa.default_memory_pool().release_unused()  # or the cells' room is lost to the scoring
    return groups


def read_file(
    path: _Path, options: ReadOptions | None, data: bytes | None
) -> tuple[Table, list[SeriesFile]]:
    """Do `read_groups` on a file or its `data`, and return the cells too."""
    name = "standard input" if path == "-" else os.fspath(path)
    try:
        table = read_table(load(path) if data is None else data, options or ReadOptions())
        groups = _interpret(name, table)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error
    except MemoryError as error:
        size = f"its {os.path.getsize(path) / 1e6:,.0f} MB" if os.path.isfile(path) else "it"
        cause = error if REMEDY in str(error) else f"memory ran out in reading {size}. {REMEDY}"
        raise MemoryError(f"{name}: {cause}") from error
    doubts = [f"{name}: {doubt}" for doubt in dict.fromkeys(table.remarks.warnings)]
    if len(doubts) > _WARNINGS_SHOWN + 1:
        doubts[_WARNINGS_SHOWN:] = [f"{name}: {len(doubts) - _WARNINGS_SHOWN:,} more warnings."]
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)
    notes = list(dict.fromkeys(table.remarks.notes))
    return table, [replace(each, doubts=doubts, notes=notes + each.notes) for each in groups]


def _interpret(name: str, table: Table) -> list[SeriesFile]:
    roles = find_roles(table)
    groups = _groups(roles.groups, table)
    channels = read_channels(roles, list(groups.values()))
    named = {column.name for column in table.columns if column.named}
    whole = SeriesFile(
        name,
        pd.DataFrame(),
        time_name=roles.time.name if roles.time else None,
        label_name=roles.label.name if roles.label else None,
        left_out=roles.left_out,
        has_names=bool(roles.value or named & set(channels)),
        group_name=_names(roles.groups) or None,
        value_name=roles.value.name if roles.value else None,
        units={name: each.unit for name, each in channels.items() if each.unit},
        codes={name: each.codes for name, each in channels.items() if each.codes},
    )
    if roles.value is not None:
        table.note(
            f"Pivoted a row for each sensor and moment: {_names(roles.sensors)} names the sensor, "
            f"and {roles.value.name} holds its value."
        )
    elif roles.time is not None and _take_turns(channels, list(groups.values())):
        table.note("Pivoted, since the channels take turns in having a value.")
        whole = replace(whole, value_name=listed(list(channels)))
        for channel in channels.values():
            channel.rows = np.flatnonzero(~np.isnan(channel.values))
            channel.values = channel.values[channel.rows]
    else:
        return [_from_columns(replace(whole, group=x), roles, channels, groups[x]) for x in groups]
    return _from_readings(whole, roles, channels, groups)


def _take_turns(channels: dict[str, Channel], groups: list[np.ndarray]) -> bool:
    """Recognise sensors on their own clocks that were joined as columns, with one value a row."""
    filled = [~np.isnan(channel.values[groups[0]]) for channel in channels.values()]
    if len(filled) < 2 or np.mean(np.sum(filled, axis=0) == 1) < 0.8:
        return False
    busiest = max(filled, key=np.count_nonzero)
    return bool(np.mean(busiest[1:] != busiest[:-1]) > 0.2)


def _from_readings(
    whole: SeriesFile, roles: Roles, channels: dict[str, Channel], groups: _Groups
) -> list[SeriesFile]:
    readings = pd.concat(
        pd.DataFrame({"row": channel.rows, "sensor": number, "value": channel.values})
        for number, channel in enumerate(channels.values())
    )
    owners, series = np.full(len(roles.table.lines), -1), []
    for number, rows in enumerate(groups.values()):
        owners[rows] = number
    names, readings = list(groups), readings[owners[readings.row] >= 0]
    for owner, own in readings.groupby(owners[readings.row]):
        frame, labels, note = pivot(roles, own)
        frame.columns = pd.Index(list(channels))[frame.columns]
        group = names[owner]
        series.append(replace(whole, group=group, channels=frame, labels=labels, notes=[note]))
    if not series:
        raise ValueError(f"group {names[0]} has no readings of those sensors.")
    return series


def _names(keys: list[Key]) -> str:
    return " / ".join(key.column.name for key in keys)


def _groups(keys: list[Key], table: Table) -> _Groups:
    """Return the rows of each group that is wanted, or else all rows under no name."""
    wanted = table.options.group
    if not keys:
        if wanted is not None:
            table.warn("it has no groups, so --group chooses nothing. See --by.")
        return {None: np.arange(len(table.lines))}
    names = list(groups := parts_of(keys))
    if wanted is not None:
        names = [names[position("--group", wanted, names, "group")]]
    return {name: groups[name] for name in names}


def _from_columns(
    series: SeriesFile, roles: Roles, channels: dict[str, Channel], rows: np.ndarray
) -> SeriesFile:
    newest_first = False
    if roles.time is not None:
        rows, newest_first = in_order(roles.time, rows, bool(roles.groups), roles.table)
    values = {name: channel.values[rows] for name, channel in channels.items()}
    filled = {name: each for name, each in values.items() if not np.isnan(each).all()}
    frame = pd.DataFrame(filled or values, index=roles.time and roles.time.values[rows])
    labels = None if roles.labels is None else roles.labels[rows]
    return replace(series, channels=frame, labels=labels, rows=rows, newest_first=newest_first)
