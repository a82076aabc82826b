"""`mmpad discords`: the anomalies of every length in one channel."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

from mmpad_plugin._cli.options import FILE, PLOT, flag, option, reads_files
from mmpad_plugin._cli.outputs import check_outputs, save_picture
from mmpad_plugin._reading import ReadOptions

if TYPE_CHECKING:
    import pandas as pd

    from mmpad_plugin._madrid.result import Discords


@reads_files
def discords(
    file: str = FILE,
    min_length: int | None = option("ROWS", "By default a third of the period.", least=3),
    max_length: int | None = option("ROWS", "By default three periods.", least=3),
    step: int = option("ROWS", "From one length to the next.", 1, least=1),
    train_size: int | None = option("ROWS", "The first rows, all normal; by default a fifth."),
    time_limit: float | None = option(
        "SECONDS", "Then give the best so far, as Ctrl-C does.", least=0
    ),
    each_length: bool = flag("--all", "List each length's discord, not the distinct anomalies."),
    as_json: bool = flag("--json", "Print JSON, with both lists."),
    plot: Path | None = PLOT,
    *,
    reading: ReadOptions,
) -> None:
    """Find anomalies of every length in one channel."""
    check_outputs([file], plot=plot)

    import pandas as pd

    from mmpad_plugin._cli.tables import facts_of, print_json
    from mmpad_plugin._madrid import madrid
    from mmpad_plugin._reading.series import read_series
    from mmpad_plugin._reading.table import listed
    from mmpad_plugin._support.progress import progress_bar

    series = read_series(file, reading)
    if len(names := list(series.channels.columns)) > 1:
        raise ValueError(
            f"{series.name} has the channels {listed(names)}, and discords takes one. "
            "Choose it with --columns."
        )
    with progress_bar("Searching", 1, shown=True) as advance:
        shown = 0.0

        def report(so_far: "Discords") -> None:
            nonlocal shown
            advance(so_far.exact.mean() - shown)
            shown = so_far.exact.mean()

        try:
            given = (min_length, max_length, step, train_size)
            found = madrid(series.channels, *given, time_limit=time_limit, callback=report)
        except ValueError as error:
            in_flags = re.sub(r"(min|max|train|time)_(length|size|limit)", r"--\1-\2", str(error))
            raise ValueError(f"{series.name}: {in_flags}") from error

    columns = {"length": found.lengths, "start": found.locations, "score": found.scores}
    anomalies, each = found.anomalies(), pd.DataFrame(columns | {"exact": found.exact})
    if series.times is not None:
        for table in (anomalies, each):
            starts = table.start.to_numpy()
            table["start_time"] = series.times[starts].where(starts >= 0)
    if as_json:
        threshold = found.threshold if found.threshold >= 0 else None
        facts = facts_of(series) | {"train_size": found.train_size, "threshold": threshold}
        print_json(facts | {"anomalies": anomalies, "discords": each})
    else:
        print(*series.describe(), sep="\n")
        _show(found, each if each_length else anomalies.drop(columns="centroid"))
    if plot is not None:
        from mmpad_plugin._madrid.picture import draw

        save_picture(plot, draw, found)


def _show(found: "Discords", table: "pd.DataFrame") -> None:
    from mmpad_plugin._cli.tables import cells_of, print_table

    lengths, exact = found.lengths, f"{found.exact.sum():,} of {len(found.lengths):,} are exact"
    print(f"Lengths: {lengths[0]:,} to {lengths[-1]:,}, of which {exact}")
    print(f"Training rows: {found.train_size:,}, threshold {found.threshold:.4g}")
    if (best := found.best) is not None:
        print(f"Highest score: {best.score:.4g}, row {best.location}, length {best.length}")
    print()
    if table.empty:
        print("No place stands out at several lengths. --all lists each length's discord.")
        return
    cells = cells_of(table, score="#.4g", weight="#.4g")
    cells.loc[table.start < 0, ["start", "score"]] = "none"
    print_table(cells, ["from"])
