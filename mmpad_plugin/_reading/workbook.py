"""The rows of an xlsx workbook, as text that the rest of the reader cannot misread."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from mmpad_plugin._reading.cells import kind_of
from mmpad_plugin._reading.limits import check_shape, check_size
from mmpad_plugin._reading.table import Remarks, Row

_ROWS_JUDGED = 200


def workbook_rows(data: bytes, wanted: str | None, remarks: Remarks) -> Iterator[Row]:
    """Return the rows of the sheet `wanted`, or else of the first that holds a series."""
    import openpyxl

    with _damage_reported(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
    # zipfile never gives out more than a part declares, so the declared sizes can be trusted.
    check_size(sum(part.file_size for part in parts), "unpacks to")
    if not any(part.filename.startswith("xl/") for part in parts):
        raise ValueError("it is a zip archive but no xlsx workbook. Unpack it, or save as xlsx.")
    with _damage_reported():
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = book.worksheets
    if not sheets:
        raise ValueError("the workbook has no sheet of cells.")
    sheet = _likeliest(sheets, remarks) if wanted is None else _named(sheets, wanted)
    if len(sheets) > 1:
        remarks.notes.append(f"Read the sheet {sheet.title!r}.")
    return _rows(sheet)


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which play no part
            yield
    except MemoryError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise ValueError(f"the workbook is damaged or cut short ({error}).") from error


def _named(sheets: list[Any], wanted: str) -> Any:
    by_number = {str(number): sheet for number, sheet in enumerate(sheets, start=1)}
    by_name = by_number | {sheet.title.casefold(): sheet for sheet in sheets}
    if wanted.casefold() not in by_name:
        titles = ", ".join(repr(sheet.title) for sheet in sheets)
        raise ValueError(f"--sheet {wanted}: the sheets are {titles}.")
    return by_name[wanted.casefold()]


def _likeliest(sheets: list[Any], remarks: Remarks) -> Any:
    sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(sheets) == 1:
        return sheets[0]
    counts = [
        sum("number" in map(kind_of, cells) for _, cells in islice(_rows(sheet), _ROWS_JUDGED))
        for sheet in sheets
    ]
    full = [sheet for sheet, count in zip(sheets, counts, strict=True) if count >= max(counts) / 2]
    if len(full) > 1:
        titles = ", ".join(repr(sheet.title) for sheet in full)
        remarks.warnings.append(f"the sheets {titles} all hold numbers. Choose with --sheet.")
    return full[0]


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers declare A1:A1, which would hide the rest
    rows = enumerate(sheet.iter_rows(values_only=True), start=1)
    while True:
        with _damage_reported():
            batch = list(islice(rows, _ROWS_JUDGED))
        if not batch:
            return
        for number, values in batch:
            cells = list(map(_as_text, values))
            while cells and not cells[-1]:
                cells.pop()
            check_shape(number, len(cells))
            yield number, cells or [""]


def _as_text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, float):
        # 1.234 becomes 1234e-3, which no decimal mark in the sheet's text can change.
        digits, _, power = repr(value).partition("e")
        whole, _, fraction = digits.partition(".")
        return f"{whole}{fraction}e{int(power or 0) - len(fraction)}" if fraction else repr(value)
    if isinstance(value, datetime.timedelta):
        return _as_text(value.total_seconds())
    return "" if value is None else str(value)
