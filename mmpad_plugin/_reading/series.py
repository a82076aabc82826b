"""A user's file as a series: which columns are its time, its channels and its labels."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mmpad_plugin._reading import ReadOptions
from mmpad_plugin._reading.dates import holds_dates
from mmpad_plugin._reading.formats import read_table
from mmpad_plugin._reading.numbers import NumberReader, Numbers
from mmpad_plugin._reading.source import load
from mmpad_plugin._reading.table import Column, Remarks, Table, is_text
from mmpad_plugin._reading.times import find_time, is_newest_first
from mmpad_plugin._series import Series, as_values

_LIKELY_LABEL_NAMES = ("is_anomaly", "anomaly")
_LABEL_WORDS = {"normal": 0, "ok": 0, "anomaly": 1, "anomalous": 1, "abnormal": 1, "attack": 1}
_INDEX_NAME = re.compile(r"Unnamed: \d+(\.\d+)?|index", re.IGNORECASE)
_WARNINGS_SHOWN = 10


@dataclass(frozen=True, eq=False)
class SeriesFile:
    """A file's channels and labels, oldest row first. The time, if any, is the index."""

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

    @property
    def times(self) -> pd.Index | None:
        """Each row's time: a date, a time of day or a number."""
        return None if self.time_name is None else self.channels.index

    @property
    def record(self) -> Series:
        """The values, names and times, as the model takes them."""
        return Series(as_values(self.channels), list(self.channels.columns), self.times)

    def describe(self) -> list[str]:
        """Say, a line at a time, what was taken as what."""
        left_out = [f"{name} ({reason})" for name, reason in self.left_out.items()]
        return [
            f"{self.name}: {len(self.channels):,} rows",
            f"Time: {self.time_name or 'none'}",
            f"Channels: {listed(list(self.channels.columns))}",
            f"Labels: {self.label_name or 'none'}",
            f"Left out: {', '.join(left_out) or 'nothing'}",
            *self.notes,
        ]


def listed(names: Sequence[str], most: int = 12) -> str:
    """Join names, and cut a long list short."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def read_series(path: str | os.PathLike[str], options: ReadOptions | None = None) -> SeriesFile:
    """Read a file, or standard input for "-". Errors and warnings begin with its name."""
    name = "standard input" if path == "-" else os.fspath(path)
    options, remarks = options or ReadOptions(), Remarks()
    try:
        series = _interpret(name, read_table(load(path), options, remarks), options, remarks)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error
    doubts = [f"{name}: {doubt}" for doubt in dict.fromkeys(remarks.warnings)]
    if len(doubts) > _WARNINGS_SHOWN + 1:
        doubts[_WARNINGS_SHOWN:] = [f"{name}: {len(doubts) - _WARNINGS_SHOWN:,} more warnings."]
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return replace(series, doubts=doubts)


def _interpret(name: str, table: Table, options: ReadOptions, remarks: Remarks) -> SeriesFile:
    numbers = NumberReader(table, options.decimal, remarks)
    chosen = _chosen(table, options.columns)
    wanted_time = _wanted(table, "--time", options.time)
    wanted_label = _wanted(table, "--label", options.label)
    spoken_for = [each.name for each in [*chosen, wanted_time, wanted_label] if each is not None]
    if len(set(spoken_for)) < len(spoken_for):
        twice = next(each for each in spoken_for if spoken_for.count(each) > 1)
        raise ValueError(f"column {twice!r} is named twice in --columns, --time and --label.")
    free = {each.name: each for each in table.columns if each.name not in spoken_for}
    left_out: dict[str, str] = {}

    label_name, labels = _find_labels(
        table, free, wanted_label, options, numbers, remarks, left_out
    )
    time = None
    if wanted_time is not None or (options.time is None and not table.is_bare_array):
        time = find_time(table, list(free.values()), wanted_time, numbers, options.dates, remarks)
    for source in time.sources if time else []:
        free.pop(source.name, None)

    channels = {}
    for column in chosen or free.values():
        found = None if holds_dates(column) else numbers.read(column)
        reason = _why_no_channel(column, found, table, bool(chosen), remarks)
        if found is not None and reason is None:
            channels[column.name] = found.values
        elif chosen:
            raise ValueError(f"--columns: {column.name!r} cannot be a channel ({reason}).")
        elif column.named or reason != "empty":
            left_out[column.name] = str(reason)
    if chosen:
        left_out |= {each.name: "not in --columns" for each in free.values() if each.named}
    if not channels:
        reasons = listed([f"{column}: {reason}" for column, reason in left_out.items()])
        raise ValueError(
            f"no column of numbers is left to be a channel{f' ({reasons})' if reasons else ''}. "
            "Check --delimiter, --header and --columns."
        )

    frame = pd.DataFrame(channels, index=time.values if time else None)
    newest_first = time is not None and is_newest_first(time, table, remarks)
    if newest_first:
        remarks.notes.append("The newest row came first. Rows are counted from the oldest.")
        frame, labels = frame[::-1], None if labels is None else labels[::-1]
    return SeriesFile(
        name,
        frame,
        labels,
        time_name=frame.index.name,
        label_name=label_name,
        left_out=left_out,
        newest_first=newest_first,
        has_names=any(column.named for column in table.columns if column.name in channels),
        notes=remarks.notes,
    )


def _wanted(table: Table, option: str, name: str | None) -> Column | None:
    return None if name is None or name.lower() == "none" else _named(table, option, name)


def _chosen(table: Table, requests: Sequence[str] | None) -> list[Column]:
    known = {column.name for column in table.columns}
    parts = [[each] if each in known else each.split(",") for each in requests or []]
    return [_named(table, "--columns", name.strip()) for names in parts for name in names]


def _named(table: Table, option: str, name: str) -> Column:
    by_number = {str(number): each for number, each in enumerate(table.columns, start=1)}
    by_any_case = {each.name.casefold(): each for each in reversed(table.columns)}
    by_name = {each.name: each for each in table.columns}
    column = by_name.get(name) or by_any_case.get(name.casefold()) or by_number.get(name)
    if column is None:
        raise ValueError(f"{option}: no column {name!r}. The columns are {listed(list(by_name))}.")
    return column


def _find_labels(
    table: Table,
    free: dict[str, Column],
    wanted: Column | None,
    options: ReadOptions,
    numbers: NumberReader,
    remarks: Remarks,
    left_out: dict[str, str],
) -> tuple[str | None, np.ndarray | None]:
    """Return the labels' column and values, and take every column called label out of `free`."""
    sure = [each for each in free.values() if re.fullmatch(r"(?i)labels?( \(\d+\))?", each.name)]
    likely = [each for each in free.values() if each.name.lower() in _LIKELY_LABEL_NAMES]
    for column in sure:
        left_out[free.pop(column.name).name] = "labels, not used"
    for column in [wanted] if wanted else sure + likely if options.label is None else []:
        values, odd = _read_labels(column, numbers)
        if odd.size == 0 and not np.isnan(values).all():
            if np.isnan(values).any():
                remarks.warnings.append(
                    f"labels are missing on {np.isnan(values).sum():,} rows, the first being "
                    f"{table.place(int(np.isnan(values).argmax()))}. They count as normal."
                )
            free.pop(column.name, None)
            left_out.pop(column.name, None)
            return column.name, (values == 1).astype(np.int64)
        cause = f"has {table.quote(column, odd[0])}" if odd.size else "is empty"
        fault = f"labels must be 0 or 1, but column {column.name!r} {cause}"
        if wanted:
            raise ValueError(f"--label: {fault}.")
        if column.name in left_out:
            remarks.warnings.append(f"{fault}, so it is not used. See --label.")
    return None, None


def _read_labels(column: Column, numbers: NumberReader) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels, NaN where missing, and the rows that hold something else."""
    found = numbers.read(column)
    values = found.values.copy()
    if found.strays.size and is_text(column.cells):
        words = pc.utf8_lower(pc.utf8_trim_whitespace(column.cells.take(pa.array(found.strays))))
        values[found.strays] = [_LABEL_WORDS.get(word, -1) for word in words.to_pylist()]
    return values, np.flatnonzero(~np.isnan(values) & (values != 0) & (values != 1))


def _why_no_channel(
    column: Column, found: Numbers | None, table: Table, chosen: bool, remarks: Remarks
) -> str | None:
    """Return the reason to leave a column out, if there is one, and warn of stray words."""
    if found is None:
        return "dates"
    if found.count == 0:
        return "text" if found.strays.size else "empty"
    if found.count < found.strays.size and not chosen:
        remarks.warnings.append(
            f"column {column.name!r} has {found.count:,} numbers but more words, such as "
            f"{table.quote(column, found.strays[0])}, so it is left out. --columns takes it in."
        )
        return "mostly text"
    if not chosen and not table.is_bare_array and _counts_rows(column, found.values, table):
        return "row numbers"
    if found.strays.size:
        remarks.warnings.append(
            f"column {column.name!r} has {table.quote(column, found.strays[0])}, which is not a "
            f"number. Such cells ({found.strays.size:,} in all) are taken as gaps."
        )
    return None


def _counts_rows(column: Column, values: np.ndarray, table: Table) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    if len(table.columns) == 1 or len(steps) < 2:
        return False
    unnamed_first = column is table.columns[0] and not column.named
    if (unnamed_first and table.columns[1].named) or _INDEX_NAME.fullmatch(column.name):
        # A saved index keeps its holes, and starts again where frames were joined.
        rises = np.mean(steps > 0) > 0.9 or np.mean(steps < 0) > 0.9
        return bool(np.all(steps == np.round(steps)) and (rises or unnamed_first))
    return bool(np.nanmin(values) % 1 == 0 and (np.all(steps == 1) or np.all(steps == -1)))
