"""`mmpad watch`: alerts on rows as they arrive."""

import os
import sys
from io import BufferedIOBase
from pathlib import Path
from typing import Annotated, cast

from typer import Option

from mmpad_plugin._cli.outputs import check_outputs
from mmpad_plugin._cli.reading import reads_files
from mmpad_plugin._cli.rules import Rules, rules_of, takes_controls
from mmpad_plugin._cli.settings import (
    Dims,
    ModelOption,
    Neighbors,
    Scoring,
    ScoringOption,
    Window,
    check_model,
    check_threshold,
    settings_of,
)
from mmpad_plugin._reading import ReadOptions

_WARM_UP = 300


@reads_files
@takes_controls
def watch(
    train: Annotated[
        str | None,
        Option(metavar="FILE", help="Normal data. Standard input must be spelled like it."),
    ] = None,
    model: ModelOption = None,
    warm_up: Annotated[
        int | None,
        Option(
            metavar="LINES",
            min=30,
            help=f"With neither of those, learn from the first lines; by default {_WARM_UP}.",
        ),
    ] = None,
    state: Annotated[
        Path | None,
        Option(metavar="FILE", help="Save here, resume from here, and pass over rows seen before."),
    ] = None,
    as_json: Annotated[
        bool, Option("--json", help="Print a JSON object when an incident opens, worsens and ends.")
    ] = False,
    scores: Annotated[
        bool, Option("--scores", help="Print every row's score as CSV, in place of alerts.")
    ] = False,
    bands: Annotated[
        bool, Option("--bands", help="With --scores: add each channel's expected, low and high.")
    ] = False,
    scoring: ScoringOption = None,
    threshold: Annotated[
        float | None,
        Option(
            metavar="SCORE",
            help="Alert above this. Without --scoring, this, --neighbors or --dims means profile.",
        ),
    ] = None,
    history: Annotated[
        int | None,
        Option(metavar="ROWS", help="Rows to remember; by default 32,768, or all with profile."),
    ] = None,
    window: Window = None,
    neighbors: Neighbors = None,
    dims: Dims = None,
    *,
    controls: Rules,
    reading: ReadOptions,
) -> None:
    """Read rows from standard input, and print each alert at once."""
    if train == "-":
        raise ValueError("--train must be a file: standard input brings the new rows.")
    if train is not None and os.path.exists(train) and not os.path.isfile(train):
        raise ValueError(f"{train}: it must be a plain file, not a pipe or a folder.")
    if train is not None and warm_up is not None:
        raise ValueError("Give --train or --warm-up, but not both.")
    if as_json and scores:
        raise ValueError("Give --json or --scores, but not both.")
    if bands and not scores:
        raise ValueError("--bands adds columns to --scores, so give that too.")
    if sys.stdin is None:
        raise ValueError("standard input: it is closed.")
    given = {
        "scoring": scoring and scoring.value,
        "window": window,
        "neighbors": neighbors,
        "dims": dims,
    }
    rules = rules_of(controls, reading)
    check_model(model, train=train, warm_up=warm_up, **given)
    check_threshold(threshold)
    check_outputs({"--state": state}, [train, str(model or ""), "-", *(controls["ignore"] or [])])
    is_profile = threshold is not None or neighbors or dims
    implied = Scoring.profile if is_profile else Scoring.multiview
    settings = settings_of(scoring or implied, window, neighbors, dims)

    from mmpad_plugin._cli.announcing import Announcer
    from mmpad_plugin._cli.watching import Request, Watch

    request = Request(settings, reading, history, threshold, warm_up or _WARM_UP, state, rules)
    form = "json" if as_json else "scores" if scores else "text"
    watcher = Watch(request, Announcer(form, has_bands=bands))
    watcher.begin(train, model, {**given, "history": history})
    watcher.follow(cast(BufferedIOBase, sys.stdin.buffer))
