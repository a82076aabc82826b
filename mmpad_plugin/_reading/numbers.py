"""Columns of numbers as people write them: either decimal mark, thousands, units, gaps."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmpad_plugin._reading.cells import GAPS, QUOTED, SWITCHES, plain
from mmpad_plugin._reading.table import Column, Table, is_text, matches
from mmpad_plugin._reading.units import without_units

OTHER = {".": ",", ",": "."}
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,234 and 1.234 are numbers under both marks
_ROWS_OF_PROOF = 5_000


def _pattern(mark: str) -> str:
    group = f"[{OTHER[mark]}' \u2019]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}})"
    return rf"^[-+]?(({whole}([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?|inf|infinity)$"


@dataclass
class Numbers:
    """A column's values, NaN in gaps and in the rows `strays`, which hold something else."""

    values: np.ndarray
    strays: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    unit: str = ""
    is_scaled: bool = False  # some cells were in a multiple of the unit

    @property
    def count(self) -> int:
        """How many cells hold a number."""
        return int(np.count_nonzero(~np.isnan(self.values)))


class NumberReader:
    """Reads a table's columns. One that does not show its decimal mark follows the others."""

    def __init__(self, table: Table, decimal: str | None = None) -> None:
        self.table, self._decimal = table, decimal or table.options.decimal
        self._known: dict[Column, Numbers] = {}

    def read(self, column: Column) -> Numbers:
        """Return the numbers in a column, in its commonest unit. It is read only once."""
        if column not in self._known:
            self._known[column] = self.read_in(column, None)
        return self._known[column]

    def read_in(self, column: Column, unit: str | None) -> Numbers:
        """Return the numbers in a column, in `unit` if one is given."""
        if (values := self.read_plain(column)) is not None:
            return Numbers(values, unit=unit or "")
        if not is_text(column.cells):
            return Numbers(np.full(len(column.cells), np.nan), np.arange(len(column.cells)))

        cells, unit, factors = _tidied(column.cells, unit)
        mark = self._decimal or self._find_mark(column, cells)
        readable = pc.match_substring_regex(cells, _pattern(mark))
        digits = pc.replace_substring_regex(cells, f"[{OTHER[mark]}' \u2019]|^\\+", "")
        digits = pc.if_else(readable, pc.replace_substring(digits, ",", "."), None)
        known = pc.or_(readable, pc.is_in(cells, pa.array(sorted(GAPS), cells.type)))
        values, strays = digits.cast(pa.float64()).to_numpy(), np.flatnonzero(~known.to_numpy())
        return Numbers(values * factors, strays, unit, bool(np.any(factors != 1)))

    def read_plain(self, column: Column) -> np.ndarray | None:
        """Take the short way for numbers as programs write them, if no point can be thousands."""
        cells = column.cells
        if not is_text(cells):
            tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean)
            if any(test(cells.type) for test in (*tests, pa.types.is_decimal, pa.types.is_null)):
                return cells.cast(pa.float64(), safe=False).to_numpy()
            return None
        try:
            values = cells.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            return None
        if self._decimal == "." or not pc.any(pc.match_substring(cells, ".")).as_py():
            return values
        return values if not self._decimal and "." in _proofs(cells[:100]) else None

    def _find_mark(self, column: Column, cells: pa.ChunkedArray) -> str:
        table, proofs = self.table, _proofs(cells)
        if len(proofs) == 2:
            raise ValueError(
                f"column {column.name!r} has both {table.quote(column, proofs['.'])} and "
                f"{table.quote(column, proofs[','])}. Give the decimal mark with --decimal."
            )
        if proofs:
            return next(iter(proofs))
        either = matches(cells, _EITHER)
        if not either.any():
            return "."
        if len(marks := self._marks_in_file) == 1:
            return next(iter(marks))

        row = int(either.argmax())
        seen = "," if "," in cells[row].as_py() else "."
        doubt = (
            f"in column {column.name!r}, the {seen!r} in {table.quote(column, row)} "
            "could mark decimals or thousands"
        )
        if table.delimiter != "," and matches(cells, r"^-?[1-9]\d*$").any():
            raise ValueError(f"{doubt}. Give the decimal mark with --decimal.")
        # What is left is the delimiter's own convention, or only a matter of scale.
        mark = "," if table.delimiter == ";" and seen == "," else "."
        if seen == "," or table.delimiter == ";":
            table.warn(f"{doubt}. Read as with --decimal {mark}")
        return mark

    @cached_property
    def _marks_in_file(self) -> set[str]:
        texts = (each.cells[:_ROWS_OF_PROOF] for each in self.table.columns if is_text(each.cells))
        return {mark for cells in texts for mark in _proofs(_tidied(cells)[0])}


def marks_shown(cells: list[str]) -> set[str]:
    """Return the decimal marks without which some cell would be no number."""
    return set(_proofs(_tidied(pa.chunked_array([cells], pa.string()))[0]))


def are_ambiguous(cells: list[str]) -> np.ndarray:
    """Tell which cells, like 1.234, are another number under each decimal mark."""
    return matches(_tidied(pa.chunked_array([cells], pa.string()))[0], _EITHER)


def _proofs(cells: pa.ChunkedArray) -> dict[str, int]:
    """Return, for each decimal mark, the first row that is a number under it and not the other."""
    point, comma = (matches(cells, _pattern(mark)) for mark in ".,")
    only = {".": point & ~comma, ",": comma & ~point}
    return {mark: int(rows.argmax()) for mark, rows in only.items() if rows.any()}


def _tidied(
    cells: pa.ChunkedArray, unit: str | None = None
) -> tuple[pa.ChunkedArray, str, np.ndarray | float]:
    """Put signs in front and switches as 0 and 1, in lower case, and do `without_units`."""
    cells = cells.fill_null("")
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        chunks = [list(map(plain, chunk.to_pylist())) for chunk in cells.chunks]
        cells = pa.chunked_array(chunks, cells.type)
    cells = pc.replace_substring_regex(pc.utf8_trim_whitespace(cells), QUOTED, r"\1")
    cells, unit, factors = without_units(cells, unit)
    cells = pc.utf8_lower(cells)
    if matches(cells, r"\d[-)]$|\dd[-+]?\d").any():
        cells = pc.replace_substring_regex(cells, r"^\(([\d.,' ]+)\)$|^([\d.,' ]+)-$", r"-\1\2")
        cells = pc.replace_substring_regex(cells, r"(\d)d([-+]\d+)$", r"\1e\2")  # Fortran's
    switch = pc.index_in(cells, pa.array(list(SWITCHES), cells.type))
    # Among measurements, "off" is a stray word and not a zero.
    if switch.null_count < len(cells) and not matches(cells, r"[2-9]|\d\d").any():
        digits = pa.array(map(str, SWITCHES.values()), cells.type)
        cells = pc.coalesce(pc.take(digits, switch), cells)
    return cells, unit, factors
