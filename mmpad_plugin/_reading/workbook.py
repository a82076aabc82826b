"""The rows of a workbook (xlsx, xls or ods), which calamine reads, as text."""

import io
import re
from collections.abc import Iterator
from itertools import islice

import python_calamine as calamine

from mmpad_plugin._reading.cells import as_text, kind_of
from mmpad_plugin._reading.limits import check_room, check_shape
from mmpad_plugin._reading.source import ZIP, opened_zip
from mmpad_plugin._reading.table import Remarks, Row

_ROWS_JUDGED = 200
_BYTES_A_CELL = 32
_FAR_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{2,3})(\d+)"[^>]*(?<!/)>')
_ROW = re.compile(rb'<(?:\w+:)?c r="[A-Z]+(\d+)"[^>]*(?<!/)>')


def workbook_rows(data: bytes, wanted: str | None, remarks: Remarks) -> Iterator[Row]:
    """Return the rows of the sheet `wanted`, or else of the first that holds a series."""
    if data.startswith(ZIP):
        _check_extent(data)
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        return _rows(book.get_sheet_by_name(_title(book, wanted, remarks)))
    except calamine.PasswordError:
        raise ValueError("the workbook has a password. Save it without one.") from None
    except calamine.CalamineError as error:
        raise ValueError(
            f"the workbook is damaged or cut short, has a password, or is too large ({error})."
        ) from error


def _title(book: calamine.CalamineWorkbook, wanted: str | None, remarks: Remarks) -> str:
    sheets = [each for each in book.sheets_metadata if each.typ == calamine.SheetTypeEnum.WorkSheet]
    titles = [each.name for each in sheets]
    if not titles:
        raise ValueError("the workbook has no sheet of cells.")
    visible = [each.name for each in sheets if each.visible == calamine.SheetVisibleEnum.Visible]
    by_name = {str(at + 1): x for at, x in enumerate(titles)} | {x.casefold(): x for x in titles}
    if wanted is None:
        title = _likeliest(book, visible or titles, remarks)
    elif not (title := by_name.get(wanted.casefold(), "")):
        raise ValueError(f"--sheet {wanted}: the sheets are {', '.join(map(repr, titles))}.")
    if len(titles) > 1:
        remarks.notes.append(f"Read the sheet {title!r}.")
    return title


def _check_extent(data: bytes) -> None:
    """Calamine lays a sheet out as a full rectangle, so one far cell could take all memory."""
    with opened_zip(data) as archive:
        for name in filter(re.compile(r"xl/worksheets/[^/]*\.xml").fullmatch, archive.namelist()):
            xml = archive.read(name)
            letters = {found[1] for found in _FAR_CELL.finditer(xml)}
            if letters:
                last = max(letters, key=lambda each: (len(each), each))
                width = sum((letter - 64) * 26**place for place, letter in enumerate(last[::-1]))
                height = max(int(found[1]) for found in _ROW.finditer(xml))
                check_shape(height, width)
                check_room(_BYTES_A_CELL * height * width, f"a sheet of {height:,} by {width:,}")


def _likeliest(book: calamine.CalamineWorkbook, titles: list[str], remarks: Remarks) -> str:
    if len(titles) == 1:
        return titles[0]
    heads = (islice(_rows(book.get_sheet_by_name(title)), _ROWS_JUDGED) for title in titles)
    counts = [sum("number" in map(kind_of, cells) for _, cells in head) for head in heads]
    full = [title for title, count in zip(titles, counts, strict=True) if count >= max(counts) / 2]
    if len(full) > 1:
        remarks.warnings.append(
            f"the sheets {', '.join(map(repr, full))} all hold numbers. Choose with --sheet."
        )
    return full[0]


def _rows(sheet: calamine.CalamineSheet) -> Iterator[Row]:
    if sheet.start is None or sheet.end is None:
        return
    margin = [""] * sheet.start[1]  # calamine keeps the empty rows above, but not these columns
    check_shape(sheet.end[0] + 1, sheet.end[1] + 1)
    for number, values in enumerate(sheet.iter_rows(), start=1):
        cells = [*margin, *map(as_text, values)]
        while cells and not cells[-1]:
            cells.pop()
        yield number, cells or [""]
