"""The channels' values: a column each, or the readings of each sensor in one column."""

from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmpad_plugin._reading.codes import coded, find_codes
from mmpad_plugin._reading.dates import holds_dates
from mmpad_plugin._reading.keys import parts_of, spoken
from mmpad_plugin._reading.limits import check_shape
from mmpad_plugin._reading.numbers import NumberReader, Numbers
from mmpad_plugin._reading.roles import Roles, counts_rows
from mmpad_plugin._reading.table import Column, Table, is_text, listed, position, requested
from mmpad_plugin._reading.units import ratio

_UNIT_NAMES = ("unit", "units", "uom", "unit of measurement", "einheit")
_MOST_UNITS = 100


@dataclass
class Channel:
    """Values with NaN for gaps, and the `rows` of the table that hold them, if not all do."""

    values: np.ndarray
    column: Column  # as it is written in the file
    unit: str = ""
    codes: list[float] = field(default_factory=list)
    rows: np.ndarray | None = None


class ChannelReader:
    """Reads a table's channels, and notes in `roles` what it leaves out."""

    def __init__(self, roles: Roles, numbers: NumberReader) -> None:
        self._table, self._roles, self._numbers = numbers.table, roles, numbers

    def read(self, groups: list[np.ndarray]) -> dict[str, Channel]:
        """Return the channels by name. `groups` has the rows of each group."""
        roles = self._roles
        channels = self._sensors(roles.value) if roles.value else self._columns(groups)
        self._blank_codes(channels)
        if not channels:
            reasons = listed([f"{name}: {reason}" for name, reason in roles.left_out.items()])
            raise ValueError(
                f"no column of numbers is left to be a channel{f' ({reasons})' if reasons else ''}."
                " Check --delimiter, --header and --columns."
            )
        return channels

    def _columns(self, groups: list[np.ndarray]) -> dict[str, Channel]:
        table, roles, channels = self._table, self._roles, {}
        for column in roles.chosen or roles.free:
            if holds_dates(column):
                channel: Channel | str = "dates"
            else:
                following = table.columns[table.columns.index(column) + 1 :][:1]
                found = self._numbers.read(_with_units(column, following))
                reason = None if roles.chosen else self._keeps_books(column, found.values, groups)
                channel = reason or self._channel(column, found, table, bool(roles.chosen))
            if isinstance(channel, Channel):
                channels[column.name] = channel
            elif roles.chosen:
                raise ValueError(f"--columns: {column.name!r} cannot be a channel ({channel}).")
            elif column.named or channel != "empty":
                roles.left_out[column.name] = channel
        if roles.chosen:
            roles.left_out |= {each.name: "not in --columns" for each in roles.free if each.named}
        return channels

    def _keeps_books(
        self, column: Column, values: np.ndarray, groups: list[np.ndarray]
    ) -> str | None:
        if self._table.is_bare_array:
            return None
        if counts_rows(column, values, self._table):
            return "row numbers"
        if len(groups) > 1:
            if all(counts_rows(column, values[rows], self._table) for rows in groups):
                return "row numbers"
            if all(np.all(values[rows] == values[rows[0]]) for rows in groups):
                return "constant in each group"
        return None

    def _sensors(self, value: Column) -> dict[str, Channel]:
        table, roles, channels = self._table, self._roles, {}
        roles.left_out |= {each.name: "not the value" for each in roles.free if each.named}
        sensors = parts_of(roles.sensors, np.arange(len(table.lines)))
        names = list(sensors)
        wanted = [
            names[position("--columns", name, names, "sensor")]
            for name in requested(table.options.columns or [], names)
            if name.casefold() != value.name.casefold()
        ]
        roles.left_out |= {
            name: "not in --columns" for name in names if wanted and name not in wanted
        }
        if not roles.groups:
            check_shape(1, len(wanted or names))
        value = _with_units(value, roles.free)
        plain = self._numbers.read_plain(value)
        for name in wanted or names:
            # Each sensor has its own unit, and "on" is 1 only where a sensor says nothing but that.
            rows = sensors[name]
            part = table.part(rows, [replace(value, name=name)])
            own = part.columns[0]
            found = NumberReader(part).read(own) if plain is None else Numbers(plain[rows])
            channel = self._channel(own, found, part, bool(wanted))
            if isinstance(channel, Channel):
                channels[name] = replace(channel, rows=rows)
            else:
                roles.left_out[name] = channel
        return channels

    def _channel(self, column: Column, found: Numbers, table: Table, chosen: bool) -> Channel | str:
        """Return the channel or the reason to leave it out, and tell of what became gaps."""
        subject = f"{'sensor' if self._roles.value else 'column'} {column.name!r}"
        if found.count == 0:
            return "text" if found.strays.size else "empty"
        if found.count < found.strays.size and not chosen:
            table.warn(
                f"{subject} has {found.count:,} numbers but more words, such as "
                f"{table.quote(column, found.strays[0])}, so it is left out. --columns takes it in."
            )
            return "mostly text"
        if found.strays.size:
            table.warn(
                f"{subject} has {table.quote(column, found.strays[0])}, which is not a "
                f"number. Such cells ({found.strays.size:,} in all) are taken as gaps."
            )
        if found.is_scaled:
            unit = found.unit or "plain numbers"
            table.remarks.notes.append(f"The units of {column.name!r} vary. All became {unit}.")
        return Channel(found.values, column, found.unit)

    def _blank_codes(self, channels: dict[str, Channel]) -> None:
        """Make gaps of the codes for "missing", which one channel may show of another."""
        table, given = self._table, self._table.options.codes
        every = [channel.values for channel in channels.values()]
        found = find_codes(every) if given is None else [given] * len(every)
        for (name, channel), codes in zip(list(channels.items()), found, strict=True):
            channel.codes = codes
            if codes and (gaps := coded(channel.values, codes)).any():
                channel.values = np.where(gaps, np.nan, channel.values)
                own = table if channel.rows is None else table.part(channel.rows, [])
                table.remarks.warnings += [
                    f"{'sensor' if self._roles.value else 'column'} {name!r} has "
                    f"{own.quote(channel.column, int(gaps.argmax()))}, which looks like a code for "
                    f"a missing value. Such cells ({gaps.sum():,} in all) are taken as gaps. "
                    "--missing none keeps them."
                ] * (given is None)
            if np.isnan(channel.values).all():
                self._roles.left_out[channels.pop(name).column.name] = "empty"


def _with_units(column: Column, others: list[Column]) -> Column:
    """Write the units beside the numbers, if one of `others` has them and they scale."""
    for other in others:
        if spoken(other) in _UNIT_NAMES and is_text(other.cells):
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
