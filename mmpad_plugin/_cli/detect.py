"""`mmpad detect`: find and explain the anomalies in a file."""

from enum import Enum
from math import isfinite
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from mmpad_plugin._cli.inputs import files_in
from mmpad_plugin._cli.outputs import check_outputs
from mmpad_plugin._cli.reading import FORMATS, reads_files
from mmpad_plugin._reading import ReadOptions

_PICTURES = (".png", ".svg", ".pdf")
_FAILED, _FOUND = 1, 3  # 2 is a misused option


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
    paths: Annotated[
        list[str],
        Argument(
            metavar="FILE...",
            help=f"{FORMATS}. Several, or a folder, are ranked together; - is standard input.",
            show_default=False,
        ),
    ],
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
        Option(metavar="ADDRESS", help="Spread the work over this Dask cluster."),
    ] = None,
    *,
    reading: ReadOptions,
) -> None:
    """Find anomalies: when, in which channels, and compared with what."""
    if scoring is not Scoring.profile and (neighbors or dims):
        raise ValueError("--neighbors and --dims need --scoring profile.")
    if threshold is not None and not isfinite(threshold):
        raise ValueError(f"--threshold must be a number; got {threshold}.")
    if train == "-" and "-" in paths:
        raise ValueError("Standard input can be the file or --train, but not both.")
    check_picture(plot)
    files = files_in(paths, train)
    check_outputs({"--scores": scores, "--plot": plot, "--report": report}, [*files, train])

    from mmpad_plugin._cli import batch
    from mmpad_plugin._cli.scoring import Request
    from mmpad_plugin._model import Settings

    given = {"window_size": window, "n_neighbors": neighbors, "n_dims": dims}
    chosen: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    settings = Settings(scoring=scoring.value, contamination="auto", **chosen)
    request = Request(settings, top, threshold, regardless, keeps_scores=scores is not None)
    found = batch.run(files, train, reading, request, scheduler)
    found.save(scores, plot, report)
    found.show(as_json)
    if any(failure["group"] is None for failure in found.failures):
        raise Exit(_FAILED)
    if fail_on_anomaly and found.n_anomalies:
        raise Exit(_FOUND)


def check_picture(path: Path | None) -> None:
    """Refuse a picture's name that gives no format."""
    if path is not None and path.suffix.lower() not in _PICTURES:
        raise ValueError(f"--plot {path}: the name must end in {', '.join(_PICTURES)}.")
