"""Result tables as text for people, and as JSON for programs."""

import json
from collections.abc import Collection, Sequence
from typing import Any, Literal

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mmpad_plugin._reading.series import SeriesFile
from mmpad_plugin._series.spelling import spelled

_UNWRAPPED, _WRAPS_WELL = 1_000, 24


def cells_of(table: pd.DataFrame, absent: str = "", **formats: str) -> pd.DataFrame:
    """Spell a table for people. `formats` are those of some columns, as `format` takes them."""
    cells = pd.DataFrame(index=table.index)
    for name in table:
        heading, column = name.removeprefix("n_").replace("_", " "), table[name]
        if name == "start_time":
            cells["from"] = spelled(column)
        elif column.dtype == bool:
            cells[heading] = column.map({True: "yes", False: "no"})
        else:
            spec = formats.get(name, "")
            cells[heading] = [absent if pd.isna(each) else format(each, spec) for each in column]
    return cells


def print_table(cells: pd.DataFrame, text: Collection[str], spare: Sequence[str] = ()) -> None:
    """Print finished cells. Columns named in `text` are flush left, and the first to wrap.

    Those in `spare` are dropped in turn while the table is too wide for the terminal.
    """
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = _UNWRAPPED
    widths = {name: min(max(map(len, [name, *cells[name]])), _WRAPS_WELL) + 2 for name in cells}
    for name in spare:
        if name in cells and sum(widths[each] for each in cells) > console.width + 2:
            cells = cells.drop(columns=name)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in cells.columns:
        justify: Literal["left", "right"] = "left" if name in text else "right"
        table.add_column(name, justify=justify, no_wrap=name not in text, overflow="fold")
    for row in cells.itertuples(index=False):
        table.add_row(*map(Text, row))  # as Text, a [bracketed] unit is not markup
    console.print(table)


def facts_of(series: SeriesFile) -> dict[str, Any]:
    """Return what was read, as the JSON gives it."""
    return {
        "file": series.name,
        "by": series.group_name,
        "group": series.group,
        "rows": len(series.channels),
        "time": series.time_name,
        "channels": list(series.channels.columns),
        "label": series.label_name,
        "left_out": series.left_out,
        "newest_first": series.newest_first,
        "notes": series.notes,
    }


def print_json(document: dict[str, Any]) -> None:
    """Print JSON, in which tables become lists of objects, and times ISO 8601."""
    print(json.dumps(_plain(document), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if pd.isna(value):
        return None
    return value.isoformat() if isinstance(value, pd.Timestamp | pd.Timedelta) else value
