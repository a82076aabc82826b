"""The one place that reads users' files. Start at `series.read_series`.

    source    bytes, unpacked and decoded
    formats   a table of cells: rows from `text` or `workbook`, arranged by `header` and `layout`;
              or columns from `typed`
    series    each column's role, with `times` for the time

`cells`, `numbers` and `dates` say what text means. This module stays light for `mmpad --help`.
"""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """What the user has settled about a file. Whatever is None is worked out from the file."""

    columns: Sequence[str] | None = None
    time: str | None = None
    label: str | None = None
    header: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dates: str | None = None
    blank_rows: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for flag, value, choices in [
            ("--decimal", self.decimal, (".", ",")),
            ("--dates", self.dates, ("dmy", "mdy", "ymd")),
            ("--blank-rows", self.blank_rows, ("skip", "gap")),
        ]:
            if value is not None and value not in choices:
                raise ValueError(f"{flag} takes {' or '.join(map(repr, choices))}, not {value!r}.")
