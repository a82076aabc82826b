"""`mmpad compare`: detectors side by side on labelled files."""

import ast
import time
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from mmpad_plugin._cli.outputs import printable
from mmpad_plugin._cli.reading import reads_files
from mmpad_plugin._reading import ReadOptions

if TYPE_CHECKING:
    import pandas as pd

    from mmpad_plugin.evaluation import Comparison

_CAUSES_SHOWN = 5

Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME.KEY=VALUE", help="Change a tuned setting. Repeatable."),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Spread the files over this Dask cluster.")
]


@reads_files
def compare(
    directory: Annotated[Path, Argument(metavar="DIR", help="A folder of labelled series.")],
    out: Annotated[Path, Option(metavar="FOLDER", help="Where results go. A run resumes from it.")],
    detectors: Annotated[
        str, Option(metavar="NAMES", help="Ours, TSB-AD's and PyOD's: MMPAD,Sub_PCA,pyod:KNN.")
    ] = "MMPAD",
    files: Annotated[
        Path | None, Option(metavar="LIST.csv", help="Use only the files named in this list.")
    ] = None,
    published: Annotated[
        list[Path] | None,
        Option(metavar="TABLE.csv", help="Add a leaderboard's per-file results. Repeatable."),
    ] = None,
    rival: Annotated[
        str | None, Option(metavar="NAME", help="The report's rival. Default: the best other one.")
    ] = None,
    settings: Settings = None,
    perturb: Annotated[
        str, Option(metavar="KINDS", help="Repeat under any of noise,dropout,shift.")
    ] = "",
    timeout: Annotated[
        float | None, Option(metavar="SECONDS", help="The limit for one detector on one file.")
    ] = None,
    all_metrics: Annotated[
        bool, Option("--all-metrics", help="Also store TSB-AD's five F metrics.")
    ] = False,
    window_rule: Annotated[
        str, Option(metavar="current|old", help="TSB-AD's rule for the metric's window.")
    ] = "current",
    train_size: Annotated[
        int | None, Option(metavar="ROWS", help="The training prefix, where a name has no tr_N.")
    ] = None,
    scheduler: Scheduler = None,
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
        settings=parsed_settings(settings or []),
        perturb=perturb,
        timeout=timeout,
        all_metrics=all_metrics,
        window_rule=window_rule,
        train_size=train_size,
        reading=asdict(reading),
        scheduler=scheduler,
        verbose=True,
    )
    warn_of_failures(comparison)
    if comparison.summary.empty:
        raise ValueError(f"No file has a result from every detector. See {comparison.report}.")
    _show(comparison)
    print(f"Took {time.monotonic() - start:,.0f} s in all. Report: {comparison.report}")


def parsed_settings(assignments: list[str]) -> dict[str, dict[str, Any]]:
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


def warn_of_failures(comparison: "Comparison") -> None:
    """Warn once for each of the first few causes."""
    causes = comparison.failures.groupby(["detector", "cause"], sort=False)["file"].unique()
    for (detector, cause), files in causes.head(_CAUSES_SHOWN).items():
        where = files[0] + (f" and {len(files) - 1} more" if len(files) > 1 else "")
        what = "Skipped" if detector == "all" else f"{detector} failed on"
        warnings.warn(f"{what} {where}: {cause}", stacklevel=1)
    if len(causes) > _CAUSES_SHOWN:
        warnings.warn(f"{comparison.report.with_name('failures.csv')} has more.", stacklevel=1)


def _show(comparison: "Comparison") -> None:
    from mmpad_plugin.evaluation._analysis import by_disturbance

    summary, robustness = comparison.summary, comparison.robustness
    seconds = summary["seconds"].map("{:,.2f}".format, na_action="ignore").astype(object)
    table = summary["VUS-PR"].map("{:.4f}".format).to_frame("Mean VUS-PR")
    table["Mean rank"] = summary["rank"].map("{:.2f}".format)
    table["Total seconds"] = seconds.where(seconds.notna(), "not run")
    _print_titled(f"Means over the same {_files(summary)}", table)
    for metric in () if robustness.empty else ("VUS-PR", "VUS-ROC"):
        title = f"{metric} under disturbance, over {_files(robustness)}"
        _print_titled(title, by_disturbance(robustness, metric))
    for note in comparison.notes:
        print(printable(note))


def _files(table: "pd.DataFrame") -> str:
    count = table["files"].iloc[0]
    return f"{count} file{'s' * int(count != 1)}"


def _print_titled(title: str, cells: "pd.DataFrame") -> None:
    from mmpad_plugin._cli.tables import print_table

    print(f"{title}:")
    print_table(cells.rename(index=printable).reset_index(names="Detector"), text=["Detector"])
    print()
