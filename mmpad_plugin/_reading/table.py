"""A file's cells, before its columns have roles."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

Row = tuple[int, list[str]]  # a line number, from 1, and that line's cells


@dataclass
class Remarks:
    """What the user should hear: `notes` on what was done, `warnings` on what is in doubt."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(eq=False)
class Column:
    """One column: text from text files and workbooks, typed from Parquet and .npy."""

    name: str
    cells: pa.ChunkedArray
    named: bool


@dataclass
class Table:
    """Columns of equal length, and the place in the file of each row."""

    columns: list[Column]
    lines: np.ndarray
    line_word: str = "row"
    delimiter: str | None = None
    is_bare_array: bool = False  # then every column is a channel

    def place(self, row: int) -> str:
        """Name a row as the user's editor or spreadsheet does."""
        return f"{self.line_word} {self.lines[row]}"

    def quote(self, column: Column, row: int) -> str:
        """Show a cell and say where it is."""
        cell = str(column.cells[int(row)].as_py()).strip()
        return f"{cell[:40]!r} on {self.place(row)}"


def named_columns(names: Sequence[str], cells: Iterable[pa.ChunkedArray]) -> list[Column]:
    """Pair cells with names that are distinct, printable and on one line."""
    columns, taken = [], set()
    for number, (given, values) in enumerate(zip(names, cells, strict=True), start=1):
        words = " ".join(unicodedata.normalize("NFC", given).split())
        words = "".join(letter for letter in words if unicodedata.category(letter) != "Cc")
        name = stem = words or f"column {number}"
        copy = 1
        while name in taken:
            copy += 1
            name = f"{stem} ({copy})"
        taken.add(name)
        columns.append(Column(name, values, bool(words)))
    return columns


def is_text(cells: pa.ChunkedArray) -> bool:
    """Say whether the cells have yet to be parsed."""
    return pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)


def sample(cells: pa.ChunkedArray, size: int = 200) -> list[str]:
    """Return cells from all along a column of text."""
    rows = np.linspace(0, len(cells) - 1, min(size, len(cells))).astype(np.int64)
    return [cells[row].as_py() or "" for row in rows.tolist()]
