"""Running detectors side by side on labelled files."""

import difflib
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from mmpad_plugin._reading import ReadOptions
from mmpad_plugin._support.progress import progress_bar
from mmpad_plugin.adapters.baselines import find_detector
from mmpad_plugin.evaluation._disturbances import disturbances
from mmpad_plugin.evaluation._files import file_name, find_files, read_labelled
from mmpad_plugin.evaluation._folder import Folder
from mmpad_plugin.evaluation._jobs import Job, Outcome
from mmpad_plugin.evaluation._page import write_report
from mmpad_plugin.evaluation._published import MARK, read_published
from mmpad_plugin.evaluation._results import Results
from mmpad_plugin.evaluation._running import Batches, run_here, run_on_cluster
from mmpad_plugin.evaluation._vus import WINDOW_RULES

_Path = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` found. Each table is also a CSV file in the output folder.

    Attributes
    ----------
    summary : DataFrame
        One detector a row, best first: mean ``VUS-PR``, mean ``rank``, total ``seconds``, how
        many ``files`` are behind those (the same for all), and whether it is ``published``.
    per_file : DataFrame
        VUS-PR by file and detector, NaN where there is none.
    failures : DataFrame
        The ``file``, ``detector``, ``disturbance`` and ``cause`` of each missing result.
    robustness : DataFrame
        Mean ``VUS-PR`` and ``VUS-ROC`` by ``detector``, ``disturbance``, ``strength`` and ``seed``.
    notes : list of str
        What the means leave out.
    report : Path
        The HTML report.
    """

    summary: pd.DataFrame
    per_file: pd.DataFrame = field(repr=False)
    failures: pd.DataFrame = field(repr=False)
    robustness: pd.DataFrame = field(repr=False)
    notes: list[str]
    report: Path


def compare(
    directory: _Path,
    detectors: str | Iterable[str],
    out: _Path,
    *,
    files: _Path | Iterable[str] | None = None,
    published: _Path | Iterable[_Path] = (),
    rival: str | None = None,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    perturb: str | Iterable[str] = (),
    timeout: float | None = None,
    all_metrics: bool = False,
    window_rule: str = "current",
    train_size: int | None = None,
    reading: Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    verbose: bool = False,
) -> Comparison:
    """Run detectors on labelled files, store their scores and metrics, and write a report.

    Results that `out` already holds for the same data and settings are not computed again.

    Parameters
    ----------
    directory : path
        The folder of labelled series.
    detectors : list of str, or one str with commas
        Ours, names in TSB-AD's pools, and PyOD's as ``"pyod:KNN"``. The report tests the one
        with the highest mean against the others.
    out : path
        The folder for the results.
    files : path or list of str, optional
        The files to use: their names, or a CSV file of names. By default, all.
    published : path or list of paths, optional
        Leaderboard tables whose per-file VUS-PR is set beside the detectors'.
    rival : str, optional
        The detector or published method for the breakdown by kind of file. By default, the best
        one other than the first detector.
    settings : dict, optional
        Changes to the tuned settings, as ``{"MMPAD": {"n_neighbor": 10}}``.
    perturb : list of str, or one str with commas
        Any of ``"noise"``, ``"dropout"`` and ``"shift"``. Each repeats the run nine times.
    timeout : float, optional
        The seconds that a detector may take on one file.
    all_metrics : bool, default False
        Also store TSB-AD's five F metrics.
    window_rule : {"current", "old"}
        See `metric_window`.
    train_size : int, optional
        The rows in the training prefix of files whose name has no ``tr_N``.
    reading : dict, optional
        The command line's options for reading files, as ``{"label": "fault", "decimal": ","}``.
    scheduler : str, optional
        The address of a Dask scheduler whose workers share the files.
    verbose : bool, default False
        Show a progress bar.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> compare("TSB-AD-U", ["MMPAD", "Sub_PCA", "pyod:KNN"], "results").summary  # doctest: +SKIP
    """
    names, variants = _names(detectors), [None, *disturbances(_names(perturb))]
    settings, options = settings or {}, ReadOptions(**reading or {})
    if not names:
        raise ValueError("Name at least one detector.")
    for name in settings.keys() - set(names):
        raise ValueError(f"There are settings for {name!r}, which is not among the detectors.")
    if timeout is not None and not timeout > 0:
        raise ValueError(f"The timeout must be above 0 seconds; got {timeout}.")
    if window_rule not in WINDOW_RULES:
        raise ValueError(f"The window rule must be 'current' or 'old'; got {window_rule!r}.")
    if train_size is not None and train_size < 1:
        raise ValueError(f"The training prefix needs at least 1 row; got {train_size}.")
    paths = find_files(Path(directory), files)
    if Path(out).resolve() == Path(directory).resolve():
        raise ValueError("The results need a folder of their own, apart from the series.")
    tracks = {
        multivariate: [find_detector(name, multivariate, settings.get(name, {})) for name in names]
        for multivariate in (False, True)
    }
    tables = [published] if isinstance(published, str | os.PathLike) else published
    results = Results(names, read_published(tables, [file_name(path) for path in paths]))
    rival = rival and _column_of(rival, [*names, *results.published.vus_pr])
    folder = Folder(Path(out), names)

    def unfinished(advance: Callable[[float], None]) -> Batches:
        for path in paths:
            try:
                file, series = read_labelled(path, options, train_size)
            except (ValueError, OSError) as error:
                results.unreadable[file_name(path)] = str(error).removeprefix(f"{path}: ")
                advance(len(names) * len(variants))
                continue
            jobs = []
            for variant, detector in product(variants, tracks[file.n_channels > 1]):
                job = Job(detector, file, variant, timeout, window_rule, all_metrics)
                earlier = folder.earlier(job)
                if earlier and (earlier.metrics or earlier.timed_out):
                    results.outcomes.append((job, earlier._replace(scores=None)))
                    advance(1)
                else:
                    jobs.append((job, earlier))
            if jobs:
                yield series, jobs

    def keep(job: Job, outcome: Outcome) -> None:
        folder.save(job, outcome)
        results.outcomes.append((job, outcome._replace(scores=None)))
        advance(1)

    with progress_bar("Comparing", len(paths) * len(names) * len(variants), verbose) as advance:
        if scheduler:
            run_on_cluster(unfinished(advance), keep, scheduler)
        else:
            run_here(unfinished(advance), keep)

    order = {file_name(path): place for place, path in enumerate(paths)}
    results.outcomes.sort(key=lambda pair: order[pair[0].file.name])
    if not results.outcomes:
        name, cause = next(iter(results.unreadable.items()))
        raise ValueError(f"None of the {len(paths)} files could be used. {name}: {cause}")
    return _write(results, folder, rival)


def _write(results: Results, folder: Folder, rival: str | None) -> Comparison:
    folder.write_metrics(results.outcomes)
    folder.write_table("summary.csv", results.summary.reset_index())
    folder.write_table("per-file.csv", results.per_file.reset_index())
    folder.write_table("failures.csv", results.failures)
    folder.write_table("robustness.csv", results.robustness)
    report = folder.path / "report.html"
    write_report(report, results, rival)
    return Comparison(
        results.summary,
        results.per_file,
        results.failures,
        results.robustness,
        results.notes,
        report,
    )


def _names(given: str | Iterable[str]) -> list[str]:
    names = given.split(",") if isinstance(given, str) else given
    return list(dict.fromkeys(name.strip() for name in names if name.strip()))


def _column_of(rival: str, columns: list[str]) -> str:
    for column in (rival, rival + MARK):
        if column in columns:
            return column
    near = difflib.get_close_matches(rival, [name.removesuffix(MARK) for name in columns], cutoff=0)
    raise ValueError(f"The rival {rival!r} is not in this comparison. Nearest: {', '.join(near)}.")
