"""Result tables as text for people, and as JSON for programs."""

import json
from collections.abc import Collection
from typing import Any, Literal

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mmpad_plugin._reading.series import SeriesFile

_UNWRAPPED = 1_000


def print_table(cells: pd.DataFrame, text: Collection[str]) -> None:
    """Print finished cells. Columns named in `text` are flush left, and the first to wrap."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in cells.columns:
        justify: Literal["left", "right"] = "left" if name in text else "right"
        table.add_column(name, justify=justify, no_wrap=name not in text, overflow="fold")
    for row in cells.itertuples(index=False):
        table.add_row(*map(Text, row))  # as Text, a [bracketed] unit is not markup
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = _UNWRAPPED
    console.print(table)


def spelled(times: pd.Series) -> list[str]:
    """Return times no more exactly than they need, and all alike."""
    known = times.dropna()
    if times.dtype.kind == "M":
        text = times.astype(str)
        if ((known.dt.second == 0) & (known.dt.microsecond == 0)).all():
            text = text.str.replace(r"( \d\d:\d\d):00", r"\1", regex=True)
    elif times.dtype.kind == "m":
        text = times.map(str).str.removeprefix("0 days ")
    else:
        text = times.map("{:.12g}".format)
    return text.where(times.notna(), "").tolist()


def print_json(series: SeriesFile, **results: Any) -> None:
    """Print what was read and `results`, of which tables become lists of objects."""
    document = {
        "file": series.name,
        "rows": len(series.channels),
        "time": series.time_name,
        "channels": list(series.channels.columns),
        "label": series.label_name,
        "left_out": series.left_out,
        "newest_first": series.newest_first,
        "notes": series.notes,
        **results,
    }
    print(json.dumps(document, indent=2, allow_nan=False, default=_records))


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    cells = table.astype(object)
    for name in table.columns:
        if table[name].dtype.kind in "Mm":
            cells[name] = [time.isoformat() for time in table[name]]
    return cells.astype(object).where(table.notna(), None).to_dict("records")
