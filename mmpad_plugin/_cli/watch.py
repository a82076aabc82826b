"""`mmpad fit` learns from normal rows once, and `mmpad watch` alerts on rows as they arrive."""

import os
import sys
from io import BufferedIOBase
from pathlib import Path
from typing import cast

from mmpad_plugin._cli.fitting import Fitting, fits
from mmpad_plugin._cli.options import FILE, MODEL, flag, option
from mmpad_plugin._cli.outputs import check_outputs

_WARM_UP = 300


@fits
def fit(
    file: str = FILE, out: Path = option("MODEL", "The file to write.", ...), *, fitting: Fitting
) -> None:
    """Fit normal data, and write a model for detect and watch."""
    check_outputs([file, *fitting.ignore], out=out)

    from mmpad_plugin._cli.normal import described, fit_file, warn_of_labels

    series, fitted = fit_file(file, fitting)
    warn_of_labels(series)
    fitted.save(out)
    print(*series.describe(), described(fitted.model), f"Wrote {out}", sep="\n")


@fits
def watch(
    train: str | None = option("FILE", "Normal data. Standard input must be spelled like it."),
    model: Path | None = MODEL,
    warm_up: int | None = option(
        "LINES",
        f"With neither of those, learn from the first lines; by default {_WARM_UP}.",
        least=30,
    ),
    state: Path | None = option(
        "FILE", "Save here, resume from here, and pass over rows seen before."
    ),
    as_json: bool = flag("--json", "Print a JSON object when an incident opens, worsens and ends."),
    scores: bool = flag("--scores", "Print every row's score as CSV, in place of alerts."),
    bands: bool = flag("--bands", "With --scores: add each channel's expected, low and high."),
    threshold: float | None = option(
        "SCORE", "Alert above this. Without --scoring, this, --neighbors or --dims means profile."
    ),
    history: int | None = option(
        "ROWS", "Rows to remember; by default 32,768, or all with profile."
    ),
    *,
    fitting: Fitting,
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
    fitting.check(model, threshold, train=train, warm_up=warm_up)
    check_outputs([train, model, "-", *fitting.ignore], state=state)
    if threshold is not None or fitting.given["neighbors"] or fitting.given["dims"]:
        fitting.scoring = fitting.given["scoring"] or "profile"

    from mmpad_plugin._cli.announcing import Announcer
    from mmpad_plugin._cli.watching import Watch

    announcer = Announcer("json" if as_json else "scores" if scores else "text", has_bands=bands)
    watcher = Watch(announcer, fitting, history, threshold, warm_up or _WARM_UP, state)
    watcher.begin(train, model)
    watcher.follow(cast(BufferedIOBase, sys.stdin.buffer))
