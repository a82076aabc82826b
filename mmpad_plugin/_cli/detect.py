"""`mmpad detect`: find and explain the anomalies in a file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from enum import Enum
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from mmpad_plugin._cli.outputs import check_outputs
from mmpad_plugin._cli.reading import File, reads_files
from mmpad_plugin._reading import ReadOptions

if TYPE_CHECKING:
    from mmpad_plugin._reading.series import SeriesFile

_PICTURES = (".png", ".svg", ".pdf")
_FOUND = 3  # 1 and 2 are errors


class Scoring(str, Enum):
    """The detector's `scoring`."""

    multiview = "multiview"
    profile = "profile"


ScoringOption = Annotated[
    Scoring,
    Option(help="multiview sees shape, level and amplitude; profile is the published method."),
]
PlotOption = Annotated[Path | None, Option(metavar="OUT.png", help="Draw it all (or .svg, .pdf).")]
ReportOption = Annotated[Path | None, Option(metavar="OUT.html", help="Write a page to share.")]


def _setting(metavar: str, least: int, text: str) -> Any:
    return Option(metavar=metavar, min=least, help=text)


@reads_files
def detect(
    file: File,
    train: Annotated[
        str | None, Option(metavar="FILE", help="Normal data to compare with, not the file itself.")
    ] = None,
    top: Annotated[int, Option(metavar="N", min=1, help="The most anomalies to list.")] = 10,
    threshold: Annotated[
        float | None,
        Option(metavar="SCORE", help="List scores above this; by default, unusual ones."),
    ] = None,
    regardless: Annotated[
        bool, Option("--all", help="List the strongest candidates, even under the threshold.")
    ] = False,
    fail_on_anomaly: Annotated[
        bool, Option("--fail-on-anomaly", help=f"Exit with {_FOUND} if there is an anomaly.")
    ] = False,
    as_json: Annotated[bool, Option("--json", help="Print JSON in place of the table.")] = False,
    scores: Annotated[
        Path | None, Option(metavar="OUT.csv", help="Write each row's score.")
    ] = None,
    plot: PlotOption = None,
    report: ReportOption = None,
    scoring: ScoringOption = Scoring.multiview,
    window: Annotated[int | None, _setting("ROWS", 3, "The window; by default the period.")] = None,
    neighbors: Annotated[
        int | None, _setting("K", 1, "With profile: which neighbour scores; by default the 5th.")
    ] = None,
    dims: Annotated[
        int | None, _setting("R", 1, "With profile: channels an anomaly must span; by default 1.")
    ] = None,
    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Search on this Dask cluster."),
    ] = None,
    *,
    reading: ReadOptions,
) -> None:
    """Find anomalies: when, in which channels, and compared with what."""
    if scoring is not Scoring.profile and (neighbors or dims):
        raise ValueError("--neighbors and --dims need --scoring profile.")
    if scoring is not Scoring.profile and scheduler:
        warnings.warn("The cluster is used only with --scoring profile.", stacklevel=1)
    if threshold is not None and not isfinite(threshold):
        raise ValueError(f"--threshold must be a number; got {threshold}.")
    if file == train == "-":
        raise ValueError("Standard input can be the file or --train, but not both.")
    check_picture(plot)
    check_outputs({"--scores": scores, "--plot": plot, "--report": report}, [file, train])

    from mmpad_plugin._reading.series import read_series

    series = read_series(file, reading)
    normal = None if train is None else read_training(train, series, reading)
    given = {"window_size": window, "n_neighbors": neighbors, "n_dims": dims}
    settings = {name: value for name, value in given.items() if value is not None}

    from mmpad_plugin._cli import detection

    with _backend(scheduler) as backend:
        found = detection.run(
            series, normal, top, backend, threshold, regardless, scoring=scoring.value, **settings
        )
    found.save(scores, plot, report)
    found.show(as_json)
    if fail_on_anomaly and found.n_anomalies:
        raise Exit(_FOUND)


def check_picture(path: Path | None) -> None:
    """Refuse a picture's name that gives no format."""
    if path is not None and path.suffix.lower() not in _PICTURES:
        raise ValueError(f"--plot {path}: the name must end in {', '.join(_PICTURES)}.")


def read_training(path: str, series: "SeriesFile", reading: ReadOptions) -> "SeriesFile":
    """Read the file of normal rows, with the channels of `series` in their order."""
    from mmpad_plugin._reading.series import listed, read_series

    # Normal data seldom has labels, so the column that --label names may be absent.
    normal = read_series(path, replace(reading, label=None))
    wanted, channels = list(series.channels.columns), normal.channels
    given = {name.casefold(): name for name in channels.columns}
    if not (series.has_names and normal.has_names):
        if len(given) != len(wanted):
            raise ValueError(
                f"{normal.name} has {len(given)} channels and {series.name} has {len(wanted)}."
            )
    else:
        matches = [name if name in channels else given.get(name.casefold()) for name in wanted]
        if lacking := [name for name, match in zip(wanted, matches, strict=True) if match is None]:
            raise ValueError(
                f"{normal.name} has no channel {listed(lacking)}; it has "
                f"{listed(list(channels.columns))}. Name the shared ones with --columns."
            )
        if unused := [name for name in channels if name not in (*matches, series.label_name)]:
            warnings.warn(f"{series.name} has no channel {listed(unused)}.", stacklevel=1)
        channels = channels[matches]
    if normal.labels is not None and normal.labels.any():
        warnings.warn(
            f"{normal.name} has {normal.labels.sum():,} rows labelled as anomalies. They count as "
            "normal here, so their like may be missed.",
            stacklevel=1,
        )
    return replace(normal, channels=channels.set_axis(wanted, axis=1))


@contextmanager
def _backend(scheduler: str | None) -> Iterator[str]:
    if scheduler is None:
        yield "auto"
        return
    try:
        from dask.distributed import Client
    except ImportError as error:
        raise ImportError('--scheduler needs Dask: pip install "mmpad-plugin[dask]"') from error
    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise OSError(f"--scheduler {scheduler}: no Dask scheduler answers ({error}).") from error
    with client:
        yield "dask"
