"""The one place that reads users' files. Start at `series.read_series`.

    source    bytes, unpacked and decoded
    formats   a table of cells: rows from `text` or `workbook`, arranged by `header` and `layout`;
              or columns from `typed` or `documents`. `systems` knows the replies of some servers
    roles     which columns are the time (`times`, `calendar`), the labels, and the names of
              sensors or of machines (`keys`)
    channels  the values of each column, or of each sensor
    series    a series for each machine; `pivot` gives each sensor a column

`cells`, `numbers`, `units`, `codes` and `dates` say what a cell means. This module stays light
for `mmpad --help`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo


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
    name: str | None = None
    value: str | None = None
    by: str | None = None
    group: str | None = None
    missing: str | None = None
    timezone: str | None = None

    @property
    def codes(self) -> list[float] | None:
        """The numbers that `missing` gives."""
        if self.missing is None:
            return None
        try:
            return [float(code) for code in self.missing.split(",") if code.lower() != "none"]
        except ValueError:
            raise ValueError(
                f"--missing takes numbers such as -9999,-1 or 'none', not {self.missing!r}."
            ) from None

    def __post_init__(self) -> None:
        for flag, value, choices in [
            ("--decimal", self.decimal, (".", ",")),
            ("--dates", self.dates, ("dmy", "mdy", "ymd")),
            ("--blank-rows", self.blank_rows, ("skip", "gap")),
        ]:
            if value is not None and value not in choices:
                raise ValueError(f"{flag} takes {' or '.join(map(repr, choices))}, not {value!r}.")
        try:
            ZoneInfo("UTC" if self.timezone is None else self.timezone)
        except (KeyError, ValueError, OSError):
            fault = f"--timezone takes a name such as Europe/Berlin, not {self.timezone!r}."
            raise ValueError(fault) from None
