"""A file's cells, before its columns have roles."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmpad_plugin._reading import ReadOptions

Row = tuple[int, list[str]]  # a line number, from 1, and that line's cells


@dataclass
class Remarks:
    """What the user should hear: `notes` on what was done, `warnings` on what is in doubt."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    date_order: str | None = None  # that dates like 01/02/03 turned out to have


@dataclass(eq=False)
class Column:
    """One column: text from text files and workbooks, typed from Parquet and .npy."""

    name: str
    cells: pa.ChunkedArray
    named: bool

    def is_like(self, pattern: str | re.Pattern[str]) -> bool:
        """Say whether the name, as one says it, is of some kind."""
        return bool(re.fullmatch(pattern, spoken(self.name)))


@dataclass
class Table:
    """Columns of equal length, the place in the file of each row, and how they are being read."""

    columns: list[Column] = field(default_factory=list)
    lines: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    line_word: str = "row"
    delimiter: str | None = None
    is_bare_array: bool = False  # then every column is a channel
    options: ReadOptions = field(default_factory=ReadOptions)
    remarks: Remarks = field(default_factory=Remarks)
    settled: dict[str, str] = field(default_factory=dict)  # options that the format implies
    silence: str | None = None  # what it says of a sensor's absent readings; see `Readings`
    near: Any = None  # a moment close to the first row's, for times that have no year

    def warn(self, doubt: str) -> None:
        """Tell the user of something that is in doubt."""
        self.remarks.warnings.append(doubt)

    def note(self, deed: str) -> None:
        """Tell the user of something that was done."""
        self.remarks.notes.append(deed)

    def part(self, rows: np.ndarray, columns: Iterable[Column]) -> "Table":
        """Return some rows of some columns."""
        taken = [replace(column, cells=column.cells.take(rows)) for column in columns]
        return replace(self, columns=taken, lines=self.lines[rows])

    def column(self, option: str, name: str) -> Column:
        """Find the column that an option names: exactly, in any letter case, or by number."""
        names = [column.name for column in self.columns]
        return self.columns[position(option, name, names, "column")]

    def place(self, row: int) -> str:
        """Name a row as the user's editor or spreadsheet does."""
        return f"{self.line_word} {self.lines[row]}"

    def quote(self, column: Column, row: int) -> str:
        """Show a cell and say where it is."""
        cell = str(column.cells[int(row)].as_py()).strip()
        return f"{cell[:40]!r} on {self.place(row)}"

    def cite(self, rows: np.ndarray, column: Column | None = None) -> str:
        """Count some rows and point to the first, or to its cell in `column`."""
        first = self.place(rows[0]) if column is None else self.quote(column, rows[0])
        return f"{len(rows):,}, the first being {first}"


def named_columns(names: Sequence[str], cells: Iterable[pa.ChunkedArray]) -> list[Column]:
    """Pair cells with names that are distinct, printable and on one line."""
    columns, taken = [], set()
    for number, (given, values) in enumerate(zip(names, cells, strict=True), start=1):
        words = printable(given)
        name = stem = words or f"column {number}"
        copy = 1
        while name in taken:
            copy += 1
            name = f"{stem} ({copy})"
        taken.add(name)
        columns.append(Column(name, values, bool(words)))
    return columns


def position(option: str, name: str, names: Sequence[str], noun: str) -> int:
    """Find an option's value in `names`: exactly, in any letter case, or as a column's number."""
    by_number = {str(at + 1): at for at in range(len(names)) if noun == "column"}
    by_any_case = {each.casefold(): at for at, each in reversed(list(enumerate(names)))}
    at = names.index(name) if name in names else (by_number | by_any_case).get(name.casefold())
    if at is None:
        raise ValueError(f"{option}: no {noun} {name!r}. The {noun}s are {listed(names)}.")
    return at


def requested(requests: Iterable[str], names: Sequence[str]) -> list[str]:
    """Split an option's values at commas, except a value that is one of `names`."""
    parts = ([each] if each in names else each.split(",") for each in requests)
    return [name.strip() for part in parts for name in part]


def listed(names: Sequence[str], most: int = 12) -> str:
    """Join names, and cut a long list short."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def spoken(name: str) -> str:
    """Return a name as lower-case words: `machineID` and `_field` as one says them."""
    return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).strip().lower()


def printable(name: str) -> str:
    """Return a name on one line, with no control characters."""
    words = " ".join(unicodedata.normalize("NFC", name).split())
    return "".join(letter for letter in words if unicodedata.category(letter) not in ("Cc", "Cs"))


def is_text(cells: pa.ChunkedArray) -> bool:
    """Say whether the cells have yet to be parsed."""
    return pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)


def matches(cells: pa.ChunkedArray, pattern: str) -> np.ndarray:
    """Mark the cells of text in which a pattern is found."""
    return pc.match_substring_regex(cells, pattern).fill_null(False).to_numpy()


def sample(cells: pa.ChunkedArray, size: int = 200) -> list[str]:
    """Return cells from all along a column of text."""
    rows = np.linspace(0, len(cells) - 1, min(size, len(cells))).astype(np.int64)
    return [cell or "" for cell in cells.take(rows).to_pylist()]
