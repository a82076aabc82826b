"""The channels' values: a column each, or the readings of each sensor in one column."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmpad_plugin._reading.codes import coded, find_codes
from mmpad_plugin._reading.dates import holds_dates
from mmpad_plugin._reading.keys import parts_of
from mmpad_plugin._reading.limits import check_shape
from mmpad_plugin._reading.numbers import NumberReader, Numbers
from mmpad_plugin._reading.roles import Roles, counts_rows
from mmpad_plugin._reading.table import Column, Table, is_text, listed, position, requested
from mmpad_plugin._reading.units import ratio

_MOST_UNITS = 100
_NOTHING = Numbers(np.empty(0))


@dataclass(kw_only=True)
class Channel(Numbers):
    """A column's numbers. A sensor's are from some `rows` of the file, which `table` is cut to."""

    column: Column
    table: Table
    rows: np.ndarray | None = None
    codes: list[float] = field(default_factory=list)

    def quote(self, row: int) -> str:
        """Show a cell as it is written in the file."""
        return self.table.quote(self.column, row)


def read_channels(roles: Roles, groups: list[np.ndarray]) -> dict[str, Channel]:
    """Return the channels by name, and note in `roles` what is left out."""
    options, noun = roles.table.options, "sensor" if roles.value else "column"
    channels, is_chosen = {}, bool(roles.chosen or options.columns)
    for channel in _sensors(roles.value, roles) if roles.value else _columns(roles):
        column, may_count = channel.column, not (roles.value or is_chosen)
        reason = (may_count and _keeps_books(channel, groups)) or _fault(channel, noun, is_chosen)
        if not reason:
            channels[column.name] = channel
        elif column in roles.chosen:
            raise ValueError(f"--columns: {column.name!r} cannot be a channel ({reason}).")
        elif column.named or reason != "empty":
            roles.left_out[column.name] = reason
    _blank_codes(list(channels.values()), noun, options.codes)
    roles.left_out |= {name: "empty" for name, channel in channels.items() if not channel.count}
    if not (channels := {name: channel for name, channel in channels.items() if channel.count}):
        reasons = listed([f"{name}: {reason}" for name, reason in roles.left_out.items()])
        raise ValueError(
            f"no column of numbers is left to be a channel{f' ({reasons})' if reasons else ''}."
            " Check --delimiter, --header and --columns."
        )
    return channels


def _columns(roles: Roles) -> Iterator[Channel]:
    table, numbers = roles.table, roles.numbers
    for column in roles.chosen or roles.free:
        following = table.columns[table.columns.index(column) + 1 :][:1]
        found = _NOTHING if holds_dates(column) else numbers.read(_with_units(column, following))
        yield Channel(**vars(found), column=column, table=table)
    if roles.chosen:
        roles.left_out |= {each.name: "not in --columns" for each in roles.free if each.named}


def _sensors(value: Column, roles: Roles) -> Iterator[Channel]:
    table, numbers = roles.table, roles.numbers
    sensors = parts_of(roles.sensors)
    names = list(sensors)
    wanted = [
        names[position("--columns", name, names, "sensor")]
        for name in requested(table.options.columns or [], names)
        if name.casefold() != value.name.casefold()
    ] or names
    roles.left_out |= {each.name: "not the value" for each in roles.free if each.named}
    unwanted = set(names) - set(wanted)
    roles.left_out |= {name: "not in --columns" for name in names if name in unwanted}
    if not roles.groups:
        check_shape(1, len(wanted))
    value = _with_units(value, roles.free)
    plain = numbers.read_plain(value)
    for name in wanted:
        # Each sensor has its own unit, and "on" is 1 only where a sensor says nothing but that.
        part = table.part(rows := sensors[name], [Column(name, value.cells, True)])
        found = NumberReader(part).read(part.columns[0]) if plain is None else Numbers(plain[rows])
        yield Channel(**vars(found), column=part.columns[0], table=part, rows=rows)


def _keeps_books(channel: Channel, groups: list[np.ndarray]) -> str | None:
    """Return the reason to leave out a column that only says which row or group this is."""
    column, values, table = channel.column, channel.values, channel.table
    if table.is_bare_array or not channel.count:
        return None
    in_each = len(groups) > 1 and all(counts_rows(column, values[rows], table) for rows in groups)
    if in_each or counts_rows(column, values, table):
        return "row numbers"
    is_fixed = len(groups) > 1 and all(np.all(values[rows] == values[rows[0]]) for rows in groups)
    return "constant in each group" if is_fixed else None


def _fault(channel: Channel, noun: str, is_chosen: bool) -> str | None:
    """Return the reason to leave out a channel that lacks numbers, and tell of what became gaps."""
    name, table, strays = channel.column.name, channel.table, channel.strays
    if channel.count == 0:
        return "dates" if holds_dates(channel.column) else "text" if strays.size else "empty"
    if channel.count < strays.size and not is_chosen:
        table.warn(
            f"{noun} {name!r} has {channel.count:,} numbers but more words, such as "
            f"{channel.quote(strays[0])}, so it is left out. --columns takes it in."
        )
        return "mostly text"
    if strays.size:
        table.warn(
            f"{noun} {name!r} has {channel.quote(strays[0])}, which is not a "
            f"number. Such cells ({strays.size:,} in all) are taken as gaps."
        )
    if channel.is_scaled:
        table.note(f"The units of {name!r} vary. All became {channel.unit or 'plain numbers'}.")
    return None


def _blank_codes(channels: list[Channel], noun: str, given: list[float] | None) -> None:
    """Make gaps of the codes for "missing", which one channel may show of another."""
    every = [channel.values for channel in channels]
    found = find_codes(every) if given is None else [given] * len(every)
    for channel, codes in zip(channels, found, strict=True):
        channel.codes, gaps = codes, coded(channel.values, codes)
        if gaps.any():
            channel.values = np.where(gaps, np.nan, channel.values)
        if gaps.any() and given is None:
            channel.table.warn(
                f"{noun} {channel.column.name!r} has {channel.quote(int(gaps.argmax()))}, which "
                f"looks like a code for a missing value. Such cells ({gaps.sum():,} in all) are "
                "taken as gaps. --missing none keeps them."
            )


def _with_units(column: Column, others: list[Column]) -> Column:
    """Write the units beside the numbers, if one of `others` has them and they scale."""
    for other in others:
        if other.is_like("units?|uom|unit of measurement|einheit") and is_text(other.cells):
            units = pc.unique(other.cells).drop_null().to_pylist()[:_MOST_UNITS]
            scaled = [a for a in units if any(a != b and a and b and ratio(a, b) for b in units)]
            if scaled:
                numbers, beside = (each.cells.cast(pa.string()) for each in (column, other))
                is_scaled = pc.and_(
                    pc.is_in(beside, pa.array(scaled)), pc.match_substring_regex(numbers, r"\d$")
                )
                joined = pc.binary_join_element_wise(numbers, beside, " ")
                return replace(column, cells=pc.if_else(is_scaled, joined, numbers))
    return column
