"""The HTML report of a comparison."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from mmpad_plugin._support.report import write_page
from mmpad_plugin.adapters.baselines import Detector
from mmpad_plugin.evaluation._analysis import breakdown, by_disturbance, paired_tests, verdict
from mmpad_plugin.evaluation._published import MARK
from mmpad_plugin.evaluation._results import Results

_TRACKS = {False: "univariate", True: "multivariate"}
_PUBLISHED_LINES = 3
_SHORTEST_SECONDS = 1e-4  # a logarithmic axis has no zero


def write_report(path: Path, results: Results, rival: str | None) -> None:
    """Write the page. `rival` is a column of the results; None takes the best."""
    order = list(dict.fromkeys([*results.shared.columns, *results.per_file.columns]))
    write_page(
        path,
        "compare.html",
        title="Comparison of anomaly detectors",
        results=results,
        per_file=results.per_file[order],
        detectors=_by_track(results, order),
        window_rule=results.outcomes[0][0].window_rule,
        **({} if results.shared.empty else _findings(results, rival)),
    )


def _by_track(results: Results, order: list[str]) -> list[tuple[str, Detector]]:
    """Return each detector as it ran on each track."""
    ran = {
        (order.index(job.detector.name), job.file.n_channels > 1): job.detector
        for job, _ in results.outcomes
    }
    return [(_TRACKS[key[1]], ran[key]) for key in sorted(ran)]


def _findings(results: Results, rival: str | None) -> dict[str, Any]:
    shared = results.shared
    ran = [name for name in results.detectors if name in shared]
    leader, best_run = shared.columns[0], next(name for name in shared if name in ran)
    if rival not in shared:
        others = [name for name in shared if name != ran[0] and not name.endswith(ran[0] + MARK)]
        rival = next(iter(others or shared.columns.drop(ran[0])), None)
    collections = shared.groupby(results.files["collection"])
    robustness = results.robustness
    disturbed = robustness[robustness["disturbance"] != "none"]
    by_strength = disturbed.groupby(["disturbance", "strength", "detector"])["VUS-PR"].mean()
    strengths = by_strength.unstack().filter(shared.columns)
    return {
        "verdict": verdict(shared, best_run),
        "plot": _accuracy_against_time(results.summary),
        "collections": collections.mean(),
        "collection_sizes": collections.size(),
        "leader": leader,
        "tests": paired_tests(shared, leader),
        "rival": rival,
        "breakdowns": {
            name: breakdown(shared[name] - shared[rival], results.files)
            for name in shared
            if name in ran and rival not in (name, None)
        },
        "disturbed": {name: by_disturbance(robustness, name) for name in ("VUS-PR", "VUS-ROC")},
        "strengths": strengths.set_axis([f"{kind} {size:g}" for kind, size in strengths.index]),
    }


def _accuracy_against_time(summary: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(7, 4))
    axes = figure.add_subplot(xscale="log", xlabel="Mean seconds a file", ylabel="Mean VUS-PR")
    timed = summary["seconds"].notna()
    handles, names = [], []
    for place, (name, row) in enumerate(summary[timed].iterrows()):
        handles += axes.plot(
            max(row["seconds"] / row["files"], _SHORTEST_SECONDS),
            row["VUS-PR"],
            "osD^vPX"[place % 7],
            markersize=8,
            fillstyle="none" if row["published"] else "full",
        )
        names.append(name)
    untimed = summary.loc[~timed, "VUS-PR"].head(_PUBLISHED_LINES)
    for (name, vus_pr), style in zip(untimed.items(), ["-", "--", ":"], strict=False):
        handles.append(axes.axhline(vus_pr, color="0.5", linestyle=style, linewidth=1))
        names.append(name)
    legend = axes.legend(handles, [""] * len(names), loc=(1.02, 0), frameon=False)
    for text, name in zip(legend.get_texts(), names, strict=True):
        # Matplotlib would hide a name that begins with "_" and typeset one with "$".
        text.set(text="".join(filter(str.isprintable, name)), parse_math=False)
    low, high = axes.get_xlim()
    axes.set(xlim=(low / 3, high * 3), ylim=(0, 1.1 * summary["VUS-PR"].max() or 1))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params(which="minor", labelbottom=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.93")
    return figure
