"""`mmpad detect`: find and explain the anomalies in a file."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from mmpad_plugin._cli.inputs import files_in
from mmpad_plugin._cli.outputs import check_outputs
from mmpad_plugin._cli.reading import FORMATS, reads_files
from mmpad_plugin._cli.rules import Rules, agreed, rules_of, takes_controls, with_rules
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

_PICTURES = (".png", ".svg", ".pdf")
_FAILED, _FOUND = 1, 3  # 2 is a misused option


PlotOption = Annotated[Path | None, Option(metavar="OUT.png", help="Draw it all (or .svg, .pdf).")]
ReportOption = Annotated[Path | None, Option(metavar="OUT.html", help="Write a page to share.")]


@reads_files
@takes_controls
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
    model: ModelOption = None,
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
    bands: Annotated[
        Path | None,
        Option(metavar="OUT.csv", help="Write what is expected of each channel, and its range."),
    ] = None,
    plot: PlotOption = None,
    report: ReportOption = None,
    scoring: ScoringOption = None,
    window: Window = None,
    neighbors: Neighbors = None,
    dims: Dims = None,
    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Spread the work over this Dask cluster."),
    ] = None,
    *,
    controls: Rules,
    reading: ReadOptions,
) -> None:
    """Find anomalies: when, in which channels, and compared with what."""
    check_model(model, train=train, scoring=scoring, window=window, neighbors=neighbors, dims=dims)
    rules = rules_of(controls, reading)
    check_threshold(threshold)
    if train == "-" and "-" in paths:
        raise ValueError("Standard input can be the file or --train, but not both.")
    check_picture(plot)
    files = files_in(paths, train)
    inputs = [*files, train, str(model or ""), *(controls["ignore"] or [])]
    check_outputs(
        {"--scores": scores, "--bands": bands, "--plot": plot, "--report": report}, inputs
    )

    from mmpad_plugin._cli import batch
    from mmpad_plugin._cli.scoring import Request

    fitted = None
    if model is not None:
        from mmpad_plugin._cli.model_file import Fitted

        fitted = Fitted.load(model)
        fitted = fitted._replace(pattern=replace(fitted.pattern, name=str(model)))
        reading = fitted.reading(reading)
        scoring, rules = Scoring(fitted.model.scoring.name), agreed(fitted.rules, rules, model)
    settings = with_rules(settings_of(scoring or Scoring.multiview, window, neighbors, dims), rules)
    if bands is not None and settings.scoring == "profile":
        raise ValueError("--bands needs the multiview scoring: the profile expects no values.")
    wanted = scores is not None, fitted, bands is not None, rules.get("max_silence")
    request = Request(settings, top, threshold, regardless, *wanted)
    found = batch.run(files, train, reading, request, scheduler)
    found.save(scores, plot, report, bands)
    found.show(as_json)
    if any(failure["group"] is None for failure in found.failures):
        raise Exit(_FAILED)
    if fail_on_anomaly and (found.n_anomalies or any(x["too_long"] for x in found.silences)):
        raise Exit(_FOUND)


def check_picture(path: Path | None) -> None:
    """Refuse a picture's name that gives no format."""
    if path is not None and path.suffix.lower() not in _PICTURES:
        raise ValueError(f"--plot {path}: the name must end in {', '.join(_PICTURES)}.")
