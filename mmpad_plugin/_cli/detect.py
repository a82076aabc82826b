"""`mmpad detect`: find and explain the anomalies in files. `mmpad demo` tries that out."""

import os
from dataclasses import replace
from pathlib import Path

from typer import Exit

from mmpad_plugin._cli import options
from mmpad_plugin._cli.fitting import SCORING, Fitting, Scoring, fits
from mmpad_plugin._cli.options import argument, flag, option
from mmpad_plugin._cli.outputs import check_outputs

_FAILED, _FOUND = 1, 3  # 2 is a misused option
_SUFFIXES = ".csv .tsv .tab .txt .dat .log .json .jsonl .ndjson .xlsx .xlsm .xls .ods .parquet"
_SUFFIXES += " .pq .npy .gz .zip"
_NOT_DATA = (".", "~$", "__macosx", "readme", "license")
_PATHS = f"{options.FORMATS}. Several, or a folder, are ranked together; - is standard input."


@fits
def detect(
    paths: list[str] = argument("FILE...", _PATHS),
    train: str | None = option("FILE", "Normal data to compare with, not the file itself."),
    model: Path | None = options.MODEL,
    top: int = option("N", "The most anomalies to list.", 10, least=1),
    threshold: float | None = option("SCORE", "List scores above this; by default, unusual ones."),
    regardless: bool = flag("--all", "List the strongest candidates, even under the threshold."),
    fails: bool = flag("--fail-on-anomaly", f"Exit with {_FOUND} if there is an anomaly."),
    as_json: bool = options.JSON,
    scores: Path | None = option("OUT.csv", "Write each row's score."),
    bands: Path | None = option(
        "OUT.csv", "Write what is expected of each channel, and its range."
    ),
    plot: Path | None = options.PLOT,
    report: Path | None = options.REPORT,
    scheduler: str | None = option("ADDRESS", "Spread the work over this Dask cluster."),
    *,
    fitting: Fitting,
) -> None:
    """Find anomalies: when, in which channels, and compared with what."""
    fitting.check(model, threshold, train=train)
    if train == "-" and "-" in paths:
        raise ValueError("Standard input can be the file or --train, but not both.")
    files = _files_in(paths, train)
    inputs = [*files, train, model, *fitting.ignore]
    check_outputs(inputs, scores=scores, bands=bands, plot=plot, report=report)

    from mmpad_plugin._cli.batch import Batch
    from mmpad_plugin._cli.normal import Fitted
    from mmpad_plugin._cli.scoring import Request

    fitted, reading = None, fitting.reading
    if model is not None:
        fitted = Fitted.load(model)
        fitted = fitted._replace(pattern=replace(fitted.pattern, name=str(model)))
        fitting.adopt(fitted.model.scoring.name, fitted.rules, model)
        reading = fitted.reading(reading)
    settings, max_silence = fitting.settings(), fitting.rules.get("max_silence")
    if bands is not None and settings.scoring == "profile":
        raise ValueError("--bands needs the multiview scoring: the profile expects no values.")
    tables = {name: path for name, path in (("scores", scores), ("bands", bands)) if path}
    outputs = list(tables), fitted, max_silence, bool(plot or report)
    request = Request(settings, top, threshold, regardless, *outputs)
    found = Batch(files, train, reading, request).run(scheduler)
    found.save(tables, plot, report)
    found.show(as_json)
    if any(failure["group"] is None for failure in found.failures):
        raise Exit(_FAILED)
    if fails and (found.n_anomalies or any(x["too_long"] for x in found.silences)):
        raise Exit(_FOUND)


def demo(
    plot: Path | None = options.PLOT,
    report: Path | None = options.REPORT,
    scoring: Scoring | None = SCORING,
) -> None:
    """Make eight channels with an anomaly in one of them, and find it."""
    check_outputs([], plot=plot, report=report)

    import pandas as pd

    from mmpad_plugin._cli.detection import Detection
    from mmpad_plugin._cli.scoring import Job, Request, score
    from mmpad_plugin._model import Settings
    from mmpad_plugin._reading.series import SeriesFile
    from mmpad_plugin.datasets import make_k_of_n

    data = make_k_of_n(spans=(1,), n_channels=8)
    names = [f"sensor {number}" for number in range(1, 9)]
    series = SeriesFile("A generated series", pd.DataFrame(data.X, columns=names))
    settings = Settings(scoring=(scoring or Scoring.multiview).value, contamination="auto")
    scored = score(Job(series, None, Request(settings, top=3)), verbose=True)
    found = Detection([scored], 3, [series.name], failures=[])
    found.save({}, plot, report)
    found.show()

    [(start, end, [channel])] = data.anomalies
    planted = f"rows {start} to {end} of {names[channel]}"
    if not any(
        first["start"] < end and start < first["end"] and first["channels"][0] == names[channel]
        for first in scored.anomalies[:1]
    ):
        raise ValueError(f"The anomaly was planted in {planted}, and did not come first.")
    print(f"\nFound: the anomaly was planted in {planted}.")


def _files_in(paths: list[str], train: str | None) -> list[str]:
    """Return each file once, and for a folder the tables in and below it, except `train`."""
    files: dict[str, str] = {}
    for path in paths:
        found = [path]
        if path != "-" and os.path.isdir(path):
            tables = (each for each in sorted(Path(path).rglob("*")) if _is_table(each, path))
            found = [
                str(each) for each in tables if not train or each.resolve() != Path(train).resolve()
            ]
            if not found:
                raise ValueError(f"{path}: the folder has no file that ends in {_SUFFIXES}.")
        for each in found:
            files.setdefault(os.path.realpath(each), each)
    return list(files.values())


def _is_table(path: Path, folder: str) -> bool:
    is_aside = any(part.lower().startswith(_NOT_DATA) for part in path.relative_to(folder).parts)
    return path.suffix.lower() in _SUFFIXES.split() and not is_aside and path.is_file()
