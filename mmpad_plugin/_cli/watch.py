"""`mmpad watch`: alerts on rows as they arrive."""

import sys
from collections.abc import Iterator
from io import BufferedIOBase
from math import isfinite
from typing import TYPE_CHECKING, Annotated, cast

from typer import Option

from mmpad_plugin._cli.reading import reads_files
from mmpad_plugin._reading import ReadOptions

if TYPE_CHECKING:
    from mmpad_plugin._model import Model
    from mmpad_plugin._reading.feed import Feed
    from mmpad_plugin._stream import Stream

# Normal rows pass the training rows' highest score now and then, but seldom by this much.
_MARGIN = 0.25
_ROUNDING = 1e-6


@reads_files
def watch(
    train: Annotated[
        str, Option(metavar="FILE", help="Normal data. Standard input must be spelled like it.")
    ],
    threshold: Annotated[
        float | None,
        Option(metavar="SCORE", help="Alert above this; by default just above all of --train."),
    ] = None,
    history: Annotated[
        int | None, Option(metavar="ROWS", help="Remember only the latest rows; by default all.")
    ] = None,
    window: Annotated[
        int | None, Option(metavar="ROWS", min=3, help="The window; by default the period.")
    ] = None,
    neighbors: Annotated[int, Option(metavar="K", min=1, help="Which neighbour scores.")] = 5,
    dims: Annotated[int, Option(metavar="R", min=1, help="Channels an anomaly must span.")] = 1,
    scores: Annotated[
        bool, Option("--scores", help="Print every row's score as CSV, in place of alerts.")
    ] = False,
    *,
    reading: ReadOptions,
) -> None:
    """Read rows from standard input, and print each alert at once."""
    if train == "-":
        raise ValueError("--train must be a file: standard input brings the new rows.")
    if threshold is not None and not isfinite(threshold):
        raise ValueError(f"--threshold must be a number; got {threshold}.")
    if sys.stdin is None:
        raise ValueError("standard input: it is closed.")

    from mmpad_plugin._backends import Compute
    from mmpad_plugin._model import Model, Settings
    from mmpad_plugin._reading.feed import Feed
    from mmpad_plugin._stream import Stream

    feed = Feed(train, reading)
    settings = Settings(window or "auto", neighbors, dims)
    try:
        model = Model.fit(feed.series.record, settings, Compute(verbose=True))
    except ValueError as error:
        raise ValueError(f"{train}: {error}") from error
    stream, size = Stream(model, history), model.window
    threshold = _usual_threshold(model) if threshold is None else threshold
    summary = f"Watching standard input: window {size:,}, threshold {threshold:.4g}"
    print(*feed.series.describe(), summary, sep="\n", file=sys.stderr, flush=True)

    if scores:
        print("row,score,alert", flush=True)
    n_alerts, last_above = 0, -size
    for row, time, score in _scored_rows(feed, stream):
        # The first windows begin in the training rows, which the feed need not follow on from.
        is_above = score > threshold and row >= size - 1
        is_alert = is_above and row - last_above > size
        n_alerts, last_above = n_alerts + is_alert, row if is_above else last_above
        if scores:
            print(f"{row},{score:.10g},{is_alert:d}", flush=True)
        elif is_alert:
            when = "".join(letter if letter.isprintable() else "?" for letter in time)
            print(f"alert: row {row}{f' ({when})' * bool(when)}, score {score:.4g}", flush=True)
    print(f"{stream.n_rows:,} rows, {n_alerts:,} alert(s)", file=sys.stderr)


def _usual_threshold(model: "Model") -> float:
    import numpy as np

    highest, typical = model.scoring.stored()["highest"], np.median(model.scores)
    return float(highest + max(_MARGIN * (highest - typical), _ROUNDING))


def _scored_rows(feed: "Feed", stream: "Stream") -> Iterator[tuple[int, str, float]]:
    try:
        for values, times in feed.arrivals(cast(BufferedIOBase, sys.stdin.buffer)):
            rows = range(stream.n_rows, stream.n_rows + len(values))
            yield from zip(rows, times, stream.update(values).tolist(), strict=True)
    except ValueError as error:
        raise ValueError(f"standard input: {error}") from error
