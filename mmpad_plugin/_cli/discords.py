"""`mmpad discords`: the anomalies of every length in one channel."""

import re
from typing import TYPE_CHECKING, Annotated

from typer import Option

from mmpad_plugin._cli.detect import PlotOption, check_picture
from mmpad_plugin._cli.outputs import check_outputs
from mmpad_plugin._cli.reading import File, reads_files
from mmpad_plugin._reading import ReadOptions
from mmpad_plugin._support.atomic import written_whole

if TYPE_CHECKING:
    import pandas as pd

    from mmpad_plugin._madrid.result import Discords
    from mmpad_plugin._reading.series import SeriesFile


@reads_files
def discords(
    file: File,
    min_length: Annotated[
        int | None, Option(metavar="ROWS", min=3, help="By default a third of the period.")
    ] = None,
    max_length: Annotated[
        int | None, Option(metavar="ROWS", min=3, help="By default three periods.")
    ] = None,
    step: Annotated[int, Option(metavar="ROWS", min=1, help="From one length to the next.")] = 1,
    train_size: Annotated[
        int | None, Option(metavar="ROWS", help="The first rows, all normal; by default a fifth.")
    ] = None,
    time_limit: Annotated[
        float | None,
        Option(metavar="SECONDS", min=0, help="Then give the best so far, as Ctrl-C does."),
    ] = None,
    every_length: Annotated[
        bool, Option("--all", help="List each length's discord, not the distinct anomalies.")
    ] = False,
    as_json: Annotated[bool, Option("--json", help="Print JSON, with both lists.")] = False,
    plot: PlotOption = None,
    *,
    reading: ReadOptions,
) -> None:
    """Find anomalies of every length in one channel."""
    check_picture(plot)
    check_outputs({"--plot": plot}, [file])

    import pandas as pd

    from mmpad_plugin._cli.tables import print_json
    from mmpad_plugin._madrid import madrid
    from mmpad_plugin._reading.series import listed, read_series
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
    columns["exact"] = found.exact
    anomalies, each = _timed(found.anomalies(), series), _timed(pd.DataFrame(columns), series)
    if as_json:
        threshold = found.threshold if found.threshold >= 0 else None
        facts = {"train_size": found.train_size, "threshold": threshold}
        print_json(series, **facts, anomalies=anomalies, discords=each)
    else:
        print(*series.describe(), *_summary(found), "", sep="\n")
        _print(each if every_length else anomalies.drop(columns="centroid"))
    if plot is not None:
        from mmpad_plugin._madrid.picture import draw

        with written_whole(plot) as draft:
            draw(found).savefig(draft, dpi=130, format=plot.suffix[1:].lower())


def _timed(table: "pd.DataFrame", series: "SeriesFile") -> "pd.DataFrame":
    if series.times is not None:
        starts = table.start.to_numpy()
        table["start_time"] = series.times[starts].where(starts >= 0)
    return table


def _summary(found: "Discords") -> list[str]:
    lengths, best = found.lengths, found.best
    lines = [
        f"Lengths: {lengths[0]:,} to {lengths[-1]:,}, of which {found.exact.sum():,} of "
        f"{len(lengths):,} are exact",
        f"Training rows: {found.train_size:,}, threshold {found.threshold:.4g}",
    ]
    if best is not None:
        lines.append(f"Highest score: {best.score:.4g}, row {best.location}, length {best.length}")
    return lines


def _print(table: "pd.DataFrame") -> None:
    from mmpad_plugin._cli.tables import print_table
    from mmpad_plugin._series.spelling import spelled

    if table.empty:
        print("No place stands out at several lengths. --all lists each length's discord.")
        return
    spellings = {"f": "{:#.4g}".format, "b": lambda flag: "yes" if flag else "no"}
    cells = table.apply(lambda column: column.map(spellings.get(column.dtype.kind, str)))
    cells.loc[table.start < 0, ["start", "score"]] = "none"
    if "start_time" in table:
        cells["start_time"] = spelled(table.start_time)
    names = {"start_time": "from", "n_lengths": "lengths", "above_threshold": "above threshold"}
    print_table(cells.rename(columns=names), ["from"])
