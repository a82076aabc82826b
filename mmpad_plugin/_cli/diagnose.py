"""`mmpad diagnose`: whether a file's labelled anomalies need a look across channels."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from mmpad_plugin._cli.reading import File, reads_files
from mmpad_plugin._reading import ReadOptions

if TYPE_CHECKING:
    import pandas as pd

_SEGMENTS_SHOWN = 50


@reads_files
def diagnose(
    file: File,
    as_json: Annotated[bool, Option("--json", help="Print JSON in place of the table.")] = False,
    *,
    reading: ReadOptions,
) -> None:
    """Say whether labelled anomalies show only between channels."""
    from mmpad_plugin._cli.tables import print_json, print_table
    from mmpad_plugin._reading.series import read_series

    series = read_series(file, reading)
    if series.labels is None:
        raise ValueError(
            f"{series.name} has no labels. Add a column 'label' with 1 on anomalous rows and 0 "
            "elsewhere, or name one with --label."
        )

    from mmpad_plugin.evaluation import _diagnose

    table = _diagnose.diagnose(series.record, series.labels)
    if as_json:
        print_json(series, segments=table)
        return
    print(*series.describe(), "", sep="\n")
    if len(table):
        print_table(_cells(table.head(_SEGMENTS_SHOWN)), ("from", "kind"))
        if len(table) > _SEGMENTS_SHOWN:
            print(f"and {len(table) - _SEGMENTS_SHOWN:,} more, which --json lists")
        counts = ", ".join(f"{n:,} {kind}" for kind, n in table.kind.value_counts().items())
        print(f"\nSegments: {counts}.")
    print(_verdict(table, series.channels.shape[1]))


def _cells(table: "pd.DataFrame") -> "pd.DataFrame":
    from mmpad_plugin._series.spelling import spelled

    cells = table[["start", "end"]].astype(str)
    if "start_time" in table:
        cells["from"] = spelled(table.start_time)
    cells["kind"] = table.kind
    cells["univariate ratio"] = table.univariate_ratio.map("{:.2f}".format)
    cells["max z"] = table.max_z.map("{:,.1f}".format)
    for measure in ("pearson", "spearman", "distance"):
        cells[measure] = table[measure].map("{:.2f}".format).where(table[measure].notna(), "")
    return cells


def _verdict(table: "pd.DataFrame", n_channels: int) -> str:
    if table.empty:
        return "No row is labelled as an anomaly."
    if n_channels == 1:
        return "Pre-sorting cannot matter: there is one channel."
    if n_cross := (table.kind == "cross-channel").sum():
        return f"Pre-sorting can matter: {n_cross:,} of {len(table):,} show only between channels."
    return "Pre-sorting is unlikely to matter: none shows only between channels."
