"""Which columns are a table's time, its labels, its keys and its values."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmpad_plugin._reading.calendar import calendar_parts, is_measured
from mmpad_plugin._reading.cells import kind_of
from mmpad_plugin._reading.keys import MACHINE, SENSOR, VALUE, Key, candidates, find_keys
from mmpad_plugin._reading.numbers import NumberReader
from mmpad_plugin._reading.table import Column, Remarks, Table, is_text, listed, requested, sample
from mmpad_plugin._reading.times import Time, find_time

_LABEL_NAME = re.compile(r"labels?( \(\d+\))?", re.IGNORECASE)
_LIKELY_LABEL_NAMES = ("is_anomaly", "anomaly")
_CHANGES_NAME = r"(is ?)?change ?points?"  # the second kind of label that SKAB has
_LABEL_WORDS = {"normal": 0, "ok": 0, "anomaly": 1, "anomalous": 1, "abnormal": 1, "attack": 1}
_INDEX_NAME = re.compile(r"Unnamed: \d+(\.\d+)?|index", re.IGNORECASE)
_COUNTER_NAME = re.compile(r"(rec(ord)?|seq(uence)?|row|scan|sample|) ?(n[or]|num(ber)?|id|)")
_FEW_RESTARTS = 3
_VALUES_JUDGED = 5


@dataclass
class Roles:
    """A table's columns by their part. `free` are those that may be channels."""

    table: Table
    numbers: NumberReader
    free: list[Column]
    chosen: list[Column] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    time: Time | None = None
    label: Column | None = None
    labels: np.ndarray | None = None
    groups: list[Key] = field(default_factory=list)
    sensors: list[Key] = field(default_factory=list)
    value: Column | None = None  # the sensors' readings

    def take(self, *columns: Column | None) -> None:
        """Note that `columns` have found their part."""
        self.free = [each for each in self.free if each not in columns]


def find_roles(table: Table) -> Roles:
    """Give a table's columns the roles that its options name, and work out the rest."""
    numbers, options = NumberReader(table), table.options
    names = [column.name for column in table.columns]

    def named(option: str, given: str | None) -> list[Column]:
        wanted = [] if given is None or given.lower() == "none" else requested([given], names)
        return [table.column(option, name) for name in wanted]

    time, label, value = (
        next(iter(named(f"--{role}", getattr(options, role))), None)
        for role in ("time", "label", "value")
    )
    groups, sensors = named("--by", options.by), named("--name", options.name)
    chosen = []
    for name in requested(options.columns or [], names):
        with suppress(ValueError):  # it may name a sensor, which is not known yet
            chosen.append(table.column("--columns", name))
    spoken_for = [each for each in (time, label, value, *groups, *sensors) if each is not None]
    for column in (every := spoken_for + [each for each in chosen if each is not value]):
        if every.count(column) > 1:
            raise ValueError(f"column {column.name!r} is named twice among the options.")

    roles = Roles(table, numbers, [x for x in table.columns if x not in every], chosen, value=value)
    roles.groups, roles.sensors = list(map(Key.of, groups)), list(map(Key.of, sensors))
    faults = _find_labels(roles, label)
    if time is not None or (options.time is None and not table.is_bare_array):
        roles.time = find_time(roles.free, time, numbers)
    calendar = calendar_parts(roles.free, numbers) if len(roles.free) > 1 or roles.time else {}
    if roles.time is not None:
        roles.take(*roles.time.sources)
        times = roles.time.values
        calendar = {x: y for x, y in calendar.items() if not is_measured(x, y, times, numbers)}
    roles.left_out |= {each.name: "calendar" for each in roles.free if each in calendar}
    roles.take(*calendar)
    if not table.is_bare_array:
        _find_layout(roles, table)
    for column in roles.free:
        marks_changes = column.is_like(_CHANGES_NAME) and not _read_labels(column, numbers)[1].size
        if _LABEL_NAME.fullmatch(column.name) or marks_changes:
            roles.left_out[column.name] = "labels, not used"
            roles.take(column)
            table.remarks.warnings += [faults[column]] if column in faults else []
    if roles.value is None:
        for name in requested(options.columns or [], names):
            table.column("--columns", name)
    return roles


def _find_labels(roles: Roles, wanted: Column | None) -> dict[Column, str]:
    """Take the labels, and return why other columns of that name are none."""
    sure = [each for each in roles.free if _LABEL_NAME.fullmatch(each.name)]
    likely = [each for each in roles.free if each.name.lower() in _LIKELY_LABEL_NAMES]
    table, faults = roles.table, {}
    for column in [wanted] if wanted else sure + likely if table.options.label is None else []:
        values, odd = _read_labels(column, roles.numbers)
        if odd.size == 0 and not np.isnan(values).all():
            if np.isnan(values).any():
                table.warn(
                    f"labels are missing on {np.isnan(values).sum():,} rows, the first being "
                    f"{table.place(int(np.isnan(values).argmax()))}. They count as normal."
                )
            roles.label, roles.labels = column, (values == 1).astype(np.int64)
            roles.take(column)
            break
        cause = f"has {table.quote(column, odd[0])}" if odd.size else "is empty"
        fault = f"labels must be 0 or 1, but column {column.name!r} {cause}"
        if wanted:
            raise ValueError(f"--label: {fault}.")
        faults[column] = f"{fault}, so it is not used. See --label."
    return faults


def _read_labels(column: Column, numbers: NumberReader) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels, NaN where missing, and the rows that hold something else."""
    found = numbers.read(column)
    values = found.values.copy()
    if found.strays.size and is_text(column.cells):
        words = pc.utf8_lower(pc.utf8_trim_whitespace(column.cells.take(pa.array(found.strays))))
        values[found.strays] = [_LABEL_WORDS.get(word, -1) for word in words.to_pylist()]
    return values, np.flatnonzero(~np.isnan(values) & (values != 0) & (values != 1))


def _find_layout(roles: Roles, table: Table) -> None:
    """Find the keys, and say which of them name sensors and which name groups."""
    options, clock = table.options, roles.time.clock if roles.time else None
    others = candidates(roles.free, clock)
    for given, kind in [(options.by, MACHINE), (options.name, SENSOR)]:
        others = [key for key in others if given is None or not key.column.is_like(kind)]
    if options.by is not None and options.name is not None:
        others = []
    if not (others or roles.sensors or roles.value):
        return
    measured = _measured([roles.value] if roles.value else roles.chosen or roles.free, table)
    if len(measured) == 1:
        others = [key for key in others if key.column not in measured]
    evidence = sorted(measured, key=lambda each: any(key.column is each for key in others))
    judged = [measured[column] for column in evidence[:_VALUES_JUDGED]]
    keys = find_keys(roles.groups + roles.sensors, others, clock, judged)

    rest = [column for column in measured if all(key.column is not column for key in keys)]
    by_name = [column for column in rest if column.is_like(VALUE)]
    exactly = [column for column in by_name if column.is_like("value|state")]
    alone = (each[0] for each in (rest, by_name, exactly) if len(each) == 1)
    value = roles.value or next(alone, None)
    if value is not None and options.name is None:
        is_long = roles.value is not None or value in by_name
        unknown = [key for key in keys if not key.column.is_like(MACHINE)]
        roles.sensors = [key for key in unknown if key.column.is_like(SENSOR)] or unknown * is_long
        if is_long and not roles.sensors and (keys or roles.value or roles.groups):
            # Where each machine has one sensor, its name splits no rows, but still names them.
            named = [key for key in others if key.column.is_like(SENSOR) and key.has_words]
            roles.sensors = named[:1]
    if options.by is None:
        roles.groups = [key for key in keys if key not in roles.sensors]
    elif roles.sensors:
        roles.sensors += [key for key in keys if key not in roles.sensors]
    if roles.sensors and value is None:
        choices = listed([column.name for column in rest]) or "no column of numbers"
        raise ValueError(f"--value must say which column holds the readings; it has {choices}.")
    if roles.value is not None and not roles.sensors:  # one sensor
        roles.chosen = [roles.value]
    roles.value = value if roles.sensors else None
    roles.take(roles.value, *(key.column for key in roles.groups + roles.sensors))


def _measured(columns: list[Column], table: Table) -> dict[Column, np.ndarray]:
    """Return the values of those columns that hold measurements."""
    # Doubts and faults are told when a column is read in earnest.
    numbers, measured = NumberReader(replace(table, remarks=Remarks())), {}
    for column in columns:
        with suppress(ValueError):
            if _holds_readings(column, numbers):
                values = numbers.read(column).values
                measured[column] = np.where(np.isinf(values), np.nan, values)
    return {x: values for x, values in measured.items() if not counts_rows(x, values, table)}


def _holds_readings(column: Column, numbers: NumberReader) -> bool:
    """Allow for what several sensors put in one column: states, and units of all kinds."""
    if not is_text(column.cells):
        return numbers.read(column).count > 0
    kinds = [kind for kind in map(kind_of, sample(column.cells)) if kind != "gap"]
    return kinds.count("number") > (0 if column.is_like(VALUE) else len(kinds) / 2)


def counts_rows(column: Column, values: np.ndarray, table: Table) -> bool:
    """Recognise a saved index, or a logger's record number."""
    known = values[np.isfinite(values)]
    steps = np.diff(known)
    if len(table.columns) == 1 or len(steps) < 2 or np.any(known % 1 != 0):
        return False
    unnamed_first = column is table.columns[0] and not column.named
    if (unnamed_first and table.columns[1].named) or _INDEX_NAME.fullmatch(column.name):
        # A saved index keeps its holes, and starts again where frames were joined.
        return bool(unnamed_first or np.mean(steps > 0) > 0.9 or np.mean(steps < 0) > 0.9)
    if np.median(steps) < 0:
        known, steps = known[::-1], -steps[::-1]
    if column.is_like(_COUNTER_NAME):
        return bool(np.mean(steps == 1) > 0.9)
    # Without the name, only a few restarts tell it from a sawtooth.
    restarts = known[1:][steps != 1]
    return len(restarts) <= min(_FEW_RESTARTS, len(steps) / 100) and bool(np.all(restarts <= 1))
