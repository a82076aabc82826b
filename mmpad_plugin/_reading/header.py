"""Where the data begins among a file's first rows, and what its columns are called."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cache
from itertools import pairwise, zip_longest

from mmpad_plugin._reading.cells import kind_of
from mmpad_plugin._reading.table import Row, Table
from mmpad_plugin._reading.text import body_of

_LOOK_AHEAD = 8
_ROWS_JUDGED = 40
_TELLING_NAME = re.compile(r"labels?|time|timestamp|date|datetime", re.IGNORECASE)
_FAULT = re.compile(
    r"#.*|\*+|(.* )?(err(or)?|bad|fault|fail(ed)?|invalid|over(flow|load)|ovl|timeout|offline)\b.*",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[\[(].*[\])]|[°%µμ].*|\w{1,3}[23]?/\w{1,3}[23]?|.*(hh:mm|yyyy).*|deg ?[CFK]?|units?|-|"
    r"[kmM]?(s|m|g|l|V|A|W|Wh|Hz|Pa|bar|N|Nm|J)|hPa|psi|rpm|ppm|dB|K|C|F|h|min|sec|Avg|Smp|TS|RN"
)


@dataclass
class Header:
    """The columns' names (empty where there is none), their kinds, and the first row of data."""

    names: list[str]
    kinds: list[str]
    start: int
    line: int | None


def find_header(head: list[Row], table: Table) -> Header:
    """Find the header among the first rows that are not blank, or take the one of --header."""
    kinds, line, word = _usual_kinds(head), table.options.header, table.line_word
    if line == 0:
        return Header([], kinds, _first_data_row(head, kinds, headed=False), None)
    if line is not None:
        at = next((row for row, (number, _) in enumerate(head) if number == line), None)
        if at is None:
            raise ValueError(f"--header {line}: there is nothing on that {word}.")
        start = at + 1 + _first_data_row(head[at + 1 :], kinds, headed=False)
        return Header(head[at][1], kinds, start, line)

    start = _first_data_row(head, kinds, headed=True)
    if start == 0 and _numbers_its_columns(head):
        if head[0][1][0].strip():
            table.warn(
                f"{word} {head[0][0]} seems to number the columns, and was taken as names. "
                "If it is data, give --header 0."
            )
        return Header(head[0][1], kinds, 1, head[0][0])
    at = _likeliest_names(head[:start], len(kinds))
    if at is None:
        number, cells = head[start - 1]
        is_adjacent = 0 < start < len(head) and number + 1 == head[start][0]
        if is_adjacent and len(cells) > 1 and set(map(kind_of, cells)) == {"word"}:
            raise ValueError(
                f"{word} {number} has {len(cells)} names for {len(kinds)} columns. Check "
                "--delimiter and --decimal, or give --header 0 if it is a title."
            )
        return Header([], kinds, start, None)
    return Header(_completed(head[:start], at, len(kinds)), kinds, start, head[at][0])


def _finer_kind(cell: str) -> str:
    """Tell `10m` and `on` from plain numbers: above those, they are names."""
    kind = kind_of(cell)
    return "lettered" if kind == "number" and re.search(r"(?i)[a-z%](?<!inf)\W*$", cell) else kind


def _usual_kinds(head: list[Row]) -> list[str]:
    """Return each column's commonest kind of cell, judged well below any title."""
    body = body_of(head, _ROWS_JUDGED)
    width = Counter(len(cells) for _, cells in reversed(body)).most_common(1)[0][0]
    kinds: list[str] = []
    for column in range(width):
        seen = Counter(_finer_kind(cells[column]) for _, cells in body if column < len(cells))
        del seen["gap"]
        kinds.append(max(seen, key=lambda kind: (seen[kind], kind != "word")) if seen else "gap")
    return kinds


class _Fit:
    """How one row's cells compare with the kinds of the columns of numbers and dates."""

    def __init__(self, cells: list[str], kinds: list[str]) -> None:
        pairs = [
            (cell.strip(), _finer_kind(cell), usual)
            for cell, usual in zip(cells, kinds, strict=False)
        ]
        judged = [pair for pair in pairs if pair[1] != "gap" and pair[2] not in ("gap", "word")]
        self.values = [cell for cell, kind, usual in judged if kind == usual]
        self.misfits = [cell for cell, kind, usual in judged if kind != usual]
        self.is_dated = any(kind == usual == "date" for _, kind, usual in judged)
        self.is_words = bool(self.misfits) and not self.values
        self.marks_gaps = any(kind == "gap" and cell.strip("-") for cell, kind, _ in pairs)
        self.is_short = len(cells) < len(kinds) / 2


def _first_data_row(head: list[Row], kinds: list[str], headed: bool) -> int:
    @cache
    def fit(row: int) -> _Fit:
        return _Fit(head[row][1], kinds)

    def is_surely_data(row: int) -> bool:
        if not fit(row).values or fit(row).misfits:
            return False
        # "Rate,100" may fit a column too, but has the header below it.
        below = map(fit, range(row + 1, min(row + _LOOK_AHEAD, len(head))))
        return len(fit(row).values) > max(len(kinds) / 2, 1) or not any(
            each.is_words and len(each.misfits) > 1 for each in below
        )

    def is_flawed_data(row: int) -> bool:
        this = fit(row)
        is_headed = not headed or any(fit(above).is_words for above in range(row))
        if "date" in kinds:
            garbled = this.values and all(re.search(r"\d", cell) for cell in this.misfits)
            return not this.is_short and (this.is_dated or bool(garbled and is_headed))
        if this.is_short or not (this.values or this.misfits or this.marks_gaps):
            return False
        if is_headed:
            faults = all(map(_FAULT.fullmatch, this.misfits))
            return faults or len(this.misfits) <= len(this.values)
        # Headers like `time,400.5,401.5` and `depth,1,2,3` fit in part, too.
        is_numbered = len(set(filter(str.isdecimal, this.values))) == len(this.values)
        is_names = any(is_numbered or _TELLING_NAME.fullmatch(cell) for cell in this.misfits)
        return len(this.misfits) <= len(this.values) and not is_names

    start = next(filter(is_surely_data, range(len(head))), None)
    if start is None:
        start = next((row for row in range(len(head)) if fit(row).values), len(head))
    while start > 0 and is_flawed_data(start - 1):
        start -= 1
    return start


def _numbers_its_columns(head: list[Row]) -> bool:
    """Recognise sensors' numbers, and `0,1,2`, which pandas writes for columns with no names."""
    cells = [cell.strip() for cell in head[0][1]]
    numbers = cells[1:] if cells[0] == "" else cells
    if len(head) < 2 or not numbers or not all(map(str.isdecimal, numbers)):
        return False
    if any(int(after) <= int(before) for before, after in pairwise(numbers)):
        return False
    below = [row for _, row in head[1:_ROWS_JUDGED]]
    if cells[0] == "":
        return all(row[0].strip() for row in below)
    wholes = [bool(re.fullmatch(r"-?\d+", cell.strip())) for row in below for cell in row]
    if sum(wholes) > len(wholes) / 20:
        return len(numbers) > 2 and numbers == list(map(str, range(len(numbers))))
    return len(numbers) > 1 or (numbers == ["0"] and not any(wholes))


def _likeliest_names(above: list[Row], width: int) -> int | None:
    """Tell the row of names from titles, export details, group names and units."""

    def merit(row: int) -> tuple[bool, int, int]:
        cells = [cell.strip() for cell in above[row][1] if cell.strip()]
        names = [cell for cell in cells if kind_of(cell) != "date"]
        spans = len(above[row][1]) == width and len(names) >= min(width - 1, 2)
        fills = len(names) > width / 2 or spans
        if not fills or re.fullmatch(r"sep=.?|```\w*", cells[0]):
            return False, -1, row
        telling = any(map(_TELLING_NAME.fullmatch, names))
        words = sum(kind_of(name) == "word" and not _UNIT.fullmatch(name) for name in set(names))
        return telling, min(words, width), row

    best = max(map(merit, range(len(above))), default=(False, -1, 0))
    return best[2] if best[1] >= 0 else None


def _completed(above: list[Row], at: int, width: int) -> list[str]:
    """Fill blank names from the next row up or down, as merged header cells leave them."""
    line, names = above[at][0], [name.strip() for name in above[at][1]]
    for number, cells in above:
        words = [cell.strip() if kind_of(cell) == "word" else "" for cell in cells]
        words = ["" if _UNIT.fullmatch(word) else word for word in words]
        if abs(number - line) == 1 and len(cells) <= width and sum(map(bool, words)) > 1:
            pairs = list(zip_longest(names, words, fillvalue=""))
            # Where each row fills the other's blanks, the upper one names groups of columns.
            fills_blanks = any(word and not name for name, word in pairs)
            groups = number > line and "" in words and fills_blanks
            names = [(word or name) if groups else (name or word) for name, word in pairs]
    return names
