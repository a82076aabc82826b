"""`mmpad compare` sets detectors side by side, and `leaderboard` makes an entry of one."""

import ast
import shutil
import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mmpad_plugin._cli.messages import printable, warn
from mmpad_plugin._cli.options import argument, flag, option, reads_files
from mmpad_plugin._reading import ReadOptions
from mmpad_plugin._support.atomic import written_whole

if TYPE_CHECKING:
    from mmpad_plugin.evaluation import Comparison

_CAUSES_SHOWN = 5
_TRACKS = {"Uni": "TSB-AD-U", "Multi": "TSB-AD-M"}
_OUT = option("FOLDER", "Where results go. A run resumes from it.", ...)
_SETTINGS = option("NAME.KEY=VALUE", "Change a tuned setting. Repeatable.", name="--set")
_SCHEDULER = option("ADDRESS", "Spread the files over this Dask cluster.")


@reads_files
def compare(
    directory: Path = argument("DIR", "A folder of labelled series."),
    out: Path = _OUT,
    detectors: str = option("NAMES", "Ours, TSB-AD's and PyOD's: MMPAD,Sub_PCA,pyod:KNN.", "MMPAD"),
    files: Path | None = option("LIST.csv", "Use only the files named in this list."),
    published: list[Path] | None = option(
        "TABLE.csv", "Add a leaderboard's per-file results. Repeatable."
    ),
    rival: str | None = option("NAME", "The report's rival. Default: the best other one."),
    settings: list[str] | None = _SETTINGS,
    perturb: str = option("KINDS", "Repeat under any of noise,dropout,shift.", ""),
    timeout: float | None = option("SECONDS", "The limit for one detector on one file."),
    all_metrics: bool = flag("--all-metrics", "Also store TSB-AD's five F metrics."),
    window_rule: str = option("current|old", "TSB-AD's rule for the metric's window.", "current"),
    train_size: int | None = option("ROWS", "The training prefix, where a name has no tr_N."),
    scheduler: str | None = _SCHEDULER,
    *,
    reading: ReadOptions,
) -> None:
    """Compare detectors on labelled files, and write a report."""
    start = time.monotonic()
    from mmpad_plugin import evaluation

    comparison = evaluation.compare(
        directory,
        detectors,
        out,
        files=files,
        published=published or (),
        rival=rival,
        settings=_parsed_settings(settings or []),
        perturb=perturb,
        timeout=timeout,
        all_metrics=all_metrics,
        window_rule=window_rule,
        train_size=train_size,
        reading=asdict(reading),
        scheduler=scheduler,
        verbose=True,
    )
    _warn_of_failures(comparison)
    if comparison.summary.empty:
        raise ValueError(f"No file has a result from every detector. See {comparison.report}.")
    _show(comparison)
    print(f"Took {time.monotonic() - start:,.0f} s in all. Report: {comparison.report}")


def leaderboard(
    datasets: Path = argument("DIR", "The folder with TSB-AD-U, TSB-AD-M and File_List."),
    out: Path = _OUT,
    detector: str = option("NAME", "Any one name that compare takes.", "MMPAD_MV_Semi"),
    uni_files: Path | None = option("LIST.csv", "Default: DIR/File_List/TSB-AD-U-Eva.csv."),
    multi_files: Path | None = option("LIST.csv", "Default: DIR/File_List/TSB-AD-M-Eva.csv."),
    settings: list[str] | None = _SETTINGS,
    scheduler: str | None = _SCHEDULER,
) -> None:
    """Write Uni_NAME.csv and Multi_NAME.csv for TSB-AD's leaderboard."""
    start = time.monotonic()
    from mmpad_plugin import evaluation
    from mmpad_plugin.evaluation._folder import on_disk

    lists = _file_lists(datasets, {"Uni": uni_files, "Multi": multi_files})
    name = on_disk(detector.strip())
    incomplete = []
    for track, files in lists.items():
        comparison = evaluation.compare(
            datasets / _TRACKS[track],
            [detector],
            out / track,
            files=files,
            settings=_parsed_settings(settings or []),
            all_metrics=True,
            scheduler=scheduler,
            verbose=True,
        )
        _warn_of_failures(comparison)
        entry = out / f"{track}_{name}.csv"
        if len(comparison.failures):
            incomplete.append(f"{entry.name} (see {out / track / 'failures.csv'})")
            continue
        with written_whole(entry) as draft:
            shutil.copyfile(out / track / f"{name}.csv", draft)
        means = comparison.summary.iloc[0]
        print(f"{entry}: mean VUS-PR {means['VUS-PR']:.4f}, files {means['files']}")
    if incomplete:
        raise ValueError(
            f"An entry needs every listed file, so nothing went to {' or '.join(incomplete)}."
        )
    print(f"Took {time.monotonic() - start:,.0f} s in all.")


def _file_lists(datasets: Path, given: dict[str, Path | None]) -> dict[str, Path]:
    """Return the list of each track that was downloaded, checked before any work starts."""
    from mmpad_plugin.evaluation._files import find_files

    if not any((datasets / folder).is_dir() for folder in _TRACKS.values()):
        raise FileNotFoundError(
            f"{datasets} has neither TSB-AD-U nor TSB-AD-M. Give the folder that holds them."
        )
    lists = {}
    for track, folder in _TRACKS.items():
        if not (datasets / folder).is_dir():
            warn(f"{datasets} has no {folder}, so that track is left out.")
            continue
        lists[track] = given[track] or datasets / "File_List" / f"{folder}-Eva.csv"
        if not (given[track] or lists[track].is_file()):
            raise FileNotFoundError(
                f"{lists[track]} is missing. It is in TSB-AD's repository, under Datasets; "
                f"or name another list with --{track.lower()}-files."
            )
        find_files(datasets / folder, lists[track])
    return lists


def _parsed_settings(assignments: list[str]) -> dict[str, dict[str, Any]]:
    """Return the settings of each detector, from the values of ``--set``."""
    settings: dict[str, dict[str, Any]] = {}
    for assignment in assignments:
        target, _, text = assignment.partition("=")
        name, _, key = target.partition(".")
        if not (name and key and text):
            raise ValueError(f"--set takes the form MMPAD.n_neighbor=10, not {assignment!r}.")
        try:
            value = ast.literal_eval(text)
        except (ValueError, SyntaxError):
            value = text
        settings.setdefault(name, {})[key] = value
    return settings


def _warn_of_failures(comparison: "Comparison") -> None:
    """Warn once for each of the first few causes."""
    causes = comparison.failures.groupby(["detector", "cause"], sort=False)["file"].unique()
    for (detector, cause), files in causes.head(_CAUSES_SHOWN).items():
        where = files[0] + (f" and {len(files) - 1} more" if len(files) > 1 else "")
        what = "Skipped" if detector == "all" else f"{detector} failed on"
        warn(f"{what} {where}: {cause}")
    if len(causes) > _CAUSES_SHOWN:
        warn(f"{comparison.report.with_name('failures.csv')} has more.")


def _show(comparison: "Comparison") -> None:
    from mmpad_plugin._cli.tables import cells_of, print_table
    from mmpad_plugin.evaluation._analysis import by_disturbance

    summary, robustness = comparison.summary, comparison.robustness
    formats = {"VUS-PR": ".4f", "rank": ".2f", "seconds": ",.2f"}
    means = cells_of(summary[list(formats)], "not run", **formats)
    means.columns = ["Mean VUS-PR", "Mean rank", "Total seconds"]
    tables = [("Means over the same", summary, means)]
    for metric in () if robustness.empty else ("VUS-PR", "VUS-ROC"):
        title = f"{metric} under disturbance, over"
        tables.append((title, robustness, by_disturbance(robustness, metric)))
    for title, source, cells in tables:
        count = int(source["files"].iloc[0])
        print(f"{title} {count} file{'s' * (count != 1)}:")
        print_table(cells.rename(index=printable).reset_index(names="Detector"), ["Detector"])
        print()
    for note in comparison.notes:
        print(printable(note))
