"""The work behind `detect` and `demo`, and the forms that its result takes."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mmpad_plugin._backends import Compute
from mmpad_plugin._cli.tables import print_json, print_table, spelled
from mmpad_plugin._explain import Findings, investigate
from mmpad_plugin._model import Model, Settings
from mmpad_plugin._reading.series import SeriesFile, listed
from mmpad_plugin._series import Series
from mmpad_plugin._series.resolution import choose_resolution
from mmpad_plugin._support.atomic import written_whole
from mmpad_plugin.evaluation import metric_window, vus

_TEXT_COLUMNS = ("from", "to", "channels", "most like")


@dataclass(frozen=True)
class Detection:
    """A file, what was found in it, and how."""

    series: SeriesFile
    normal: SeriesFile | None
    scoring: str
    findings: Findings
    vus_pr: float | None

    @property
    def n_anomalies(self) -> int:
        """How many of the listed stretches score above the threshold. They come first."""
        return sum(each.score > self.findings.threshold for each in self.findings.anomalies)

    def show(self, as_json: bool = False) -> None:
        """Print what was read and what was found."""
        if as_json:
            table = self.findings.table()
            print_json(
                self.series,
                train=self.normal and self.normal.name,
                scoring=self.scoring,
                window=self.findings.window,
                threshold=self.findings.threshold,
                vus_pr=self.vus_pr,
                anomalies=table.assign(above_threshold=table.score > self.findings.threshold),
            )
            return
        print(*self._summary(), "", sep="\n")
        if self.findings.anomalies:
            print_table(self._cells(), _TEXT_COLUMNS)
        if verdict := self._verdict():
            print(verdict)

    def save(self, scores: Path | None, plot: Path | None, report: Path | None) -> None:
        """Write the files that were asked for."""
        if scores is not None:
            self._save_scores(scores)
        if plot is None and report is None:
            return
        from mmpad_plugin._explain.plot import draw
        from mmpad_plugin._support.report import write_page

        figure = draw(self.findings)
        if plot is not None:
            with written_whole(plot) as draft, _missing_letters_reported(plot):
                figure.savefig(draft, dpi=130, format=plot.suffix[1:].lower())
        if report is not None:
            write_page(
                report,
                "detect.html",
                title=f"Anomalies in {Path(self.series.name).name}",
                summary=self._summary(),
                doubts=self.series.doubts + (self.normal.doubts if self.normal else []),
                verdict=self._verdict(),
                cells=self._cells(),
                text_columns=_TEXT_COLUMNS,
                drawing=figure,
                trained=self.normal is not None,
            )

    def _save_scores(self, path: Path) -> None:
        # No text of the user's goes in, so a spreadsheet finds no formula to run.
        table = pd.DataFrame({"score": self.findings.scores})
        if self.series.times is not None:
            table.insert(0, "time", self.series.times)
        with written_whole(path) as draft:
            (table[::-1] if self.series.newest_first else table).to_csv(draft, index=False)

    def _verdict(self) -> str:
        """Say which of the listed stretches are no anomalies."""
        n_above, n_listed = self.n_anomalies, len(self.findings.anomalies)
        if n_listed == 0:
            return "No anomalies: no row scores above the threshold. --all lists the strongest."
        if n_above == 0:
            return "No anomalies: these are the strongest candidates, all under the threshold."
        return f"From #{n_above + 1} on they are under the threshold." * (n_above < n_listed)

    def _summary(self) -> list[str]:
        findings, lines = self.findings, self.series.describe()
        if self.normal is not None:
            lines.append(f"Compared with {self.normal.name}: {len(self.normal.channels):,} rows")
        lines.append(
            f"Scoring: {self.scoring}, window {findings.window:,}, "
            f"threshold {findings.threshold:.4g}"
        )
        return lines if self.vus_pr is None else [*lines, f"VUS-PR: {self.vus_pr:.4f}"]

    def _cells(self) -> pd.DataFrame:
        table = self.findings.table()
        cells = pd.DataFrame({"#": [str(rank + 1) for rank in table.index]})
        cells["start"], cells["end"] = table.start.map(str), table.end.map(str)
        if "start_time" in table:
            times = spelled(pd.concat([table.start_time, table.end_time]))
            cells["from"], cells["to"] = times[: len(table)], times[len(table) :]
        cells["score"] = table.score.map("{:#.4g}".format)
        cells["channels"] = table.channels.map(lambda names: listed(names, 5))
        cells["neighbor"] = table.neighbor.map(lambda row: str(row) if row >= 0 else "none")
        if "neighbor_time" in table:
            cells["most like"] = spelled(table.neighbor_time)
        return cells


def run(
    series: SeriesFile,
    normal: SeriesFile | None,
    top: int,
    backend: str = "auto",
    threshold: float | None = None,
    regardless: bool = False,
    **given: Any,
) -> Detection:
    """Score `series` against `normal`, or against itself, with the `given` settings of the model.

    With `regardless`, the strongest candidates are listed even if they are under the threshold.
    """
    settings, compute = Settings(contamination="auto", **given), Compute(backend, verbose=True)
    record = series.record
    model = _fit(series, normal, settings, compute)
    threshold = model.threshold if threshold is None else threshold
    # The second limit is for rows that all score lower than the training rows' highest tenth.
    limits = [min(threshold, np.quantile(model.scores, 0.9)), -1.0] if regardless else [threshold]
    for limit in limits:
        limited = replace(model, threshold=float(limit))
        with _named(series):
            if model.n_normal is None:
                findings = investigate(limited, record if normal else None, top, "train", compute)
            else:
                findings = _investigate_tail(limited, record, top, compute)
        if findings.anomalies:
            break
    findings = replace(findings, threshold=threshold)
    if normal is not None:
        findings = replace(findings, reference=normal.record)
    vus_pr = None
    if series.labels is not None and 0 < series.labels.sum() < len(series.labels):
        vus_pr = float(
            vus(series.labels, findings.scores, metric_window(findings.series.values))[1]
        )
    elif series.labels is not None:
        warnings.warn(f"{series.name}: all labels are alike, so there is no VUS-PR.", stacklevel=1)
    return Detection(series, normal, model.scoring.name, findings, vus_pr)


def _fit(
    series: SeriesFile, normal: SeriesFile | None, settings: Settings, compute: Compute
) -> Model:
    """Fit the normal rows, or else the series. Multiview does better on the two joined."""
    if normal is None or settings.scoring == "profile":
        with _named(normal or series):
            return Model.fit((normal or series).record, settings, compute)
    train, new = normal.record, series.record
    for file, record in ((normal, train), (series, new)):
        with _named(file):
            choose_resolution(record.values, "auto", None)  # refuses too few rows
    with _named(series):
        return Model.fit(train.followed_by(new), settings, compute, len(train))


def _investigate_tail(model: Model, tail: Series, top: int, compute: Compute) -> Findings:
    """Explain the last rows of the fitted series, and count rows from the first of those."""
    first = len(model.series) - len(tail)
    scores = model.scores.copy()
    scores[:first] = np.minimum(scores[:first], min(np.median(scores), model.threshold))
    findings = investigate(replace(model, scores=scores), None, top, "train", compute)
    anomalies = [
        replace(each, start=max(each.start - first, 0), end=each.end - first)
        for each in findings.anomalies
        if each.end > first
    ]
    return replace(findings, series=tail, scores=scores[first:], anomalies=anomalies)


@contextmanager
def _named(series: SeriesFile) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{series.name}: {error}") from error


@contextmanager
def _missing_letters_reported(path: Path) -> Iterator[None]:
    """Turn matplotlib's warning for each letter into one."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    for message in dict.fromkeys(
        f"{path}: no installed font has all the letters of the names. --report shows them."
        if "missing from" in str(each.message)
        else str(each.message)
        for each in caught
    ):
        warnings.warn(message, stacklevel=1)
