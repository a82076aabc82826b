"""What one cell of text looks like. `numbers` and `dates` read whole columns by the same rules."""

import datetime
import re
import unicodedata
from functools import lru_cache
from typing import Any

GAPS = frozenset(
    {"", "-", "--", "---", "\u2013", "\u2014", "?", ".", "\\n", "na", "n/a", "n.a.", "<na>", "nat"}
    | {"nan", "-nan", "+nan", "nan(ind)", "-nan(ind)", "1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind"}
    | {"null", "(null)", "none", "nil", "missing", "#n/a", "#na", "#n/a n/a", "#nv", "#null!"}
    | {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#wert!", "#zahl!"}
    | {"unavailable", "unknown", "undefined"}
)
SWITCHES = {"true": 1, "false": 0, "on": 1, "off": 0, "yes": 1, "no": 0, "wahr": 1, "falsch": 0}

QUOTED = r"""^=?["']([^"']*)["']?$"""  # how spreadsheets are told that a number is text
CLOCK = r"\d+:\d\d(?::\d\d)?(?:[.,:]\d+)?(?: ?[AaPp][Mm])?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = "|".join(
    [
        r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}",
        r"\d{1,2}[-/.]\d{1,2}[-/.](?:\d{4}|\d\d)",
        r"\d{4}年\d{1,2}月\d{1,2}日",
        r"\d{8}[T _]\d{4}\d*",
        r"(?:\d{8}|\d\d?[-/]\d\d?|\d\d?\.\d\d?\.) \d\d:\d\d",
        rf"(?:[a-z]{{3,9}},? )?\d{{1,4}}\.?[-/ ]?{_MONTH}[-/ ,]*\d{{1,4}}",
        rf"(?:[a-z]{{3,9}},? )?{_MONTH}[-/ ]+\d{{1,4}}",
    ]
)
_DATE = re.compile(
    rf"(?:{_DAY})(?:(?:[T_:]|,? |(?:st|nd|rd|th)\b)[^;|\t]*|Z)?|{CLOCK}|\d{{4}}-(?:0[1-9]|1[0-2])",
    re.IGNORECASE,
)
UNIT = r"(?:[KMB] )?[%°µμΩ€$£A-Za-z][%°µμΩ/²³A-Za-z]{0,6}[23]?"
_NUMBER = re.compile(
    r"[-+(]?[€$£]?"
    r"(?:\d{1,3}(?:[.,' \u2019]\d{2,3})*[.,' \u2019]\d{3}(?:[.,]\d*)?|\d+[.,]?\d*|[.,]\d+)"
    rf"(?:[eEdD][-+]?\d+)?[-)]?(?: ?{UNIT})?|[-+]?inf(?:inity)?",
    re.IGNORECASE,
)


def plain(cell: str) -> str:
    """Return a cell with full-width digits, fancy spaces and typographic minus made ordinary."""
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip()


def as_text(value: Any) -> str:
    """Spell a typed value so that the rest of the reader cannot misread it."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, float):
        # 1.234 becomes 1234e-3, which no decimal mark in other cells can change.
        digits, _, power = repr(value).partition("e")
        whole, _, fraction = digits.partition(".")
        return f"{whole}{fraction}e{int(power or 0) - len(fraction)}" if fraction else repr(value)
    if isinstance(value, datetime.timedelta):
        return as_text(value.total_seconds())
    return "" if value is None else str(value)


@lru_cache(maxsize=1_024)
def kind_of(cell: str) -> str:
    """Say whether a cell is a "gap", a "number" in some convention, a "date" or a "word"."""
    cell = re.sub(QUOTED, r"\1", plain(cell))
    if cell.lower() in GAPS:
        return "gap"
    if len(cell) > 100:
        return "word"
    if _NUMBER.fullmatch(cell) or cell.lower() in SWITCHES:
        return "number"
    return "date" if _DATE.fullmatch(cell) else "word"
