"""`mmpad diagnose`: whether a file's labelled anomalies need a look across channels."""

from mmpad_plugin._cli.options import FILE, JSON, reads_files
from mmpad_plugin._reading import ReadOptions

_SEGMENTS_SHOWN = 50
_COLUMNS = {"start": "", "end": "", "start_time": "", "kind": "", "univariate_ratio": ".2f"}
_COLUMNS |= {"max_z": ",.1f", "pearson": ".2f", "spearman": ".2f", "distance": ".2f"}


@reads_files
def diagnose(file: str = FILE, as_json: bool = JSON, *, reading: ReadOptions) -> None:
    """Say whether labelled anomalies show only between channels."""
    from mmpad_plugin._cli.tables import cells_of, facts_of, print_json, print_table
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
        print_json(facts_of(series) | {"segments": table})
        return
    print(*series.describe(), "", sep="\n")
    if table.empty:
        print("No row is labelled as an anomaly.")
        return
    shown = table.head(_SEGMENTS_SHOWN).filter(list(_COLUMNS))
    print_table(cells_of(shown, **_COLUMNS), ("from", "kind"))
    if len(table) > _SEGMENTS_SHOWN:
        print(f"and {len(table) - _SEGMENTS_SHOWN:,} more, which --json lists")
    counts = ", ".join(f"{n:,} {kind}" for kind, n in table.kind.value_counts().items())
    print(f"\nSegments: {counts}.")
    if series.channels.shape[1] == 1:
        print("Pre-sorting cannot matter: there is one channel.")
    elif n_cross := (table.kind == "cross-channel").sum():
        print(f"Pre-sorting can matter: {n_cross:,} of {len(table):,} show only between channels.")
    else:
        print("Pre-sorting is unlikely to matter: none shows only between channels.")
